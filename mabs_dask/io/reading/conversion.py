"""`mabs.convert`: any input, streamed into a Zarr store in bounded memory."""

from collections.abc import Callable, Sequence
from typing import Any

import xarray as xr

from mabs_dask.io.reading.arrays.stored import read_place
from mabs_dask.io.reading.files import describe, locate
from mabs_dask.io.reading.notes import noting
from mabs_dask.io.reading.options import Location
from mabs_dask.io.reading.reader import (
    as_list,
    locate_all,
    make_options,
    open_all,
    streamed,
)
from mabs_dask.io.reading.streams.collecting import write_store
from mabs_dask.io.reading.streams.selection import select
from mabs_dask.io.stores.places import StorageOptions, by_protocol
from mabs_dask.io.stores.workarea import WorkArea


def convert(
    paths: Location | Sequence[Location],
    output: Location,
    *,
    overwrite: bool = False,
    progress: Callable[[int], None] | None = None,
    storage_options: StorageOptions | None = None,
    **read_options: Any,
) -> xr.Dataset:
    """Write what `read(paths, **read_options)` gives to the store `output`, and open it lazily.

    The store appears only when it is whole. `progress` is called with the rows written so far.
    `output` may be a URL; `storage_options` are as in `fit`.
    """
    given, depth = as_list(paths), read_options.get("depth")
    storage = by_protocol(storage_options, output, *given, depth)
    files = locate_all(given, storage)
    inputs = files if depth is None else [*files, locate(depth)]
    names = [file.name for file in inputs]
    locations = [file.location for file in inputs]
    area = WorkArea(
        output, kind="data", inputs=locations, overwrite=overwrite, storage_options=storage
    )
    with noting(), area:
        options = make_options(**{**read_options, "scratch": area.scratch}, storage_options=storage)
        source = select(streamed(open_all(files, options)), options, describe(files))
        write_store(source, area.store, names, progress)
        area.publish()
    return read_place(area.output).assign_attrs(source=names, input_format=source.format)
