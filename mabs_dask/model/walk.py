"""Shares that drift from window to window: a Kalman filter and smoother over the windows' sums.

Over a distance d, shares w change with the covariance rate · d · (diag w − w wᵀ), as under genetic
drift. That keeps their sum, and a rare founder moves less than a common one.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from mabs_dask.model.numbers import ROUNDING

# A share drifts as if it were larger by this much of an even one, so that it can leave 0.
_LEAST_DRIFT = 0.25
# A share is open if the data leave it this much of the variance that it had before them.
_OPEN = 0.25
# Each sample's rate is tried at these multiples of the present one.
TRIED = 3.0 ** np.arange(-2, 3)


class Sums(NamedTuple):
    """The log likelihood of a window's shares w in a sample is cross·w − w·gram·w/2."""

    gram: np.ndarray  # (windows, M, m, m)
    cross: np.ndarray  # (windows, M, m)
    shares: np.ndarray  # (windows, M, m): where they were taken, summing to 1
    distance: np.ndarray  # (windows,): from the window before; infinite for a contig's first


class Walk(NamedTuple):
    shares: np.ndarray  # (windows, M, m), at least 0 and summing to 1
    errors: np.ndarray  # likewise; infinite where a share is open
    evidence: np.ndarray  # (len(TRIED), M)


def walk(sums: Sums, rate: np.ndarray) -> Walk:
    """The posterior under each sample's rate (M,), and the evidence for rates near it."""
    m, own = sums.cross.shape[-1], len(TRIED) // 2
    means, spreads = np.empty(sums.cross.shape), np.empty(sums.gram.shape)
    evidence = np.zeros((len(TRIED), len(rate)))
    for t, (mean, spread, gain) in enumerate(_filtered(sums, np.outer(TRIED, rate))):
        means[t], spreads[t] = mean[own], spread[own]
        evidence += gain
    for t in np.flatnonzero(np.isfinite(sums.distance))[::-1]:
        ahead = spreads[t - 1] + rate[:, None, None] * _drift(sums, t)
        # No covariance here moves the sum, so adding to that direction only makes it invertible.
        back = np.linalg.solve(ahead + 1 / m, spreads[t - 1]).mT
        means[t - 1] += _times(back, means[t] - means[t - 1])
        spreads[t - 1] += back @ (spreads[t] - ahead) @ back.mT
    variances = np.einsum("tjaa->tja", spreads).clip(0)
    is_open = variances > _OPEN * (m - 1) / m**2 + ROUNDING
    return Walk(_on_simplex(means), np.where(is_open, np.inf, np.sqrt(variances)), evidence)


def next_rate(rate: np.ndarray, evidence: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """(M,) twice: the top of a parabola through the best three tried, and the nats it gains."""
    middle, samples = evidence.argmax(0).clip(1, len(TRIED) - 2), np.arange(len(rate))
    low, mid, high = (evidence[middle + x, samples] for x in (-1, 0, 1))
    slope, bend = (high - low) / 2, np.maximum(2 * mid - low - high, ROUNDING)
    move = (slope / bend).clip(-1, 1)
    gain = mid + move * (slope - bend * move / 2) - evidence[len(TRIED) // 2]
    return rate * TRIED[middle] * (TRIED[1] / TRIED[0]) ** move, gain


def hidden_drift(found: Walk, steps: np.ndarray) -> np.ndarray:
    """(M,): the variance of shares about their window's mean, over that of the means' errors.

    `steps` is each sample's rate times a window's length. A walk has a sixth of that within one.
    """
    fixed, shares = np.isfinite(found.errors), _mobile(found.shares)
    within = steps / 6 * (shares * (1 - shares)).sum((0, 2), where=fixed)
    return np.asarray(within / ((found.errors**2).sum((0, 2), where=fixed) + ROUNDING))


def _filtered(sums: Sums, rates: np.ndarray) -> Iterator[tuple[np.ndarray, ...]]:
    """For each window and rate: the mean and covariance given it and those before, and the log
    probability that it adds."""
    m = sums.cross.shape[-1]
    even = np.full((*rates.shape, m), 1 / m)
    mean, spread = even, _covariance(even)
    for t, (gram, cross) in enumerate(zip(sums.gram, sums.cross, strict=True)):
        if np.isinf(sums.distance[t]):  # the widest spread that shares with this mean can have
            mean, spread = even, _covariance(even)
        else:
            spread = spread + rates[..., None, None] * _drift(sums, t)
        slope, narrowing = cross - _times(gram, mean), np.eye(m) + spread @ gram
        spread = np.linalg.solve(narrowing, spread)
        spread = (spread + spread.mT) / 2
        move = _times(spread, slope)
        gain = (mean * (cross + slope) + move * slope).sum(-1) - np.linalg.slogdet(narrowing)[1]
        mean = mean + move
        yield mean, spread, gain / 2


def _drift(sums: Sums, t: int) -> np.ndarray:
    return np.asarray(sums.distance[t] * _covariance(_mobile(sums.shares[t - 1 : t + 1].mean(0))))


def _mobile(shares: np.ndarray) -> np.ndarray:
    return np.asarray((shares + _LEAST_DRIFT / shares.shape[-1]) / (1 + _LEAST_DRIFT))


def _covariance(shares: np.ndarray) -> np.ndarray:
    return np.asarray(shares[..., None] * (np.eye(shares.shape[-1]) - shares[..., None, :]))


def _times(matrices: np.ndarray, vectors: np.ndarray) -> np.ndarray:
    return np.asarray((matrices @ vectors[..., None])[..., 0])


def _on_simplex(values: np.ndarray) -> np.ndarray:
    """The nearest shares, along the last axis."""
    totals = -np.sort(-values).cumsum(-1)
    level = ((totals - 1) / np.arange(1, values.shape[-1] + 1)).max(-1, keepdims=True)
    return np.asarray((values - level).clip(0))
