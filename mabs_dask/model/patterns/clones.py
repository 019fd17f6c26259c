"""The pattern set with one pattern for each component: clusters, or the clones of a tree.

A cluster's variants are in its own component alone. A clone's are in all its descendants too.
"""

import math
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Self

import numpy as np

from mabs_dask.model.mixture import Census, Stored
from mabs_dask.model.patterns.tabled import Tabled
from mabs_dask.model.sums import Labels
from mabs_dask.variables import SetAside

MAX_CLONES = 128
STRUCTURES = ("free", "clusters", "tree")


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
class Clones(Tabled):
    """The order of the components is the search's, and no step changes it."""

    parents: np.ndarray  # (m,), −1 for a root; clusters are all roots
    log_frequency: np.ndarray  # the clones', then those of `misfits`
    # (groups, M): the centres of variants that break the tree. They follow its lines in the table,
    # and are outliers.
    misfits: np.ndarray = field(default_factory=lambda: np.empty((0, 0)))
    nearest: np.ndarray = field(default_factory=lambda: np.empty(0, int))  # the clone of each
    cost: float = 0.0  # of this tree and its misfits beforehand, in nats
    support: np.ndarray | None = None  # (m, m + 1): the probability of each parent, and of none

    @classmethod
    def clusters(cls, sizes: np.ndarray) -> Self:
        return cls(np.full(len(sizes), -1), np.log((sizes + 1) / (sizes + 1).sum()))

    @cached_property
    def table(self) -> np.ndarray:
        within = lineage(self.parents)
        return np.vstack([within, within[self.nearest]]).astype(np.uint16)

    @property
    def strangers(self) -> np.ndarray:
        return self.misfits

    def prevalence(self, weights: np.ndarray) -> np.ndarray:
        """The share of all cells that have each component's variants; weights are (…, m, M)."""
        prevalence: np.ndarray = self.table[: len(self.parents)] @ weights
        return prevalence

    def doubt(self, weights: np.ndarray) -> np.ndarray:
        """Another parent would give up a clone's cells in place of its own."""
        if self.support is None:
            return super().doubt(weights)
        chosen = np.eye(len(self.parents) + 1)[self.parents]
        squares: np.ndarray = (
            np.abs(self.support - chosen)[:, :-1].T @ self.prevalence(weights) ** 2
        )
        return squares

    def restarted(self, m: int) -> Self:
        return self.clusters(np.zeros(m))

    def updated(self, counts: np.ndarray) -> tuple[Self, float]:
        # Under a uniform prior. The lines have no order, which each of their orders would repeat.
        counts, size = np.maximum(counts, 0), self.size
        marginal = sum(map(math.lgamma, (counts + 1).tolist())) + math.lgamma(size)
        marginal += math.lgamma(size + 1) - math.lgamma(counts.sum() + size)
        following = replace(self, log_frequency=np.log((counts + 1) / (counts.sum() + size)))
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
        log_frequency = self.permuted_counts(self.log_frequency, order)
        parents, nearest = places[self.parents[order]], places[self.nearest]
        return replace(self, parents=parents, log_frequency=log_frequency, nearest=nearest)

    def permuted_counts(self, counts: np.ndarray, order: np.ndarray) -> np.ndarray:
        return np.append(counts[order], counts[len(order) :])

    def flipped(self, which: np.ndarray) -> Self:
        return self  # weights are never negative

    def set_aside(self, labels: Labels) -> np.ndarray:
        breaking = labels.pattern >= len(self.parents)
        return np.where(breaking, np.int8(SetAside.NO_TREE), super().set_aside(labels))

    def rows(self, labels: Labels) -> dict[str, np.ndarray]:
        return {"clone": np.where(labels.outlier, -1, labels.pattern.astype(np.int16))}

    def stored(self) -> Stored:
        variables: dict[str, tuple] = {"log_frequency": ("codes", self.log_frequency)}
        if len(self.misfits):
            variables["misfit_centres"] = (("misfits", "samples"), self.misfits)
            variables["misfit_clone"] = ("misfits", self.nearest)
        if self.support is not None:
            variables["parent"] = ("components", self.parents)
            variables["parent_support"] = (("components", "parents"), self.support)
        return Stored(variables, {})
