"""The first look at a block: column sums, its share of the SVD, and its rows for the sample."""

from typing import NamedTuple

import numpy as np

from mabs_dask.errors import InputError
from mabs_dask.kernels.intrinsics import PATCH_COLUMNS, PATCH_ROWS, add_patch
from mabs_dask.kernels.table import NO_DEPTH
from mabs_dask.kernels.vector import f32
from mabs_dask.model.cells import Cells, Sample
from mabs_dask.model.compiled import compiled
from mabs_dask.model.numbers import LARGEST_VALUE
from mabs_dask.model.spectral.sketch import Drawn, Pilot, Sketch

# A slab stays in the first-level cache between the loops and the products.
_SLAB_ROWS = 64
# Sums are float32 within a tile: of at most this many rows, or of these cells and two slabs.
_TILE_ROWS, _TILE_CELLS = 2048, 2**17
_NAN, _INFINITY = f32(np.nan), f32(np.inf)


class _Sums(NamedTuple):
    gaps: np.ndarray  # (M,)
    totals: np.ndarray  # (M,)
    squares: np.ndarray  # (M,)
    lower: np.ndarray  # the lower triangle of CᵀC, or empty


class _Work(NamedTuple):
    """Filled up with zeros to whole patches."""

    centred: np.ndarray  # (rows, M), with 0 where unobserved: a whole tile, or one slab at a time
    norms: np.ndarray  # (slab,): its rows' squared lengths
    anchors: np.ndarray  # (M, anchors), times −2
    anchor_norms: np.ndarray  # infinite for those that only fill up
    distances: np.ndarray  # (slab, anchors): squared, but for the rows' own lengths


