"""Where matched letters are kept for the passes: in memory, or in a store that workers read."""

from collections.abc import Callable, Iterable
from functools import partial
from typing import Any

import dask.array as da
import numpy as np
import xarray as xr

from mabs_dask.io.reading.arrays.stored import read_object
from mabs_dask.io.reading.files import File
from mabs_dask.io.reading.known.panel import piece_rows
from mabs_dask.io.reading.options import Options
from mabs_dask.io.reading.reader import IN_MEMORY_CELLS
from mabs_dask.io.stores.places import Place


def stripe_rows(y: xr.DataArray, width: int) -> int:
    """As many as a piece has or fewer, so that a block of `y` is about a whole number of them."""
    block = y.chunks[0][0] if y.chunks else len(y)
    return -(-block // -(-block // piece_rows(width)))


def keep(
    stripes: Iterable[np.ndarray], y: xr.DataArray, width: int, folder: Callable[[], Place]
) -> Any:
    """One array of the stripes, which is lazy and in the same blocks if `y` is."""
    shape, rows = (len(y), width), stripe_rows(y, width)
    in_memory = y.chunks is None or len(y) * width <= IN_MEMORY_CELLS
    place = None if in_memory else folder() / "known.zarr"
    array = np.empty(shape, np.float32) if place is None else _create(place, shape, rows)
    for start, letters in zip(range(0, len(y), rows), stripes, strict=True):
        array[start : start + rows] = letters
    if y.chunks is None:
        return array
    chunks = (y.chunks[0], (width,))
    if place is None:
        return da.from_array(array, chunks, name=False)
    stored = read_object(array, File(str(place), str(place)), Options()).arrays
    assert stored is not None
    read = partial(_read, stored["y"], np.cumsum((0, *y.chunks[0])))
    return da.map_blocks(read, chunks=chunks, meta=np.empty((0, 0), np.float32))


def _create(place: Place, shape: tuple[int, int], rows: int) -> Any:
    import zarr

    from mabs_dask.io.stores.guards import plain_store
    from mabs_dask.io.stores.zarr_rows import CODEC

    store = plain_store(place, read_only=False)
    return zarr.create_array(
        store,
        shape=shape,
        chunks=(rows, shape[1]),
        dtype=np.float32,
        fill_value=np.nan,
        compressors=CODEC,
    )


def _read(stored: Any, edges: np.ndarray, block_id: tuple[int, ...] = (0,)) -> np.ndarray:
    letters: np.ndarray = stored[int(edges[block_id[0]]) : int(edges[block_id[0] + 1])]
    return letters
