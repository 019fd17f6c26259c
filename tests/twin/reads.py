"""A step on read counts in plain NumPy, to read beside `docs/how-it-works.md`.

Axes are i for rows, c for classes, k for patterns and j for samples. Everything is scored, in
float64, and an erased cell's probability is summed over all its counts.
"""

import numpy as np
from scipy.special import digamma, logsumexp
from scipy.stats import betabinom, binom

from mabs_dask.model.likelihoods.erasure import SHARES
from mabs_dask.model.likelihoods.reads_update import STRAY
from tests.twin.common import centres, least_squares_sums, patterns


def log_density(alt, depth, p, rho, erasure):
    size = 1 / rho - 1
    density = betabinom.logpmf(alt, depth, p * size, (1 - p) * size)
    if erasure is None:
        return density

    def erased(count):
        return np.interp(count / depth.clip(1), SHARES, erasure.curve, right=0)

    zero = sum(
        betabinom.pmf(count, depth, p * size, (1 - p) * size) * (erased(count) if count else 1)
        for count in range(int(SHARES[-1] * depth.max()) + 1)
    )
    return np.where(alt > 0, density + np.log1p(-erased(alt)), np.log(zero))


def step(cells, mixture, weight):
    noise = mixture.noise
    depth = np.where(cells.seen, cells.depth, 0).astype(float)[:, None, None]
    alt = np.nan_to_num(cells.values[:, None, None] * depth).round()
    centre, s = centres(mixture), noise.class_strays[:, None, None]
    p, rho = s + (1 - 2 * s) * centre.clip(0, 1), noise.class_overdispersions[:, None]
    # Densities are relative to the binomial at the observed share.
    best = binom.logpmf(alt, depth, alt / depth.clip(1)).sum(3)

    def density(p=p, rho=rho):
        return log_density(alt, depth, p, rho, noise.erasure)

    with np.errstate(divide="ignore"):
        prior = np.log(noise.class_shares)[:, None] + mixture.patterns.log_frequency
    joint = density().sum(3) - best + prior + np.log1p(-noise.outlier_share)
    inside = logsumexp(joint, (1, 2))
    outside = (-np.log1p(depth).sum(3) - best).ravel() + np.log(noise.outlier_share)
    total = np.logaddexp(inside, outside)
    posterior = np.exp(joint - total[:, None, None])
    q = (weight[:, None, None] * posterior)[..., None]

    h = 1e-4 * np.minimum(p, 1 - p)
    slope = (density(p=p + h) - density(p=p - h)) / (2 * h)
    spread = (density(rho=rho * 1.001) - density(rho=rho * 0.999)) / (0.002 * rho)
    # The working weights.
    size, u = 1 / rho - 1, p * (1 - p)
    deflation = 1 / (1 + rho * (depth - 1))
    quasi, distinct = depth * deflation, size * (digamma(size + depth) - digamma(size))
    information = (quasi + (distinct - quasi) / (1 + size * u)) / u
    rare = 1 / (1 + np.log1p(depth / (size + 4)))
    spread_information = ((depth - 1).clip(0) * deflation) ** 2 * size * u / (2 * size * u + rare)

    by_pattern, inlier = posterior.sum(1), posterior.sum((1, 2))
    weights = (q * (1 - 2 * s) ** 2 * information).sum(1)
    pull = (q * (1 - 2 * s) * slope).sum(1)
    sums = least_squares_sums(patterns(mixture), weights, centre)
    gradient = least_squares_sums(patterns(mixture), pull, 1)["cross"]
    along = 1 - 2 * centre.clip(0, 1)
    counted = q[:, 0] * along * noise.error / (noise.error + (1 - np.abs(along)) / 2)
    return {
        "gram": sums["gram"],
        "gradient": gradient,
        "counts": weight @ by_pattern,
        "log_likelihood": weight @ total,
        "rows": weight @ posterior.sum(2),
        "cells": (q[:, 0] * (depth[:, 0] > 0)).sum((0, 1)),
        "overdispersion_slope": (q * spread).sum((0, 2)),
        "overdispersion_information": (q * spread_information).sum((0, 2)),
        "error_slope": (counted * slope[:, 0]).sum(),
        "error_information": (counted * along * information[:, 0]).sum(),
        "outliers_rows": weight @ (1 - inlier),
        "outliers_gain": weight @ np.minimum(total - inside, 100),
        "zeros": (weight * inlier) @ ((alt == 0) & (depth > 0)).sum((1, 2, 3)),
        "survivors": (weight * inlier) @ ((alt > 0) & (alt < SHARES[-1] * depth)).sum((1, 2, 3)),
        "pattern": by_pattern.argmax(1),
        "confidence": by_pattern.max(1),
        "posterior": by_pattern,
        "outlier": inlier < 0.5,
        "stray": np.exp(logsumexp(joint, 2) - inside[:, None]) @ np.append(0, STRAY),
    }
