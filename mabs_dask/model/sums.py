"""What a step returns for a block: sums that add, and a label for each row.

In these sums f is a row's pattern followed by a 1 for the bias, and r a cell's residual.
"""

from collections.abc import Callable
from dataclasses import dataclass, field, fields, replace
from typing import Any, Self

import numpy as np

from mabs_dask.model.support import Support

# A share of stray reads that is lost among sequencing errors.
_HARDLY_STRAY = 0.005


@dataclass(frozen=True)
class Sums:
    """A summary whose fields all add, so that blocks combine in any grouping."""

    def _map(self, function: Callable[..., Any], *others: Self) -> Self:
        names = (entry.name for entry in fields(self))
        return type(self)(*(function(*(getattr(x, n) for x in (self, *others))) for n in names))

    def __add__(self, other: Self) -> Self:
        return self._map(lambda a, b: a + b, other)

    def __sub__(self, other: Self) -> Self:
        return self._map(lambda a, b: a - b, other)


@dataclass(frozen=True)
class PatternSums(Sums):
    gram: np.ndarray  # (M, m + 1, m + 1): Σ w f fᵀ
    cross: np.ndarray  # (m + 1, M): Σ w f y
    counts: Any  # rows by pattern, outliers aside, laid out as the pattern set likes

    def permuted(self, order: np.ndarray, counts: Callable[[Any, np.ndarray], Any]) -> Self:
        """For components in another order. `counts` does that for the counts."""
        wider = np.append(order, len(order))
        gram, cross = self.gram[:, wider][:, :, wider], self.cross[wider]
        return replace(self, gram=gram, cross=cross, counts=counts(self.counts, order))


@dataclass(frozen=True)
class Moments(PatternSums):
    """The sums of one step. w is a pattern's posterior probability times the cell's working weight,
    and y its working value, so that the next weights are a weighted least-squares fit."""

    noise: Any  # the likelihood's own `Sums`
    log_likelihood: float

    def within(self, coefficients: np.ndarray) -> np.ndarray:
        """Of weights and a bias (m + 1, M), those that `gram` is about."""
        return coefficients


@dataclass(frozen=True)
class SparseMoments(Moments):
    """`gram` (M, s + 1, s + 1) has only the support, and `cross` holds every slope, Σ w f r."""

    support: Support

    def within(self, coefficients: np.ndarray) -> np.ndarray:
        return np.concatenate([self.support.gathered(coefficients[:-1]), coefficients[-1:]])

    def permuted(self, order: np.ndarray, counts: Callable[[Any, np.ndarray], Any]) -> Self:
        support = replace(self.support, components=np.argsort(order)[self.support.components])
        cross = self.cross[np.append(order, len(order))]
        return replace(self, cross=cross, counts=counts(self.counts, order), support=support)


@dataclass(frozen=True)
class Tally(PatternSums):
    """Plain sums over labelled rows: w is 1 for an observed cell, and y is its residual r."""

    squares: float  # Σ r²
    set_aside: np.ndarray  # the rows of each `SetAside`
    doubt: float  # Σ (1 − confidence)
    right: np.ndarray  # (m,): Σ of each entry's confidence, where the labels have it; else 0

    @property
    def rows(self) -> int:
        return int(self.set_aside.sum())

    @property
    def outliers(self) -> int:
        return int(self.set_aside[1:].sum())

    def permuted(self, order: np.ndarray, counts: Callable[[Any, np.ndarray], Any]) -> Self:
        return replace(super().permuted(order, counts), right=self.right[order])

    def rmse(self, step: np.ndarray | float = 0.0) -> float:
        """Root mean square residual, had the weights and bias (m + 1, M) been larger by `step`."""
        step = np.broadcast_to(step, self.cross.shape)
        change = np.einsum("aj,jab,bj->", step, self.gram, step) - 2 * np.vdot(step, self.cross)
        return float(np.sqrt(max(self.squares + change, 0.0) / self.gram[:, -1, -1].sum()))


@dataclass(frozen=True)
class BareTally(Tally):
    """Without a table of patterns, f is the 1 alone and `counts` has one entry."""

    def rmse(self, step: np.ndarray | float = 0.0) -> float:
        return super().rmse()  # a last step is a tenth of a standard error

    def permuted(self, order: np.ndarray, counts: Callable[[Any, np.ndarray], Any]) -> Self:
        return replace(self, right=self.right[order])


@dataclass(frozen=True)
class Labels:
    """The verdict on each row of a block."""

    pattern: np.ndarray  # equal for equal patterns; only the pattern set knows what it stands for
    confidence: np.ndarray  # (rows,), float32
    outlier: np.ndarray  # (rows,), bool
    extras: dict[str, np.ndarray] = field(default_factory=dict)  # the likelihood's own, by name
    shown: np.ndarray | None = None  # (rows, M): the centres, where copy numbers change them

    @staticmethod
    def blank(rows: int, **extras: np.ndarray) -> "Labels":
        pattern, confidence = np.empty(rows, np.uint16), np.empty(rows, np.float32)
        return Labels(pattern, confidence, np.empty(rows, bool), extras)

    @property
    def ordinary(self) -> np.ndarray:
        """The rows that have plain noise about their centres."""
        stray = self.extras.get("stray", 0.0)
        return ~self.outlier & (stray < _HARDLY_STRAY)

    def __getitem__(self, rows: np.ndarray | slice) -> "Labels":
        extras = {name: values[rows] for name, values in self.extras.items()}
        shown = None if self.shown is None else self.shown[rows]
        return Labels(self.pattern[rows], self.confidence[rows], self.outlier[rows], extras, shown)
