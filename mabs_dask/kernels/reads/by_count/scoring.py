"""Each row's posterior over all columns, a tile at a time."""

from typing import NamedTuple

import numpy as np

from mabs_dask.kernels.entries import from_all_odds
from mabs_dask.kernels.intrinsics import reinterpret
from mabs_dask.kernels.reads.by_count.lines import NARROW, sum_narrow, sum_wide
from mabs_dask.kernels.reads.by_count.tables import Columns, Tables
from mabs_dask.kernels.reads.pairs import NEGLIGIBLE
from mabs_dask.kernels.reads.records import Counts
from mabs_dask.kernels.reads.rows import against_outliers, count_cells, outlier_densities
from mabs_dask.kernels.vector import PITCH, TILE, exp, f32, log, turn
from mabs_dask.model.cells import Cells
from mabs_dask.model.compiled import compiled

# A cell's two lines within its sample's table share 32 bits, and a table has up to three
# sections.
HALF_BITS = 16
MOST_REACH = 2**HALF_BITS // 4


class Verdicts(NamedTuple):
    """By row."""

    pattern: np.ndarray
    confidence: np.ndarray
    entries: np.ndarray  # (rows, m): that of each letter; or empty
    stray: np.ndarray
    inlier: np.ndarray  # the probability of being one
    deep: np.ndarray  # beyond the tables, so that nothing else here holds for it


class Likely(NamedTuple):
    """The (row, column) pairs whose posterior is not negligible, and the cells of all rows."""

    place: np.ndarray  # (pairs,), uint32: of the row's first cell, in `lines` taken flat
    column: np.ndarray  # (pairs,), uint16
    posterior: np.ndarray  # (pairs,), float32, times the row's weight
    lines: np.ndarray  # (tiles, M, PITCH): each cell's two lines, as the bits of a float32
    rows: np.ndarray  # (columns,): the sum of all rows' posteriors


class _Cells(NamedTuple):
    """Work space for a tile's cells, taken flat."""

    counts: Counts
    density: np.ndarray  # in an outlier
    sample: np.ndarray  # int32: of each
    starts: np.ndarray  # (3, cells), uint32: of its lines in the flat tables
    lines: np.ndarray  # as in `Likely`


class _Rows(NamedTuple):
    """Work space by row of a tile. The first four are those of `_Cells`, in another shape."""

    depth: np.ndarray
    density: np.ndarray
    starts: np.ndarray
    lines: np.ndarray
    scores: np.ndarray  # (TILE, columns)
    by_class: np.ndarray  # (TILE, classes)
    odds: np.ndarray  # `scores` on their side
    terms: np.ndarray  # `by_class` on its side
    top: np.ndarray  # int32: each row's best column
    # Each row's density as an outlier and as an inlier, the sum of its odds, and the factor from
    # those to its weighted posterior.
    far: np.ndarray
    inside: np.ndarray
    total: np.ndarray
    factor: np.ndarray


