"""The Zarr stores that the package writes: writing them, and opening them again."""

import json
import os
from collections.abc import Callable, Collection, Hashable, Mapping
from functools import partial
from itertools import count
from pathlib import Path
from typing import Any
from uuid import uuid4

import dask
import dask.array as da
import numpy as np
import xarray as xr
import zarr

from mabs_dask.errors import InputError
from mabs_dask.io.redaction import redact
from mabs_dask.io.stores import netcdf
from mabs_dask.io.stores.guards import consolidate, plain_store, readable, writable
from mabs_dask.io.stores.places import Place, StorageOptions, as_place, move
from mabs_dask.io.stores.stamps import format_problem
from mabs_dask.io.stores.stamps import stamp as stamp
from mabs_dask.io.stores.variables import decoded
from mabs_dask.io.stores.zarr_rows import CODEC, read_rows, write_chunk
from mabs_dask.variables import BY_COMPONENT, row_dims

# A stored Dataset's variables, the names of its coordinates, and its attributes.
_Parts = tuple[Mapping[Any, xr.Variable], list[Any], dict[Any, Any]]


def _create(
    store: Place,
    name: Hashable,
    dims: tuple[Any, ...],
    shape: tuple[int, ...],
    rows: int,
    dtype: Any,
) -> Any:
    return zarr.create_array(
        writable(store / str(name)),
        shape=shape,
        chunks=(rows, *shape[1:]),
        dtype=dtype,
        dimension_names=dims,
        compressors="auto" if dtype is str else CODEC,
        overwrite=True,
        config={"write_empty_chunks": True},
    )


class RowStore:
    """Arrays that tasks fill block by block, beside `store`, into which `finish` moves them.

    A chunk is a block, so no two tasks share one, and a task that runs twice writes the same bytes.
    Each pass has a folder of its own, because a task of an earlier pass may still be running.
    """

    def __init__(self, store: Place, blocks: tuple[int, ...]) -> None:
        self._store, self._rows, self._n = store, blocks[0], sum(blocks)
        self._folders = (store.parent / f"rows-{number}" for number in count())
        self._places: dict[str, Place] = {}

    def open(self, empty: Mapping[str, np.ndarray]) -> Callable[..., None]:
        folder, self._places = next(self._folders), {}
        arrays = {name: self._create(folder, name, like) for name, like in empty.items()}
        return partial(_write_rows, arrays)

    def reorder(self, order: np.ndarray) -> None:
        folder, starts, tasks = next(self._folders), range(0, self._n, self._rows), []
        for name in (x for x in BY_COMPONENT if x in self._places):
            old = zarr.open_array(readable(self._places[name]), mode="r")
            new = self._create(folder, name, np.empty((0, len(order)), old.dtype))
            copy = dask.delayed(partial(_copy_in_order, old, new, order))
            tasks += [copy(start, start + self._rows) for start in starts]
        dask.compute(*tasks)

    def finish(self) -> set[str]:
        """The names of the arrays that `store` now has. It has no root yet, and does not open."""
        for name, place in self._places.items():
            move(place, self._store / name)
        return set(self._places)

    def _create(self, folder: Place, name: str, like: np.ndarray) -> Any:
        self._places[name] = folder / name
        dims, shape = row_dims(name, like.ndim), (self._n, *like.shape[1:])
        return _create(folder, name, dims, shape, self._rows, like.dtype)


def _copy_in_order(old: Any, new: Any, order: np.ndarray, start: int, stop: int) -> None:
    write_chunk(new, start, read_rows(old, slice(start, stop)).take(order, axis=1))


def _write_rows(arrays: Mapping[str, Any], start: int, rows: Mapping[str, np.ndarray]) -> None:
    for name, values in rows.items():
        write_chunk(arrays[name], start, values)


