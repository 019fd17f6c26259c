"""Trying other shapes of the noise on a fit."""

from dataclasses import replace

from mabs_dask.model.climb import climb
from mabs_dask.model.mixture import Evaluate, Likelihood, State

# A shape gets a few steps to come within some nats of the fit, and then more to gain as many.
_FIRST_STEPS, _MORE_STEPS, _CLEARLY = 3, 9, 8.0
_TOLERANCE = 0.2  # in standard errors


def try_shapes(state: State, evaluate: Evaluate, last: bool) -> State:
    """Each trial is of the best fit so far, so that shapes can add up."""
    family, index = state.mixture.family, 0
    tried = len(list(state.following.noise.trials(family, last)))
    while index < tried:
        trials = list(state.following.noise.trials(family, last))
        # A shape that was taken up is no longer among the trials, so count from the end.
        state = better_of(state, trials[max(index - tried, -len(trials))], evaluate)
        index += 1
    return state


def better_of(state: State, noise: Likelihood, evaluate: Evaluate) -> State:
    start = evaluate(replace(state.following, noise=noise))
    trial = climb(evaluate, start, _FIRST_STEPS, _TOLERANCE)[0]
    if trial.score > state.score - _CLEARLY:
        trial = climb(evaluate, trial, _MORE_STEPS, _TOLERANCE)[0]
    return trial if trial.score > state.score + _CLEARLY else state
