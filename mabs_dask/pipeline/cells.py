"""From a Dataset to the blocks of cells that the passes read."""

import dask.array as da
import numpy as np
import xarray as xr

from mabs_dask.io.reading.blocks import COPIES, SECOND_STATE
from mabs_dask.io.reading.objects import row_blocks
from mabs_dask.passes.blocks import Blocks, Progress, silent


def blocks_of(data: xr.Dataset, progress: Progress = silent) -> Blocks:
    y, depth = row_blocks(data)
    arrays = {"y": y} if depth is None else {"y": y, "depth": depth}
    arrays |= {name: _like(y, data[name].data) for name in COPIES if name in data}
    for name, second in zip(("major_cn", "minor_cn"), SECOND_STATE, strict=False):
        if name in data and second in data:  # reads show the mean of a segment's two states
            change = (data["second_share"] * (data[second] - data[name])).fillna(0)
            arrays[name] = _like(y, (data[name] + change).data)
    for name in (x for x in ("known", "cluster", "deaminated") if x in data.data_vars):
        arrays[name] = _like(y, data[name].data)
    names = tuple(map(str, data["samples"].values)) if "samples" in data.coords else ()
    # By way of text, so that a float32 of 0.21 stays 0.21.
    purity = data["purity"].values.astype(str).astype(float) if "purity" in data else None
    return Blocks(arrays, progress, names, purity)


def known_names(data: xr.Dataset) -> tuple[str, ...]:
    """Their numbers, where they have no names."""
    return tuple(map(str, data["known_components"].values)) if "known" in data.data_vars else ()


def _like(y: da.Array, values: np.ndarray | da.Array) -> da.Array:
    """With a line for each row, in the blocks of `y`."""
    values = values[:, None] if values.ndim == 1 else values
    if isinstance(values, da.Array):
        return values.rechunk((y.chunks[0], -1))
    lazy: da.Array = da.from_array(values, (y.chunks[0], -1), name=False)
    return lazy
