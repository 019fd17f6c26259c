"""The first look at a block: column sums, its share of the SVD, and its rows for the sample."""

from typing import NamedTuple

import numpy as np

from mabs_dask.errors import InputError
from mabs_dask.model.cells import Cells, Sample
from mabs_dask.model.compiled import compiled
from mabs_dask.model.numbers import LARGEST_VALUE
from mabs_dask.model.search.sketch import Drawn, Pilot, Sketch

# Tiles stay in the second-level cache between the loops and the products.
_TILE_CELLS, _LEAST_ROWS = 65_536, 128


class _Columns(NamedTuple):
    cells: np.ndarray
    totals: np.ndarray
    squares: np.ndarray


def block_sketch(start: int, cells: Cells, pilot: Pilot) -> Sketch:
    """`start` is the position of the block's first row in the matrix."""
    n, samples = cells.y.shape
    _require_depths(start, cells.depth)
    products = np.zeros((samples, samples if pilot.probe is None else pilot.probe.shape[1]))
    columns, pairs = _Columns(np.zeros(samples), np.zeros(samples), np.zeros(samples)), 0.0
    unusual = np.empty(n, np.bool_)
    height = max(_LEAST_ROWS, _TILE_CELLS // samples)
    buffer, norms = np.empty((height, samples), np.float32), np.empty(height, np.float32)
    for first in range(0, n, height):
        part = slice(first, first + height)
        values = cells[part].masked
        tile = buffer[: len(values)]
        pairs += _centre(values, pilot.mean, tile, norms, columns)
        if not columns.squares.max() < (LARGEST_VALUE / 2) ** 2:
            _require_values(start + first, values)
        products += tile.T @ (tile if pilot.probe is None else tile @ pilot.probe)
        _mark(pilot.anchors @ tile.T, pilot.anchor_norms, norms, pilot.reach, unusual[part])

    keys = _uniform_keys(start, n, pilot.salt)
    common = keys < pilot.share
    rare = np.flatnonzero(unusual & ~common)
    rare = np.sort(rare[np.argsort(keys[rare], kind="stable")[: pilot.most_rare + 1]])

    def rows(which: np.ndarray) -> Sample:
        return Sample(start + which, cells[which], unusual[which], keys[which])

    drawn = Drawn(rows(np.flatnonzero(common)), rows(rare), pilot.most_rare)
    return Sketch(products, *columns, pairs, drawn)


def require_usable(start: int, cells: Cells) -> None:
    """Refuse what `block_sketch` would."""
    _require_values(start, cells.y)
    _require_depths(start, cells.depth)


def _require_values(start: int, y: np.ndarray) -> None:
    if len(bad := np.argwhere(np.abs(y) > LARGEST_VALUE)):
        row, column = bad[0]
        kind = "infinite" if np.isinf(y[row, column]) else f"beyond ±{LARGEST_VALUE:g}"
        raise InputError(f"the value in row {start + row + 1}, column {column + 1} is {kind}")


def _require_depths(start: int, depth: np.ndarray | None) -> None:
    if depth is None:
        return
    if np.fmin.reduce(depth, None) < 0 or np.fmax.reduce(depth, None) == np.inf:
        row, column = np.argwhere((depth < 0) | np.isinf(depth))[0]
        raise InputError(
            f"the depth in row {start + row + 1}, column {column + 1} is {depth[row, column]:g}; "
            "depths must be finite and at least 0"
        )


@compiled
def _centre(
    y: np.ndarray, mean: np.ndarray, tile: np.ndarray, norms: np.ndarray, columns: _Columns
) -> float:
    """tile = y − mean, with 0 for NaN. Adds each column's cells, sum and sum of squares to
    `columns`, and returns how many ordered pairs of cells are observed within rows."""
    samples = y.shape[1]
    zero, one = np.float32(0), np.float32(1)
    cells, total = np.zeros(samples, np.float32), np.zeros(samples, np.float32)
    squares, pairs = np.zeros(samples, np.float32), 0.0
    for i in range(len(y)):
        norm = seen = zero
        for j in range(samples):
            observed = y[i, j] == y[i, j]
            value = y[i, j] - mean[j] if observed else zero
            tile[i, j] = value
            cells[j] += one if observed else zero
            total[j] += value
            squares[j] += value * value
            norm += value * value
            seen += one if observed else zero
        norms[i] = norm
        pairs += float(seen) * (float(seen) - 1)
    for j in range(samples):
        columns.cells[j] += cells[j]
        columns.totals[j] += total[j]
        columns.squares[j] += squares[j]
    return pairs


@compiled
def _mark(
    products: np.ndarray, offsets: np.ndarray, norms: np.ndarray, reach: float, unusual: np.ndarray
) -> None:
    """Mark the rows whose squared distance to every anchor is more than `reach`."""
    nearest = np.full(len(unusual), np.inf, np.float32)
    for a in range(len(products)):
        for i in range(len(unusual)):
            distance = offsets[a] - np.float32(2) * products[a, i]
            nearest[i] = distance if distance < nearest[i] else nearest[i]
    for i in range(len(unusual)):
        unusual[i] = nearest[i] + norms[i] > reach


@compiled
def _uniform_keys(start: int, n: int, salt: int) -> np.ndarray:
    """A uniform number for each row, from its position alone (SplitMix64), so that the sample does
    not depend on how the rows are cut into blocks."""
    keys = np.empty(n)
    for i in range(n):
        z = np.uint64(salt) + np.uint64(start + i) * np.uint64(0x9E3779B97F4A7C15)
        z = (z ^ (z >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
        z = (z ^ (z >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
        keys[i] = np.int64((z ^ (z >> np.uint64(31))) >> np.uint64(11)) * 2.0**-53
    return keys
