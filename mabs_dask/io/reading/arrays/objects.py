"""In-memory and Dask-backed inputs, brought to the Dataset that every reader gives."""

import re
import uuid
from typing import Any

import dask.array as da
import numpy as np
import pandas as pd
import xarray as xr

from mabs_dask.errors import InputError
from mabs_dask.io.reading.blocks import DIMS, block_rows


def row_blocks(data: xr.Dataset) -> tuple[da.Array, da.Array | None]:
    """`y` and `depth` of what `as_data` returned, as Dask arrays."""
    chunks = data["y"].chunks or (block_rows(*data["y"].shape), -1)

    def lazily(name: str) -> da.Array:
        values = data[name].data
        return values if isinstance(values, da.Array) else _from_array(values, chunks)

    return lazily("y"), lazily("depth") if "depth" in data else None


def align_samples(data: xr.Dataset, reference: xr.Dataset) -> xr.Dataset:
    """`data` with the samples of `reference`, in its order."""
    if "samples" in data.coords and "samples" in reference.coords:
        ours, theirs = (pd.Index(map(str, x["samples"].values)) for x in (data, reference))
        if not ours.equals(theirs):
            if len(absent := theirs.difference(ours)):
                raise InputError(f"the data lacks the fitted samples {', '.join(absent[:8])}")
            if not ours.is_unique:
                raise InputError("the data repeats a sample name, so samples cannot be matched")
            data = in_blocks(data.isel(samples=ours.get_indexer(theirs)))
    if data.sizes["samples"] != reference.sizes["samples"]:
        raise InputError(
            f"the data has {data.sizes['samples']} samples, "
            f"but the fit had {reference.sizes['samples']}"
        )
    return data


def from_object(data: Any, what: str) -> xr.Dataset:
    if isinstance(data, pd.DataFrame):
        data = _from_frame(data, what)
    if isinstance(data, xr.Dataset):
        matrices = [name for name in data.data_vars if data[name].ndim == 2 and name != "depth"]
        if "y" not in data and len(matrices) != 1:
            raise InputError(f"{what} is a Dataset without a variable y; it has {list(data)}")
        main = "y" if "y" in data else matrices[0]
        dataset = data[[main, *({"depth"} & set(data.data_vars))]].rename_vars({main: "y"})
    elif isinstance(data, xr.DataArray):
        dataset = data.to_dataset(name="y", promote_attrs=True)
    else:
        values = _from_values(data, what)
        dataset = xr.Dataset({"y": ([f"axis{i}" for i in range(values.ndim)], values)})
    _require_matrix(dataset["y"], what)

    dims = dataset["y"].dims
    if dims[0] == "samples" or dims[1] == "variants":
        dims = dims[::-1]
    if "depth" in dataset and set(dataset["depth"].dims) != set(dims):
        raise InputError(f"depth has dimensions {dataset['depth'].dims}, but y has {dims}")
    for dim in dims:  # the levels of a multi-index become coordinates
        if isinstance(dataset.indexes.get(dim), pd.MultiIndex):
            dataset = dataset.reset_index(dim)
    dataset = dataset.drop_vars([name for name, x in dataset.coords.items() if x.ndim > 1])
    dataset = dataset.transpose(*dims).copy(deep=False)
    for name in list(dataset.coords):
        if isinstance(dataset[name].dtype, pd.api.extensions.ExtensionDtype):
            dataset.coords[name] = dataset[name].dims, np.asarray(dataset[name].values)
    renamed = {old: new for old, new in zip(dims, DIMS, strict=True) if old != new}
    # A store lists its coordinates with spaces between them, and keeps each in a folder.
    for name in set(dataset.coords) - set(renamed):
        if (plain := re.sub(r"[\s/\\]+", "_", str(name))) != name:
            renamed[name] = plain
    if "input_format" not in dataset.attrs:
        dataset.attrs = {}
    return dataset.rename(renamed)


def _from_frame(frame: pd.DataFrame, what: str) -> xr.DataArray:
    for name, dtype in frame.dtypes.items():
        if not pd.api.types.is_numeric_dtype(dtype) or pd.api.types.is_complex_dtype(dtype):
            raise InputError(
                f"{what} has a column {name!r} of {dtype}, not of real numbers; "
                "move labels into the index"
            )
    coords: dict[Any, Any] = {}
    for dim, index in zip(DIMS, frame.axes, strict=True):
        if isinstance(index, pd.MultiIndex):
            for level, name in enumerate(index.names):
                coords[name or f"{dim}_{level}"] = dim, np.asarray(index.get_level_values(level))
        elif not index.equals(pd.RangeIndex(len(index))):
            coords[dim] = np.asarray(index)
    return xr.DataArray(frame.to_numpy(np.float64, na_value=np.nan), coords, DIMS)