def score_rows(
    cells: Cells,
    weight: np.ndarray,
    kept: np.ndarray,  # (rows,): as `survive` gives it
    log_outlier: float,  # of their share
    columns: Columns,
    tables: Tables,
    verdicts: Verdicts,  # out
) -> tuple[Likely, tuple[float, float, float]]:
    """Also returns the sums of `against_outliers`."""
    assert cells.depth is not None
    (n, samples), width = cells.y.shape, tables.by_reads.shape[2]
    room = n * columns.log_prior.size + 1
    place, column, posterior = (np.empty(room, kind) for kind in (np.uint32, np.uint16, f32))
    turned, by_column = (
        np.empty((-(-n // TILE), samples, PITCH), f32),
        np.zeros(columns.log_prior.size),
    )

    alt, depth, density, lines = np.empty((4, TILE, samples), f32)
    starts, sample = np.empty((3, TILE, samples), np.uint32), np.empty((TILE, samples), np.int32)
    sample[:] = np.arange(samples)
    counts = Counts(alt.ravel(), depth.ravel())
    flat = _Cells(counts, density.ravel(), sample.ravel(), starts.reshape(3, -1), lines.ravel())
    scores, by_class = np.zeros((TILE, width), f32), np.zeros((TILE, NARROW), f32)
    odds, terms = np.empty((width, PITCH), f32), np.empty((NARROW, PITCH), f32)
    top, floats = np.empty(TILE, np.int32), np.empty((4, TILE), f32)
    by_row = _Rows(depth, density, starts, lines, scores, by_class, odds, terms, top, *floats)

    given = cells.y.ravel(), cells.depth.ravel(), weight, kept, f32(log_outlier)
    likely = Likely(place, column, posterior, turned, by_column)
    pairs, sums = _score_rows(*given, columns, tables, flat, by_row, verdicts, likely)
    return Likely(place[:pairs], column[:pairs], posterior[:pairs], turned, by_column), sums


@compiled
def _score_rows(
    y: np.ndarray,  # flat
    depth: np.ndarray,
    weight: np.ndarray,
    kept: np.ndarray,
    log_outlier: np.float32,
    columns: Columns,
    tables: Tables,
    flat: _Cells,
    tile: _Rows,
    verdicts: Verdicts,
    likely: Likely,
) -> tuple[int, tuple[float, float, float]]:
    samples, limit = tile.depth.shape[1], tables.by_depth.shape[1] - 1
    far, inside, total, counted = tile.far, tile.inside, tile.total, tile.factor
    pairs, log_likelihood, outliers, gain = np.int64(0), 0.0, 0.0, 0.0
    for start in range(0, len(weight), TILE):
        rows = min(TILE, len(weight) - start)
        cells = slice(start * samples, (start + rows) * samples)
        count_cells(y[cells], depth[cells], flat.counts, flat.density)
        outlier_densities(tile.density, rows, far)
        beyond = _locate(flat, rows * samples, tables)
        for i in range(rows):
            deep = False
            for j in range(samples if beyond else 0):
                deep |= tile.depth[i, j] > limit
            verdicts.deep[start + i], counted[i] = deep, f32(0) if deep else weight[start + i]
            if not deep:
                sum_wide(tables.by_reads, tile.starts, tile.scores, i)
                sum_narrow(tables.by_depth, tile.starts, tile.by_class, i)
        first = int(np.int64(0))  # not a literal, for which `turn` would be compiled once more
        turn(tile.lines, first, rows, likely.lines[start // TILE])
        turn(tile.scores, first, rows, tile.odds)
        turn(tile.by_class, first, rows, tile.terms)
        _weigh(columns.log_prior, tile.terms, rows, tile.odds, tile.top, inside, total)
        for i in range(rows):
            inside[i] += kept[start + i] + log(total[i])
            far[i] += log_outlier
        inlier = verdicts.inlier[start : start + rows]
        sums = against_outliers(inside[:rows], far, counted, inlier)
        log_likelihood, outliers, gain = (
            log_likelihood + sums[0],
            outliers + sums[1],
            gain + sums[2],
        )
        for i in range(rows):
            counted[i] *= inlier[i] / total[i]
        pairs = _list(tile, rows, start // TILE * samples * PITCH, pairs, likely)
        _label(columns, tile, rows, start, verdicts)
    return int(pairs), (log_likelihood, outliers, gain)


@compiled
def _locate(flat: _Cells, cells: int, tables: Tables) -> bool:
    """Fill `starts` and `lines`, and return whether any cell is beyond the tables."""
    (alt, depth), _, sample, starts, lines = flat
    height, width = np.int32(tables.by_reads.shape[1]), np.int32(tables.by_reads.shape[2])
    reach = np.int32(tables.by_depth.shape[1])
    erased, limit, beyond = height > 2 * reach, f32(reach - 1), 0
    for c in range(cells):
        beyond |= depth[c] > limit
    for c in range(cells):
        a, d = np.int32(min(alt[c], limit)), np.int32(min(depth[c], limit))
        other = np.int32(reach + d - a)
        a = np.int32(2 * reach + d) if erased & (a == 0) & (d > 0) else a
        starts[0, c] = (sample[c] * height + a) * width
        starts[1, c] = (sample[c] * height + other) * width
        starts[2, c] = (sample[c] * reach + d) * NARROW
        lines[c] = reinterpret(np.int32(a | (other << HALF_BITS)))
    return beyond > 0


@compiled
def _weigh(
    log_prior: np.ndarray,  # (classes, K)
    terms: np.ndarray,  # (classes, rows): of the depths
    rows: int,
    odds: np.ndarray,  # (columns, rows): the terms of the reads; become the odds against the best
    top: np.ndarray,  # out: each row's best column
    best: np.ndarray,  # out: its score
    total: np.ndarray,  # out: the sum of the odds
) -> None:
    classes, size = log_prior.shape
    for i in range(rows):
        top[i], best[i], total[i] = 0, -np.inf, 0
    for column in range(classes * size):
        line, term, label = odds[column], terms[column // size], np.int32(column)
        prior = log_prior[column // size, column % size]
        for i in range(rows):
            line[i] += term[i] + prior
        for i in range(rows):
            better = line[i] > best[i]
            top[i], best[i] = label if better else top[i], line[i] if better else best[i]
    for column in range(classes * size):
        line = odds[column]
        for i in range(rows):
            line[i] = exp(line[i] - best[i])
            total[i] += line[i]


@compiled
def _label(columns: Columns, tile: _Rows, rows: int, start: int, verdicts: Verdicts) -> None:
    """Each row's likeliest pattern over all classes. The first class's odds become their sum."""
    (classes, size), odds, chosen = columns.log_prior.shape, tile.odds, tile.top
    best, stray, total = tile.far, tile.inside, tile.total  # the first two are free by now
    for i in range(rows):
        chosen[i], best[i], stray[i] = 0, 0, 0
    for k in range(size):
        line, label = odds[k], np.int32(k)
        for c in range(1, classes):
            more, share = odds[c * size + k], columns.stray[c]
            for i in range(rows):
                stray[i] += share * more[i]
                line[i] += more[i]
        for i in range(rows):
            better = line[i] > best[i]
            chosen[i], best[i] = label if better else chosen[i], line[i] if better else best[i]
    for i in range(rows):
        row = np.uint32(start + i)
        verdicts.pattern[row], verdicts.stray[row] = chosen[i], stray[i] / total[i]
        verdicts.confidence[row] = min(best[i] * verdicts.inlier[row] / total[i], f32(1))
    if len(verdicts.entries):
        own = slice(start, start + rows)
        from_all_odds(odds, columns.table, chosen, verdicts.confidence[own], verdicts.entries[own])


@compiled
def _list(tile: _Rows, rows: int, first: int, pairs: np.int64, likely: Likely) -> np.int64:
    """Append the tile's pairs, and return how many there are then. `first` is the place of its
    first row."""
    place, column, posterior, _, by_column = likely
    odds, top, total, factor = tile.odds, tile.top, tile.total, tile.factor
    for a in range(len(by_column)):
        partial = f32(0)
        for i in range(rows):
            partial += odds[a, i] * factor[i]
        by_column[a] += partial
    end = np.uint64(pairs)
    for i in range(rows):
        alone = total[i] < 1 + NEGLIGIBLE
        low, high = (top[i], top[i] + 1) if alone else (np.int32(0), len(by_column))
        for a in range(np.uint32(low), np.uint32(high)):
            q = odds[a, i] * factor[i]
            place[end], column[end], posterior[end] = first + i, a, q
            end += np.uint64(q >= f32(NEGLIGIBLE))
    return np.int64(end)
