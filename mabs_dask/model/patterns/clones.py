"""The pattern set with one pattern for each component: clusters, or the clones of a tree.

A cluster's variants are in its own component alone. A clone's are in all its descendants too.
"""

import math
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from mabs_dask.model.mixture import Census, Stored
from mabs_dask.model.patterns.tabled import Tabled
from mabs_dask.model.sums import Labels
from mabs_dask.variables import SetAside

MAX_CLONES = 128
STRUCTURES = ("free", "clusters", "tree")
# A group's shape counts as so many variants: enough for a clone to stand out from it.
_FIRMNESS = 100.0
# A clonal variant is in nearly all tumour cells, and in each sample in most, but for a trace.
_NEARLY_ALL, _MOST, _TRACE = 0.9, 0.75, 0.01


def lineage(parents: np.ndarray) -> np.ndarray:
    """(m, m): whether the second is the first or one of its descendants."""
    within, above = np.eye(len(parents), dtype=bool), parents.copy()
    while (living := np.flatnonzero(above >= 0)).size:
        within[above[living], living] = True
        above[living] = parents[above[living]]
    return within


def own_shares(prevalence: np.ndarray, parents: np.ndarray) -> np.ndarray:
    """Each clone's prevalence less that of its children."""
    own = prevalence.copy()
    np.subtract.at(own, parents[parents >= 0], prevalence[parents >= 0])
    return own


@dataclass(frozen=True)
class Group:
    """Variants that are no clone. They have lines of their own in the table, and are set aside."""

    reason: SetAside
    centres: np.ndarray  # (lines, M), with the reads of errors
    cost: float = 0.0  # beforehand, in nats
    shape: np.ndarray = field(default_factory=lambda: np.ones(1))  # each line's expected share
    called: np.ndarray | float = 1.0  # the share of each line's variants that a caller reports
    nearest: int = 0  # the clone whose pattern they are given


class Trees(NamedTuple):
    support: np.ndarray  # (m, m + 1): the probability of each parent, and of none
    parents: np.ndarray  # (trees, m): the likeliest, best first
    probability: np.ndarray  # (trees,)


