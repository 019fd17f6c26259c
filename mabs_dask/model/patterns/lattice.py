"""The pattern set that has all k^m patterns, each with a frequency of its own.

A pattern's code is its letters' indices read as a number in base k, with the first component as
the least significant digit. Only this file, `frequencies.py` and `kernels/lattice.py` know that.
"""

from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Self

import numpy as np

from mabs_dask.model.mixture import Stored
from mabs_dask.model.patterns.frequencies import fit_frequencies
from mabs_dask.model.patterns.tabled import Tabled

# A code fits in 16 bits.
MAX_PATTERNS = 2**16


def max_components(alphabet: np.ndarray, max_patterns: int = MAX_PATTERNS) -> int:
    """The largest m with at most `max_patterns` patterns."""
    m = 0
    while len(alphabet) ** (m + 1) <= max_patterns:
        m += 1
    return m


@lru_cache(maxsize=32)
def all_letters(k: int, m: int) -> np.ndarray:
    """(k^m, m): every pattern's letters, as indices into the alphabet."""
    table = (np.arange(k**m)[:, None] // k ** np.arange(m) % k).astype(np.uint16)
    table.flags.writeable = False
    return table


@dataclass(frozen=True)
class Lattice(Tabled):
    k: int
    m: int
    log_frequency: np.ndarray  # (k^m,), by code

    @classmethod
    def even(cls, k: int, m: int) -> Self:
        return cls(k, m, np.full(k**m, -np.log(k**m)))

    @property
    def table(self) -> np.ndarray:
        return all_letters(self.k, self.m)

    def restarted(self, m: int) -> Self:
        return self.even(self.k, m)

    def updated(self, counts: np.ndarray) -> tuple[Self, float]:
        log_frequency, marginal = fit_frequencies(counts, self.table, self.k)
        return type(self)(self.k, self.m, log_frequency), marginal - counts @ self.log_frequency

    def varying(self, counts: np.ndarray) -> float:
        return max(float(counts.sum() - counts[0] - (counts[-1] if self.m > 1 else 0.0)), 0.0)

    def permuted(self, order: np.ndarray) -> Self:
        return replace(self, log_frequency=self.permuted_counts(self.log_frequency, order))

    def permuted_counts(self, counts: np.ndarray, order: np.ndarray) -> np.ndarray:
        return self._cube(counts).transpose(order).ravel("F")

    def flipped(self, which: np.ndarray) -> Self:
        cube = np.flip(self._cube(self.log_frequency), tuple(np.flatnonzero(which)))
        return replace(self, log_frequency=cube.ravel("F"))

    def _cube(self, by_code: np.ndarray) -> np.ndarray:
        """With an axis for each component."""
        return by_code.reshape((self.k,) * self.m, order="F")

    def stored(self) -> Stored:
        return Stored({"log_frequency": ("codes", self.log_frequency)}, {})
