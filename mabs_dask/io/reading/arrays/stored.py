"""Inputs that are read in place. An object and its path differ only in how they are opened."""

import os
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import xarray as xr

from mabs_dask.io.reading.arrays.matrix import read_matrix
from mabs_dask.io.reading.arrays.vcf_zarr import as_calls, has_calls, read_calls
from mabs_dask.io.reading.files import File, plain_path, reaching
from mabs_dask.io.reading.options import Options
from mabs_dask.io.reading.source import Source
from mabs_dask.io.stores import netcdf
from mabs_dask.io.stores.places import Place
from mabs_dask.io.stores.variables import lazy_variable

_CF = ("scale_factor", "add_offset", "_FillValue", "missing_value", "_Unsigned")


def read_zarr(file: File, options: Options) -> Source:
    from mabs_dask.io.reading.arrays.zarr_store import from_node, open_node

    with reaching(file):
        return _read("zarr", file, *from_node(open_node(file, options)), options)


def open_own(store: Place) -> Source:
    """A store that this package has written."""
    import zarr

    from mabs_dask.io.stores.guards import plain_store

    node = zarr.open(plain_store(store, read_only=True), mode="r")
    return read_object(node, File(str(store), str(store)), Options())


def read_netcdf(file: File, options: Options) -> Source:
    path = plain_path(file, options.scratch)
    with reaching(file):
        try:
            variables, attrs = netcdf.open_netcdf(path)
        except OSError as error:
            cause = f"the NetCDF or HDF5 file is truncated or damaged ({error.strerror or error})"
            raise file.error(cause) from None
        return _read("netcdf", file, variables, attrs, options)


def is_stored(thing: Any) -> bool:
    """Whether it is an open Zarr, NetCDF or HDF5 array or group, or an array like those."""
    if _library(thing) in ("zarr", "netCDF4"):
        return type(thing).__name__ in ("Array", "Group", "Variable", "Dataset")
    lazy = hasattr(thing, "__dask_graph__")
    return not lazy and hasattr(thing, "chunks") and hasattr(thing, "shape")


def origin(thing: Any) -> str | None:
    """The path or URL of what `is_stored`, without credentials."""
    if _library(thing) == "zarr":
        from mabs_dask.io.stores.guards import store_name

        return f"{store_name(thing.store)}/{thing.path}".rstrip("/")
    if _library(thing) == "netCDF4":
        group = thing.group() if type(thing).__name__ == "Variable" else thing
        return os.path.abspath(group.filepath())
    return os.path.abspath(thing.file.filename) if _library(thing) == "h5py" else None


def read_object(thing: Any, file: File, options: Options) -> Source:
    with reaching(file):
        if _library(thing) == "zarr":
            from mabs_dask.io.reading.arrays.zarr_store import from_node

            return _read("zarr", file, *from_node(thing), options)
        if _library(thing) == "netCDF4":
            return _read("netcdf", file, *netcdf.from_netcdf_object(thing), options)
        return _read("netcdf", file, {"y": _from_hdf5(thing)}, {}, options)


def _read(
    format: str,
    file: File,
    variables: Mapping[str, xr.Variable],
    attrs: Mapping[str, Any],
    options: Options,
) -> Source:
    if options.format == "vcz" or (options.format is None and has_calls(variables)):
        return read_calls(file, variables, attrs, options)
    if calls := as_calls(file, variables):
        return replace(read_calls(file, calls, {}, options), format=format)
    return read_matrix(format, file, variables, attrs, options)


def _library(thing: Any) -> str:
    return type(thing).__module__.partition(".")[0]


class _Hdf5:
    """An `h5py.Dataset`, which another process opens again."""

    def __init__(self, dataset: Any) -> None:
        self._opened, self.shape, self.dtype = dataset, dataset.shape, dataset.dtype
        self._path, self._name = origin(dataset), dataset.name

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_opened": None}

    def __getitem__(self, key: Any) -> Any:
        if self._opened is not None:
            return self._opened[key]
        import h5py

        with h5py.File(self._path, "r") as file:
            return file[self._name][key]


def _from_hdf5(array: Any) -> xr.Variable:
    given = getattr(array, "attrs", {})
    values = {name: np.asarray(given[name]).squeeze()[()] for name in _CF if name in given}
    attrs = {name: x.decode() if isinstance(x, bytes) else x for name, x in values.items()}
    if _library(array) != "h5py":
        return lazy_variable(array, getattr(array, "dimensions", None), attrs, array.chunks)
    # NetCDF names a dimension by the scale that is attached to it.
    dims = [axis[0].name.rpartition("/")[2] if len(axis) else axis.label for axis in array.dims]
    return lazy_variable(_Hdf5(array), dims, attrs, array.chunks)


@dataclass(frozen=True)
class _Mapped:
    """Maps the file for each read: a memory map would be pickled whole, and keep its pages."""

    path: str
    shape: tuple[int, ...]
    dtype: np.dtype

    def __getitem__(self, index: Any) -> np.ndarray:
        return np.array(np.load(self.path, mmap_mode="r")[index])


def read_npy(file: File, options: Options) -> Source:
    path = plain_path(file, options.scratch)
    try:
        array = np.lib.format.open_memmap(path, mode="r")
    except Exception as error:  # the header is a Python literal, which fails in many ways
        cause = (
            "the file is truncated" if "mmap length" in str(error) else str(error).split("\n")[0]
        )
        raise file.error(f"cannot be read as a .npy matrix: {cause[:100]}") from None
    y = lazy_variable(_Mapped(path, array.shape, array.dtype))
    return read_matrix("npy", file, {"y": y}, {}, options)
