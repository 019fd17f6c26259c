"""The pattern set without a table, for many components and for known ones.

A row's letters are drawn in turn, the known ones first and then by falling weight. Component a
draws letter l in proportion to (½ + the earlier components that have l) · tilt[a, l]. So a variant
that is rare among the other strains is expected to be absent from the next.
"""

import math
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from mabs_dask.model.mixture import Leap, PatternSet, Stored
from mabs_dask.model.sums import Labels, Sums

# A step's sums for each sample have to fit in memory several times over.
MAX_SAMPLES = 10_000
# Each letter's count before any is drawn: Jeffreys' prior on the row's frequencies.
PSEUDOCOUNT = 0.5
# No letter is ruled out: a component with this many times fewer of one has as good as none.
_LEAST_TILT = 1e-4


@dataclass(frozen=True)
class LetterSums(Sums):
    """Over the rows that are no outliers. q is an entry's posterior, and π its prior."""

    rows: float
    uniform: float  # those with one extreme letter in all components
    seen: np.ndarray  # (m, k): Σ q
    due: np.ndarray  # (m, k): Σ π
    kl: np.ndarray  # (m,): Σ q·log(q/π), the nats that each component's letters cost
    doubt: np.ndarray  # (m,): Σ (1 − the largest q)
    products: np.ndarray  # (m + 1, m + 1): Σ f fᵀ, of the mean letters less the lowest, then 1

    def sum(self) -> float:
        return self.rows


@dataclass(frozen=True)
class Letters(PatternSet):
    """A row's label is its letters' indices, and counts are `LetterSums`."""

    tilt: np.ndarray  # (m, k), with a largest of 1 in each line
    resolution = 0.3  # a row's letters can jump, and weights join and leave a support

    @classmethod
    def even(cls, k: int, m: int) -> Self:
        return cls(np.ones((m, k)))

    @property
    def size(self) -> int:
        return self.tilt.size

    def restarted(self, m: int) -> Self:
        return self.even(self.tilt.shape[1], m)

    def updated(self, counts: LetterSums) -> tuple[Self, float]:
        following = self._scaled(self.tilt * (counts.seen.clip(0) + 1) / (counts.due.clip(0) + 1))
        return following, -(self.size - len(self.tilt)) * math.log1p(max(counts.rows, 0)) / 2

    def leapt(self, first: Self, second: Self, leap: Leap) -> Self:
        return self._scaled(np.exp(leap(*(np.log(x.tilt) for x in (first, second, self)))))

    def _scaled(self, tilt: np.ndarray) -> Self:
        return replace(self, tilt=np.maximum(tilt / tilt.max(1, keepdims=True), _LEAST_TILT))

    def spelled(self, alphabet: np.ndarray, labels: Labels) -> np.ndarray:
        return alphabet.take(labels.pattern)

    def kinds(self, labels: Labels) -> np.ndarray:
        """By entry: how many halvings its doubt is from 1, in fours."""
        doubt = np.maximum(1 - labels.extras["entry_confidence"], np.finfo(np.float32).eps)
        kinds: np.ndarray = (-4 * np.log2(doubt)).astype(np.uint16)
        return kinds

    def varying(self, counts: LetterSums) -> float:
        return max(counts.rows - counts.uniform, 0.0)

    def permuted(self, order: np.ndarray) -> Self:
        return replace(self, tilt=self.tilt[order])

    def permuted_counts(self, counts: Any, order: np.ndarray) -> Any:
        wider = np.append(order, len(order))
        by_component = {x: getattr(counts, x)[order] for x in ("seen", "due", "kl", "doubt")}
        return replace(counts, products=counts.products[wider][:, wider], **by_component)

    def flipped(self, which: np.ndarray) -> Self:
        return replace(self, tilt=np.where(which[:, None], self.tilt[:, ::-1], self.tilt))

    def stored(self) -> Stored:
        return Stored({"letter_prior": (("components", "letters"), self.tilt)}, {})
