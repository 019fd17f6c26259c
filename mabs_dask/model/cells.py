"""The first seam: all that is observed of some rows."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np


@dataclass(frozen=True)
class Cells:
    """Arrays with a line for each row, in C-ordered float32. Passes, samples and windows cut them
    all alike, so a new kind of observation is a new field here and nothing else."""

    y: np.ndarray  # (rows, M), NaN where unobserved
    depth: np.ndarray | None = None  # (rows, M): reads behind each value; 0 is unobserved
    # (rows, M) or (rows, 1), NaN where unknown: the copy numbers of the tumour's two alleles and of
    # normal cells; or else the fraction that a variant of all cells would show.
    major_cn: np.ndarray | None = None
    minor_cn: np.ndarray | None = None
    normal_cn: np.ndarray | None = None
    var_read_prob: np.ndarray | None = None
    known: np.ndarray | None = None  # (rows, known components): their letters, NaN where unknown
    cluster: np.ndarray | None = None  # (rows, 1): the user's; −1 to leave it out, NaN if not said
    deaminated: np.ndarray | None = None  # (rows, 1): 1 for C>T and G>A, else 0

    def __len__(self) -> int:
        return len(self.y)

    def __getitem__(self, rows: np.ndarray | slice) -> "Cells":
        return self._map(lambda values: values[rows])

    def __add__(self, below: "Cells") -> "Cells":
        return self._map(lambda *parts: np.concatenate(parts), below)

    def _map(self, function: Callable[..., Any], *others: "Cells") -> "Cells":
        present = [name for name, values in vars(self).items() if values is not None]
        return Cells(**{n: function(*(getattr(x, n) for x in (self, *others))) for n in present})

    def used(self, samples: np.ndarray) -> "Cells":
        """With values only in the samples that are marked, and not in those that are left out."""
        if self.major_cn is None and self.cluster is None and samples.all():
            return self
        used = samples & ~self.deleted & ~self.excluded
        return replace(self, y=np.where(used, self.y, np.float32("nan")))

    @property
    def excluded(self) -> np.ndarray:
        """(rows, 1)"""
        return np.zeros((len(self), 1), bool) if self.cluster is None else self.cluster < 0

    @property
    def deleted(self) -> np.ndarray:
        """(rows, M) or (rows, 1): the cells whose copy numbers are given as 0."""
        if self.major_cn is None:
            return np.zeros((len(self), 1), bool)
        deleted: np.ndarray = self.major_cn == 0
        return deleted if self.minor_cn is None else deleted & ~(self.minor_cn > 0)

    @property
    def copy_width(self) -> int:
        """0 without copy numbers; 1 where all samples share them; else M."""
        copies = (self.major_cn, self.minor_cn, self.normal_cn, self.var_read_prob)
        return max((x.shape[1] for x in copies if x is not None), default=0)

    @property
    def seen(self) -> np.ndarray:
        """(rows, M): the cells that have a value and, where there are depths, reads."""
        valued = ~np.isnan(self.y)
        return valued if self.depth is None else valued & (self.depth > 0)

    @property
    def masked(self) -> np.ndarray:
        """`y` with NaN where there are no reads too."""
        return self.y if self.depth is None else np.where(self.depth > 0, self.y, np.float32("nan"))

    @property
    def values(self) -> np.ndarray:
        """`masked` in float64."""
        return self.masked.astype(np.float64)


@dataclass(frozen=True)
class Sample:
    """Rows drawn from the whole matrix, in their order there."""

    rows: np.ndarray  # (s,): their positions in the matrix
    cells: Cells
    weight: np.ndarray  # (s,), float32: how many rows each stands for
    priority: np.ndarray  # (s,): the rows below any threshold are a smaller, fair sample

    def __len__(self) -> int:
        return len(self.rows)

    def __add__(self, below: "Sample") -> "Sample":
        def both(name: str) -> np.ndarray:
            return np.concatenate([getattr(self, name), getattr(below, name)])

        return Sample(both("rows"), self.cells + below.cells, both("weight"), both("priority"))

    def first(self, size: int) -> "Sample":
        """The rows of lowest priority, in that order."""
        return self.take(np.argsort(self.priority, kind="stable")[:size])

    def take(self, which: np.ndarray) -> "Sample":
        return Sample(self.rows[which], self.cells[which], self.weight[which], self.priority[which])

    def thinned(self, size: int) -> "Sample":
        """At most `size` rows, with weights of mean 1, so that likelihoods count real rows."""
        part = self
        if size < len(self):
            part = self.take(np.sort(np.argpartition(self.priority, size)[:size]))
        return replace(part, weight=(part.weight / part.weight.mean()).astype(np.float32))
