"""The maximisation half of a step: better parameters from the sums of the other half.

A search takes thousands of steps on small arrays, so the arithmetic is compiled.
"""

import math
from dataclasses import dataclass

import numpy as np

from mabs_dask.model.alphabet import digits
from mabs_dask.model.compiled import compiled
from mabs_dask.model.frequencies import fit_frequencies
from mabs_dask.model.mixture import Mixture, Moments
from mabs_dask.model.weights import solve_with_bias

# Rows' worth of belief that a sample is as noisy as the others.
_NOISE_PRIOR = 8.0
# Beyond this, outliers would stand in for components that are missing.
_MOST_OUTLIERS = 0.1
_OUTLIER_GAIN = 8.0  # nats
# The likelihood grows without bound if a few rows are fitted exactly and the rest are called
# outliers, so the noise widens once this share of the varying rows are.
_MOST_REJECTED = 0.3


@dataclass(frozen=True)
class State:
    """Parameters with their sums, how good they are, and the next step's parameters."""

    mixture: Mixture
    moments: Moments
    score: float  # a log likelihood; comparable between states on the same rows
    following: Mixture


def assess(mixture: Mixture, moments: Moments, reshape: bool = True) -> State:
    """Without `reshape` the noise keeps its terms, whose last slow drift changes nothing."""
    family, counts = mixture.family, moments.counts
    weights, bias = solve_with_bias(
        moments.gram, moments.cross, mixture.weights, family.constraint, family.with_bias
    )
    outliers, cells, squares, gain = (max(x, 0.0) for x in moments.outlier_sums.tolist())
    inliers = float(counts.sum())
    # The first and last patterns are often exactly 0 or 1, and say nothing of the noise.
    varying = max(inliers - counts[0] - (counts[-1] if mixture.m > 1 else 0.0), 0.0)
    scale, terms = _noise(
        *(moments.gram, moments.cross, moments.scale_sums, moments.term_sums),
        *(mixture.weights, mixture.bias, weights, bias, mixture.scale, mixture.terms),
        inliers,
        math.sqrt(outliers / (outliers + varying + 1) / _MOST_REJECTED),
        family.spread / family.typical_variance(mixture.terms) if outliers else 0.0,
        family.least_variance,
        reshape and (family.counted or family.fractions),
        family.hard,
    )
    score = moments.log_likelihood
    if family.hard:
        # Profile the noise level out, so that scores rank by the sum of squares alone.
        squares, _, cells = np.maximum(moments.scale_sums.sum(1), 1e-300).tolist()
        least = family.least_variance / (family.least_variance + mixture.scale[0])
        if least < 0.01:
            score += (squares - cells - cells * math.log(max(squares / cells, least))) / 2
        following = Mixture(family, weights, bias, mixture.log_frequency, scale, terms, 0.0, 1.0)
        return State(mixture, moments, score, following)

    k, rows = len(family.alphabet), inliers + outliers
    log_frequency, marginal = fit_frequencies(counts, digits(k, mixture.m), k)
    score += marginal - counts @ mixture.log_frequency
    # Where noise is large, outliers can mimic ordinary rows at a cost in precision. They keep their
    # share only while the likelihood is clearly higher with them than without.
    gain += rows * math.log1p(-mixture.outlier_share)
    earned = min(max(gain / _OUTLIER_GAIN, 0.3), 1.0)
    share = min((earned * outliers + 0.01) / (rows + 1), _MOST_OUTLIERS)
    width = max((squares + 1.5 * len(scale)) / (cells + len(scale)), 0.3)
    following = Mixture(family, weights, bias, log_frequency, scale, terms, share, width)
    return State(mixture, moments, score, following)


@compiled
def _noise(
    gram: np.ndarray,
    cross: np.ndarray,
    scale_sums: np.ndarray,
    term_sums: np.ndarray,
    old_weights: np.ndarray,
    old_bias: np.ndarray,
    weights: np.ndarray,
    bias: np.ndarray,
    old_scale: np.ndarray,
    old_terms: np.ndarray,
    rows: float,
    least_factor: float,  # on the overall level, from the share of outliers
    widest: float,  # the scale beyond which that has no say
    least_variance: float,
    reshape: bool,
    alike: bool,  # one level for all samples
) -> tuple[np.ndarray, np.ndarray]:
    """One step for the noise: first its shared terms, then each sample's scale."""
    m, samples = weights.shape
    factors, sizes = np.empty(samples), np.empty(samples)
    observed = expected = pooled = mean_scale = 0.0
    freedom = max(rows, 1.0) / max(rows - m, rows / 2, 0.5)
    for j in range(samples):
        # The sums are about the old centres. Take off what the new ones explain.
        explained = 0.0
        for a in range(m + 1):
            slope = 2 * cross[a, j] - gram[j, a, m] * (bias[j] + old_bias[j])
            for b in range(m):
                slope -= gram[j, a, b] * (weights[b, j] + old_weights[b, j])
            explained += slope * (
                weights[a, j] - old_weights[a, j] if a < m else bias[j] - old_bias[j]
            )
        remaining = min(max(1 - explained / max(scale_sums[0, j], 1e-12), 1e-3), 1e3) * freedom
        seen, sizes[j] = max(scale_sums[1, j], 1e-12), max(scale_sums[2, j], 1e-12)
        factors[j] = seen * remaining / sizes[j]
        observed += seen
        expected += sizes[j]
        pooled += seen * remaining
        mean_scale += old_scale[j] / samples
    pooled = min(max(pooled / expected, 1e-4), 1e12)
    level = pooled
    if least_factor > 0.3:
        level = max(level, min(least_factor, max(widest / mean_scale, 1.0)))

    terms = old_terms.copy()
    if reshape:
        # Multiplicative steps keep the terms positive, and do not oscillate as Newton's do.
        total = 0.0
        for t in range(3):
            ratio = max(term_sums[0, t], 1e-12) / max(term_sums[1, t], 1e-12) * expected / observed
            terms[t] *= min(max(ratio, 0.25), 4.0)
            total += terms[t]
        level *= total
        for t in range(3):
            terms[t] = max(terms[t] / total, 1e-9) if terms[t] > 0 else 0.0

    scale, typical = np.empty(samples), 0.0
    for j in range(samples):
        scale[j] = old_scale[j] * level * (1.0 if alike else max(factors[j] / pooled, 1e-3))
        typical += math.log(scale[j]) * sizes[j] / expected
    for j in range(samples):
        shrunk = (sizes[j] * scale[j] + _NOISE_PRIOR * math.exp(typical)) / (
            sizes[j] + _NOISE_PRIOR
        )
        scale[j] = max(shrunk, least_variance)
    return scale, terms
