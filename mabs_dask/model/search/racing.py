"""The search for the best optimum, on a bounded sample: its cost does not grow with n."""

from collections.abc import Iterable
from dataclasses import replace
from functools import cached_property
from itertools import chain, islice, zip_longest

import numpy as np

from mabs_dask.model.cells import Sample
from mabs_dask.model.climb import climb
from mabs_dask.model.mixture import Mixture, State, Step
from mabs_dask.model.numbers import ROUNDING
from mabs_dask.model.search.bulk import informative, standing_out
from mabs_dask.model.search.finals import FINAL_EFFORT, GAIN, Final, Finals, leaders
from mabs_dask.model.search.starts import Guess, informed_starts, random_starts
from mabs_dask.model.search.subspace import Subspace, find_subspace
from mabs_dask.model.search.sufficiency import leaves_only_noise
from mabs_dask.model.update import assess

# Enough rows to tell a good optimum from a bad one. Starts for more components see more.
SEARCH_ROWS = 1500
# Enough to show a shape of the noise that one row in a hundred has.
_SHAPE_ROWS = 5000
# No shape makes up for a missing component that is worth this many nats a row.
_BEYOND_SHAPES = 5.0
# Where most rows are alike, this many of them show their centre and its noise.
_BULK_ROWS = 200
_VIEW_ROWS, _FEW_COMPONENTS = 4000, 6
# Effort is in estimated seconds, and never read from a clock: one seed gives one answer.
_MOST_EFFORT = 6.0  # for one m
_RACE_EFFORT = 1.5  # for one heat
_IDLE_EFFORT = 0.12  # without improvement
_JUMP_EFFORT = 0.1  # for one step of a round's jumps, which are from this many pairs of components:
_JUMP_PAIRS = (12, 60)
# An update's effort: its fixed part, and that for each sample and each number of the prior.
_UPDATE_EFFORT, _SAMPLE_EFFORT, _PRIOR_EFFORT = 60e-6, 1e-6, 25e-9
ROUNDS = 40
# Candidates: random ones at a glance and in a round, and all beside an m that suffices.
_FIRST_RANDOM, _RANDOM, _TOKEN = 3, 6, 8
# A race: all take two steps, the best quarter a few more, and the best three settle.
_LEAST_RUNNERS, _QUARTER, _HEAT_STEPS = 6, 4, 4
_LAST_RUNNERS, _LAST_STEPS = 3, 24
# In standard errors. After the last, what is left to gain is far below a nat a weight.
_TOLERANCE, _FINAL_TOLERANCE, _WEIGHING_TOLERANCE = 0.05, 0.02, 0.2
# Those within this many nats of the best go on to the whole sample: beside an m that suffices, for
# only this many steps.
_FINALISTS, _CONTENDING, _TOKEN_STEPS = 4, 15, 2
# Least squares on few rows converges exactly, and has optima that are closer than `GAIN`.
_EXACT_GAIN, _FEW_ROWS = 0.05, 200
# The first variance is the data's over (this + m²), plus a multiple of what the subspace leaves.
_FIRST_DIVISOR, _FIRST_WIDENING = 4, 1.5
# Each use of random numbers has its own stream. The rounds follow on from the last of these.
_VIEW_STREAM, _INFORMED_STREAM, _RANDOM_STREAM, _ROUND_STREAM = 99, 0, 1, 2


