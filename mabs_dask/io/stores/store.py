"""The Zarr stores that the package writes: their stamp, writing them, opening them again."""

import os
import warnings
from collections.abc import Callable, Collection, Hashable, Mapping
from functools import partial
from pathlib import Path
from typing import Any
from uuid import uuid4

import dask
import dask.array as da
import numpy as np
import xarray as xr
import zarr

from mabs_dask._version import FORMAT_VERSION, __version__
from mabs_dask.errors import InputError
from mabs_dask.io.redaction import redact
from mabs_dask.io.stores.zarr_rows import CODEC, read_rows, write_chunk


def stamp(kind: str) -> dict[str, Any]:
    """The attributes that mark a store as ours."""
    return {"mabs_kind": kind, "format_version": FORMAT_VERSION, "package_version": __version__}


def format_problem(attrs: Mapping[str, Any]) -> str | None:
    """Why this version cannot read a store with these attributes, if it cannot."""
    version = attrs.get("format_version")
    if isinstance(version, int) and version <= FORMAT_VERSION:
        return None
    return (
        f"has store format {version}, and this version reads up to {FORMAT_VERSION}: "
        "upgrade mabs-dask"
    )


def consolidate(path: str | os.PathLike[str]) -> None:
    """Gather a store's metadata in its root, without which `xarray.open_zarr` warns."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Consolidated metadata is currently not part")
        zarr.consolidate_metadata(os.fspath(path))


def _create(
    store: Path,
    name: Hashable,
    dims: tuple[Any, ...],
    shape: tuple[int, ...],
    rows: int,
    dtype: Any,
) -> Any:
    return zarr.create_array(
        store / str(name),
        shape=shape,
        chunks=(rows, *shape[1:]),
        dtype=dtype,
        dimension_names=dims,
        compressors="auto" if dtype is str else CODEC,
        overwrite=True,
    )


class RowStore:
    """Arrays that tasks fill block by block. A chunk is a block, so no two tasks share one, and a
    task that runs twice writes the same bytes. The store has no root yet, and does not open."""

    def __init__(self, store: Path, blocks: tuple[int, ...]) -> None:
        self._store, self._rows, self._n = store, blocks[0], sum(blocks)
        self.names: set[str] = set()

    def open(self, empty: Mapping[str, np.ndarray]) -> Callable[..., None]:
        self.names = set(empty)
        return partial(
            _write_rows, {name: self._create(name, like) for name, like in empty.items()}
        )

    def reorder(self, order: np.ndarray) -> None:
        # Into a new array: in place, a task that ran twice would reorder twice.
        aside = (self._store / "sources").rename(self._store.with_name("unordered"))
        old = zarr.open_array(aside, mode="r")
        new = self._create("sources", np.empty((0, len(order)), old.dtype))
        copy = dask.delayed(partial(_copy_in_order, old, new, order))
        dask.compute(*(copy(start, start + self._rows) for start in range(0, self._n, self._rows)))

    def _create(self, name: str, like: np.ndarray) -> Any:
        dims, shape = ("variants", "components")[: like.ndim], (self._n, *like.shape[1:])
        return _create(self._store, name, dims, shape, self._rows, like.dtype)


def _copy_in_order(old: Any, new: Any, order: np.ndarray, start: int, stop: int) -> None:
    write_chunk(new, start, read_rows(old, slice(start, stop)).take(order, axis=1))


def _write_rows(arrays: Mapping[str, Any], start: int, rows: Mapping[str, np.ndarray]) -> None:
    for name, values in rows.items():
        write_chunk(arrays[name], start, values)


def write_dataset(dataset: xr.Dataset, store: Path, written: Collection[str] = ()) -> None:
    """Write all but the variables that are `written` already. Lazy ones need even chunks."""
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
    # Until the root has our attributes, `open_result` refuses the store.
    rest.to_zarr(store, mode="a", zarr_format=3, consolidated=False)
    attrs = dataset.attrs | ({"coordinates": " ".join(labels)} if labels else {})
    zarr.open_group(store, mode="r+").update_attributes(attrs)
    consolidate(store)


def _as_text(values: np.ndarray) -> np.ndarray:
    return values.astype("T")


def open_result(path: str | os.PathLike[str]) -> xr.Dataset:
    """Open a result or a prediction. What has a `variants` dimension stays lazy, labels too."""
    location = os.fspath(path)
    name = redact(location)
    if "://" not in location:
        location = os.path.abspath(location)
        if not os.path.exists(location):
            raise InputError(f"{name}: no such result")
    try:
        attrs = dict(zarr.open_group(location, mode="r").attrs)
    except (OSError, ValueError) as error:
        raise InputError(f"{name} is not a result of mabs fit: it is no Zarr group") from error
    if attrs.get("mabs_kind") not in ("result", "prediction"):
        raise InputError(f"{name} is not a result of mabs fit")
    if problem := format_problem(attrs):
        raise InputError(f"{name} {problem}")
    stored: xr.Dataset = xr.open_zarr(location, chunks=None, create_default_indexes=False)
    variables = {
        name: variable.chunk(variable.encoding["preferred_chunks"], name=f"{name}-{uuid4().hex}")
        if "variants" in variable.dims
        else variable.load()
        for name, variable in stored.variables.items()
    }
    labels = xr.Coordinates({name: variables.pop(name) for name in stored.coords}, indexes={})
    result = xr.Dataset(variables, labels, stored.attrs)
    result.encoding = stored.encoding
    indexed = set(result.dims) & set(labels) - {"variants"}
    return result.assign_coords({dim: result[dim].values for dim in indexed})
