"""The pattern set of complex letters, which are independent and equally likely.

Cells and weights stay real: a complex sample is two columns, as `as_pairs` makes them.
"""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from mabs_dask.model.mixture import Leap, PatternSet, Stored
from mabs_dask.model.sums import Labels


@dataclass(frozen=True)
class Streams(PatternSet):
    """A row's label is its letters' indices, and the one count is that of the rows."""

    @property
    def size(self) -> int:
        return 0

    def restarted(self, m: int) -> Self:
        return self

    def updated(self, counts: np.ndarray) -> tuple[Self, float]:
        return self, 0.0

    def leapt(self, first: Self, second: Self, leap: Leap) -> Self:
        return self

    def spelled(self, alphabet: np.ndarray, labels: Labels) -> np.ndarray:
        return alphabet.take(labels.pattern)

    def varying(self, counts: np.ndarray) -> float:
        return float(counts.sum())

    def permuted(self, order: np.ndarray) -> Self:
        return self

    def permuted_counts(self, counts: Any, order: np.ndarray) -> Any:
        return counts

    def flipped(self, which: np.ndarray) -> Self:
        return self

    def stored(self) -> Stored:
        return Stored({}, {})
