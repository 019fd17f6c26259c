"""The maximisation half of a step: better parameters from the sums of the other half."""

from dataclasses import dataclass

import numpy as np

from mabs_dask.model.alphabet import digits
from mabs_dask.model.frequencies import fit_frequencies
from mabs_dask.model.mixture import Mixture, Moments
from mabs_dask.model.weights import solve_with_bias

# Rows' worth of belief that a sample is as noisy as the others.
_NOISE_PRIOR = 8.0
# Beyond this, outliers would stand in for components that are missing.
_MOST_OUTLIERS = 0.1
_OUTLIER_GAIN = 8.0  # nats
# The likelihood grows without bound if a few rows are fitted exactly and the rest are called
# outliers, so the noise cannot shrink once this share of the varying rows are.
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
    family = mixture.family
    weights, bias = solve_with_bias(
        moments.gram, moments.cross, mixture.weights, family.constraint, family.with_bias
    )
    scale, terms = _noise(mixture, moments, np.concatenate([weights, bias[None]]), reshape)
    score = moments.log_likelihood
    if family.hard:
        # Profile the noise level out, so that scores rank by the sum of squares alone.
        squares, cells = moments.scale_sums[0].sum(), max(moments.scale_sums[2].sum(), 1.0)
        least = family.least_variance / (family.least_variance + mixture.scale[0])
        if least < 0.01:
            score += (squares - cells - cells * np.log(max(squares / cells, least))) / 2
        following = Mixture(family, weights, bias, mixture.log_frequency, scale, terms, 0.0, 1.0)
        return State(mixture, moments, score, following)

    k = len(family.alphabet)
    log_frequency, marginal = fit_frequencies(moments.counts, digits(k, mixture.m), k)
    score += marginal - moments.counts @ mixture.log_frequency
    outliers, cells, squares, gain = (max(x, 0.0) for x in moments.outlier_sums.tolist())
    rows = moments.counts.sum() + outliers
    # Where noise is large, outliers can mimic ordinary rows at a cost in precision. They keep their
    # share only while the likelihood is clearly higher with them than without.
    gain += rows * np.log1p(-mixture.outlier_share)
    earned = min(max(gain / _OUTLIER_GAIN, 0.3), 1.0)
    share = min((earned * outliers + 0.01) / (rows + 1), _MOST_OUTLIERS)
    width = max((squares + 1.5 * len(scale)) / (cells + len(scale)), 0.3)
    following = Mixture(family, weights, bias, log_frequency, scale, terms, share, width)
    return State(mixture, moments, score, following)


def _noise(
    mixture: Mixture, moments: Moments, updated: np.ndarray, reshape: bool
) -> tuple[np.ndarray, np.ndarray]:
    """One step for the noise: first its shared terms, then each sample's scale."""
    family = mixture.family
    squares, observed, expected = np.maximum(moments.scale_sums, 1e-12)
    # The sums are about the old centres. Take off what the new ones explain.
    old = mixture.coefficients
    slope = 2 * moments.cross - np.einsum("jab,bj->aj", moments.gram, updated + old)
    remaining = np.maximum(1 - ((updated - old) * slope).sum(0) / squares, 1e-3)
    rows = max(moments.counts.sum(), 1.0)
    remaining *= rows / max(rows - mixture.m, rows / 2)
    factors = observed * remaining / expected
    pooled = max((observed @ remaining) / expected.sum(), 1e-9 if family.even else 1e-3)

    terms, level = mixture.terms, pooled
    if reshape and (family.counted or family.fractions):
        # Multiplicative steps keep the terms positive, and do not oscillate as Newton's do.
        seen, due = np.maximum(moments.term_sums, 1e-12)
        terms = terms * np.clip(seen / due * expected.sum() / observed.sum(), 0.25, 4)
        level *= terms.sum()
        terms = np.where(terms > 0, np.maximum(terms / terms.sum(), 1e-9), 0.0)

    scale = mixture.scale * level
    if not family.hard:
        own = scale * np.maximum(factors / pooled, 1e-3)
        typical = np.exp(np.log(own) @ expected / expected.sum())
        scale = (expected * own + _NOISE_PRIOR * typical) / (expected + _NOISE_PRIOR)
        # The first and last patterns are often exactly 0 or 1, and say nothing of the noise.
        varying = moments.counts[1 : -1 if mixture.m > 1 else None].sum()
        outliers = max(moments.outlier_sums[0], 0.0)
        least = np.sqrt(outliers / (outliers + max(varying, 0.0) + 1) / _MOST_REJECTED)
        if least > 0.3:
            scale *= max(min(least, 1.0) / pooled, 1.0)
    return np.maximum(scale, family.least_variance), terms
