"""The loop of EM on rows in memory, sped up by SQUAREM (Varadhan and Roland, 2008)."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from mabs_dask.em.e_step import e_step
from mabs_dask.em.m_step import m_step
from mabs_dask.model.cells import Sample
from mabs_dask.model.matching import shift
from mabs_dask.model.mixture import Mixture, State
from mabs_dask.model.numbers import TINY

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


@dataclass
class EM:
    """Called, it takes one E-step and one M-step on its rows, and counts that."""

    rows: Sample
    reshape: bool = True  # as in `m_step`
    steps: int = 0

    def __call__(self, mixture: Mixture) -> State:
        self.steps += 1
        moments, labels = e_step(self.rows.cells, mixture, self.rows.weight)
        return replace(m_step(mixture, moments, self.reshape), labels=labels)


def run_em(
    step: Callable[[Mixture], State],
    state: State,
    steps: int,
    tolerance: float,
    *,
    scored: bool = True,
    until: Callable[[State, float], bool] | None = None,
) -> tuple[State, bool]:
    """Take about `steps` steps, or fewer if the weights settle; say whether they did.

    `tolerance` is in standard errors. `until` is asked after each leap, with the state and the nats
    that it gained, and may end the loop early.
    Without `scored`, the score does not belong to the sums and cannot vet a leap.
    """
    tolerance = max(tolerance, state.mixture.patterns.resolution, state.mixture.noise.resolution)
    longest = _LEAP_FACTOR
    while steps > 0:
        start, state = state, step(state.following)
        steps -= 1
        if _settled(start.mixture, state, tolerance / _PLAIN_STEP):
            return state, True
        if state.mixture.family.hard or steps < 2:
            continue
        # Scoring steps can overshoot and swing for ever. A leap of half a step lands in between.
        swinging = scored and state.score < start.score - _SWING
        limit = 0.5 if swinging else longest
        leap, length = _extrapolate(start.mixture, state.mixture, state.following, limit)
        landed = step(leap) if length < 1 else step(step(leap).following)
        steps -= 2
        if scored:
            sound = landed.score >= state.score - _MOST_LOSS
        else:
            sound = _stride(landed) <= _MOST_LENGTHENING * _stride(start)
        if sound:
            state = landed
            longest *= _LEAP_FACTOR if length == longest else 1
            if _settled(start.mixture, state, tolerance):
                return state, True
        else:
            longest = max(longest / _LEAP_FACTOR, 1.0)
        if until is not None and until(state, state.score - start.score):
            break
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
    ratio = np.sqrt(max(np.vdot(first, first), TINY) / max(np.vdot(bend, bend), TINY))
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
