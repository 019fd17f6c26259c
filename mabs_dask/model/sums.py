"""What a step returns for a block: sums that add, and a label for each row.

In these sums f is a row's pattern followed by a 1 for the bias, and r a cell's residual.
"""

from collections.abc import Callable
from dataclasses import dataclass, fields
from typing import Any, Self

import numpy as np


@dataclass(frozen=True)
class Sums:
    """A summary whose fields all add, so that blocks combine in any grouping."""

    def _map(self, function: Callable[..., Any], *others: Self) -> Self:
        names = (field.name for field in fields(self))
        return type(self)(*(function(*(getattr(x, n) for x in (self, *others))) for n in names))

    def __add__(self, other: Self) -> Self:
        return self._map(lambda a, b: a + b, other)

    def __sub__(self, other: Self) -> Self:
        return self._map(lambda a, b: a - b, other)


@dataclass(frozen=True)
class PatternSums(Sums):
    gram: np.ndarray  # (M, m + 1, m + 1): Σ w f fᵀ
    cross: np.ndarray  # (m + 1, M): Σ w f y
    counts: np.ndarray  # rows by pattern, outliers aside, laid out as the pattern set likes


@dataclass(frozen=True)
class Moments(PatternSums):
    """The sums of one step. w is a pattern's posterior probability times the cell's working weight,
    and y its working value, so that the next weights are a weighted least-squares fit."""

    noise: Any  # the likelihood's own `Sums`
    log_likelihood: float
    effort: float  # roughly the step's seconds, from counts of its work and not from a clock


@dataclass(frozen=True)
class Tally(PatternSums):
    """Plain sums over labelled rows: w is 1 for an observed cell, and y is its residual r."""

    squares: float  # Σ r²
    outliers: int
    doubt: float  # Σ (1 − confidence)

    @property
    def rows(self) -> int:
        return int(self.counts.sum()) + self.outliers

    def rmse(self, step: np.ndarray | float = 0.0) -> float:
        """Root mean square residual, had the weights and bias (m + 1, M) been larger by `step`."""
        step = np.broadcast_to(step, self.cross.shape)
        change = np.einsum("aj,jab,bj->", step, self.gram, step) - 2 * np.vdot(step, self.cross)
        return float(np.sqrt(max(self.squares + change, 0.0) / self.gram[:, -1, -1].sum()))


@dataclass(frozen=True)
class Labels:
    """The verdict on each row of a block."""

    pattern: np.ndarray  # equal for equal patterns; only the pattern set knows what it stands for
    confidence: np.ndarray  # (rows,), float32
    outlier: np.ndarray  # (rows,), bool

    @staticmethod
    def blank(rows: int) -> "Labels":
        return Labels(np.empty(rows, np.uint16), np.empty(rows, np.float32), np.empty(rows, bool))
