"""Scoring (row, pattern) pairs exactly, and summing them once their posterior is known."""

from typing import Any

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


@register_jitable(forceinline=True)
def _share(centre: Any, stray: Any) -> Any:
    return stray + (f32(1) - f32(2) * stray) * min(max(centre, f32(0)), f32(1))


@register_jitable(forceinline=True)
def node(place: Any, nodes: Any) -> Any:
    """The node at or below a place, and how far it is to the next."""
    index = min(np.int32(place if place > 0 else 0), np.int32(nodes - 2))  # NaN too stays within
    return np.uint32(index), f32(place - f32(index))


@compiled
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
    samples, centres = counts.alt.shape[1], pairs.centres
    height = max(_BATCH_CELLS // samples, 1)
    alt, depth = np.empty((height, samples), f32), np.empty((height, samples), f32)
    gain, size = np.empty((height, samples), f32), np.empty((height, samples), f32)
    shown, copies, changed = np.empty(samples, f32), np.empty(samples, f32), len(numbers.major) > 0
    density = np.empty((height, samples), f32)
    for i in range(height):
        for j in range(samples):
            size[i, j] = f32(1) / site.overdispersion[j] - f32(1)
    for first in range(0, len(score), height):
        count = min(height, len(score) - first)
        cells = slice(first * samples, (first + count) * samples)
        p = slopes.share[cells].reshape(count, samples)
        for i in range(count):
            row, line = np.uint32(pairs.row[first + i]), np.uint32(pairs.line[first + i])
            for j in range(samples):
                alt[i, j], depth[i, j] = counts.alt[row, j], counts.depth[row, j]
                p[i, j] = _share(centres[line, j], site.stray)
            if changed:
                score[first + i] += shown_shares(
                    counts, numbers, site.overdispersion, row, centres[line], shown, gain[i], copies
                )
                for j in range(samples):
                    p[i, j] = _share(shown[j], site.stray)
        part = Slopes(
            slopes.share[cells],
            slopes.centre[cells],
            slopes.centre_weight[cells],
            slopes.spread[cells],
            slopes.spread_weight[cells],
        )
        _score_cells(alt.ravel(), depth.ravel(), size.ravel(), density.ravel(), part)
        if len(zeros.table):
            _score_zeros(alt[:count], depth, p, zeros, density, part)
        if changed:
            _chain(gain.ravel(), part)
        for i in range(count):
            total = f32(0)
            for j in range(samples):
                total += density[i, j]
            score[first + i] += total


@compiled
def _score_cells(
    alt: np.ndarray,
    depth: np.ndarray,
    size: np.ndarray,
    density: np.ndarray,  # out
    slopes: Slopes,  # out, but for the shares
) -> None:
    p, centre, centre_weight, spread, spread_weight = slopes
    for c in range(len(centre)):
        density[c], centre[c], centre_weight[c], spread[c], spread_weight[c] = beta_binomial(
            alt[c], depth[c], p[c], size[c]
        )


@compiled
def _chain(gain: np.ndarray, slopes: Slopes) -> None:
    """From slopes in the share that copy numbers show, to slopes in the centre."""
    centre, weight = slopes.centre, slopes.centre_weight
    for c in range(len(centre)):
        centre[c] *= gain[c]
        weight[c] *= gain[c] * gain[c]


@compiled
def _score_zeros(
    alt: np.ndarray,
    depth: np.ndarray,
    p: np.ndarray,
    zeros: Zeros,
    density: np.ndarray,
    slopes: Slopes,
) -> None:
    """Score anew the cells that may have been erased, from between the table's nodes."""
    table, samples = zeros.table, alt.shape[1]
    widths, depths, centres, _ = table.shape
    for j in range(samples):
        r, up = node(zeros.by_sample[j], widths)
        for i in range(len(alt)):
            if alt[i, j] > 0 or depth[i, j] == 0:
                continue
            d, deeper = node(zeros.by_depth[min(int(depth[i, j]), len(zeros.by_depth) - 1)], depths)
            c, along = node(np.sqrt(p[i, j]) * f32(centres - 1), centres)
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
            cell = i * samples + j
            density[i, j], slopes.centre[cell], slopes.spread[cell] = value, slope, spread
            usual = slopes.centre_weight[cell]
            slopes.centre_weight[cell] = max(weight, slope * slope, f32(LEAST_WEIGHT) * usual)


@compiled
def sum_pairs(
    counts: Counts,
    pairs: Pairs,
    zeros: Zeros,
    slopes: Slopes,
    posterior: np.ndarray,  # (pairs,), times the row's weight
    sums: ClassSums,
) -> None:
    samples, size = counts.alt.shape[1], (len(posterior), counts.alt.shape[1])
    centre, centre_weight = slopes.centre.reshape(size), slopes.centre_weight.reshape(size)
    spread, spread_weight = slopes.spread.reshape(size), slopes.spread_weight.reshape(size)
    weight, pull, rows, wider, wider_weight, cells, nodes = sums
    for pair in range(len(posterior)):
        q, row, line = posterior[pair], np.uint32(pairs.row[pair]), np.uint32(pairs.line[pair])
        rows[line] += q
        if q < NEGLIGIBLE:
            continue
        for j in range(samples):
            weight[line, j] += q * centre_weight[pair, j]
            pull[line, j] += q * centre[pair, j]
        for j in range(samples):
            wider[j] += q * spread[pair, j]
            wider_weight[j] += q * spread_weight[pair, j]
            cells[j] += q if counts.depth[row, j] > 0 else f32(0)
        for j in range(samples if len(zeros.table) else 0):
            depth = counts.depth[row, j]
            if counts.alt[row, j] > 0 or depth == 0:
                continue
            widths, depths, centres = nodes.shape
            r, up = node(zeros.by_sample[j], widths)
            d, deeper = node(zeros.by_depth[min(int(depth), len(zeros.by_depth) - 1)], depths)
            place = np.sqrt(slopes.share[pair * samples + j]) * f32(centres - 1)
            c, along = node(place, centres)
            for x in range(2):
                for y in range(2):
                    both = q * (up if x else f32(1) - up) * (deeper if y else f32(1) - deeper)
                    nodes[r + x, d + y, c] += both * (f32(1) - along)
                    nodes[r + x, d + y, c + 1] += both * along
