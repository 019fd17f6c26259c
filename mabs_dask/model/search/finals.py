"""The fits that lead on the search's few rows, and taking them to the whole sample."""

from dataclasses import dataclass, replace
from math import inf, isnan

import numpy as np

from mabs_dask.model.climb import climb
from mabs_dask.model.mixture import Evaluate, Likelihood, Mixture, State
from mabs_dask.model.search.evidence import COARSENESS
from mabs_dask.model.search.shapes import better_of, try_shapes

# A fit climbs for this many estimated seconds, in steps within these bounds.
FINAL_EFFORT, _STEPS = 1.5, (6, 45)
_SHAPE_TOLERANCE = 0.05  # in standard errors
# A gain below this many nats is the same optimum, a little further converged.
GAIN = 1.0
# Weights that agree to this share of the largest are one solution.
_SAME = 0.01
# Where a component has a price, the evidence is known once this many steps gain this share of it.
_BURST, _PART_OF_PRICE = 9, 0.1


@dataclass(frozen=True)
class Shaped:
    mixture: Mixture
    gain: float  # over the plain noise


@dataclass(frozen=True)
class Final:
    origin: State  # on the search's rows
    state: State  # on the whole sample
    shaped: Shaped | None
    settled: bool = False


class Finals:
    """It remembers how far each fit got, and the last shape of noise that helped."""

    def __init__(self, on_whole: Evaluate, rows: int, on_fewer: Evaluate) -> None:
        """`on_whole` sees these many rows, and `on_fewer` enough to show a shape."""
        self.on_whole, self.rows, self.on_fewer = on_whole, rows, on_fewer
        self._reached: list[Final] = []
        self._plain_from = inf  # the least m that was seen to need no other shape
        self._shape: Likelihood | None = None

    def _earlier(self, origin: State) -> Final | None:
        for final in reversed(self._reached):
            known = final.origin
            near = known.mixture.m == origin.mixture.m and origin.score < known.score + GAIN
            if near and _alike(origin, known):
                return final
        return None

    def start(self, origin: State, leader: Final | None) -> Final:
        """From where this fit got before, or else under the noise's shape that suits the leader."""
        if (final := self._earlier(origin)) is not None:
            return final
        mixture = origin.following
        shaped = leader.shaped if leader else self._shaped(mixture)
        if shaped is not None:
            mixture = replace(mixture, noise=shaped.mixture.noise) if leader else shaped.mixture
        return Final(origin, self.on_whole(mixture), shaped)

    def climbed(self, final: Final, tolerance: float, steps: int | None, weighing: bool) -> Final:
        """When `weighing`, only the evidence matters, and only against a component's price."""
        state, settled = final.state, final.settled
        if steps is None:
            steps = int(np.clip(FINAL_EFFORT / state.moments.effort, *_STEPS))
        price = min(final.shaped.gain, COARSENESS * self.rows) if weighing and final.shaped else 0
        while steps > 0:
            burst, before = min(steps, _BURST) if price else steps, state.score
            state, settled = climb(self.on_whole, state, burst, tolerance)
            steps = 0 if settled or state.score < before + _PART_OF_PRICE * price else steps - burst
        self._reached.append(replace(final, state=state, settled=settled))
        return self._reached[-1]

    def _shaped(self, plain: Mixture) -> Shaped | None:
        """The fit under another shape of noise, if one suits it better. Races do without, as it
        would make each of their steps several times dearer."""
        evaluate, trials = self.on_fewer, plain.noise.trials(plain.family, last=False)
        if plain.m >= self._plain_from or next(trials, None) is None:
            return None
        best = first = climb(evaluate, evaluate(plain), 2, _SHAPE_TOLERANCE)[0]
        if self._shape is not None:
            best = better_of(best, self._shape, evaluate)
        best = try_shapes(best, evaluate, last=False)
        if best is first:
            self._plain_from = plain.m
            return None
        self._shape = best.following.noise
        return Shaped(best.following, best.score - first.score)


def leaders(states: list[State], places: int) -> list[State]:
    """The best states, without those that are another's weights in another order."""
    found: list[State] = []
    for state in sorted(states, key=lambda state: inf if isnan(state.score) else -state.score):
        if not any(_alike(state, other) for other in found):
            found.append(state)
        if len(found) == places:
            break
    return found


def _alike(state: State, other: State) -> bool:
    mark, others = (np.sort(np.abs(x.following.weights), axis=0) for x in (state, other))
    return not np.abs(mark - others).max() > _SAME * mark.max()
