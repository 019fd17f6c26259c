"""One step for Gaussian noise. A search takes thousands on small arrays, so it is compiled."""

import math

import numpy as np

from mabs_dask.model.compiled import compiled

# Rows' worth of belief that a sample is as noisy as the others.
_NOISE_PRIOR = 8.0
# A float32 sum below this is empty.
_EMPTY = 1e-12
# The sums hold near the parameters that they were taken at, so one step changes these by at most:
_MOST_SAMPLE_CHANGE = 1e3  # a sample's variance, by itself
_MOST_FALL, _MOST_RISE = 1e-4, 1e12  # all samples' variance; it must rise to any junk at once
_MOST_TERM_CHANGE = 4.0
# A term that reached 0 could never come back.
_LEAST_TERM = 1e-9


@compiled
def unexplained(
    gram: np.ndarray,  # (M, m + 1, m + 1)
    cross: np.ndarray,  # (m + 1, M)
    coefficients: np.ndarray,  # (m + 1, M): the weights and bias that the sums were taken at
    step: np.ndarray,  # (m + 1, M): their change
    squares: np.ndarray,  # (M,)
) -> np.ndarray:
    """(M,): the share of the squared residuals that remains after the step."""
    size, samples = step.shape
    left = np.empty(samples)
    for j in range(samples):
        explained = 0.0
        for a in range(size):
            slope = 2 * cross[a, j]
            for b in range(size):
                slope -= gram[j, a, b] * (2 * coefficients[b, j] + step[b, j])
            explained += slope * step[a, j]
        share = 1 - explained / max(squares[j], _EMPTY)
        left[j] = min(max(share, 1 / _MOST_SAMPLE_CHANGE), _MOST_SAMPLE_CHANGE)
    return left


@compiled
def next_terms(terms: np.ndarray, seen: np.ndarray, due: np.ndarray) -> tuple[np.ndarray, float]:
    """The terms, summing to 1 again, and the factor that this took off them.

    Multiplicative steps keep the terms positive, and do not oscillate as Newton's do.
    """
    observed = expected = 0.0
    ratios = np.empty(len(terms))
    for t in range(len(terms)):
        term_seen = term_due = 0.0
        for j in range(seen.shape[1]):
            term_seen += seen[t, j]
            term_due += due[t, j]
        ratios[t] = max(term_seen, _EMPTY) / max(term_due, _EMPTY)
    for j in range(seen.shape[1]):
        sample_seen = sample_due = 0.0
        for t in range(len(terms)):
            sample_seen += terms[t] * seen[t, j]
            sample_due += terms[t] * due[t, j]
        observed += max(sample_seen, _EMPTY)
        expected += max(sample_due, _EMPTY)
    following, total = np.empty(len(terms)), 0.0
    for t in range(len(terms)):
        ratio = min(max(ratios[t] * expected / observed, 1 / _MOST_TERM_CHANGE), _MOST_TERM_CHANGE)
        following[t] = terms[t] * ratio
        total += following[t]
    for t in range(len(terms)):
        following[t] = max(following[t] / total, _LEAST_TERM) if terms[t] > 0 else 0.0
    return following, total


@compiled
def next_levels(
    scale: np.ndarray,  # (M,)
    seen: np.ndarray,  # (M,): the two sides of each scale's score equation
    due: np.ndarray,
    left: np.ndarray,  # (M,): the factor on `seen` under the next weights
    total: float,  # from `next_terms`
    bounds: tuple[float, float],  # the least factor on the overall level, and the least scale
    alike: bool,  # one level for all samples
) -> np.ndarray:
    """Each sample's scale, shrunk towards their geometric mean."""
    least_factor, least_scale = bounds
    samples = len(scale)
    factors, sizes = np.empty(samples), np.empty(samples)
    expected = pooled = 0.0
    for j in range(samples):
        sizes[j] = max(due[j], _EMPTY)
        factors[j] = max(seen[j], _EMPTY) * left[j] / sizes[j]
        expected += sizes[j]
        pooled += factors[j] * sizes[j]
    pooled = min(max(pooled / expected, _MOST_FALL), _MOST_RISE)
    level = max(pooled, least_factor) * total

    following, typical = np.empty(samples), 0.0
    for j in range(samples):
        own = 1.0 if alike else max(factors[j] / pooled, 1 / _MOST_SAMPLE_CHANGE)
        following[j] = scale[j] * level * own
        typical += math.log(following[j]) * sizes[j] / expected
    for j in range(samples):
        believed = sizes[j] * following[j] + _NOISE_PRIOR * math.exp(typical)
        following[j] = max(believed / (sizes[j] + _NOISE_PRIOR), least_scale)
    return following
