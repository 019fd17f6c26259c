"""Copy number and purity: how a variant in a share φ of all cells shows in the reads.

With purity t, a tumour copy number c and a normal one n, a variant on one copy that came after the
change shows the fraction φ/(t·c + (1 − t)·n). One that came before it is on μ copies, and the
change is in the cells that have it: μφ/(φ·c + (1 − φ)·n). Where a sample has no minor
allele and another has, μ may be 0: the variant was lost with it. A site's history is summed out.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from mabs_dask.model.cells import Cells

# Histories: late; early on the major or on the minor allele; and each sample its own, of any μ.
LATE, MAJOR, MINOR, ANY = HISTORIES = range(4)
# Variants of the whole tumour are often early, and those of a part of it seldom. So each group has
# its own shares, which start from these and keep one site's worth of belief in them.
_FIRST_SHARES = np.array([[0.85, 0.05, 0.05, 0.05], [0.4, 0.3, 0.2, 0.1]])
# A pattern is of the whole tumour if its centres reach this share of the highest.
_WHOLE = 0.9
# A history that a smaller share of the sites have is not worth a scoring of every row.
_RAREST = 0.003
# A trial goes this part of the way back to the first shares, which brings all histories back.
_REVIVED = 0.1
_DIPLOID = 2.0


@dataclass(frozen=True)
class Copies:
    purity: np.ndarray  # (M,); where NaN, the highest centre stands in
    unit: float  # the letter of a variant on one copy
    shares: np.ndarray  # (2, histories): in a part of the tumour, and in the whole
    ready_made: bool = (
        False  # the data gave a factor for each cell, which includes the multiplicity
    )

    @classmethod
    def first(cls, purity: np.ndarray, alphabet: np.ndarray) -> Self:
        if len(alphabet) > 2:  # the letters count the mutated copies of a diploid site themselves
            return cls(purity, 1 / _DIPLOID, np.eye(len(HISTORIES))[[LATE, LATE]])
        return cls(purity, float(alphabet[-1]), _FIRST_SHARES)

    def updated(self, sites: np.ndarray, reshape: bool) -> Self:
        """From the sites of each group and history."""
        sites = np.maximum(sites, 0)
        kept = self.shares.any(0)
        if reshape:
            kept &= sites.sum(0) >= _RAREST * sites.sum()
            kept[LATE] = True
        believed = (sites + _FIRST_SHARES) * kept
        return replace(self, shares=believed / believed.sum(1, keepdims=True))

    def trials(self, alphabet: np.ndarray) -> Iterator[Self]:
        """With all histories, and without each but the first."""
        first = self.first(self.purity, alphabet).shares
        if (first.any(0) != self.shares.any(0)).any():
            yield replace(self, shares=self.shares + _REVIVED * (first - self.shares))
        for history in np.flatnonzero(self.shares.any(0))[:LATE:-1].tolist():
            shares = self.shares * (np.arange(len(HISTORIES)) != history)
            yield replace(self, shares=shares / shares.sum(1, keepdims=True))

    def purities(self, highest: np.ndarray) -> np.ndarray:
        return np.where(np.isnan(self.purity), (highest / self.unit).clip(0, 1), self.purity)


def whole_tumour(means: np.ndarray) -> np.ndarray:
    """1 for the patterns, given their mean centres, that nearly all tumour cells have; else 0."""
    return (means >= _WHOLE * means.max()).astype(np.intp)


def copy_numbers(cells: Cells) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Major, minor and normal, each (rows, M). A site whose numbers are unknown is unchanged."""

    def filled(values: np.ndarray | None, otherwise: np.ndarray | float) -> np.ndarray:
        return np.asarray(otherwise if values is None else np.where(values >= 0, values, otherwise))

    normal = filled(cells.normal_cn, _DIPLOID)
    if cells.var_read_prob is not None:  # the fraction at φ = 1: one copy in so many
        normal = np.where(cells.var_read_prob > 0, 1 / cells.var_read_prob.clip(_RAREST), normal)
    major, minor = filled(cells.major_cn, 1.0), filled(cells.minor_cn, np.maximum(normal - 1, 0))
    if cells.major_cn is not None and cells.minor_cn is not None:
        major, minor = np.maximum(major, minor), np.minimum(major, minor)
    first, second, third = (
        np.broadcast_to(x, cells.y.shape).astype(np.float32, order="C")
        for x in (major, minor, np.maximum(normal, _RAREST))
    )
    return first, second, third