class Search:
    """Fits of one sample for any m. It remembers the best of each, and grows or shrinks them."""

    def __init__(self, sample: Sample, blank: Mixture, step: Step, seed: int) -> None:
        """Fits have the family, the kind of noise and the kind of pattern set of `blank`."""
        self.blank, self.family, self.step, self.seed = blank, blank.family, step, seed
        # Rare rows were over-sampled to be found, so here they count in full.
        self.whole = replace(sample, weight=np.ones_like(sample.weight))
        self._apart = standing_out(self.whole, self.family.alphabet)
        self.rows = self._thinned(SEARCH_ROWS)
        self.values = self.rows.cells.values
        self.found: dict[int, list[State]] = {}
        self.sufficient: set[int] = set()
        self._views: dict[int, Subspace] = {}
        self._finals = Finals(self.evaluate_whole, len(sample), self._evaluate_shape)
        self.effort = 0.0

    def evaluate(self, mixture: Mixture, rows: Sample | None = None) -> State:
        moments = self.step(rows or self.rows, mixture)[0]
        overhead = _UPDATE_EFFORT + _SAMPLE_EFFORT * len(mixture.bias)
        overhead += _PRIOR_EFFORT * mixture.patterns.size
        self.effort += moments.effort + overhead
        return assess(mixture, moments)

    def evaluate_whole(self, mixture: Mixture) -> State:
        return self.evaluate(mixture, self.whole)

    def _evaluate_shape(self, mixture: Mixture) -> State:
        return self.evaluate(mixture, self._shape_rows)

    @cached_property
    def _shape_rows(self) -> Sample:
        return self._thinned(_SHAPE_ROWS, _SHAPE_ROWS // 2)

    def glance(self, m: int) -> State:
        """A quick fit, from the informed starts and from the fits of m − 1 and m + 1."""
        candidates: list[Iterable[Mixture]] = []
        if m - 1 in self.found:
            candidates.append(self._grown(self.found[m - 1][0]))
        if m + 1 in self.found:
            candidates.append(_shrunk(self.found[m + 1][0]))
        if self._beside_sufficient(m):
            # There is nothing to find: a few steps show how much worse this m is.
            return self._keep(m, self._race(islice(_in_turn(candidates), _TOKEN), quick=True))
        if m not in self.found:
            rng = self._rng(m, _INFORMED_STREAM)
            for guess in informed_starts(self._view(m), self.family, m, rng):
                self._keep(m, self._race(self._started([guess], m, afresh=True), quick=True))
                if self.suffices(m):
                    return self.found[m][0]
            candidates.append([state.following for state in self.found.get(m, [])])
            candidates.append(self._random(m, _FIRST_RANDOM, self._rng(m, _RANDOM_STREAM)))
        return self._keep(m, self._race(_in_turn(candidates)))

    def offer(self, other: Mixture) -> None:
        """Add the weights of a fit that was found another way to the fits of its m."""
        self.glance(other.m)
        self._keep(other.m, self._race(self._started([(other.weights, other.bias)], other.m)))

    def explore(self, m: int, rounds: int = ROUNDS) -> State:
        """Jump from the best fit and start afresh, until it suffices or stops improving."""
        best = self.found[m][0] if m in self.found else self.glance(m)
        if not rounds and self._beside_sufficient(m):
            return best
        begun = improved = self.effort
        jumped = None
        for attempt in range(rounds + 1):
            if self.suffices(m) or attempt == rounds:
                break
            rng = self._rng(m, _ROUND_STREAM + attempt)
            candidates = [self._random(m, _RANDOM, rng)]
            if attempt:
                guesses = informed_starts(self._view(m), self.family, m, rng)
                candidates.append(self._started(guesses, m))
            # Jump from the best once; after that from a runner-up, which may be nearer the truth.
            pool = self.found[m]
            origin = (
                best if jumped is None or best.score > jumped + GAIN else pool[attempt % len(pool)]
            )
            jumped = best.score
            pairs = int(np.clip(_JUMP_EFFORT / origin.moments.effort, *_JUMP_PAIRS))
            candidates.append(origin.mixture.patterns.jumps(origin, pairs))
            if m > 1:
                candidates += map(self._grown, self._race(_shrunk(origin), quick=True)[:2])
            before, best = best, self._keep(m, self._race(_in_turn(candidates)))
            if best.score > before.score + self._significant():
                improved = self.effort
            elif attempt and self.effort - improved > _IDLE_EFFORT:
                break
            if self.effort - begun > _MOST_EFFORT:
                break
        return best

    def finalists(self, m: int, weighing: bool = False) -> list[State]:
        """The leading fits, taken towards convergence on the whole sample, best first. For
        `weighing` they go only as far as their evidence needs."""
        pool, finals = self.found[m], self._finals
        if weighing and self.hopeless(m):
            return [self.evaluate_whole(self.evaluate_whole(pool[0].following).following)]
        tolerance = _WEIGHING_TOLERANCE if weighing else _FINAL_TOLERANCE
        beside = self._beside_sufficient(m) and m not in self.sufficient
        margin = ROUNDING if beside or m in self.sufficient else _CONTENDING
        reached: list[Final] = []
        limit = self.effort + FINAL_EFFORT
        for state in pool:
            if not reached or (state.score > pool[0].score - margin and self.effort < limit):
                start = finals.start(state, reached[0] if reached else None)
                steps = _TOKEN_STEPS if beside else None
                if start.settled and m in self.sufficient:
                    steps = 0
                reached.append(finals.climbed(start, tolerance, steps, weighing))
        return sorted((final.state for final in reached), key=lambda state: -state.score)

    def hopeless(self, m: int) -> bool:
        """Whether one more component gains so much that no finer look at this m could matter."""
        larger = self.found.get(m + 1)
        gain = larger[0].score - self.found[m][0].score if larger else 0.0
        return gain > _BEYOND_SHAPES * len(self.rows)

    def _race(self, candidates: Iterable[Mixture], quick: bool = False) -> list[State]:
        """Give every candidate a few steps, and the leaders more; return those, best first."""
        states, limit = [], self.effort + _RACE_EFFORT
        for mixture in candidates:
            states.append(climb(self.evaluate, self.evaluate(mixture), 2, _TOLERANCE)[0])
            if self.effort > limit and len(states) >= _LEAST_RUNNERS:
                break
        quarter = max(_LEAST_RUNNERS, len(states) // _QUARTER)
        for steps, places in (
            () if quick else ((_HEAT_STEPS, quarter), (_LAST_STEPS, _LAST_RUNNERS))
        ):
            states, limit = leaders(states, places), self.effort + _RACE_EFFORT
            for index, state in enumerate(states):
                if self.effort < limit:
                    states[index] = climb(self.evaluate, state, steps, _TOLERANCE)[0]
        return leaders(states, _FINALISTS)

    def _keep(self, m: int, states: list[State]) -> State:
        self.found[m] = leaders(self.found.get(m, []) + states, _FINALISTS)
        return self.found[m][0]

    def suffices(self, m: int) -> bool:
        """Whether the best fit passes the thresholds beyond which searching on is not worth it."""
        if m not in self.sufficient and leaves_only_noise(
            self.found[m][0], self.rows, self._view(m), self.step
        ):
            self.sufficient.add(m)
        return m in self.sufficient

    def _beside_sufficient(self, m: int) -> bool:
        return bool(self.sufficient & {m - 1, m + 1})

    def _thinned(self, size: int, least_bulk: int = _BULK_ROWS) -> Sample:
        return informative(self.whole, self._apart, size, least_bulk)

    def _view(self, m: int) -> Subspace:
        if m not in self._views:
            rows = self._thinned(_VIEW_ROWS if m > _FEW_COMPONENTS else SEARCH_ROWS, 0)
            self._views[m] = find_subspace(rows, self.family, m, self._rng(m, _VIEW_STREAM))
        return self._views[m]

    def _started(self, guesses: Iterable[Guess], m: int, afresh: bool = False) -> Iterable[Mixture]:
        for weights, bias in guesses:
            if m in self.found and not afresh:
                yield replace(self.found[m][0].mixture.restarted(weights, 2.0), bias=bias)
            else:
                # The first step sets the noise. Too little here would make every row an outlier.
                view = self._view(m)
                variance = view.y.var(0).mean() / (_FIRST_DIVISOR + m * m)
                variance += _FIRST_WIDENING * (view.residuals**2).mean()
                yield self.blank.started(weights, bias, float(variance))

    def _random(self, m: int, count: int, rng: np.random.Generator) -> Iterable[Mixture]:
        return self._started(random_starts(self._view(m), self.family, m, count, rng), m)

    def _grown(self, state: State) -> Iterable[Mixture]:
        mixture = state.mixture
        return mixture.patterns.grown(mixture, self.values, self.step(self.rows, mixture)[1])

    def _rng(self, m: int, purpose: int) -> np.random.Generator:
        return np.random.default_rng([self.seed, m, purpose])

    def _significant(self) -> float:
        return _EXACT_GAIN if self.family.hard and len(self.values) < _FEW_ROWS else GAIN


def _shrunk(state: State) -> Iterable[Mixture]:
    return state.mixture.patterns.shrunk(state)


def _in_turn(groups: list[Iterable[Mixture]]) -> Iterable[Mixture]:
    """One from each group in turn, so that a race that is cut short has seen every kind."""
    return (x for x in chain.from_iterable(zip_longest(*groups)) if x is not None)
