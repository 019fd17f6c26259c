"""Scoring (row, pattern) pairs exactly, and summing them once their posterior is known.

Copy numbers and erasure reach the compiled functions as None where a fit has none, so that Numba
leaves their code out.
"""

from typing import Any, NamedTuple

import numpy as np
from numba.extending import register_jitable

from mabs_dask.kernels.reads.copies import shown_shares
from mabs_dask.kernels.reads.density import beta_binomial
from mabs_dask.kernels.reads.records import (
    ClassSums,
    CopyNumbers,
    Counts,
    Pairs,
    SiteClass,
    Slopes,
    Zeros,
)
from mabs_dask.kernels.vector import f32
from mabs_dask.model.compiled import compiled

# Cells are scored in one flat loop, so that it vectorises for any M. This many fit the first cache.
_BATCH_CELLS = 1024
# A pair with a smaller posterior is lost in the rounding of the sums.
NEGLIGIBLE = 1e-6
# A zero keeps this share of its usual weight, so that a step stays finite where zeros say nothing.
LEAST_WEIGHT = 1e-3


class _Batch(NamedTuple):
    """Work space for the cells of some pairs: (pairs, M), or the same taken flat."""

    alt: np.ndarray
    depth: np.ndarray
    size: np.ndarray  # 1/ρ − 1
    gain: np.ndarray  # the slope of the share in the centre
    density: np.ndarray


@register_jitable(forceinline=True)
def _share(centre: Any, stray: Any) -> Any:
    return stray + (f32(1) - f32(2) * stray) * min(max(centre, f32(0)), f32(1))


@register_jitable(forceinline=True)
def node(place: Any, nodes: Any) -> Any:
    """The node at or below a place, and how far it is to the next."""
    index = min(np.int32(place if place > 0 else 0), np.int32(nodes - 2))  # NaN too stays within
    return np.uint32(index), f32(place - f32(index))


