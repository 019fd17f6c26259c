"""When tables pay, and the step on some rows with them."""

import math
from typing import NamedTuple

import numpy as np

from mabs_dask.kernels.reads.by_count.scoring import MOST_REACH, Likely, Verdicts, score_rows
from mabs_dask.kernels.reads.by_count.summing import (
    CELLS,
    FIELDS,
    PULL,
    SPREAD,
    SPREAD_WEIGHT,
    WEIGHT,
    sum_columns,
)
from mabs_dask.kernels.reads.by_count.tables import Columns, Tables, columns_of, make_tables, padded
from mabs_dask.kernels.reads.classes import NO_COPIES, Plan
from mabs_dask.kernels.reads.moments import RowSums, Summed, moments_of
from mabs_dask.kernels.reads.records import ClassSums, Counts
from mabs_dask.kernels.reads.rows import count_reads, survive
from mabs_dask.kernels.vector import PITCH, TILE, f32
from mabs_dask.model.cells import Cells
from mabs_dask.model.likelihoods.erasure import SHARES, ZERO_NODES
from mabs_dask.model.likelihoods.outliers import OutlierSums
from mabs_dask.model.sums import Labels, Moments

# Tables reach this many typical depths, and this many reads more: nearly all cells, even where
# sites differ in their coverage.
_DEPTHS, _MORE_READS = 5, 24
# With more patterns a shortlist is quicker, and more entries leave the cache. An entry is a count
# in a column of a sample.
_MOST_PATTERNS, _MOST_ENTRIES = 64, 2**21
# A row that needs no shortlist saves about an entry's cost for each cell, and for this many more.
_SAVED_ENTRIES = 20
# Enough rows to dwarf the sums over each count, and few enough for their pairs to stay in cache.
PART_ROWS = 2**14
# Nanoseconds for a class in a part, and for an entry's making and for its summing.
_CLASS_COST, _ENTRY_COST = 100_000, 3
# For a row's cell, for its column, for both together, and for a cell of a likely pair.
_CELL_COST, _COLUMN_COST, _TERM_COST, _PAIR_CELL_COST = 4, 2, 0.12, 2


class Lookup(NamedTuple):
    columns: Columns
    tables: Tables

    @property
    def nanoseconds(self) -> float:
        return float(_ENTRY_COST * self.columns.share.size * self.tables.by_depth.shape[1])


def lookup_of(plan: Plan, cells: Cells) -> Lookup | None:
    """The tables, if they pay for these rows."""
    noise, (rows, samples), size = plan.noise, cells.y.shape, len(plan.centres.table)
    reach = _DEPTHS * math.ceil(noise.depth) + _MORE_READS
    if cells.depth is None or noise.copies is not None or size > _MOST_PATTERNS:
        return None
    entries = reach * size * samples
    if entries > min(rows * (samples + _SAVED_ENTRIES), _MOST_ENTRIES / len(plan.classes)):
        return None
    if reach > MOST_REACH:
        return None
    columns = columns_of(plan)
    return Lookup(columns, make_tables(columns, reach, float(noise.depth)))


def lookup_step(
    plan: Plan, lookup: Lookup, cells: Cells, weight: np.ndarray, labels: Labels
) -> tuple[Moments, np.ndarray]:
    """Fills `labels`. Also returns the rows that it left out, as too deep for the tables."""
    (columns, tables), noise, (rows, samples) = lookup, plan.noise, cells.y.shape
    assert cells.depth is not None
    assert plan.points is not None
    kept, survivors = np.zeros(rows, f32), np.zeros(len(SHARES))
    if noise.erasure is not None:
        counts, log_kept = (
            Counts(*np.empty((2, rows, samples), f32)),
            np.log1p(-noise.erasure.curve),
        )
        count_reads(cells.y, cells.depth, counts, kept)
        kept = survive(counts, SHARES, log_kept, weight, np.zeros(len(SHARES)))

    inlier, deep = np.empty(rows, f32), np.empty(rows, bool)
    verdicts = Verdicts(labels.pattern, labels.confidence, labels.extras["stray"], inlier, deep)
    room = rows * columns.log_prior.size + 1
    likely = Likely(
        np.empty(room, np.uint32),
        np.empty(room, np.uint16),
        np.empty(room, f32),
        np.empty((-(-rows // TILE), samples, PITCH), f32),
        np.zeros(columns.log_prior.size),
    )
    pairs, log_likelihood, *outliers = score_rows(
        cells.y, cells.depth, weight, kept, plan.log_outlier, columns, tables, verdicts, likely
    )
    labels.outlier[:] = inlier < 0.5
    if noise.erasure is not None:
        survive(counts, SHARES, log_kept, weight * inlier * ~deep, survivors)

    likely = Likely._make([*(x[:pairs] for x in likely[:3]), *likely[3:]])
    sums = np.zeros((len(FIELDS), *columns.log_prior.shape, samples))
    zeros = np.zeros((0, 0, 0) if noise.erasure is None else ZERO_NODES)
    sum_columns(likely, columns, tables.by_depth.shape[1], sums, zeros)
    by_sample, by_pattern = sums.sum(2), likely.rows.reshape(columns.log_prior.shape)
    summed, patterns = [], np.arange(len(plan.points))
    for c, kind in enumerate(plan.classes):
        spread, spread_weight, seen = (by_sample[x, c] for x in (SPREAD, SPREAD_WEIGHT, CELLS))
        of_class = ClassSums(
            sums[WEIGHT, c], sums[PULL, c], by_pattern[c], spread, spread_weight, seen, zeros
        )
        summed.append(Summed(kind, NO_COPIES, patterns, plan.points, of_class))
    width = padded(by_pattern.size)
    cost = rows * (samples * (_CELL_COST + _TERM_COST * width) + _COLUMN_COST * width)
    cost += pairs * samples * _PAIR_CELL_COST + len(summed) * _CLASS_COST + lookup.nanoseconds
    own = RowSums(log_likelihood, OutlierSums(*outliers), survivors, cost)
    return moments_of(plan, summed, own), np.flatnonzero(deep)
