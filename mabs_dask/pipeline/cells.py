"""From a Dataset to the blocks of cells that the passes read."""

import xarray as xr

from mabs_dask.io.reading.arrays.objects import row_blocks
from mabs_dask.io.reading.inputs import as_data
from mabs_dask.model.cells import Cells
from mabs_dask.passes.blocks import Blocks, Progress, silent


def blocks_of(data: xr.Dataset, progress: Progress = silent) -> Blocks:
    y, depth = row_blocks(data)
    names = tuple(map(str, data["samples"].values)) if "samples" in data.coords else ()
    return Blocks({"y": y} if depth is None else {"y": y, "depth": depth}, progress, names)


def inline_blocks(cells: Cells) -> Blocks:
    """Cells that a task already holds, for passes that run within it."""
    return Blocks(blocks_of(as_data(cells.y, cells.depth)).arrays, inline=True)
