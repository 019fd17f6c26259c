"""What becomes of a cell whose site is not listed for its sample."""

from collections import Counter
from dataclasses import replace
from typing import Any

import numpy as np

from mabs_dask.io.reading.blocks import Block
from mabs_dask.io.reading.notes import warn
from mabs_dask.io.reading.source import COLUMN

# Complete tables lose a few percent of their cells to filters, and small ones a few cells.
_MANY_SHARE = 0.1
_MANY_CELLS = 10
# A sample's number and a depth share one int64.
_DEPTH_BITS = 32
_CELLS, _ABSENT, _QUESTIONED = "@cells", "@absent cells", "@absence questioned"


def count_depths(alleles: int, start: int, block: Block, tally: Counter[Any]) -> Block:
    """Tally the listed cells by sample and depth, under numbers. `start` is its first column."""
    if block.depth is None and alleles == 1:
        return block
    depth = np.nan_to_num(block.y).clip(0) if block.depth is None else block.depth
    firsts = start + depth.shape[1] * block.labels.get(COLUMN, np.zeros(len(block), int))
    # Where a line holds one allele, its count stands for the depth.
    if depth.shape[1] >= alleles:
        depth = depth.reshape(len(block), depth.shape[1] // alleles, alleles).sum(axis=2)
    samples = firsts[:, None] // alleles + np.arange(depth.shape[1])
    codes = ((samples << _DEPTH_BITS) + depth.astype(np.int64))[depth > 0]
    distinct, counts = np.unique(codes, return_counts=True)
    tally.update(dict(zip(distinct.tolist(), counts.tolist(), strict=True)))
    return block


def median_depths(tally: Counter[Any], n_samples: int) -> np.ndarray:
    """Take those out of the tally. A sample that lists nothing has the median of the others."""
    codes = np.array(sorted(code for code in tally if isinstance(code, int)), np.int64)
    counts = np.array([tally.pop(code) for code in codes.tolist()], np.int64)
    samples, depths = np.divmod(codes, 1 << _DEPTH_BITS)
    totals = np.bincount(samples, counts, n_samples)
    listed = totals > 0
    middles = np.searchsorted(counts.cumsum(), (totals.cumsum() - totals / 2)[listed])
    medians = np.full(n_samples, np.median(depths[middles]) if listed.any() else 0, np.int32)
    medians[listed] = depths[middles]
    return medians


def as_reference(block: Block, absent: np.ndarray, depths: np.ndarray) -> Block:
    """The block with reads of the reference alone in its `absent` cells, (rows, samples).

    Where `y` has counts by allele, the label `ref_number` says which is the reference's.
    """
    if block.y.shape == absent.shape:
        if block.depth is None:
            return replace(block, y=np.where(absent, 0, block.y))
        y = np.where(absent & (depths > 0), 0, block.y)
        return replace(block, y=y, depth=np.where(absent, depths, block.depth))
    counts = np.nan_to_num(block.y).reshape(*absent.shape, -1)
    refs = block.labels["ref_number"]
    refs = np.where(refs < 0, counts.sum(axis=1).argmax(axis=1), refs)
    rows, samples = np.nonzero(absent)
    counts[rows, samples, refs[rows]] = np.broadcast_to(depths, absent.shape)[absent]
    return replace(block, y=counts.reshape(len(block), -1))


def count_absent(absent: np.ndarray, tally: Counter[str]) -> None:
    tally.update({_CELLS: absent.size, _ABSENT: int(absent.sum())})


def question_absence(name: str, tally: Counter[str]) -> None:
    """Not of several files together, if it was asked of one of them."""
    cells, absent = tally.pop(_CELLS, 0), tally.pop(_ABSENT, 0)
    if absent > max(_MANY_CELLS, _MANY_SHARE * cells) and not tally[_QUESTIONED]:
        tally[_QUESTIONED] += 1
        warn(
            "{}: {} of cells are not listed, and are read as unobserved; "
            "if each sample lists only its own variants, pass --absent reference",
            name,
            f"{absent / cells:.0%}",
        )
