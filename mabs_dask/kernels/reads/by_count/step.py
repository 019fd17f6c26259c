"""When tables pay, and the step on some rows with them."""

import math
from dataclasses import dataclass
from functools import reduce
from operator import add
from typing import NamedTuple

import numpy as np

from mabs_dask.kernels.entries import entries_of
from mabs_dask.kernels.reads.by_count.scoring import MOST_REACH, Verdicts, score_rows
from mabs_dask.kernels.reads.by_count.summing import (
    CELLS,
    PULL,
    SPREAD,
    SPREAD_WEIGHT,
    WEIGHT,
    sum_columns,
)
from mabs_dask.kernels.reads.by_count.tables import Columns, Tables, columns_of, make_tables
from mabs_dask.kernels.reads.classes import NO_COPIES, Plan
from mabs_dask.kernels.reads.moments import RowSums, Summed, moments_of
from mabs_dask.kernels.reads.records import ClassSums, Counts
from mabs_dask.kernels.reads.rows import count_reads, survive
from mabs_dask.kernels.vector import f32
from mabs_dask.model.cells import Cells
from mabs_dask.model.likelihoods.erasure import SHARES, ZERO_NODES
from mabs_dask.model.likelihoods.outliers import OutlierSums
from mabs_dask.model.sums import Labels, Moments, Sums
from mabs_dask.model.threads import even_parts, side_by_side

# Tables reach this many typical depths, and this many reads more: nearly all cells, even where
# sites differ in their coverage.
_DEPTHS, _MORE_READS = 5, 24
# With more patterns a shortlist is quicker, and more entries leave the cache. An entry is a count
# in a column of a sample.
_MOST_PATTERNS, _MOST_ENTRIES = 64, 2**21
# A row that needs no shortlist saves about an entry's cost for each cell, and for this many more.
_SAVED_ENTRIES = 20
# Enough rows to dwarf the sums over each count, and few enough for their pairs to stay in cache.
_PART_ROWS = 2**14


class Lookup(NamedTuple):
    columns: Columns
    tables: Tables

    @property
    def reach(self) -> int:
        return int(self.tables.by_depth.shape[1])


def lookup_of(plan: Plan, cells: Cells) -> Lookup | None:
    """The tables, if they pay for these rows."""
    noise, (rows, samples), size = plan.noise, cells.y.shape, len(plan.centres.table)
    reach = _DEPTHS * math.ceil(noise.depth) + _MORE_READS
    if cells.depth is None or size > _MOST_PATTERNS:
        return None
    entries = reach * size * samples
    if entries > min(rows * (samples + _SAVED_ENTRIES), _MOST_ENTRIES / len(plan.classes)):
        return None
    if reach > MOST_REACH:
        return None
    columns = columns_of(plan)
    return Lookup(columns, make_tables(columns, reach, float(noise.depth)))


@dataclass(frozen=True)
class _PartSums(Sums):
    columns: np.ndarray  # as `sum_columns` gives them
    rows: np.ndarray  # (columns,)
    zeros: np.ndarray
    survivors: np.ndarray
    of_rows: np.ndarray  # as `against_outliers` gives them


def lookup_step(
    plan: Plan, lookup: Lookup, cells: Cells, weight: np.ndarray, labels: Labels
) -> tuple[Moments, np.ndarray]:
    """Fills `labels`. Also returns the rows that it left out, as too deep for the tables."""
    assert plan.points is not None
    rows, (classes, size) = len(cells), lookup.columns.log_prior.shape
    inlier, deep = np.empty(rows, f32), np.empty(rows, bool)
    stray, entries = labels.extras["stray"], entries_of(labels)
    verdicts = Verdicts(labels.pattern, labels.confidence, entries, stray, inlier, deep)

    def part_step(part: slice) -> _PartSums:
        own = Verdicts._make(x[part] for x in verdicts)
        return _part_step(plan, lookup, cells[part], weight[part], own)

    parts = even_parts(rows, _PART_ROWS)
    sums = reduce(add, side_by_side(part_step, parts))
    labels.outlier[:] = inlier < 0.5

    summed, by_sample, by_pattern = [], sums.columns.sum(2), sums.rows.reshape(classes, size)
    for c, kind in enumerate(plan.classes):
        working, pull = sums.columns[WEIGHT, c], sums.columns[PULL, c]
        spread, spread_weight, seen = (by_sample[x, c] for x in (SPREAD, SPREAD_WEIGHT, CELLS))
        of_class = ClassSums(working, pull, by_pattern[c], spread, spread_weight, seen, sums.zeros)
        summed.append(Summed(kind, NO_COPIES, np.arange(size), plan.points, of_class))
    log_likelihood, *outliers = sums.of_rows.tolist()
    own = RowSums(log_likelihood, OutlierSums(*outliers), sums.survivors)
    return moments_of(plan, summed, own), np.flatnonzero(deep)


def _part_step(
    plan: Plan, lookup: Lookup, cells: Cells, weight: np.ndarray, verdicts: Verdicts
) -> _PartSums:
    assert cells.depth is not None
    kept, survivors = np.zeros(len(cells), f32), np.zeros(len(SHARES))
    if (erasure := plan.noise.erasure) is not None:
        counts, log_kept = Counts(*np.empty((2, *cells.y.shape), f32)), np.log1p(-erasure.curve)
        count_reads(cells.y, cells.depth, counts, np.empty_like(kept))
        kept = survive(counts, SHARES, log_kept, weight, np.zeros(len(SHARES)))
    likely, of_rows = score_rows(cells, weight, kept, plan.log_outlier, *lookup, verdicts)
    if erasure is not None:
        survive(counts, SHARES, log_kept, weight * verdicts.inlier * ~verdicts.deep, survivors)
    zeros = np.zeros((0, 0, 0) if erasure is None else ZERO_NODES)
    sums = sum_columns(likely, lookup.columns, lookup.reach, zeros)
    return _PartSums(sums, likely.rows, zeros, survivors, np.array(of_rows))
