"""Each row's posterior over all columns, a tile at a time."""

from typing import NamedTuple

import numpy as np

from mabs_dask.kernels.intrinsics import reinterpret
from mabs_dask.kernels.reads.by_count.lines import NARROW, sum_narrow, sum_wide
from mabs_dask.kernels.reads.by_count.tables import Columns, Tables
from mabs_dask.kernels.reads.pairs import NEGLIGIBLE
from mabs_dask.kernels.reads.records import Counts
from mabs_dask.kernels.reads.rows import against_outliers, count_reads
from mabs_dask.kernels.vector import PITCH, TILE, exp, f32, log, turn
from mabs_dask.model.compiled import compiled

# A cell's two lines within its sample's table share 32 bits, and a table has up to three
# sections.
HALF_BITS = 16
MOST_REACH = 2**HALF_BITS // 4


class Verdicts(NamedTuple):
    """By row."""

    pattern: np.ndarray
    confidence: np.ndarray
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


@compiled
def score_rows(
    y: np.ndarray,
    depth: np.ndarray,
    weight: np.ndarray,
    kept: np.ndarray,  # (rows,): as `survive` gives it
    log_outlier: float,  # of their share
    columns: Columns,
    tables: Tables,
    verdicts: Verdicts,  # out
    likely: Likely,  # out, with room for all pairs
) -> tuple[int, float, float, float]:
    """Returns the number of pairs, and the sums of `against_outliers`."""
    (n, samples), width = y.shape, tables.by_reads.shape[2]
    alt, reads = np.empty((TILE, samples), f32), np.empty((TILE, samples), f32)
    of_reads, of_depth = (
        np.empty((2, TILE, samples), np.uint32),
        np.empty((1, TILE, samples), np.uint32),
    )
    lines, sample = np.empty((TILE, samples), f32), np.empty(TILE * samples, np.int32)
    for cell in range(len(sample)):
        sample[cell] = cell % samples
    scores, by_class = np.zeros((TILE, width), f32), np.zeros((TILE, NARROW), f32)
    odds, terms = np.empty((width, PITCH), f32), np.empty((NARROW, PITCH), f32)
    far, inside, total = np.empty(TILE, f32), np.empty(TILE, f32), np.empty(TILE, f32)
    counted, top = np.empty(TILE, f32), np.empty(TILE, np.int32)
    pairs, log_likelihood, outliers, gain = 0, 0.0, 0.0, 0.0
    for start in range(0, n, TILE):
        rows = min(TILE, n - start)
        part, counts = slice(start, start + rows), Counts(alt[:rows], reads[:rows])
        inlier, deep = verdicts.inlier[part], verdicts.deep[part]
        count_reads(y[part], depth[part], counts, far)
        _locate(counts, sample, tables, of_reads, of_depth, lines, deep)
        turn(lines, 0, rows, likely.lines[start // TILE])
        for i in range(rows):
            counted[i] = f32(0) if deep[i] else weight[start + i]
            if not deep[i]:
                sum_wide(tables.by_reads, of_reads, scores, i)
                sum_narrow(tables.by_depth, of_depth, by_class, i)
        turn(scores, 0, rows, odds)
        turn(by_class, 0, rows, terms)
        _weigh(columns.log_prior, terms, rows, odds, top, inside, total)
        for i in range(rows):
            inside[i] += kept[start + i] + log(total[i])
            far[i] += f32(log_outlier)
        sums = against_outliers(inside[:rows], far, counted, inlier)
        log_likelihood, outliers, gain = (
            log_likelihood + sums[0],
            outliers + sums[1],
            gain + sums[2],
        )
        for i in range(rows):
            counted[i] *= inlier[i] / total[i]
        _label(
            columns,
            odds,
            total,
            inlier,
            verdicts.pattern[part],
            verdicts.confidence[part],
            verdicts.stray[part],
        )
        pairs = _list(
            odds, top, total, counted[:rows], start // TILE * samples * PITCH, pairs, likely
        )
    return pairs, log_likelihood, outliers, gain


@compiled
def _locate(
    counts: Counts,
    sample: np.ndarray,  # of each cell, taken flat
    tables: Tables,
    of_reads: np.ndarray,  # out: where each cell's lines begin in the flat tables
    of_depth: np.ndarray,  # out
    lines: np.ndarray,  # out: as in `Likely`
    deep: np.ndarray,  # out, (rows,)
) -> None:
    height, width = np.int32(tables.by_reads.shape[1]), np.int32(tables.by_reads.shape[2])
    reach = np.int32(tables.by_depth.shape[1])
    erased, limit, beyond = height > 2 * reach, f32(reach - 1), 0
    alt, depth, packed = counts.alt.ravel(), counts.depth.ravel(), lines.ravel()
    first, second, third = of_reads[0].ravel(), of_reads[1].ravel(), of_depth.ravel()
    for c in range(len(alt)):
        beyond |= depth[c] > limit
    for c in range(len(alt)):
        a, d = np.int32(min(alt[c], limit)), np.int32(min(depth[c], limit))
        other = np.int32(reach + d - a)
        a = np.int32(2 * reach + d) if erased & (a == 0) & (d > 0) else a
        first[c] = (sample[c] * height + a) * width
        second[c] = (sample[c] * height + other) * width
        third[c] = (sample[c] * reach + d) * NARROW
        packed[c] = reinterpret(np.int32(a | (other << HALF_BITS)))
    for i in range(len(deep)):
        deep[i] = False
        for j in range(counts.depth.shape[1] if beyond else 0):
            deep[i] |= counts.depth[i, j] > limit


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
def _label(
    columns: Columns,
    odds: np.ndarray,
    total: np.ndarray,
    inlier: np.ndarray,
    pattern: np.ndarray,  # out: the likeliest over all classes
    confidence: np.ndarray,  # out
    stray: np.ndarray,  # out
) -> None:
    (classes, size), rows = columns.log_prior.shape, len(pattern)
    summed, chosen = np.empty(rows, f32), np.zeros(rows, np.int32)
    for i in range(rows):
        confidence[i], stray[i] = 0, 0
    for k in range(size):
        line, label = odds[k], np.int32(k)
        for c in range(1, classes):
            more, share = odds[c * size + k], columns.stray[c]
            for i in range(rows):
                stray[i] += share * more[i]
            for i in range(rows):
                summed[i] = more[i] + (summed[i] if c > 1 else line[i])
        line = summed if classes > 1 else line
        for i in range(rows):
            better = line[i] > confidence[i]
            chosen[i], confidence[i] = label if better else chosen[i], max(line[i], confidence[i])
    for i in range(rows):
        pattern[i] = chosen[i]
        confidence[i] = min(confidence[i] * inlier[i] / total[i], f32(1))
        stray[i] /= total[i]


@compiled
def _list(
    odds: np.ndarray,
    top: np.ndarray,
    total: np.ndarray,
    factor: np.ndarray,  # (rows,): from odds to a weighted posterior
    first: int,  # the place of the tile's first row
    pairs: int,
    likely: Likely,
) -> int:
    """Append the tile's pairs, and return how many there are then."""
    place, column, posterior, _, by_column = likely
    for a in range(len(by_column)):
        line, partial = odds[a], f32(0)
        for i in range(len(factor)):
            partial += line[i] * factor[i]
        by_column[a] += partial
    end = np.uint64(pairs)
    for i in range(len(factor)):
        alone = total[i] < 1 + NEGLIGIBLE
        for a in range(
            np.uint32(top[i] if alone else 0), np.uint32(top[i] + 1 if alone else len(by_column))
        ):
            q = odds[a, i] * factor[i]
            place[end], column[end], posterior[end] = first + i, a, q
            end += np.uint64(q >= f32(NEGLIGIBLE))
    return int(np.int64(end))