@dataclass(frozen=True)
class Clones(Tabled):
    """The order of the components is the search's, and no step changes it."""

    parents: np.ndarray  # (m,), −1 for a root; clusters are all roots
    log_frequency: np.ndarray  # the clones', then those of the groups' lines
    groups: tuple[Group, ...] = ()  # any that break the tree come first
    cost: float = 0.0  # of this tree beforehand, in nats
    given: np.ndarray | None = None  # (m,): which of the user's clusters each is
    trees: Trees | None = None
    stability: np.ndarray | None = None  # (m,)

    @classmethod
    def clusters(cls, sizes: np.ndarray, groups: tuple[Group, ...] = ()) -> Self:
        """`sizes` are those of the clusters, and then of the groups' lines."""
        m = len(sizes) - sum(len(group.shape) for group in groups)
        return cls(np.full(m, -1), np.log((sizes + 1) / (sizes + 1).sum()), groups)

    @cached_property
    def owners(self) -> np.ndarray:
        """For each line after the clones', its group's place."""
        return np.repeat(np.arange(len(self.groups)), [len(x.shape) for x in self.groups])

    @cached_property
    def reasons(self) -> np.ndarray:
        """(lines,): each one's `SetAside`."""
        of_groups = np.array([group.reason for group in self.groups], np.int8)[self.owners]
        return np.pad(of_groups, (len(self.parents), 0))

    @property
    def nearest(self) -> np.ndarray:
        nearest: np.ndarray = np.array([x.nearest for x in self.groups], int)[self.owners]
        return nearest

    @cached_property
    def table(self) -> np.ndarray:
        within = lineage(self.parents)
        return np.vstack([within, within[self.nearest]]).astype(np.uint16)

    @property
    def strangers(self) -> np.ndarray:
        return np.vstack([x.centres for x in self.groups]) if self.groups else super().strangers

    def prevalence(self, weights: np.ndarray) -> np.ndarray:
        """The share of all cells that have each component's variants; weights are (…, m, M)."""
        prevalence: np.ndarray = self.table[: len(self.parents)] @ weights
        return prevalence

    def tumour(self, weights: np.ndarray) -> np.ndarray:
        """(M,): the share of cells that have any variant, as far as clusters can tell."""
        tumour: np.ndarray = weights.sum(0) if (self.parents >= 0).any() else weights.max(0)
        return tumour

    def clonal(self, weights: np.ndarray) -> np.ndarray:
        """(lines,): those that all tumour cells of all samples have."""
        prevalence, tumour = self.prevalence(weights), self.tumour(weights)
        nearly_all = prevalence.sum(1) >= _NEARLY_ALL * tumour.sum()
        everywhere = (prevalence >= _MOST * tumour - _TRACE).all(1)
        return np.pad(nearly_all & everywhere, (0, len(self.owners)))

    def doubt(self, weights: np.ndarray) -> np.ndarray:
        """Another parent would give up a clone's cells in place of its own."""
        if self.trees is None:
            return super().doubt(weights)
        changed = np.abs(self.trees.support - np.eye(len(weights) + 1)[self.parents])[:, :-1]
        squares: np.ndarray = changed.T @ self.prevalence(weights) ** 2
        return squares

    def restarted(self, m: int) -> Self:
        return self.clusters(np.zeros(m))

    def updated(self, counts: np.ndarray) -> tuple[Self, float]:
        counts, m = np.maximum(counts, 0), len(self.parents)
        sizes = np.append(counts[:m], np.bincount(self.owners, counts[m:], len(self.groups)))
        shares, marginal = _dirichlet(sizes, np.ones(len(sizes)))
        marginal += math.lgamma(len(sizes) + 1)  # clones have no order, so any of them would do
        lines = [shares[:m]]
        for index, group in enumerate(self.groups):
            seen = counts[m:][self.owners == index]
            within, own = _dirichlet(seen, _FIRMNESS * group.shape)
            lines.append(shares[m + index] * within / group.called)
            marginal += own - group.cost - np.sum(seen * np.log(group.called))
        following = replace(self, log_frequency=np.log(np.concatenate(lines)))
        vars(following)["table"] = self.table
        return following, marginal - counts @ self.log_frequency - self.cost

    def census(self, counts: np.ndarray) -> Census:
        m = len(self.parents)
        return Census(self.table[:m], counts[:m])

    def varying(self, counts: np.ndarray) -> float:
        return float(counts.sum())

    def order(self, weights: np.ndarray) -> np.ndarray:
        return np.arange(len(weights))

    def permuted(self, order: np.ndarray) -> Self:
        places = np.append(np.argsort(order), -1)
        return replace(
            self,
            parents=places[self.parents[order]],
            log_frequency=self.permuted_counts(self.log_frequency, order),
            groups=tuple(replace(x, nearest=int(places[x.nearest])) for x in self.groups),
            given=None if self.given is None else self.given[order],
            stability=None if self.stability is None else self.stability[order],
            trees=self.trees and reordered(self.trees, order),
        )

    def permuted_counts(self, counts: np.ndarray, order: np.ndarray) -> np.ndarray:
        return np.append(counts[order], counts[len(order) :])

    def flipped(self, which: np.ndarray) -> Self:
        return self  # weights are never negative

    def set_aside(self, labels: Labels) -> np.ndarray:
        grouped = labels.extras.get("grouped", False)
        return np.where(grouped, self.reasons[labels.pattern], super().set_aside(labels))

    def rows(self, labels: Labels) -> dict[str, np.ndarray]:
        return {"clone": np.where(labels.outlier, -1, labels.pattern.astype(np.int16))}

    def stored(self) -> Stored:
        variables: dict[str, tuple] = {"log_frequency": ("codes", self.log_frequency)}
        if self.groups:
            variables["misfit_centres"] = (("misfits", "samples"), self.strangers)
            variables["misfit_clone"] = ("misfits", self.nearest)
            variables["misfit_reason"] = ("misfits", self.reasons[len(self.parents) :])
        if self.trees is not None:
            variables["parent"] = ("components", self.parents)
            variables["parent_support"] = (("components", "parents"), self.trees.support)
            variables["tree_parents"] = (("trees", "components"), self.trees.parents)
            variables["tree_probability"] = ("trees", self.trees.probability)
        if self.stability is not None:
            variables["stability"] = ("components", self.stability)
        return Stored(variables, {})


def reordered(trees: Trees, order: np.ndarray) -> Trees:
    places = np.append(np.argsort(order), -1)
    support = trees.support[order][:, np.append(order, -1)]
    return Trees(support, places[trees.parents[:, order]], trees.probability)


def _dirichlet(counts: np.ndarray, prior: np.ndarray) -> tuple[np.ndarray, float]:
    """The shares that these counts suggest, and their log probability under any shares."""
    both = counts + prior
    marginal = sum(map(math.lgamma, both.tolist())) - sum(map(math.lgamma, prior.tolist()))
    return both / both.sum(), marginal + math.lgamma(prior.sum()) - math.lgamma(both.sum())
