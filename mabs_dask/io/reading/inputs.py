"""Anything that `fit` takes, a path or an object, as one Dataset."""

import os
from collections.abc import Callable, Mapping
from typing import Any

import xarray as xr

from mabs_dask.errors import InputError
from mabs_dask.io.reading.arrays.matrix import arrays_of, as_depths, with_arrays
from mabs_dask.io.reading.arrays.stored import is_stored, origin, read_object
from mabs_dask.io.reading.arrays.vcf_zarr import as_calls, has_calls
from mabs_dask.io.reading.files import File
from mabs_dask.io.reading.objects import aligned_depth, from_object, in_blocks
from mabs_dask.io.reading.options import Options, make_options
from mabs_dask.io.reading.reader import read_files
from mabs_dask.io.reading.sgkit import open_calls
from mabs_dask.io.reading.sites import Sites
from mabs_dask.io.reading.store.lazy import open_lazily
from mabs_dask.io.redaction import redact
from mabs_dask.io.stores.places import StorageOptions


def is_path(data: Any) -> bool:
    """Whether `data` names a file or several."""
    names = data if isinstance(data, list | tuple) and data else [data]
    return all(isinstance(name, str | os.PathLike) for name in names)


def as_data(
    data: Any,
    depth: Any = None,
    reading: Mapping[str, Any] | None = None,
    storage_options: StorageOptions | None = None,
    known: Callable[[], Sites] | None = None,
    complex_values: bool = False,
) -> xr.Dataset:
    """`y`, what else is known of its cells, and their labels, from anything that `fit` takes.

    What is lazy stays so, in even blocks that span all columns. `known` is for `read_files`.
    """
    reading = dict(reading or {}) | ({"known": known} if is_path(data) else {})
    dataset = open_data(data, "the data", reading, storage_options, complex_values)
    if depth is not None:
        dataset["depth"] = aligned_depth(open_data(depth, "depth", {}, storage_options), dataset)
    return in_blocks(dataset)


def origins(data: Any) -> list[str]:
    """The files that `data` names, or that it was opened from, as far as it tells."""
    if is_path(data):
        return list(map(os.fspath, data if isinstance(data, list | tuple) else [data]))
    found = [origin(data) if is_stored(data) else getattr(data, "filename", None)]
    if isinstance(data, xr.Dataset | xr.DataArray):
        read_here = "input_format" in data.attrs
        found = [data.encoding.get("source"), *(data.attrs.get("source", ()) if read_here else ())]
    return [os.fspath(name) for name in found if isinstance(name, str | os.PathLike)]


def open_data(
    data: Any,
    what: str,
    reading: dict[str, Any],
    storage_options: StorageOptions | None,
    complex_values: bool = False,
) -> xr.Dataset:
    if is_path(data):
        reading.setdefault("storage_options", storage_options)
        data = read_files(data, **reading, complex_values=complex_values)
    elif is_stored(data):
        options, name = _options(reading | {"complex_values": complex_values}), origin(data) or what
        source = read_object(data, File(name, name), options)
        if what == "depth" and arrays_of(source):
            source = with_arrays(source, y=as_depths(source))
        data = open_lazily(source, options, [name])
    elif (calls := _calls(data, File(what, what))) is not None:
        location = redact(str(data.encoding.get("source", "")))
        data = open_calls(calls, File(location, what), _options(reading))
    elif reading:
        raise InputError(f"reading options apply to files, not to a {type(data).__name__}")
    return from_object(data, what, complex_values)


def _calls(data: Any, file: File) -> xr.Dataset | None:
    """The object in sgkit's layout, if it holds counts by allele."""
    if isinstance(data, xr.DataArray) and data.ndim == 3:
        data = data.to_dataset(name="call_AD" if data.name == "call_AD" else "counts")
    if not isinstance(data, xr.Dataset):
        return None
    if renamed := as_calls(file, {str(name): x for name, x in data.variables.items()}):
        return xr.Dataset(renamed)
    return data if has_calls(data.variables) else None


def _options(reading: dict[str, Any]) -> Options:
    if reading.keys() & {"purity", "copy_number"}:
        raise InputError("purity and copy_number go with a path; a Dataset holds them as variables")
    if "reference" in reading:
        raise InputError("reference goes with the paths of BAM or CRAM files")
    if "depth" in reading:
        raise InputError("give the depths of an object as depth=, not among the reading options")
    return make_options(**reading)
