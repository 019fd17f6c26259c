"""Moves for clusters and for trees. Clusters are split and merged; a tree is then put together from
them, and is what the search weighs."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from mabs_dask.em.loop import EM, run_em
from mabs_dask.errors import InputError
from mabs_dask.model.cells import Sample
from mabs_dask.model.clones.placing import as_tree, place, supported
from mabs_dask.model.likelihoods.reads import GOOD_LIBRARY, Reads
from mabs_dask.model.mixture import Mixture, State
from mabs_dask.model.patterns.clones import MAX_CLONES, Clones
from mabs_dask.search.evidence import evidence, laplace
from mabs_dask.search.fit import Fit, Heat, Moves
from mabs_dask.search.moves.clusters import Change, merges, splits

# The search sees about this many cells, in rows within these bounds.
_CELLS, _ROWS = 60_000, (3000, 10_000)
# A split looks as if it paid above this many nats a sample, and this many for its label.
_SAMPLE_PRICE, _LABEL_PRICE = 1.5, 4.0
# The first clusters have this share of the rows, and may fail to pay in this many rounds of splits.
_LARGE_SHARE, _ROUNDS_AHEAD = 0.005, 3
_STEPS, _TOLERANCE = 9, 0.2  # after each change; in standard errors
# This many of the most promising splits, and merges, are tried by themselves.
_TRIED = 3


class CloneMoves(Moves):
    least = 1

    def __init__(self, sample: Sample, blank: Mixture, tree: bool) -> None:
        if not isinstance(blank.noise, Reads):
            raise InputError(
                f"structure {'tree' if tree else 'clusters'} needs allele fractions, and these "
                "values go beyond 0 to 1; for percentages use --percent, and for counts give "
                "--depth"
            )
        self.free = replace(blank.family, constraint="box")
        family = blank.family if tree else self.free
        self.blank = replace(blank, family=family, patterns=Clones.clusters(np.empty(0)))
        self.tree, self.most = tree, min(MAX_CLONES, len(sample))
        self.rows = int(np.clip(_CELLS // len(blank.bias), *_ROWS))
        self.paying = _SAMPLE_PRICE * len(blank.bias) + _LABEL_PRICE

    def starts(self, rows: Sample, m: int | None, rng: np.random.Generator) -> Iterator[Heat]:
        """One cluster, halved again and again. Until most are found, outliers or wide noise would
        stand in for them, so there are no outliers, and the noise is taken for narrow."""
        if m is not None:
            return
        em, family = EM(rows), replace(self.free, outliers=False)
        mean = np.minimum(family.means / family.alphabet[-1], family.ceilings)
        one = replace(self.blank, family=family).started(mean[None], self.blank.bias, family.spread)
        rounds = [_settled(em, one)]
        while len(rounds) - np.argmax([evidence(x) for x in rounds]) <= _ROUNDS_AHEAD:
            halves = splits(rounds[-1], rows.cells, GOOD_LIBRARY)
            paying = [x for x in halves if x.gain > self.paying]
            paying = [x for x in paying if x.sizes.min() >= _LARGE_SHARE * len(rows)]
            if not (paying := paying[: self.most - rounds[-1].mixture.m]):
                break
            rounds.append(_changed(em, rounds[-1], paying, GOOD_LIBRARY))
        best = max(rounds, key=evidence)
        best = _settled(
            em,
            replace(best.following, family=self.free).under(
                best.following.noise.restarted(self.free, 1.0)
            ),
        )
        yield from self._heats(best)

    def add(self, fit: Fit, room: int, rng: np.random.Generator) -> Iterator[Heat]:
        clusters = self._clusters(fit)
        halves = splits(clusters, fit.em.rows.cells)
        twice = Change(0.0, (0,), clusters.following.weights[[0, 0]], np.zeros(2))
        batch = [x for x in halves if x.gain > self.paying][
            : min(room, self.most - clusters.mixture.m)
        ]
        yield from self._tried(fit, clusters, batch, halves or [twice], fit.m + 1)

    def drop(self, fit: Fit, room: int, price: float) -> Iterator[Heat]:
        clusters = self._clusters(fit)
        unions, batch = merges(clusters), []
        used: set[int] = set()
        for change in unions:
            if -change.gain < price + self.paying and used.isdisjoint(change.removed):
                batch.append(change)
                used |= {*change.removed}
        yield from self._tried(fit, clusters, batch[:room], unions, fit.m - 1)

    def finish(self, fit: Fit, rng: np.random.Generator) -> Mixture:
        if not self.tree:
            return fit.mixture.permuted(np.argsort(-fit.mixture.weights.mean(1), kind="stable"))
        clusters = self._clusters(fit)
        assert isinstance(fit.mixture.patterns, Clones)
        placed = supported(clusters, fit.mixture.patterns.parents, rng)
        return as_tree(clusters, placed, self.blank.family, 0.0)

    def _tried(
        self, fit: Fit, clusters: State, batch: list[Change], singles: list[Change], m: int
    ) -> Iterator[Heat]:
        """The batch, then single changes. If none gives m clones, for groups that break the tree,
        the last heat leaves those groups out."""
        sizes = set()
        for changes in [batch] * (len(batch) > 1) + [[x] for x in singles[:_TRIED]]:
            for heat in self._heats(_changed(fit.em, clusters, changes)):
                sizes.add(heat[0].m)
                yield heat
        if m not in sizes:
            own = range(fit.m, clusters.mixture.m)
            loss = Change(0.0, tuple(own), clusters.following.weights[:0], np.empty(0))
            clusters = _changed(fit.em, clusters, [loss])
            twice = Change(0.0, (0,), clusters.following.weights[[0, 0]], np.zeros(2))
            changes = (
                [*splits(clusters, fit.em.rows.cells), twice] if m > fit.m else merges(clusters)
            )
            yield from self._heats(_changed(fit.em, clusters, changes[:1]), m)

    def _heats(self, clusters: State, least: int = 1) -> Iterator[Heat]:
        if not self.tree:
            yield [clusters.following]
            return
        placed = place(clusters, least)
        cost = laplace(clusters).cost[list(placed.breaking)].sum()
        yield [as_tree(clusters, placed, self.blank.family, float(cost))]

    def _clusters(self, fit: Fit) -> State:
        """The fit without its tree: its clones, and then the groups that break it."""
        mixture, patterns = fit.mixture, fit.mixture.patterns
        if not self.tree:
            return fit.state
        assert isinstance(patterns, Clones)
        others = patterns.misfits.reshape(-1, len(mixture.bias)) / self.free.alphabet[-1]
        weights = np.vstack([patterns.prevalence(mixture.weights), others])
        flat = Clones(np.full(len(weights), -1), patterns.log_frequency)
        return _settled(fit.em, replace(mixture, family=self.free, weights=weights, patterns=flat))


def _settled(em: EM, mixture: Mixture) -> State:
    return run_em(em, em(mixture), _STEPS, _TOLERANCE, until=lambda _, gain: abs(gain) < 1)[0]


def _changed(em: EM, clusters: State, changes: Sequence[Change], widest: float = 1.0) -> State:
    mixture = clusters.following
    kept = np.setdiff1d(np.arange(mixture.m), [x for change in changes for x in change.removed])
    weights = np.vstack([mixture.weights[kept], *(change.prevalence for change in changes)])
    sizes = np.concatenate([clusters.moments.counts[kept], *(x.sizes for x in changes)])
    moved = mixture.restarted(np.minimum(weights, mixture.family.ceilings))
    assert isinstance(moved.noise, Reads)
    noise = moved.noise.evened(widest)
    return _settled(em, replace(moved, patterns=Clones.clusters(sizes), noise=noise))