def block_sketch(start: int, cells: Cells, pilot: Pilot) -> Sketch:
    """`start` is the position of the block's first row in the matrix."""
    n, samples = cells.y.shape
    exact, width = pilot.probe is None, _whole(samples, PATCH_COLUMNS)
    height = _whole(min(max(_TILE_CELLS // samples, 2 * _SLAB_ROWS), _TILE_ROWS), _SLAB_ROWS)
    work = _workspace(pilot, _SLAB_ROWS if exact else height, width)
    products = np.zeros((samples, samples if pilot.probe is None else pilot.probe.shape[1]))
    columns, pairs, unusual = np.zeros((3, samples)), 0.0, np.empty(n, np.bool_)
    for first in range(0, n, height):
        part = slice(first, first + height)
        y, depth = cells.y[part], NO_DEPTH if cells.depth is None else cells.depth[part]
        by_column, lower = np.zeros((3, samples), f32), np.zeros((width * exact, width), f32)
        sums = _Sums(by_column[0], by_column[1], by_column[2], lower)
        within, sound = _scan(y, depth, pilot.mean, pilot.reach, work, sums, unusual[part])
        if not (sound and sums.squares.max() < (LARGEST_VALUE / 2) ** 2):
            _require_depths(start + first, cells[part].depth)
            _require_values(start + first, cells[part].masked)
        if pilot.probe is None:
            products += lower[:samples, :samples]
        else:
            centred = work.centred[: len(y), :samples]
            products += centred.T @ (centred @ pilot.probe)
        columns += by_column
        pairs += within
    if exact:
        products = np.tril(products) + np.tril(products, -1).T

    keys = uniform_keys(start, n, pilot.salt)
    common = keys < pilot.share
    rare = np.flatnonzero(unusual & ~common)
    rare = np.sort(rare[np.argsort(keys[rare], kind="stable")[: pilot.most_rare + 1]])

    def rows(which: np.ndarray) -> Sample:
        return Sample(start + which, cells[which], unusual[which], keys[which])

    drawn = Drawn(rows(np.flatnonzero(common)), rows(rare), pilot.most_rare)
    return Sketch(products, n - columns[0], columns[1], columns[2], pairs, drawn)


def _workspace(pilot: Pilot, rows: int, width: int) -> _Work:
    count, samples = pilot.anchors.shape
    anchors = np.zeros((width, _whole(count, PATCH_COLUMNS)), f32)
    anchor_norms = np.full(anchors.shape[1], np.inf, f32)
    anchors[:samples, :count], anchor_norms[:count] = -2 * pilot.anchors.T, pilot.anchor_norms
    distances = np.empty((_SLAB_ROWS, len(anchor_norms)), f32)
    return _Work(
        np.zeros((rows, width), f32), np.empty(_SLAB_ROWS, f32), anchors, anchor_norms, distances
    )


def _whole(count: int, unit: int) -> int:
    return -(-count // unit) * unit


def require_usable(start: int, cells: Cells) -> None:
    """Refuse what `block_sketch` would."""
    _require_values(start, cells.y)
    _require_depths(start, cells.depth)


def _require_values(start: int, y: np.ndarray) -> None:
    if (bad := np.abs(y) > LARGEST_VALUE).any():
        row, column = np.argwhere(bad)[0]
        kind = "infinite" if np.isinf(y[row, column]) else f"beyond ±{LARGEST_VALUE:g}"
        raise InputError(f"the value in row {start + row + 1}, column {column + 1} is {kind}")


def _require_depths(start: int, depth: np.ndarray | None) -> None:
    if depth is not None and (bad := (depth < 0) | (depth == np.inf)).any():
        row, column = np.argwhere(bad)[0]
        raise InputError(
            f"the depth in row {start + row + 1}, column {column + 1} is {depth[row, column]:g}; "
            "depths must be finite and at least 0"
        )


@compiled
def _scan(
    y: np.ndarray,
    depth: np.ndarray,  # or empty
    mean: np.ndarray,
    reach: float,
    work: _Work,
    sums: _Sums,  # out
    unusual: np.ndarray,  # out: the rows whose squared distance to every anchor is beyond reach
) -> tuple[float, bool]:
    """How many ordered pairs of cells are observed within rows, and whether depths are sound."""
    centred, norms, anchors, anchor_norms, distances = work
    gaps, totals, squares, lower = sums
    samples, pairs, unsound = len(mean), 0.0, False
    for first in range(0, len(y), _SLAB_ROWS):
        rows, top = min(_SLAB_ROWS, len(y) - first), first % len(centred)
        slab = centred[top : top + _SLAB_ROWS]
        for i in range(rows):
            if len(depth):
                for j in range(samples):
                    reads = depth[first + i, j]
                    unsound |= (reads < 0) | (reads == _INFINITY)
                    slab[i, j] = y[first + i, j] - mean[j] if reads > 0 else _NAN
            else:
                for j in range(samples):
                    slab[i, j] = y[first + i, j] - mean[j]
        for i in range(rows):
            norm, seen = f32(0), f32(samples)
            for j in range(samples):
                norm += slab[i, j] * slab[i, j]
            if norm != norm:
                norm = f32(0)
                for j in range(samples):
                    gap = f32(0) if slab[i, j] == slab[i, j] else f32(1)
                    slab[i, j] = slab[i, j] if gap == 0 else f32(0)
                    norm += slab[i, j] * slab[i, j]
                    gaps[j] += gap
                    seen -= gap
            norms[i] = norm
            pairs += np.float64(seen) * (seen - 1)
            for j in range(samples):
                totals[j] += slab[i, j]
                squares[j] += slab[i, j] * slab[i, j]
            for a in range(len(anchor_norms)):
                distances[i, a] = anchor_norms[a]

        for i in range(0, rows, PATCH_ROWS):
            for a in range(0, len(anchor_norms), PATCH_COLUMNS):
                add_patch(slab, anchors, distances, i, a)
        for i in range(rows):
            room, near = f32(reach) - norms[i], False
            for a in range(len(anchor_norms)):
                near |= distances[i, a] <= room
            unusual[first + i] = not near
        across, filled = slab.T, slab[:rows]
        for j in range(0, len(lower), PATCH_ROWS):
            for k in range(0, j + 1, PATCH_COLUMNS):
                add_patch(across, filled, lower, j, k)
    return pairs, not unsound


@compiled
def uniform_keys(start: int, n: int, salt: int) -> np.ndarray:
    """A uniform number for each row, from its position alone (SplitMix64), so that the sample does
    not depend on how the rows are cut into blocks."""
    keys = np.empty(n)
    for i in range(n):
        z = np.uint64(salt) + np.uint64(start + i) * np.uint64(0x9E3779B97F4A7C15)
        z = (z ^ (z >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
        z = (z ^ (z >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
        keys[i] = np.int64((z ^ (z >> np.uint64(31))) >> np.uint64(11)) * 2.0**-53
    return keys
