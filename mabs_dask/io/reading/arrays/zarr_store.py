"""Zarr arrays and groups, of format 2 or 3, in a folder, in a zip file or at a URL."""

import posixpath
import warnings
import zipfile
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr
import zarr
from xarray.backends.zarr import FillValueCoder
from zarr.storage import ZipStore

from mabs_dask.io.reading.arrays.layout import USUAL_DIMS
from mabs_dask.io.reading.arrays.vcf_zarr import NAMES
from mabs_dask.io.reading.blocks import CELLS
from mabs_dask.io.reading.files import ZARR_MARKS, File, is_zarr_folder, plain_path
from mabs_dask.io.reading.options import Options
from mabs_dask.io.stores.guards import guarded_node, plain_store
from mabs_dask.io.stores.places import Remote, as_place
from mabs_dask.io.stores.variables import lazy_variable
from mabs_dask.io.stores.zarr_rows import read_rows


def open_node(file: File, options: Options) -> Any:
    """The store's root: an array or a group."""
    place = Remote(file.location, file.storage_options) if file.is_url else as_place(file.location)
    store, inner = plain_store(place, read_only=True), ""
    if not is_zarr_folder(file):
        path = plain_path(file, options.scratch)
        if not zipfile.is_zipfile(path):
            raise file.error("this is no Zarr store")
        with zipfile.ZipFile(path) as archive:
            roots = [n for n in archive.namelist() if posixpath.basename(n) in ZARR_MARKS]
        if not roots:
            raise file.error("this zip file holds no Zarr store; unpack it first")
        inner = posixpath.dirname(min(roots, key=lambda name: name.count("/")))
        store = ZipStore(path, mode="r")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", zarr.errors.ZarrUserWarning)
        return zarr.open(store, path=inner, mode="r")


def from_node(node: Any) -> tuple[dict[str, xr.Variable], dict[str, Any]]:
    """The variables of an array or a group, not yet decoded, and its attributes."""
    node = guarded_node(node)
    if isinstance(node, zarr.Array):
        return {"y": _variable(node)}, {}
    members = {}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", zarr.errors.ZarrUserWarning)
        # A web server may list nothing, or refuse to, so the usual names are asked for as well.
        with suppress(OSError):
            members = dict(sorted(node.arrays())) if node.store.supports_listing else {}
        if not members:
            names = (*CELLS, *USUAL_DIMS) if "y" in node else NAMES
            members = {name: node[name] for name in names if name in node}
    return {name: _variable(array) for name, array in members.items()}, dict(node.attrs)


@dataclass(frozen=True)
class _Array:
    array: Any
    shape: tuple[int, ...]
    dtype: np.dtype

    def __getitem__(self, key: tuple[Any, ...]) -> Any:
        whole_rows = len(key) == 2 and all(isinstance(part, slice) for part in key)
        if whole_rows and range(self.shape[1])[key[1]] == range(self.shape[1]):
            return read_rows(self.array, key[0])
        return self.array[key]


def _variable(array: Any) -> xr.Variable:
    """The fill value is found as xarray finds it, with one exception."""
    attrs = dict(array.attrs)
    dims = attrs.pop("_ARRAY_DIMENSIONS", None) or getattr(array.metadata, "dimension_names", None)
    if array.metadata.zarr_format == 2 and dims and array.fill_value is not None:
        # Zarr's own default is 0, which in counts and fractions is a value like any other.
        if array.fill_value or {"scale_factor", "add_offset"} & set(attrs):
            attrs["_FillValue"] = array.fill_value
    elif array.dtype.kind == "f" and str(attrs.get("_FillValue")).endswith("="):
        attrs["_FillValue"] = FillValueCoder.decode(attrs["_FillValue"], array.dtype)
    return lazy_variable(_Array(array, array.shape, array.dtype), dims, attrs, array.chunks)