def write_dataset(dataset: xr.Dataset, store: Place, written: Collection[str] = ()) -> None:
    """Write all but the values that are `written` already. Lazy variables need even chunks."""
    for key in written:
        if own := dataset[key].attrs:
            zarr.open_array(writable(store / key), mode="r+").update_attributes(own)
    dataset = dataset.drop_vars(written).drop_encoding()
    # xarray would load lazy text whole to find its type, and fixed-width text is not portable.
    text = {
        name: variable
        for name, variable in dataset.variables.items()
        if variable.dtype.kind in "OUT" and variable.ndim == 1
    }
    for name, variable in text.items():
        values: Any = variable.data if variable.chunks else np.asarray(variable.values)
        rows = variable.chunks[0][0] if variable.chunks else max(min(len(values), 500_000), 1)
        array = _create(store, name, variable.dims, variable.shape, rows, str)
        if variable.chunks:
            da.store(values.map_blocks(_as_text, meta=np.empty(0, "T")), array, lock=False)
        else:
            array[:] = _as_text(values)
    labels = sorted(str(name) for name in dataset.coords if name not in dataset.dims)
    rest = dataset.drop_vars(text).reset_coords().drop_attrs(deep=False)
    for name, variable in rest.variables.items():
        if variable.dtype.kind == "U":
            rest[name] = variable.astype(object)
    # Until the root has our attributes, `open_result` refuses the store. No chunk is left out: one
    # who may not list a bucket cannot tell an absent chunk from a forbidden one.
    rest.to_zarr(
        writable(store), mode="a", zarr_format=3, consolidated=False, write_empty_chunks=True
    )
    attrs = dataset.attrs | ({"coordinates": " ".join(labels)} if labels else {})
    zarr.open_group(writable(store), mode="r+").update_attributes(attrs)
    consolidate(store)


def _as_text(values: np.ndarray) -> np.ndarray:
    return values.astype("T")


def open_result(
    path: str | os.PathLike[str], *, storage_options: StorageOptions | None = None
) -> xr.Dataset:
    """Open a result or a prediction: its store, or the NetCDF file that `export` made of it.

    What has a `variants` dimension stays lazy, labels too. `storage_options` are fsspec's, for a
    store at a URL.
    """
    return open_place(as_place(path, storage_options), redact(os.fspath(path)))


def open_place(place: Place, name: str) -> xr.Dataset:
    """`open_result`, whose messages call the result `name`."""
    if isinstance(place, Path) and not place.exists():
        raise InputError(f"{name}: no such result")
    is_file = isinstance(place, Path) and place.is_file()
    stored, coords, attrs = (_open_file if is_file else _open_store)(place, name)
    variables = {
        key: netcdf.joined_complex(
            variable.chunk(variable.encoding["preferred_chunks"], name=f"{key}-{uuid4().hex}")
            if "variants" in variable.dims
            else variable.load()
        )
        for key, variable in stored.items()
    }
    labels = xr.Coordinates({key: variables.pop(key) for key in coords}, indexes={})
    result = xr.Dataset(variables, labels, attrs)
    result.encoding = {"source": str(place)}
    indexed = set(result.dims) & set(labels) - {"variants"}
    return result.assign_coords({dim: result[dim].values for dim in indexed})


def _open_store(place: Place, name: str) -> _Parts:
    try:
        attrs = dict(zarr.open_group(plain_store(place, read_only=True), mode="r").attrs)
    except (FileNotFoundError, ValueError) as error:
        advice = "; a NetCDF file must be local" if name.endswith(".nc") else ""
        cause = f"it is no Zarr group{advice}"
        raise InputError(f"{name} is not a result of mabs fit: {cause}") from error
    except OSError as error:
        raise InputError(f"{name} cannot be opened: {error.strerror or error}") from None
    _require_result(attrs, name)
    # Not `open_zarr`, which before xarray 2026.9 reads a chunk of each label to look for dates.
    stored = xr.backends.ZarrStore.open_group(readable(place), consolidated=None).get_variables()
    lists = [attrs, *(variable.attrs for variable in stored.values())]
    labels = {word for each in lists for word in str(each.pop("coordinates", "")).split()}
    coords = [key for key, variable in stored.items() if key in (*labels, *variable.dims)]
    return {key: decoded(key, variable) for key, variable in stored.items()}, coords, attrs


def _open_file(place: Place, name: str) -> _Parts:
    with open(str(place), "rb") as file:
        if not file.read(4).startswith(netcdf.MAGIC):
            raise InputError(f"{name} is not a result of mabs fit: it is neither Zarr nor NetCDF")
    try:
        stored, attrs = netcdf.open_netcdf(str(place), masked=False)
    except (OSError, json.JSONDecodeError) as error:
        raise InputError(f"{name} is truncated or damaged: {error}") from None
    _require_result(attrs, name)
    labels = attrs.pop("coordinates", "").split()
    names = {key: variable.attrs.pop(netcdf.TRUE_NAME, key) for key, variable in stored.items()}
    coords = [names[key] for key, variable in stored.items() if key in (*labels, *variable.dims)]
    return {names[key]: decoded(key, variable) for key, variable in stored.items()}, coords, attrs


def _require_result(attrs: Mapping[str, Any], name: str) -> None:
    if attrs.get("mabs_kind") not in ("result", "prediction"):
        raise InputError(f"{name} is not a result of mabs fit")
    if problem := format_problem(attrs):
        raise InputError(f"{name} {problem}")
