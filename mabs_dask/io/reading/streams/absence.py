"""What becomes of a cell whose site is not listed for its sample."""

from collections import Counter
from dataclasses import dataclass, field, replace

import numpy as np

from mabs_dask.io.reading.blocks import Block
from mabs_dask.io.reading.notes import warn

# Complete tables lose a few percent of their cells to filters, and small ones a few cells.
_MANY_SHARE = 0.1
_MANY_CELLS = 10
# A sample's number and a depth share one int64.
_DEPTH_BITS = 32


@dataclass
class Absence:
    """Absent cells stay unobserved, or become reads of the reference at the sample's median depth.

    With more than one of `alleles`, `y` has that many columns of counts for each sample, and the
    label `ref_number` says which is the reference's.
    """

    name: str
    as_reference: bool
    alleles: int = 1
    samples: int = 0
    _depths: Counter[int] = field(default_factory=Counter)
    _cells: int = 0
    _absent: int = 0
    _typical: np.ndarray | None = None

    @property
    def width(self) -> int:
        return self.samples * self.alleles

    def fresh(self) -> "Absence":
        """For a task to take its own notes in, which are then added to these."""
        return replace(self, _depths=Counter(), _cells=0, _absent=0)

    def add(self, other: "Absence") -> None:
        self._depths.update(other._depths)
        self._cells += other._cells
        self._absent += other._absent

    def observe(self, block: Block, first_columns: np.ndarray) -> None:
        """Take note of the depths of cells that are listed."""
        if not self.as_reference or (block.depth is None and self.alleles == 1):
            return
        depth = np.nan_to_num(block.y).clip(0) if block.depth is None else block.depth
        # Where a line holds one allele, its count stands for the depth.
        if depth.shape[1] >= self.alleles:
            depth = depth.reshape(len(block), -1, self.alleles).sum(axis=2)
        samples = first_columns[:, None] // self.alleles + np.arange(depth.shape[1])
        codes = ((samples << _DEPTH_BITS) + depth.astype(np.int64))[depth > 0]
        distinct, counts = np.unique(codes, return_counts=True)
        self._depths.update(dict(zip(distinct.tolist(), counts.tolist(), strict=True)))

    def settle(self, block: Block, absent: np.ndarray) -> Block:
        absent = np.asarray(absent.reshape(len(block), -1, self.alleles).all(axis=2))
        self._cells += absent.size
        self._absent += int(absent.sum())
        if not self.as_reference:
            return block
        typical = self.fix_depths()
        if self.alleles == 1:
            depth = None if block.depth is None else np.where(absent, typical, block.depth)
            return replace(block, y=np.where(absent, 0, block.y), depth=depth)
        counts = np.nan_to_num(block.y).reshape(len(block), -1, self.alleles)
        refs = block.labels["ref_number"]
        refs = np.where(refs < 0, counts.sum(axis=1).argmax(axis=1), refs)
        rows, samples = np.nonzero(absent)
        counts[rows, samples, refs[rows]] = typical[samples]
        return replace(block, y=counts.reshape(len(block), -1))

    def report(self) -> None:
        if not self.as_reference and self._absent > max(_MANY_CELLS, _MANY_SHARE * self._cells):
            warn(
                f"{self.name}: {self._absent / self._cells:.0%} of cells are not listed, and are "
                "read as unobserved; if each sample lists only its own variants, pass "
                "--absent reference"
            )

    def fix_depths(self) -> np.ndarray:
        """Once all is observed. A sample that lists nothing takes the median of the others."""
        if self._typical is not None:
            return self._typical
        codes = np.array(sorted(self._depths), np.int64)
        counts = np.array([self._depths[code] for code in codes.tolist()], np.int64)
        samples, depths = np.divmod(codes, 1 << _DEPTH_BITS)
        totals = np.bincount(samples, counts, self.samples)
        listed = totals > 0
        middles = np.searchsorted(counts.cumsum(), (totals.cumsum() - totals / 2)[listed])
        typical = np.full(self.samples, np.median(depths[middles]) if listed.any() else 0, np.int32)
        typical[listed] = depths[middles]
        self._typical = typical
        return typical
