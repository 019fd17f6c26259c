"""`mabs.convert`: any input, streamed into a Zarr store in bounded memory."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import AbstractContextManager, nullcontext
from typing import TYPE_CHECKING, Any

from mabs_dask.io.reading.files import as_list, describe, locate, locate_all
from mabs_dask.io.reading.notes import noting
from mabs_dask.io.reading.options import Location, as_locations, make_options
from mabs_dask.io.reading.reader import open_files, open_written
from mabs_dask.io.reading.running import reporting_rows
from mabs_dask.io.reading.shelf import shelving
from mabs_dask.io.reading.source import is_small
from mabs_dask.io.reading.store.dataset import Written
from mabs_dask.io.reading.store.storing import shelve
from mabs_dask.io.stores.places import Place, StorageOptions, by_protocol
from mabs_dask.io.stores.workarea import WorkArea

if TYPE_CHECKING:
    import xarray as xr


def convert(
    paths: Location | Sequence[Location],
    output: Location,
    *,
    overwrite: bool = False,
    progress: Callable[[int], None] | None = None,
    storage_options: StorageOptions | None = None,
    **read_options: Any,
) -> "xr.Dataset":
    """Write what `read(paths, **read_options)` gives to the store `output`, and open it lazily.

    The store appears only when it is whole. `progress` is called with the rows read so far.
    `output` may be a URL; `storage_options` are as in `fit`. A VCF, a BCF, a store or several files
    are converted in parts, on the active Dask client or else on threads.
    """
    return open_written(
        *write_data(paths, output, overwrite, progress, storage_options, read_options)
    )


def write_data(
    paths: Location | Sequence[Location],
    output: Location,
    overwrite: bool,
    progress: Callable[[int], None] | None,
    storage_options: StorageOptions | None,
    read_options: Mapping[str, Any],
    running: Callable[[], AbstractContextManager[object]] = nullcontext,
) -> tuple[Place, Written]:
    """`convert`, short of opening the store. `running` is entered once the request is checked."""
    given, depth = as_list(paths), as_locations(read_options.get("depth"))
    storage = by_protocol(storage_options, output, *given, *depth)
    files = locate_all(given, storage)
    inputs = [*files, *map(locate, depth)]
    names = [file.name for file in inputs]
    locations = [file.location for file in inputs]
    if (reference := read_options.get("reference")) is not None:
        locations.append(locate(reference).location)
    area = WorkArea(
        output, kind="data", inputs=locations, overwrite=overwrite, storage_options=storage
    )
    options = make_options(**{**read_options, "scratch": area.scratch}, storage_options=storage)
    area.check()
    with running(), noting(), area, shelving(lambda: area.scratch) as shelf:
        source = open_files(files, options, shelf)
        with reporting_rows(progress) if progress else nullcontext():
            shelved = shelve(source, options, describe(files), shelf)
        if progress and is_small(source.parts):  # of which nothing is announced
            progress(shelved.n_rows)
        written = shelved.write(area.store, names)
        area.publish()
    return area.output, written
