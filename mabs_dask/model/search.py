"""The search for the best optimum, on a bounded sample: its cost does not grow with n."""

from collections.abc import Iterable
from dataclasses import replace
from itertools import chain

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
# Effort is counted in steps, priced by `_price`, and never by the clock: one seed, one answer.
_MOST_EFFORT = 6.0
_IDLE_EFFORT = 0.25
_FINALISTS = 4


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
        self._steps = 0

    def evaluate(self, mixture: Mixture) -> State:
        self._steps += 1
        return assess(mixture, self.step(self.rows, mixture)[0])

    def glance(self, m: int) -> State:
        """A quick fit, from the informed starts and from the fits of m − 1 and m + 1."""
        candidates: list[Iterable[Mixture]] = []
        if m - 1 in self.found:
            candidates.append(self._grown(self.found[m - 1][0]))
        if m + 1 in self.found:
            candidates.append(moves.shrunk(self.found[m + 1][0]))
        # Next to a proven fit there is nothing for a fresh start to find.
        if m not in self.found and not self.proven & {m - 1, m + 1}:
            guesses = informed_starts(self._view(m), self.family, m, self._rng(m, 0))
            candidates.append(self._started(guesses, m))
            candidates.append(self._random(m, 3, self._rng(m, 1)))
        return self._keep(m, self._race(chain(*candidates)))

    def offer(self, other: Mixture) -> None:
        """Add the weights of a fit that was found another way to the fits of its m."""
        self.glance(other.m)
        self._keep(other.m, self._race(self._started([(other.weights, other.bias)], other.m)))

    def explore(self, m: int) -> State:
        """Jump from the best fit and start afresh, until it is proven or stops improving."""
        best = self.found[m][0] if m in self.found else self.glance(m)
        price, begun = self._price(m), self._steps
        improved, jumped = begun, None
        for attempt in range(40):
            if self._is_proven(best):
                self.proven.add(m)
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
            candidates.append(moves.rebased(origin, int(np.clip(0.1 / price, 12, 60))))
            if m > 1:
                candidates += map(self._grown, self._race(moves.shrunk(origin), quick=True)[:2])
            before, best = best, self._keep(m, self._race(chain(*candidates)))
            if best.score > before.score + self._significant():
                improved = self._steps
            elif attempt and (self._steps - improved) * price > _IDLE_EFFORT:
                break
            if (self._steps - begun) * price > _MOST_EFFORT:
                break
        return best

    def finalists(self, m: int, tolerance: float = 0.02) -> list[State]:
        """The leading fits, taken towards convergence on the whole sample, best first."""

        def evaluate(mixture: Mixture) -> State:
            return assess(mixture, self.step(self.whole, mixture)[0])

        pool = self.found[m]
        close = [state for state in pool if state.score > pool[0].score - 15]
        states = [climb(evaluate, evaluate(s.following), 45, tolerance)[0] for s in close]
        return sorted(states, key=lambda state: -state.score)

    def _race(self, candidates: Iterable[Mixture], quick: bool = False) -> list[State]:
        """Give every candidate a few steps, and the leaders more; return those, best first."""
        states = [self.evaluate(self.evaluate(mixture).following) for mixture in candidates]
        heats = ((1, len(states)), (4, max(6, len(states) // 4)), (24, 3))
        for steps, places in heats[:1] if quick else heats:
            states = [climb(self.evaluate, s, steps, 0.05)[0] for s in _leaders(states, places)]
        return _leaders(states, _FINALISTS)

    def _keep(self, m: int, states: list[State]) -> State:
        self.found[m] = _leaders(self.found.get(m, []) + states, _FINALISTS)
        return self.found[m][0]

    def _is_proven(self, state: State) -> bool:
        """Whether the fit leaves only noise, on a lattice that has no other basis.

        No m weights can leave less than the residual about the best m-dimensional subspace.
        """
        mixture, view = state.mixture, self._view(state.mixture.m)
        rows, samples = view.y.shape
        if samples < mixture.m + 2 or rows < 20 * mixture.m:
            return False
        labels = self.step(self.rows, mixture)[1]
        if labels.confidence.mean() < 0.99 or nested_pairs(mixture, state.moments.counts):
            return False
        sources = patterns(self.family.alphabet, mixture.m, labels.codes)
        misfit = np.nanmean((self.values - sources @ mixture.weights - mixture.bias) ** 2)
        off = view.y - view.origin - view.points @ view.basis
        observed = samples * np.isfinite(self.values).mean()
        floor = (off**2).mean() * samples / max(
            observed - mixture.m, 1
        ) + self.family.least_variance
        # If the residual has a direction of its own, m is too small and the bound is slack.
        edge = 1.5 * (1 + np.sqrt(samples / rows)) ** 2
        white = (moves.main_spread(off) ** 2).sum() <= edge * floor
        return bool(white and misfit <= floor * (1.03 + 0.3 * mixture.m / samples))

    def _view(self, m: int) -> Subspace:
        if m not in self._views:
            rows = self.whole.thinned(_VIEW_ROWS if m > 6 else _SEARCH_ROWS)
            self._views[m] = find_subspace(rows, self.family, m, self._rng(m, 99))
        return self._views[m]

    def _started(self, guesses: Iterable[Guess], m: int) -> Iterable[Mixture]:
        for weights, bias in guesses:
            if m in self.found:
                yield replace(self.found[m][0].mixture.restarted(weights, 2.0), bias=bias)
            else:
                # The first step sets the noise; until then, assume that little is explained.
                spread = float(self._view(m).y.var(0).mean())
                yield first_mixture(self.family, weights, bias, spread / (4 + m * m))

    def _random(self, m: int, count: int, rng: np.random.Generator) -> Iterable[Mixture]:
        return self._started(random_starts(self._view(m), self.family, m, count, rng), m)

    def _grown(self, state: State) -> Iterable[Mixture]:
        return moves.grown(state.mixture, self.values, self.step(self.rows, state.mixture)[1])

    def _rng(self, m: int, purpose: int) -> np.random.Generator:
        return np.random.default_rng([self.seed, m, purpose])

    def _significant(self) -> float:
        """A gain below this is the same optimum, a little further converged."""
        return 0.05 if self.family.hard and len(self.values) < 200 else 1.0

    def _price(self, m: int) -> float:
        """Roughly the seconds that one step takes."""
        rows, samples = self.values.shape
        count = len(self.family.alphabet) ** m
        if self.family.even and count <= 512:
            row = 25 + 1.5 * samples + 1.2 * count
        else:
            row = (150 + 6 * samples + 8 * m * m) * min(1 + count / 16, 4)
        return 1e-9 * (120_000 + 1500 * samples + 25 * count + rows * row)


def _leaders(states: list[State], places: int) -> list[State]:
    """The best states, without those that are another's weights in another order."""
    leaders: list[State] = []
    marks: list[np.ndarray] = []
    for state in sorted(states, key=lambda state: -np.nan_to_num(state.score, nan=-np.inf)):
        weights = state.following.weights
        mark = np.sort(np.abs(weights), axis=0)
        if all(np.abs(mark - other).max() > 0.01 * mark.max() for other in marks):
            leaders.append(state)
            marks.append(mark)
        if len(leaders) == places:
            break
    return leaders
