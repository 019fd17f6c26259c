"""A Gaussian step and update in plain NumPy, to read beside `docs/how-it-works.md`.

Axes are i for rows, k for patterns and j for samples. Every pattern is scored, in float64.
"""

import numpy as np
from scipy.special import logsumexp
from scipy.stats import norm

from tests.twin.common import centres, least_squares_sums, patterns


def step(cells, mixture, weight):
    """Every sum of `Moments`, and every label, by name."""
    family, noise, shape = mixture.family, mixture.noise, mixture.noise.shape(mixture.family)
    y, p = cells.values[:, None], centres(mixture)  # (i, 1, j), (k, j)
    seen = ~np.isnan(y)
    inverse = 0 if cells.depth is None else 1 / np.where(seen, cells.depth[:, None], 1)
    u = (p * (1 - p)).clip(0) + shape.least_u if noise.fractions else np.ones_like(p)
    slopes = [noise.scale * x + 0 * seen for x in (u * inverse, u, np.ones_like(u))]
    fitted = sum(term * slope for term, slope in zip(noise.terms, slopes, strict=True))
    floor = shape.floor_reads * inverse**2 + shape.floor_errors * inverse + shape.floor
    v = fitted + floor
    inner = v / (v + shape.edge * ((y == 0) | (y == 1)))

    joint = np.nansum(norm.logpdf(y, p, np.sqrt(v)) + np.log(inner) / 2, 2)
    joint += mixture.patterns.log_frequency
    deviation = np.sqrt(noise.outlier_width * family.variances)
    if family.hard:
        inside = total = joint.max(1)
        posterior = joint == total[:, None]
    else:
        joint += np.log1p(-noise.outlier_share)
        inside = logsumexp(joint, 1)
        outside = np.nansum(norm.logpdf(y[:, 0], family.means, deviation), 1)
        total = np.logaddexp(inside, outside + np.log(noise.outlier_share))
        posterior = np.exp(joint - total[:, None])

    q = (weight[:, None] * posterior)[..., None] * seen
    r, outlying = np.nan_to_num(y - p), weight * (1 - posterior.sum(1))
    return least_squares_sums(patterns(mixture), q / v, np.nan_to_num(y)) | {
        "counts": weight @ posterior,
        "log_likelihood": weight @ total,
        "squares": (q * r**2 / v).sum((0, 1)),
        "seen": np.array([(q * x * (r**2 - inner * floor) / v**2).sum((0, 1)) for x in slopes]),
        "due": np.array([(q * x * inner * fitted / v**2).sum((0, 1)) for x in slopes]),
        "outlier_rows": outlying.sum(),
        "outlier_gain": weight @ np.minimum(total - inside, 100),
        "outlier_cells": outlying @ seen.sum((1, 2)),
        "outlier_squares": outlying @ np.nansum((y - family.means) ** 2 / family.variances, (1, 2)),
        "pattern": joint.argmax(1),
        "confidence": posterior.max(1),
        "posterior": posterior,
        "outlier": posterior.sum(1) < 0.5,
    }


def next_noise(mixture, sums, change, prior_rows):
    """The terms and the scales after the weights and bias have moved by `change`."""
    noise, rows = mixture.noise, sums["counts"].sum()
    seen, due = noise.terms @ sums["seen"], noise.terms @ sums["due"]
    # Each term and each scale is multiplied by the ratio of the two sides of its score equation.
    terms = noise.terms
    if not noise.even:
        ratios = sums["seen"].sum(1) / sums["due"].sum(1) * due.sum() / seen.sum()
        terms = terms * ratios.clip(1 / 4, 4)
    middle = mixture.coefficients + change / 2
    explained = 2 * (change * (sums["cross"] - np.einsum("jab,bj->aj", sums["gram"], middle)))
    left = (1 - explained.sum(0) / sums["squares"]) * rows / (rows - mixture.m)
    scale = noise.scale * terms.sum() * seen * left / due
    typical = np.exp(np.average(np.log(scale), weights=due))
    return terms / terms.sum(), (due * scale + prior_rows * typical) / (due + prior_rows)
