"""The search for the best optimum, on a bounded sample: its cost does not grow with n."""

from collections.abc import Iterable
from dataclasses import replace
from functools import partial
from itertools import chain, islice, zip_longest
from math import inf, isnan

import numpy as np

from mabs_dask.model import moves
from mabs_dask.model.alphabet import patterns
from mabs_dask.model.climb import climb
from mabs_dask.model.identifiability import nested_pairs
from mabs_dask.model.mixture import Family, Mixture, Sample, Step, first_mixture
from mabs_dask.model.starts import Guess, informed_starts, random_starts
from mabs_dask.model.subspace import Subspace, find_subspace, observed_values
from mabs_dask.model.update import State, assess

_SEARCH_ROWS = 1500
_VIEW_ROWS = 4000
# Effort is in estimated seconds, and never read from a clock: one seed gives one answer.
_MOST_EFFORT = 6.0  # for one m
_RACE_EFFORT = 1.5  # for one heat
_IDLE_EFFORT = 0.12  # without improvement
_FINALISTS = 4
ROUNDS = 40


class Search:
    """Fits of one sample for any m. It remembers the best of each, and grows or shrinks them."""

    def __init__(self, sample: Sample, family: Family, step: Step, seed: int) -> None:
        self.family, self.step, self.seed = family, step, seed
        # Rare rows were over-sampled to be found, so here they count in full.
        self.whole = replace(sample, weight=np.ones_like(sample.weight))
        self.rows = self.whole.thinned(_SEARCH_ROWS)
        self.values = observed_values(self.rows)
        self.found: dict[int, list[State]] = {}
        self.proven: set[int] = set()
        self._views: dict[int, Subspace] = {}
        self.effort = 0.0

    def evaluate(self, mixture: Mixture, rows: Sample | None = None) -> State:
        moments = self.step(rows or self.rows, mixture)[0]
        overhead = 60e-6 + 1e-6 * len(mixture.bias) + 25e-9 * len(mixture.log_frequency)
        self.effort += moments.effort + overhead
        return assess(mixture, moments)

    def glance(self, m: int) -> State:
        """A quick fit, from the informed starts and from the fits of m − 1 and m + 1."""
        candidates: list[Iterable[Mixture]] = []
        if m - 1 in self.found:
            candidates.append(self._grown(self.found[m - 1][0]))
        if m + 1 in self.found:
            candidates.append(moves.shrunk(self.found[m + 1][0]))
        if self._beside_proven(m):
            # There is nothing to find: a few steps show how much worse this m is.
            return self._keep(m, self._race(islice(_in_turn(candidates), 8), quick=True))
        if m not in self.found:
            for guess in informed_starts(self._view(m), self.family, m, self._rng(m, 0)):
                self._keep(m, self._race(self._started([guess], m, afresh=True), quick=True))
                if self.prove(m):
                    return self.found[m][0]
            candidates.append([state.following for state in self.found.get(m, [])])
            candidates.append(self._random(m, 3, self._rng(m, 1)))
        return self._keep(m, self._race(_in_turn(candidates)))

    def offer(self, other: Mixture) -> None:
        """Add the weights of a fit that was found another way to the fits of its m."""
        self.glance(other.m)
        self._keep(other.m, self._race(self._started([(other.weights, other.bias)], other.m)))

    def explore(self, m: int, rounds: int = ROUNDS) -> State:
        """Jump from the best fit and start afresh, until it is proven or stops improving."""
        best = self.found[m][0] if m in self.found else self.glance(m)
        begun = improved = self.effort
        jumped = None
        for attempt in range(rounds + 1):
            if self.prove(m) or attempt == rounds:
                break
            rng = self._rng(m, 2 + attempt)
            candidates = [self._random(m, 6, rng)]
            if attempt:
                guesses = informed_starts(self._view(m), self.family, m, rng)
                candidates.append(self._started(guesses, m))
            # Jump from the best once; after that from a runner-up, which may be nearer the truth.
            pool = self.found[m]
            origin = (
                best if jumped is None or best.score > jumped + 1 else pool[attempt % len(pool)]
            )
            jumped = best.score
            candidates.append(
                moves.rebased(origin, int(np.clip(0.1 / origin.moments.effort, 12, 60)))
            )
            if m > 1:
                candidates += map(self._grown, self._race(moves.shrunk(origin), quick=True)[:2])
            before, best = best, self._keep(m, self._race(_in_turn(candidates)))
            if best.score > before.score + self._significant():
                improved = self.effort
            elif attempt and self.effort - improved > _IDLE_EFFORT:
                break
            if self.effort - begun > _MOST_EFFORT:
                break
        return best

    def finalists(self, m: int, tolerance: float = 0.02) -> list[State]:
        """The leading fits, taken towards convergence on the whole sample, best first."""
        evaluate, pool = partial(self.evaluate, rows=self.whole), self.found[m]
        margin = 1e-9 if m in self.proven or self._beside_proven(m) else 15
        states, limit = [], self.effort + _RACE_EFFORT
        for state in pool:
            if state.score > pool[0].score - margin and self.effort < limit:
                start = evaluate(state.following)
                steps = int(np.clip(_RACE_EFFORT / start.moments.effort, 6, 45))
                steps = 2 if self._beside_proven(m) else steps
                states.append(climb(evaluate, start, steps, tolerance)[0])
        return sorted(states, key=lambda state: -state.score)

    def _race(self, candidates: Iterable[Mixture], quick: bool = False) -> list[State]:
        """Give every candidate a few steps, and the leaders more; return those, best first."""
        states, limit = [], self.effort + _RACE_EFFORT
        for mixture in candidates:
            states.append(climb(self.evaluate, self.evaluate(mixture), 2, 0.05)[0])
            if self.effort > limit and len(states) >= 6:
                break
        for steps, places in () if quick else ((4, max(6, len(states) // 4)), (24, 3)):
            states, limit = _leaders(states, places), self.effort + _RACE_EFFORT
            for index, state in enumerate(states):
                if self.effort < limit:
                    states[index] = climb(self.evaluate, state, steps, 0.05)[0]
        return _leaders(states, _FINALISTS)

    def _keep(self, m: int, states: list[State]) -> State:
        self.found[m] = _leaders(self.found.get(m, []) + states, _FINALISTS)
        return self.found[m][0]

    def prove(self, m: int) -> bool:
        """Whether the best fit leaves only noise, on a lattice that has no other basis.

        No m weights can leave less than the residual about the best m-dimensional subspace.
        """
        if m in self.proven:
            return True
        state, view = self.found[m][0], self._view(m)
        mixture = state.mixture
        rows, samples = view.y.shape
        if samples < mixture.m + 2 or rows < 20 * mixture.m:
            return False
        labels = self.step(self.rows, mixture)[1]
        if labels.confidence.mean() < 0.99 or nested_pairs(mixture, state.moments.counts):
            return False
        sources = patterns(self.family.alphabet, mixture.m, labels.codes)
        misfit = np.nanmean((self.values - sources @ mixture.weights - mixture.bias) ** 2)
        off = view.residuals
        observed = samples * np.isfinite(self.values).mean()
        floor = (off**2).mean() * samples / max(
            observed - mixture.m, 1
        ) + self.family.least_variance
        # If the residual has a direction of its own, m is too small and the bound is slack.
        edge = 1.5 * (1 + np.sqrt(samples / rows)) ** 2
        white = (moves.main_spread(off) ** 2).sum() <= edge * floor
        if white and misfit <= floor * (1.03 + 0.3 * m / samples):
            self.proven.add(m)
        return m in self.proven

    def _beside_proven(self, m: int) -> bool:
        return bool(self.proven & {m - 1, m + 1})

    def _view(self, m: int) -> Subspace:
        if m not in self._views:
            rows = self.whole.thinned(_VIEW_ROWS if m > 6 else _SEARCH_ROWS)
            self._views[m] = find_subspace(rows, self.family, m, self._rng(m, 99))
        return self._views[m]

    def _started(self, guesses: Iterable[Guess], m: int, afresh: bool = False) -> Iterable[Mixture]:
        for weights, bias in guesses:
            if m in self.found and not afresh:
                yield replace(self.found[m][0].mixture.restarted(weights, 2.0), bias=bias)
            else:
                # The first step sets the noise. Too little here would make every row an outlier.
                view = self._view(m)
                variance = view.y.var(0).mean() / (4 + m * m) + 1.5 * (view.residuals**2).mean()
                yield first_mixture(self.family, weights, bias, float(variance))

    def _random(self, m: int, count: int, rng: np.random.Generator) -> Iterable[Mixture]:
        return self._started(random_starts(self._view(m), self.family, m, count, rng), m)

    def _grown(self, state: State) -> Iterable[Mixture]:
        return moves.grown(state.mixture, self.values, self.step(self.rows, state.mixture)[1])

    def _rng(self, m: int, purpose: int) -> np.random.Generator:
        return np.random.default_rng([self.seed, m, purpose])

    def _significant(self) -> float:
        """A gain below this is the same optimum, a little further converged."""
        return 0.05 if self.family.hard and len(self.values) < 200 else 1.0


def _in_turn(groups: list[Iterable[Mixture]]) -> Iterable[Mixture]:
    """One from each group in turn, so that a race that is cut short has seen every kind."""
    return (x for x in chain.from_iterable(zip_longest(*groups)) if x is not None)


def _leaders(states: list[State], places: int) -> list[State]:
    """The best states, without those that are another's weights in another order."""
    leaders: list[State] = []
    marks: list[np.ndarray] = []
    for state in sorted(states, key=lambda state: inf if isnan(state.score) else -state.score):
        weights = state.following.weights
        mark = np.sort(np.abs(weights), axis=0)
        if all(np.abs(mark - other).max() > 0.01 * mark.max() for other in marks):
            leaders.append(state)
            marks.append(mark)
        if len(leaders) == places:
            break
    return leaders
