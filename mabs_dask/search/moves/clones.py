"""Moves for clusters and for trees. Clusters are split and merged; a tree is then put together from
them, and is what the search weighs."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from mabs_dask.em.loop import EM, run_em
from mabs_dask.errors import InputError
from mabs_dask.model.cells import Sample
from mabs_dask.model.clones.placing import as_tree, beside, place, supported
from mabs_dask.model.likelihoods.reads import GOOD_LIBRARY, Reads
from mabs_dask.model.mixture import Mixture, State
from mabs_dask.model.patterns.clones import MAX_CLONES, Clones
from mabs_dask.search.evidence import evidence, laplace
from mabs_dask.search.fit import Fit, Heat, Moves
from mabs_dask.search.moves.clusters import Change, clones_of, merges, splits
from mabs_dask.search.moves.no_clones import damage, germline, tails
from mabs_dask.variables import SetAside

# The search sees about this many cells, in rows within these bounds.
_CELLS, _ROWS = 60_000, (3000, 10_000)
# A split looks as if it paid above this many nats a sample, and this many for its label.
_SAMPLE_PRICE, _LABEL_PRICE = 1.5, 4.0
# The first clusters have this share of the rows, and may fail to pay in this many rounds of splits.
_LARGE_SHARE, _ROUNDS_AHEAD = 0.005, 3
_STEPS, _TOLERANCE = 9, 0.2  # after each change; in standard errors
# This many of the most promising splits, and merges, are tried by themselves.
_TRIED = 3
# Stability is judged on so many draws of this share of the variants. A cluster is the same if it
# has this share of the variants that either has (Hennig, 2007).
_RESAMPLES, _DRAWN, _SAME = 10, 0.8, 0.75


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
        unions = merges(clusters)
        batch = _apart([x for x in unions if -x.gain < price + self.paying])
        yield from self._tried(fit, clusters, batch[:room], unions, fit.m - 1)
        cells = fit.em.rows.cells
        others = [*damage(clusters, cells)] or [*tails(clusters, cells)]
        for changes in [others] * (len(others) > 1) + [[x] for x in others[:_TRIED]]:
            if sum(len(x.removed) for x in changes) <= room:
                yield from self._heats(_changed(fit.em, clusters, changes))

    def jump(self, fit: Fit, rng: np.random.Generator) -> Iterator[Heat]:
        """With germline variants, and without each group that is no clone."""
        clusters = self._clusters(fit)
        for change in germline(clusters):
            yield from self._heats(_changed(fit.em, clusters, [change]))
        for index in range(len(clones_of(clusters.mixture).groups)):
            yield from self._heats(_changed(fit.em, clusters, [], without=index))

    def finish(self, fit: Fit, rng: np.random.Generator) -> Mixture:
        clusters = self._clusters(fit)
        stability = self._stability(clusters, fit.em.rows, rng)
        if self.tree:
            placed = supported(clusters, clones_of(fit.mixture).parents, rng)
            costs = laplace(clusters).cost.sum(1)
            mixture, order = as_tree(clusters, placed, self.blank.family, costs), placed.kept
        else:
            order = np.argsort(-fit.mixture.weights.mean(1), kind="stable")
            mixture = fit.mixture.permuted(order)
        return replace(mixture, patterns=replace(clones_of(mixture), stability=stability[order]))

    def _stability(self, clusters: State, rows: Sample, rng: np.random.Generator) -> np.ndarray:
        """How often each cluster comes back, if most of the variants are grouped again."""
        m, back = clusters.mixture.m, np.zeros(clusters.mixture.m)
        rows = replace(rows, cells=replace(rows.cells, cluster=None))
        before = np.where(clusters.labels.outlier, m, clusters.labels.pattern)
        for _ in range(_RESAMPLES):
            drawn = np.sort(rng.permutation(len(rows))[: math.ceil(_DRAWN * len(rows))])
            em = EM(rows.take(drawn))
            state = _settled(em, clusters.following)
            near = [x for x in merges(state) if -x.gain < 2 * self.paying]
            halves = [x for x in splits(state, em.rows.cells) if x.gain > self.paying]
            trials = [(_changed(em, state, [x]), x) for x in near[:_TRIED] + halves[:1]]
            if better := _apart([x for new, x in trials if evidence(new) > evidence(state)]):
                state = _changed(em, state, better)
            after = np.where(state.labels.outlier, state.mixture.m, state.labels.pattern)
            both = np.zeros((m + 1, state.mixture.m + 1))
            np.add.at(both, (before[drawn], after), 1)
            either = both.sum(1, keepdims=True) + both.sum(0) - both
            back += (both > _SAME * either)[:-1, :-1].any(1)
        return back / _RESAMPLES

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
        placed = place(clusters, max(least, self.least))
        yield [as_tree(clusters, placed, self.blank.family, laplace(clusters).cost.sum(1))]

    def _clusters(self, fit: Fit) -> State:
        """The fit without its tree: its clones, and then the groups that break it."""
        if not self.tree:
            return fit.state
        mixture, patterns = fit.mixture, clones_of(fit.mixture)
        count = np.count_nonzero(patterns.reasons == SetAside.NO_TREE)
        others = [x.centres / self.free.alphabet[-1] for x in patterns.groups[:count]]
        weights = np.vstack([patterns.prevalence(mixture.weights), *others])
        roots, groups = np.full(len(weights), -1), patterns.groups[count:]
        flat = Clones(roots, patterns.log_frequency, groups, given=patterns.given)
        return _settled(fit.em, replace(mixture, family=self.free, weights=weights, patterns=flat))


class GivenMoves(CloneMoves):
    """The user's own clusters stay as they are, and none is left out of the tree."""

    def __init__(self, sample: Sample, blank: Mixture, tree: bool, m: int) -> None:
        family = replace(blank.family, outliers=False, complete=False)
        super().__init__(sample, replace(blank, family=family), tree)
        self.least, self.most, self.rows = m, m, len(sample)

    def starts(self, rows: Sample, m: int | None, rng: np.random.Generator) -> Iterator[Heat]:
        cells, family, given = rows.cells, self.free, np.arange(self.most)
        members = np.equal(np.asarray(cells.cluster), given).T.astype(np.float32)
        means = (members @ np.nan_to_num(cells.masked) + family.means / len(rows)) / (
            members @ cells.seen + 1 / len(rows)
        )
        weights = np.minimum(means / family.alphabet[-1], family.ceilings)
        start = replace(self.blank, family=family).started(weights, self.blank.bias, 0.0)
        start = replace(start, patterns=replace(clones_of(start), given=given))
        yield from self._heats(_settled(EM(rows), start))

    def jump(self, fit: Fit, rng: np.random.Generator) -> Iterator[Heat]:
        yield from self._heats(self._clusters(fit))