def _from_values(data: Any, what: str) -> Any:
    if isinstance(data, da.Array):
        return data
    if isinstance(data, np.ma.MaskedArray) and data.dtype.kind in "biuf":
        return np.ma.filled(data.astype(np.float32), np.nan)
    if hasattr(data, "chunks") and len(getattr(data, "shape", ())) == 2 and data.size:  # Zarr, HDF5
        rows = block_rows(data.shape[0], data.shape[1], data.chunks[0] if data.chunks else 1)
        meta = np.empty((0, 0), data.dtype)
        return da.from_array(data, (rows, -1), getitem=_stored_rows, fancy=False, meta=meta)
    try:
        return np.asarray(data)
    except ValueError:
        raise InputError(f"{what} must be a matrix, but its rows differ in length") from None


def _stored_rows(array: Any, index: tuple[slice, ...]) -> np.ndarray:
    from mabs_dask.io.stores.zarr_rows import read_rows  # reading a table should not import Zarr

    return read_rows(array, index[0])[(slice(None), *index[1:])]


def _require_matrix(y: xr.DataArray, what: str) -> None:
    if y.dtype.kind not in "biuf":
        kind = {"c": "complex numbers", "O": "text or objects"}.get(y.dtype.kind, "text")
        raise InputError(f"{what} must be real numbers, not {kind} ({y.dtype})")
    if y.ndim != 2:
        hint = "; for one sample, reshape it to (-1, 1)" if y.ndim == 1 else ""
        raise InputError(f"{what} must be a matrix, variants × samples; got shape {y.shape}{hint}")
    if np.isnan(y.shape).any():
        raise InputError(f"{what} has an unknown shape; call compute_chunk_sizes() first")
    if y.size == 0:
        raise InputError(f"{what} is empty: its shape is {y.shape}")


def aligned_depth(counts: xr.Dataset, data: xr.Dataset) -> xr.Variable:
    """Depths in the order of the data: by label where both have labels, else by position."""
    if counts["y"].shape != data["y"].shape:
        raise InputError(f"depth has shape {counts['y'].shape}, but the data has {data['y'].shape}")
    for dim in DIMS:
        if dim in counts.indexes and dim in data.indexes:
            theirs, ours = counts.indexes[dim], data.indexes[dim]
            if not theirs.equals(ours):
                if not theirs.is_unique or (order := theirs.get_indexer(ours)).min() < 0:
                    raise InputError(f"the {dim} of depth are not those of the data")
                counts = counts.isel({dim: order})
    return counts["y"].variable


def in_blocks(data: xr.Dataset) -> xr.Dataset:
    arrays = [data[name].variable for name in data.data_vars]
    stored = [max(x.chunks[0]) if x.chunks else None for x in arrays]
    # Opened with `chunks=None`, a variable is lazy without being a Dask array.
    if not any(stored) and all(x._in_memory for x in arrays):
        return data
    hint = arrays[0].encoding.get("preferred_chunks", {}).get("variants", 1)
    rows = block_rows(
        data.sizes["variants"], data.sizes["samples"], next((x for x in stored if x), hint)
    )
    if data["y"].chunks and _suits(data["y"].chunks, rows):
        rows = data["y"].chunks[0][0]
    by_row = [name for name, x in data.variables.items() if "variants" in x.dims]
    sizes = {"variants": rows, "samples": -1}
    chunked = {
        name: data.variables[name].chunk({d: sizes[str(d)] for d in data.variables[name].dims})
        for name in by_row
        if name not in data.indexes and (name in data.data_vars or data.variables[name].chunks)
    }
    coords = {name: x for name, x in chunked.items() if name in data.coords}
    data = data.assign({name: x for name, x in chunked.items() if name not in coords})
    return data.assign_coords(xr.Coordinates(coords, indexes={}))


def _suits(chunks: tuple[tuple[int, ...], ...], rows: int) -> bool:
    """Whether blocks are even and near enough to `rows` to be used as they are."""
    heights = chunks[0]
    even = len(set(heights[:-1])) <= 1 and 0 < heights[-1] <= heights[0]
    return even and len(chunks[1]) == 1 and rows // 2 <= heights[0] <= 2 * rows


def _from_array(values: np.ndarray, chunks: Any) -> da.Array:
    """Without the copy and the hash that `from_array` would make of a NumPy array."""
    heights = da.core.normalize_chunks(chunks, values.shape)[0]
    name, edges = f"array-{uuid.uuid4().hex}", np.cumsum((0, *heights))
    graph = {(name, i, 0): values[edges[i] : edges[i + 1]] for i in range(len(heights))}
    return da.Array(graph, name, (heights, values.shape[1:]), values.dtype)
