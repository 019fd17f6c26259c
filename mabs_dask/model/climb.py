"""Iterating steps to a fixed point, accelerated by SQUAREM (Varadhan and Roland, 2008)."""

from collections.abc import Callable

import numpy as np

from mabs_dask.model.compiled import compiled
from mabs_dask.model.mixture import Mixture, Moments
from mabs_dask.model.update import State

Evaluate = Callable[[Mixture], State]


def shift(a: Mixture, b: Mixture, moments: Moments) -> float:
    """How far apart two fits' weights are, in the standard errors of a fit that knows F.

    A gap at the level of float32 rounding counts as none, however little noise there is.
    """
    return _shift(a.weights, a.bias, b.weights, b.bias, moments.gram)


@compiled
def _shift(
    weights: np.ndarray, bias: np.ndarray, others: np.ndarray, other: np.ndarray, gram: np.ndarray
) -> float:
    m, samples = weights.shape
    gap = np.empty(m + 1)
    squares = widest = largest = 0.0
    for j in range(samples):
        gap[m] = bias[j] - other[j]
        for a in range(m):
            gap[a] = weights[a, j] - others[a, j]
            largest = max(largest, abs(weights[a, j]))
        for a in range(m + 1):
            widest = max(widest, abs(gap[a]))
            for b in range(m + 1):
                squares += gap[a] * gram[j, a, b] * gap[b]
    return 0.0 if widest <= 3e-7 * largest else (max(squares, 0.0) / weights.size) ** 0.5


def climb(
    evaluate: Evaluate, state: State, steps: int, tolerance: float, scored: bool = True
) -> tuple[State, bool]:
    """Take about `steps` steps, or fewer if the weights settle; say whether they did.

    Without `scored`, the score does not belong to the sums and cannot vet a leap.
    """
    longest = 4.0
    while steps > 0:
        start, state = state, evaluate(state.following)
        steps -= 1
        if _settled(start.mixture, state, tolerance / 10):
            return state, True
        if state.mixture.family.hard or steps < 2:
            continue
        leap, length = _extrapolate(start.mixture, state.mixture, state.following, longest)
        landed = evaluate(evaluate(leap).following)
        steps -= 2
        if scored:
            sound = landed.score >= state.score - 0.5
        else:
            sound = _stride(landed) <= 3 * _stride(start)
        if not sound:
            longest = max(longest / 4, 1.0)
            continue
        state = landed
        if length == longest:
            longest *= 4
        if _settled(start.mixture, state, tolerance):
            return state, True
    return state, False


def _stride(state: State) -> float:
    return shift(state.mixture, state.following, state.moments)


def _settled(before: Mixture, state: State, tolerance: float) -> bool:
    after = state.following
    return (
        shift(before, after, state.moments) <= tolerance
        and np.abs(np.log(state.mixture.scale / after.scale)).max() <= 0.02 + tolerance
    )


def _extrapolate(a: Mixture, b: Mixture, c: Mixture, longest: float) -> tuple[Mixture, float]:
    """Leap along the parabola through three successive iterates."""
    first = b.weights - a.weights
    bend = c.weights - b.weights - first
    ratio = np.sqrt(np.vdot(first, first) / max(np.vdot(bend, bend), 1e-300))
    length = float(min(max(ratio, 1.0), longest))

    def leap(x: np.ndarray, y: np.ndarray, z: np.ndarray) -> np.ndarray:
        return (1 - length) ** 2 * x + 2 * length * (1 - length) * y + length**2 * z

    def leap_log(x: np.ndarray, y: np.ndarray, z: np.ndarray) -> np.ndarray:
        return np.minimum(np.maximum(leap(x, y, z), z - 1), z + 1)

    family, scale = c.family, c.scale
    log_frequency = leap_log(a.log_frequency, b.log_frequency, c.log_frequency)
    log_frequency -= np.log(np.exp(log_frequency).sum())
    if not (family.counted or family.fractions):
        scale = np.exp(leap_log(np.log(a.scale), np.log(b.scale), np.log(c.scale)))
    weights = leap(a.weights, b.weights, c.weights)
    bias = leap(a.bias, b.bias, c.bias) if family.with_bias else c.bias
    landed = Mixture(
        family, weights, bias, log_frequency, scale, c.terms, c.outlier_share, c.outlier_width
    )
    return landed, length
