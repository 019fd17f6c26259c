"""Cheap trials on a few rows, which say what is worth weighing on all of them."""

import math

import numpy as np

from mabs_dask.em.loop import EM, run_em
from mabs_dask.model.mixture import Mixture, State
from mabs_dask.model.trust.uniqueness import distance

TOLERANCE = 0.05  # in standard errors
# A fit within this many nats of the best may yet pass it, or rival it.
CONTENDING = 15.0
# A gain below this many nats, this share of what steps cannot resolve, or this share of a
# component's price, is the same optimum a little further converged.
_GAIN, _GAIN_UNRESOLVED, _GAIN_OF_PRICE = 0.5, 0.1, 0.03
# The rounds of a race: how many go into each, and the steps that they take in it.
_ROUNDS = ((None, 2), (6, 4), (3, 24))
# A shape of noise gets a few steps to come within reach of the fit, and then more to pass it.
_FIRST_STEPS, _MORE_STEPS = 3, 9


def least_gain(state: State, price: float = 0.0) -> float:
    unresolved = np.count_nonzero(state.mixture.weights) * state.mixture.patterns.resolution**2
    return max(_GAIN, _GAIN_UNRESOLVED * unresolved, _GAIN_OF_PRICE * price)


def race(em: EM, heat: list[Mixture], holder: Mixture | None) -> Mixture | None:
    """The best candidate, unless it is only the `holder`'s optimum again, or far behind that."""
    states = [em(mixture) for mixture in heat]
    for places, steps in _ROUNDS:
        states = _ranked([_run(em, state, steps) for state in states[:places]])
    if holder is None:
        return states[0].following
    held = _run(em, em(holder), _ROUNDS[-1][1])
    for state in states:
        gain = state.score - held.score
        if gain > least_gain(held) or (gain > -CONTENDING and distance(held, state.following)):
            return state.following
    return None


def reshaped(em: EM, mixture: Mixture) -> Mixture | None:
    """The fit under other shapes of noise, if any suit it better. They can add up."""
    family = mixture.family
    if not (count := len(list(mixture.noise.trials(family)))):
        return None
    best = first = _run(em, em(mixture), _FIRST_STEPS)
    for left in range(count, 0, -1):
        # A shape that was taken up may have left the trials, so they are counted from the end.
        for noise in list(best.following.noise.trials(family))[-left:][:1]:
            trial = _run(em, em(best.following.under(noise)), _FIRST_STEPS)
            if trial.score > best.score - CONTENDING:
                trial = _run(em, trial, _MORE_STEPS)
            best = trial if trial.score > best.score + 2 * least_gain(best) else best
    return None if best is first else best.following


def _run(em: EM, state: State, steps: int) -> State:
    return run_em(em, state, steps, TOLERANCE, until=lambda x, gain: abs(gain) < least_gain(x))[0]


def _ranked(states: list[State]) -> list[State]:
    return sorted(states, key=lambda state: math.inf if math.isnan(state.score) else -state.score)
