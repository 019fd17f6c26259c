"""Telling fits apart: many starts end at one solution, with its components in another order."""

from math import inf, isnan

import numpy as np

from mabs_dask.model.mixture import State

# Weights that agree to this share of the largest are one solution.
_SAME = 0.01


def leaders(states: list[State], places: int) -> list[State]:
    """The best distinct states, best first."""
    found: list[State] = []
    for state in sorted(states, key=lambda state: inf if isnan(state.score) else -state.score):
        if not any(alike(state, other) for other in found):
            found.append(state)
        if len(found) == places:
            break
    return found


def alike(state: State, other: State) -> bool:
    mark, others = (np.sort(np.abs(x.following.weights), axis=0) for x in (state, other))
    return not np.abs(mark - others).max() > _SAME * mark.max()
