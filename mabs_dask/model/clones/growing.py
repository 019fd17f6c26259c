"""The search for clusters or clones, and for their number, on a bounded sample.

Clusters are split, many at a time, for as long as that pays at a low price. Then single merges and
splits are tried at the true price: the evidence under the structure that was asked for.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from mabs_dask.model.cells import Sample
from mabs_dask.model.climb import climb
from mabs_dask.model.clones.placing import BREACH, Placed, as_tree, place, pruned, supported
from mabs_dask.model.clones.proposals import Change, merges, splits
from mabs_dask.model.likelihoods.erasure import Erasure
from mabs_dask.model.likelihoods.reads import Reads
from mabs_dask.model.mixture import Mixture, State, Step
from mabs_dask.model.patterns.clones import MAX_CLONES, Clones
from mabs_dask.model.search.evidence import (
    COARSENESS,
    Choice,
    Report,
    evidence,
    lone_cost,
    weights_cost,
)
from mabs_dask.model.search.shapes import try_shapes
from mabs_dask.model.update import assess

# The search sees about this many cells, in rows within these bounds.
_CELLS, _ROWS = 60_000, (3000, 10_000)
# At first a cluster costs this many nats a sample, and this many for its label.
_LOW_PRICE, _LABEL_PRICE = 1.5, 4.0
# Among this many variants, one that is like no other is more likely an artefact than a clone.
_MANY_ROWS = 100
# The overdispersion of a good library, and the rounds of splits that are tried at it.
_NARROW, _ROUNDS_AHEAD = 0.003, 4
# That is also the mean of its exponential prior; without depths it is that of 50 reads.
_DEPTHLESS = 0.02
# A large cluster has this share of the rows, and this many.
_LARGE_SHARE, _LEAST_LARGE = 0.005, 2.5
_STEPS, _TOLERANCE = 10, 0.2  # after each change; in standard errors
# This many of the most promising changes of a kind are tried before giving up. One whose forecast
# falls short by this many nats a sample, and for a label, is tried only to say by how much.
_TRIED, _HOPELESS = 3, 10.0
# In estimated seconds, for the whole search; and for a step's update, by sample and clone.
_MOST_EFFORT, _UPDATE_EFFORT, _WEIGHT_EFFORT = 60.0, 5e-4, 1e-6
_PLACING_EFFORT = 1.5e-6  # for a clone, a parent and a sample


@dataclass(frozen=True)
class Fit:
    clusters: State
    placed: Placed | None  # where a tree was asked for
    evidence: float  # under the structure that was asked for

    @property
    def m(self) -> int:
        return self.clusters.mixture.m if self.placed is None else len(self.placed.kept)


class CloneSearch:
    def __init__(
        self, sample: Sample, blank: Mixture, step: Step, tree: bool, report: Report
    ) -> None:
        self.family, self.step, self.tree, self.report = blank.family, step, tree, report
        self.samples = len(blank.bias)
        rows = int(np.clip(_CELLS // self.samples, *_ROWS))
        self.rows = replace(sample, weight=np.ones_like(sample.weight)).thinned(rows)
        self.most = min(MAX_CLONES, len(self.rows))
        self.blank = replace(blank, family=replace(blank.family, constraint="box"))
        self.least = 1 if len(self.rows) < _MANY_ROWS else 2  # variants in a cluster
        self.erasure: Erasure | None = None
        self.effort = 0.0
        self.best: dict[int, float] = {}  # the evidence of each m that was seen

    def evaluate(self, mixture: Mixture) -> State:
        moments = self.step(self.rows, mixture)[0]
        self.effort += moments.effort + _UPDATE_EFFORT + _WEIGHT_EFFORT * mixture.weights.size
        return assess(mixture, moments)

    def find(
        self, m: int | None, rng: np.random.Generator
    ) -> tuple[State, Placed | None, Choice | None]:
        """The fit under the structure that was asked for, and how a tree's was placed."""
        fit = self._fit(self._overgrown())
        price = self._price(fit)
        fit = self._best(fit, price)
        if self.family.outliers and (erased := self._erased(fit)) is not None:
            fit = self._best(erased, price)
        fit = fit if m is None else self._forced(fit, m)
        state, placed = self._finished(fit, rng, prune=m is None)
        return state, placed, self._choice(fit, state.mixture.m, price) if m is None else None

    def _finished(
        self, fit: Fit, rng: np.random.Generator, prune: bool
    ) -> tuple[State, Placed | None]:
        """The tree's constraints and the shapes of the noise can leave a component no variants."""
        clusters, placed = fit.clusters, fit.placed
        while True:
            state = clusters
            if placed is not None:
                state = self._settled(as_tree(clusters, placed, self.family))
            state = try_shapes(state, self.evaluate, last=False)
            if prune and 0 < len(empty := self._small(state, 1)) < state.mixture.m:
                if placed is None:
                    clusters = self._changed(clusters, [_loss(empty, self.samples)])
                else:
                    placed = pruned(placed, empty)
            elif placed is None or placed.support is not None:
                return state, placed
            else:
                before, placed = placed, supported(placed, rng)
                if np.array_equal([before.kept, before.parents], [placed.kept, placed.parents]):
                    return state, placed

    def _choice(self, fit: Fit, m: int, price: float) -> Choice:
        """`m` is what is left of the fit's components."""
        self.best[m] = fit.evidence
        net = {x: self.best[x] - price * (x - m) for x in sorted(self.best) if abs(x - m) <= 1}
        better = m < fit.m or net.get(m + 1, -np.inf) > fit.evidence
        net = {x: value for x, value in net.items() if value <= fit.evidence}
        decided = self.effort < _MOST_EFFORT and m < MAX_CLONES
        return Choice(m, net, dict.fromkeys(net, price), decided, self.most, too_small=better)

    def _price(self, fit: Fit) -> float:
        state = fit.clusters
        departure = state.mixture.noise.departure(state, self.rows, self.step, self.evaluate)
        return min(departure, COARSENESS * len(self.rows))

    def _settled(self, mixture: Mixture) -> State:
        return climb(self.evaluate, self.evaluate(mixture), _STEPS, _TOLERANCE)[0]

    def _changed(self, clusters: State, changes: Sequence[Change], most: float = 1.0) -> State:
        mixture = clusters.following
        kept = np.setdiff1d(np.arange(mixture.m), [x for change in changes for x in change.removed])
        weights = np.vstack([mixture.weights[kept], *(change.prevalence for change in changes)])
        sizes = np.concatenate([clusters.moments.counts[kept], *(x.sizes for x in changes)])
        moved = mixture.restarted(np.minimum(weights, self.family.ceilings))
        assert isinstance(moved.noise, Reads)
        noise = replace(moved.noise.evened(most), erasure=self.erasure)
        moved = replace(moved, patterns=Clones.clusters(sizes), noise=noise)
        if self.erasure == Erasure():  # the rows that show where it is would be outliers without it
            moved = self._settled(replace(moved, noise=replace(noise, outlier_share=0.0))).following
            assert isinstance(moved.noise, Reads)
            moved = replace(moved, noise=replace(moved.noise, outlier_share=noise.outlier_share))
        return self._settled(moved)

    def _small(self, state: State, least: int = 0) -> np.ndarray:
        """The components that are the likeliest of too few rows."""
        labels = self.step(self.rows, state.mixture)[1]
        sizes = np.bincount(labels.pattern[~labels.outlier], minlength=state.mixture.m)
        return np.flatnonzero(sizes < (least or self.least))

    def _splits(self, clusters: State, most: float = 1.0) -> list[Change]:
        return splits(clusters, self.rows.cells, self.step(self.rows, clusters.mixture)[1], most)

    def _merges(self, clusters: State) -> list[Change]:
        changes = merges(clusters, self.step(self.rows, clusters.mixture)[1])
        if 0 < len(small := self._small(clusters)) < clusters.mixture.m:
            changes.insert(0, _loss(small, self.samples))
        return changes

    def _overgrown(self) -> State:
        """Until the large clusters are found, most rows would look like outliers. So there are none
        at first, and no small clusters either, which would gather those that there are."""
        family = self.blank.family
        mean = np.minimum(family.means / family.alphabet[-1], family.ceilings)
        strict = replace(self.blank, family=replace(family, outliers=False))
        clusters = self._settled(strict.started(mean[None], strict.bias, family.spread))
        if family.outliers:
            clusters = self._grown(clusters, max(_LARGE_SHARE * len(self.rows), _LEAST_LARGE))
            mixture = replace(clusters.following, family=family)
            noise = mixture.noise.restarted(family, 1.0)
            clusters = self._settled(replace(mixture, noise=noise))
        return self._grown(clusters, self.least - 1 / 2)

    def _grown(self, clusters: State, least_size: float) -> State:
        price = _LOW_PRICE * self.samples + _LABEL_PRICE
        while (room := self.most - clusters.mixture.m) and self.effort < _MOST_EFFORT / 2:
            promising = [x for x in self._splits(clusters) if x.sizes.min() >= least_size]
            paying = [change for change in promising if change.gain > price][:room]
            # While clusters are joined, the noise is wide and hides them from the forecast.
            for changes in [paying] * (len(paying) > 1) + [[x] for x in promising[:_TRIED]]:
                trial = self._changed(clusters, changes)
                if _score(trial) > _score(clusters) + price * len(changes):
                    clusters = trial
                    break
            else:
                if (ahead := self._ahead(clusters, least_size, price)) is None:
                    break
                clusters = ahead
            self.report(clusters.mixture.m, None)
        return clusters

    def _ahead(self, clusters: State, least_size: float, price: float) -> State | None:
        """Wide noise can stand in for many small clusters, so that no one split pays. Take it for
        narrow, and see whether a few rounds of splits pay together."""
        trial, noise = clusters, clusters.mixture.noise
        if not isinstance(noise, Reads) or noise.overdispersion.max() < 2 * _NARROW:
            return None
        for _ in range(_ROUNDS_AHEAD):
            promising = self._splits(trial, _NARROW)
            paying = [x for x in promising if x.gain > price and x.sizes.min() >= least_size]
            if not (paying := paying[: self.most - trial.mixture.m]):
                break
            trial = self._changed(trial, paying, _NARROW)
            if _score(trial) > _score(clusters) + price * (trial.mixture.m - clusters.mixture.m):
                return trial
        return None

    def _fit(self, clusters: State, least: int = 1) -> Fit:
        if not self.tree:
            fit = Fit(clusters, None, evidence(clusters) - _surcharge(clusters))
        else:
            placed = place(clusters, least)
            self.effort += _PLACING_EFFORT * clusters.mixture.m * clusters.mixture.weights.size
            left_out = np.array(placed.breaking, int)
            tree = placed.estimates.evidence(placed.parents) - weights_cost(clusters, left_out)
            tree -= BREACH * len(left_out)
            fit = Fit(clusters, placed, clusters.score + tree - _surcharge(clusters))
        self.best[fit.m] = max(self.best.get(fit.m, -np.inf), fit.evidence)
        return fit

    def _best(self, fit: Fit, price: float) -> Fit:
        while True:
            self.report(fit.m, fit.evidence)
            if self.effort >= _MOST_EFFORT or (better := self._better(fit, price)) is None:
                return fit
            fit = better

    def _erased(self, fit: Fit) -> Fit | None:
        """A better fit with erased reads, if there is one. Without them, the variants of a faint
        clone that were reported and those that were not make two clusters."""
        self.erasure, best = Erasure(), None
        for changes in ([], *([change] for change in self._merges(fit.clusters)[:_TRIED])):
            clusters = self._changed(fit.clusters, changes)
            if (
                _erasure(clusters)
                and (trial := self._fit(clusters)).evidence > (best or fit).evidence
            ):
                best = trial
        self.erasure = _erasure(best.clusters) if best else None
        return best

    def _better(self, fit: Fit, price: float) -> Fit | None:
        """A fit with one cluster fewer or more whose evidence is higher, if one is found."""
        clusters, hopeless = fit.clusters, _HOPELESS * (self.samples + _LABEL_PRICE) + price
        empty = len(self._small(clusters))
        for sign, propose in ((-1, self._merges), (1, self._splits)):
            changes = propose(clusters) if 1 <= clusters.mixture.m + sign <= self.most else []
            for rank, change in enumerate(changes[:_TRIED]):
                if rank and change.gain < (-hopeless if sign < 0 else self.samples / 2):
                    break
                trial = self._fit(self._changed(clusters, [change]))
                # An empty cluster is no gain, and one that was dropped is no loss.
                emptied = len(self._small(trial.clusters)) - empty
                gained = trial.evidence - sign * price > fit.evidence
                # Halving noise gains up to a nat a sample, whatever a tree makes of the halves.
                if self.tree and sign * (_score(trial.clusters) - _score(clusters)) < self.samples:
                    gained = sign < 0
                if (emptied < 0 and sign < 0) or (emptied <= 0 and gained):
                    return trial
        return None

    def _forced(self, fit: Fit, m: int) -> Fit:
        """The best changes, one at a time, until there are m components."""
        if fit.m > m:
            # Clusters that break the tree are no candidates for a merge with its clones.
            kept = np.arange(fit.m) if fit.placed is None else fit.placed.kept
            if len(others := np.setdiff1d(np.arange(fit.clusters.mixture.m), kept)):
                fit = self._fit(self._changed(fit.clusters, [_loss(others, self.samples)]), fit.m)
        elif fit.m < m:
            fit = self._fit(fit.clusters, m)
        while fit.m != m:
            clusters = fit.clusters
            changes = (self._merges if fit.m > m else self._splits)(clusters)
            changes = [x for x in changes if abs(len(x.sizes) - len(x.removed)) == 1][:_TRIED]
            if not changes:  # every cluster is one row, or none
                twice = clusters.following.weights[[0, 0]]
                changes = [Change(0.0, (0,), twice, np.zeros(2))]
            trials = (self._changed(clusters, [change]) for change in changes)
            fit = self._fit(max(trials, key=evidence), MAX_CLONES)
        return fit


def _wide_cost(clusters: State) -> float:
    """Against overdispersion, which in a small table could stand in for any number of clones."""
    noise = clusters.mixture.noise
    assert isinstance(noise, Reads)
    return float(noise.overdispersion.sum() / (_NARROW if noise.known else _DEPTHLESS))


def _score(clusters: State) -> float:
    return clusters.score - _wide_cost(clusters)


def _surcharge(clusters: State) -> float:
    """Without depths, a variant that stands alone may just be a shallow one."""
    return _wide_cost(clusters) + (0.0 if clusters.mixture.noise.known else lone_cost(clusters))


def _loss(clusters: np.ndarray, samples: int) -> Change:
    return Change(0.0, tuple(clusters.tolist()), np.empty((0, samples)), np.empty(0))


def _erasure(clusters: State) -> Erasure | None:
    noise = clusters.following.noise
    return noise.erasure if isinstance(noise, Reads) else None