def _apart(changes: list[Change]) -> list[Change]:
    """The first of them that can be made together."""
    chosen: list[Change] = []
    for change in changes:
        if not any({*change.removed} & {*other.removed} for other in chosen):
            chosen.append(change)
    return chosen


def _settled(em: EM, mixture: Mixture) -> State:
    return run_em(em, em(mixture), _STEPS, _TOLERANCE, until=lambda _, gain: abs(gain) < 1)[0]


def _changed(
    em: EM, clusters: State, changes: Sequence[Change], widest: float = 1.0, without: int = -1
) -> State:
    """With no more overdispersion than `widest`, and `without` the group at that place."""
    mixture, flat, counts = clusters.following, clones_of(clusters.mixture), clusters.moments.counts
    kept = np.setdiff1d(np.arange(mixture.m), [x for change in changes for x in change.removed])
    weights = np.vstack([mixture.weights[kept], *(change.prevalence for change in changes)])
    sizes = [counts[kept], *(x.sizes for x in changes), counts[mixture.m :][flat.owners != without]]
    groups = [group for index, group in enumerate(flat.groups) if index != without]
    for change in changes:
        if change.group is not None:
            groups.append(change.group)
            sizes.append(counts[list(change.removed)].sum() * change.group.shape)
    moved = mixture.restarted(np.minimum(weights, mixture.family.ceilings))
    assert isinstance(moved.noise, Reads)
    near = beside(mixture.family.alphabet[-1] * weights, *groups)
    patterns = Clones.clusters(np.concatenate(sizes), near)
    return _settled(em, replace(moved, patterns=patterns, noise=moved.noise.evened(widest)))
