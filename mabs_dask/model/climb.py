"""Iterating steps to a fixed point, accelerated by SQUAREM (Varadhan and Roland, 2008)."""

import numpy as np

from mabs_dask.model.compiled import compiled
from mabs_dask.model.mixture import Evaluate, Mixture, State
from mabs_dask.model.numbers import TINY
from mabs_dask.model.sums import Moments, SparseMoments

# A few units in the last place of a float32.
_ROUNDING = 3e-7
# The longest leap allowed grows or shrinks by this factor, as Varadhan and Roland advise.
_LEAP_FACTOR = 4.0
# One plain step covers a small part of the way, so it must be this much shorter to be settled.
_PLAIN_STEP = 10
# A leap stands unless it loses more nats than this or, unscored, lengthens the next step this much.
_MOST_LOSS, _MOST_LENGTHENING = 0.5, 3
# A step that loses this many nats has overshot.
_SWING = 0.01
# A step over its bend is 1/2 where the second step undoes the first, less where it swings wider
# still, and at least 1 if it goes on.
_TURNING = 0.6
# A change of the noise by this share does not move the weights.
_NOISE_DRIFT = 0.02


def shift(a: Mixture, b: Mixture, moments: Moments) -> float:
    """How far apart two fits' weights are, in the standard errors of a fit that knows F.

    A gap at the level of float32 rounding counts as none, however little noise there is.
    """
    gap = moments.within(a.coefficients - b.coefficients)
    squares, widest = _squares(gap, moments.gram)
    if widest <= _ROUNDING * np.abs(a.weights).max():
        return 0.0
    moving = moments.support.sizes.sum() if isinstance(moments, SparseMoments) else a.weights.size
    return float((max(squares, 0.0) / moving) ** 0.5)


@compiled
def _squares(gap: np.ndarray, gram: np.ndarray) -> tuple[float, float]:
    """Σ gapᵀ·gram·gap over the samples, and the widest gap."""
    size, samples = gap.shape
    squares = widest = 0.0
    for j in range(samples):
        for a in range(size):
            widest = max(widest, abs(gap[a, j]))
            for b in range(size):
                squares += gap[a, j] * gram[j, a, b] * gap[b, j]
    return squares, widest


def climb(
    evaluate: Evaluate, state: State, steps: int, tolerance: float, scored: bool = True
) -> tuple[State, bool]:
    """Take about `steps` steps, or fewer if the weights settle; say whether they did.

    Without `scored`, the score does not belong to the sums and cannot vet a leap.
    """
    longest, tolerance = _LEAP_FACTOR, max(tolerance, state.mixture.patterns.resolution)
    while steps > 0:
        start, state = state, evaluate(state.following)
        steps -= 1
        if _settled(start.mixture, state, tolerance / _PLAIN_STEP):
            return state, True
        if state.mixture.family.hard or steps < 2:
            continue
        # Scoring steps can overshoot and swing for ever. A leap of half a step lands in between.
        swinging = scored and state.score < start.score - _SWING
        limit = 0.5 if swinging else longest
        leap, length = _extrapolate(start.mixture, state.mixture, state.following, limit)
        landed = evaluate(leap) if length < 1 else evaluate(evaluate(leap).following)
        steps -= 2
        if scored:
            sound = landed.score >= state.score - _MOST_LOSS
        else:
            sound = _stride(landed) <= _MOST_LENGTHENING * _stride(start)
        if not sound:
            longest = max(longest / _LEAP_FACTOR, 1.0)
            continue
        state = landed
        if length == longest:
            longest *= _LEAP_FACTOR
        if _settled(start.mixture, state, tolerance):
            return state, True
    return state, False


def _stride(state: State) -> float:
    return shift(state.mixture, state.following, state.moments)


def _settled(before: Mixture, state: State, tolerance: float) -> bool:
    after = state.following
    return (
        shift(before, after, state.moments) <= tolerance
        and state.mixture.noise.drift(after.noise) <= _NOISE_DRIFT + tolerance
    )


def _extrapolate(a: Mixture, b: Mixture, c: Mixture, longest: float) -> tuple[Mixture, float]:
    """Leap along the parabola through three successive iterates."""
    first = b.weights - a.weights
    bend = c.weights - b.weights - first
    ratio = np.sqrt(np.vdot(first, first) / max(np.vdot(bend, bend), TINY))
    length = float(min(min(ratio, 1 / 2) if ratio < _TURNING else max(ratio, 1.0), longest))

    def leap(x: np.ndarray, y: np.ndarray, z: np.ndarray) -> np.ndarray:
        return (1 - length) ** 2 * x + 2 * length * (1 - length) * y + length**2 * z

    def leap_log(x: np.ndarray, y: np.ndarray, z: np.ndarray) -> np.ndarray:
        return np.minimum(np.maximum(leap(x, y, z), z - 1), z + 1)

    weights = leap(a.weights, b.weights, c.weights)
    bias = leap(a.bias, b.bias, c.bias) if c.family.with_bias else c.bias
    patterns = c.patterns.leapt(a.patterns, b.patterns, leap_log)
    noise = c.noise.leapt(a.noise, b.noise, leap_log)
    return Mixture(c.family, weights, bias, patterns, noise, c.promise), length