def score_pairs(
    counts: Counts,
    numbers: CopyNumbers,
    pairs: Pairs,
    site: SiteClass,
    zeros: Zeros,
    slopes: Slopes,
    score: np.ndarray,
) -> None:
    """Fill `slopes`, and add each pair's log density to `score`."""
    samples = counts.alt.shape[1]
    room = np.empty((len(_Batch._fields), max(_BATCH_CELLS // samples, 1), samples), f32)
    batch, flat = _Batch(*room), _Batch(*room.reshape(len(room), -1))
    batch.size[:] = 1 / site.overdispersion - 1
    optional = numbers if len(numbers.major) else None, zeros if len(zeros.table) else None
    shares = slopes.share.reshape(-1, samples)
    _score_pairs(counts, pairs, site, *optional, batch, flat, shares, slopes, score)


@compiled
def _score_pairs(
    counts: Counts,
    pairs: Pairs,
    site: SiteClass,
    numbers: CopyNumbers | None,
    zeros: Zeros | None,
    batch: _Batch,
    flat: _Batch,
    p: np.ndarray,  # `slopes.share` as (pairs, M)
    slopes: Slopes,
    score: np.ndarray,
) -> None:
    alt, depth, _, gain, density = batch
    (height, samples), centres, stray = alt.shape, pairs.centres, site.stray
    for first in range(0, len(score), height):
        count = min(height, len(score) - first)
        for i in range(count):
            pair = np.uint32(first + i)
            row, line = np.uint32(pairs.row[pair]), np.uint32(pairs.line[pair])
            for j in range(samples):
                alt[i, j], depth[i, j] = counts.alt[row, j], counts.depth[row, j]
                p[pair, j] = _share(centres[line, j], stray)
            if numbers is not None:  # the multiplicities are not wanted, and `density` is free
                score[pair] += shown_shares(
                    counts,
                    numbers,
                    site.overdispersion,
                    row,
                    centres[line],
                    p[pair],
                    gain[i],
                    density[i],
                )
                for j in range(samples):
                    p[pair, j] = _share(p[pair, j], stray)
        start, cells = np.uint64(first * samples), np.uint64(count * samples)
        _score_cells(flat, start, cells, slopes)
        if zeros is not None:
            _score_zeros(batch, first, count, zeros, slopes)
        if numbers is not None:
            _chain(flat.gain, start, cells, slopes)
        for i in range(count):
            total = f32(0)
            for j in range(samples):
                total += density[i, j]
            score[first + i] += total


@compiled
def _score_cells(batch: _Batch, start: Any, cells: Any, slopes: Slopes) -> None:
    """Fill the flat batch's density, and `slopes` from `start` on. Unsigned places vectorise."""
    alt, depth, size, _, density = batch
    p, centre, centre_weight, spread, spread_weight = slopes
    for c in range(cells):
        at = start + c
        density[c], centre[at], centre_weight[at], spread[at], spread_weight[at] = beta_binomial(
            alt[c], depth[c], p[at], size[c]
        )


@compiled
def _chain(gain: np.ndarray, start: Any, cells: Any, slopes: Slopes) -> None:
    """From slopes in the share that copy numbers show, to slopes in the centre."""
    centre, weight = slopes.centre, slopes.centre_weight
    for c in range(cells):
        centre[start + c] *= gain[c]
        weight[start + c] *= gain[c] * gain[c]


@compiled
def _score_zeros(batch: _Batch, first: int, count: int, zeros: Zeros, slopes: Slopes) -> None:
    """Score anew the cells that may have been erased, from between the table's nodes."""
    alt, depth, _, _, density = batch
    table, samples = zeros.table, alt.shape[1]
    widths, depths, centres, _ = table.shape
    for j in range(samples):
        r, up = node(zeros.by_sample[j], widths)
        for i in range(count):
            if alt[i, j] > 0 or depth[i, j] == 0:
                continue
            d, deeper = node(zeros.by_depth[min(int(depth[i, j]), len(zeros.by_depth) - 1)], depths)
            cell = (first + i) * samples + j
            c, along = node(np.sqrt(slopes.share[cell]) * f32(centres - 1), centres)
            value = slope = weight = spread = f32(0)
            for x in range(2):
                for y in range(2):
                    both = (up if x else f32(1) - up) * (deeper if y else f32(1) - deeper)
                    for z in range(2):
                        share = both * (along if z else f32(1) - along)
                        value += share * table[r + x, d + y, c + z, 0]
                        slope += share * table[r + x, d + y, c + z, 1]
                        weight += share * table[r + x, d + y, c + z, 2]
                        spread += share * table[r + x, d + y, c + z, 3]
            density[i, j], slopes.centre[cell], slopes.spread[cell] = value, slope, spread
            usual = slopes.centre_weight[cell]
            slopes.centre_weight[cell] = max(weight, slope * slope, f32(LEAST_WEIGHT) * usual)


def sum_pairs(
    counts: Counts,
    pairs: Pairs,
    zeros: Zeros,
    slopes: Slopes,
    posterior: np.ndarray,  # (pairs,), times the row's weight
    sums: ClassSums,
) -> None:
    by_pair = Slopes._make(x.reshape(-1, counts.alt.shape[1]) for x in slopes)
    _sum_pairs(counts.depth, pairs, by_pair, posterior, sums)
    if len(zeros.table):
        _sum_zeros(counts, pairs.row, zeros, by_pair.share, posterior, sums.zeros)


@compiled
def _sum_pairs(
    depth: np.ndarray, pairs: Pairs, slopes: Slopes, posterior: np.ndarray, sums: ClassSums
) -> None:
    _, centre, centre_weight, spread, spread_weight = slopes
    weight, pull, rows, wider, wider_weight, cells, _ = sums
    for pair in range(len(posterior)):
        q, row, line = posterior[pair], np.uint32(pairs.row[pair]), np.uint32(pairs.line[pair])
        rows[line] += q
        if q < NEGLIGIBLE:
            continue
        for j in range(len(cells)):
            weight[line, j] += q * centre_weight[pair, j]
            pull[line, j] += q * centre[pair, j]
        for j in range(len(cells)):
            wider[j] += q * spread[pair, j]
            wider_weight[j] += q * spread_weight[pair, j]
            cells[j] += q if depth[row, j] > 0 else f32(0)


@compiled
def _sum_zeros(
    counts: Counts,
    rows: np.ndarray,
    zeros: Zeros,
    p: np.ndarray,
    posterior: np.ndarray,
    nodes: np.ndarray,  # gains the cells without alternative reads
) -> None:
    widths, depths, centres = nodes.shape
    for pair in range(len(posterior)):
        q, row = posterior[pair], np.uint32(rows[pair])
        for j in range(0 if q < NEGLIGIBLE else p.shape[1]):
            depth = counts.depth[row, j]
            if counts.alt[row, j] > 0 or depth == 0:
                continue
            r, up = node(zeros.by_sample[j], widths)
            d, deeper = node(zeros.by_depth[min(int(depth), len(zeros.by_depth) - 1)], depths)
            c, along = node(np.sqrt(p[pair, j]) * f32(centres - 1), centres)
            for x in range(2):
                for y in range(2):
                    both = q * (up if x else f32(1) - up) * (deeper if y else f32(1) - deeper)
                    nodes[r + x, d + y, c] += both * (f32(1) - along)
                    nodes[r + x, d + y, c + 1] += both * along
