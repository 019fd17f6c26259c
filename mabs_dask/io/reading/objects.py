"""In-memory and Dask-backed inputs, brought to the Dataset that every reader gives.

Sparse matrices are made dense one block at a time. An entry that is not stored is their fill value,
which for SciPy is 0: an observed 0, not a missing cell.
"""

import re
import uuid
from functools import partial
from typing import Any

import dask.array as da
import numpy as np
import pandas as pd
import xarray as xr
from dask.base import tokenize

from mabs_dask.errors import InputError
from mabs_dask.io.reading.arrays.layout import arrange, guarded, stored_rows, whole_type
from mabs_dask.io.reading.blocks import CELLS, DIMS, block_rows
from mabs_dask.io.reading.files import File
from mabs_dask.io.stores.variables import held, is_loaded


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
            if not len(absent := theirs.difference(ours)):
                if not ours.is_unique:
                    raise InputError("the data repeats a sample name, so samples cannot be matched")
                data = in_blocks(data.isel(samples=ours.get_indexer(theirs)))
            elif not (_numbered(data) or _numbered(reference)):
                raise InputError(f"the data lacks the fitted samples {', '.join(absent[:8])}")
    if data.sizes["samples"] != reference.sizes["samples"]:
        raise InputError(
            f"the data has {data.sizes['samples']} samples, "
            f"but the fit had {reference.sizes['samples']}"
        )
    return data


def _numbered(data: xr.Dataset) -> bool:
    """Whether its samples have only the numbers that a store without names is given."""
    samples = data["samples"].values
    return samples.dtype.kind == "i" and np.array_equal(samples, np.arange(len(samples)))


def from_object(data: Any, what: str, complex_values: bool = False) -> xr.Dataset:
    """`y` and what goes with it, from an array, a frame, a DataArray or a Dataset."""
    dataset = _as_dataset(data, what)
    for dim, index in dataset.indexes.items():  # the levels of a multi-index become coordinates
        if isinstance(index, pd.MultiIndex) and dim in dataset.dims:
            dataset = dataset.reset_index(dim)
    usable = {
        name: variable
        for name, variable in dataset.variables.items()
        if name in (*dataset.data_vars, *CELLS) or variable.ndim == 1
    }
    values, labels = {}, {name: x.variable for name, x in dataset.coords.items() if not x.ndim}
    for name, variable in arrange(File(what, what), usable, False, complex_values).items():
        if name in (*CELLS, "purity"):
            values[name] = _checked(name, _plain(name, variable), what)
        elif set(variable.dims) <= {*DIMS, "covered"}:
            # A store lists its coordinates with spaces between them, and keeps each in a folder.
            labels[re.sub(r"[\s/\\]+", "_", name)] = _plain(name, variable)
    # An index would load lazy labels.
    if not any(x.chunks for x in values.values()):
        labels = {name: x.compute() for name, x in labels.items()}
    lazy = {name: labels.pop(name) for name in list(labels) if labels[name].chunks}
    arranged = xr.Dataset(values, labels).assign_coords(xr.Coordinates(lazy, indexes={}))
    return in_blocks(
        arranged.assign_attrs(dataset.attrs if "input_format" in dataset.attrs else {})
    )


def _checked(name: str, variable: xr.Variable, what: str) -> xr.Variable:
    """What is lazy is checked as it is read."""
    if name in ("y", "depth"):
        return variable
    check = partial(_require_possible, name, what)
    if variable.chunks:
        return variable.copy(data=variable.data.map_blocks(check, meta=variable.data._meta))
    check(variable.values)
    return variable


def _require_possible(name: str, what: str, values: np.ndarray) -> np.ndarray:
    is_share = name in ("purity", "second_share", "var_read_prob")
    if (wrong := (values < 0) | (values > 1 if is_share else np.isinf(values))).any():
        rule = "lie between 0 and 1" if is_share else "be finite and not negative"
        cause = f"{name} must {rule}, but has {values[wrong][0]:g}"
        raise InputError(f"{what}: {cause}; write NaN where it is unknown")
    return values


def _as_dataset(data: Any, what: str) -> xr.Dataset:
    if isinstance(data, pd.DataFrame):
        data = _from_frame(data, what)
    if isinstance(data, xr.DataArray):
        # An image's dimensions are y and x, and the values need that name.
        data = data.rename(y="y_label") if "y" in (*data.dims, *data.coords) else data
        data = data.to_dataset(name="y", promote_attrs=True)
    if isinstance(data, xr.Dataset):
        return data
    values = _from_values(data, what)
    return xr.Dataset({"y": ([f"axis{i}" for i in range(values.ndim)], values)})


def _plain(name: str, variable: xr.Variable) -> xr.Variable:
    """Dense, with variants first, of one of NumPy's types, and on guarded stores."""
    if isinstance(variable.dtype, pd.api.extensions.ExtensionDtype):
        return xr.Variable(variable.dims, np.asarray(variable.values), variable.attrs)
    if is_sparse(held(variable)):
        variable = variable.transpose(*DIMS, missing_dims="ignore")
        variable = variable.copy(data=in_dense_blocks(variable.data))
    # Opened with `chunks=None`, a variable is lazy without being a Dask array.
    elif not (variable.chunks or is_loaded(variable)) and "variants" in variable.dims:
        shape = variable.sizes["variants"], variable.sizes.get("samples", 1)
        variable = variable.chunk({"variants": block_rows(*shape, stored_rows(variable))})
    variable = guarded(variable).transpose(*DIMS, ..., missing_dims="ignore")
    if (whole := whole_type(name, variable)) is not None:
        variable = variable.fillna(0).astype(whole)
    return variable if "variants" in variable.dims else variable.compute()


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
    values = in_dense_blocks(frame) if is_sparse(frame) else frame.to_numpy(float, na_value=np.nan)
    return xr.DataArray(values, coords, DIMS)


def _from_values(data: Any, what: str) -> Any:
    if is_sparse(data):
        return in_dense_blocks(data)
    if isinstance(data, da.Array):
        return data
    if isinstance(data, np.ma.MaskedArray) and data.dtype.kind in "biufc":
        return np.ma.filled(data if data.dtype.kind == "c" else data.astype(np.float32), np.nan)
    try:
        return np.asarray(data)
    except ValueError:
        raise InputError(f"{what} must be a matrix, but its rows differ in length") from None


def aligned_depth(counts: xr.Dataset, data: xr.Dataset) -> xr.Variable:
    """Depths in the order of the data: by label where both have labels, else by position."""
    if counts["y"].shape != data["y"].shape:
        raise InputError(f"depth has shape {counts['y'].shape}, but the data has {data['y'].shape}")
    for dim in DIMS:
        if dim in counts.indexes and dim in data.indexes:
            theirs, ours = counts.indexes[dim], data.indexes[dim]
            if not theirs.equals(ours):
                if theirs.is_unique and (order := theirs.get_indexer(ours)).min() >= 0:
                    counts = counts.isel({dim: order})
                elif dim != "samples" or not (_numbered(counts) or _numbered(data)):
                    raise InputError(f"the {dim} of depth are not those of the data")
    return counts["y"].variable


def in_blocks(data: xr.Dataset) -> xr.Dataset:
    """What is lazy, in even blocks that span all columns."""
    lazy = [x.variable for x in data.data_vars.values() if x.chunks]
    if not lazy:
        return data
    rows = block_rows(data.sizes["variants"], data.sizes["samples"], stored_rows(lazy[0]))
    if data["y"].chunks and _suits(data["y"].chunks, rows):
        rows = data["y"].chunks[0][0]
    by_row = [name for name, x in data.variables.items() if "variants" in x.dims]
    sizes = {"variants": rows, "samples": -1}
    chunked = {
        name: data.variables[name].chunk(
            {d: sizes.get(str(d), -1) for d in data.variables[name].dims}
        )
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


def is_sparse(values: Any) -> bool:
    """Of SciPy's, of the package `sparse`, a frame with sparse columns, or Dask blocks of those."""
    if isinstance(values, pd.DataFrame):
        return any(isinstance(dtype, pd.SparseDtype) for dtype in values.dtypes)
    like = da.utils.meta_from_array(values) if isinstance(values, da.Array) else values
    return hasattr(like, "todense")


def in_dense_blocks(values: Any) -> Any:
    """A Dask array, whose tasks each hold only their own rows of `values`."""
    lazy = isinstance(values, da.Array)
    if values.ndim != 2 or not np.prod(values.shape) > 0:
        return values.map_blocks(_dense, meta=_meta(values)) if lazy else _dense(values)
    rows = block_rows(*values.shape)
    if lazy:
        # Cut before it is made dense, however large a sparse chunk is.
        heights = [min(rows, n - start) for n in values.chunks[0] for start in range(0, n, rows)]
        pieces = values.map_blocks(_by_rows, meta=_meta(values)).rechunk({0: tuple(heights)})
        return pieces.map_blocks(_dense, meta=_meta(values))
    name, sliced = f"sparse-{tokenize(values)}", _by_rows(values)
    graph = {
        (name, index, 0): (_dense, sliced[start : start + rows])
        for index, start in enumerate(range(0, values.shape[0], rows))
    }
    chunks = da.core.normalize_chunks((rows, -1), values.shape)
    return da.Array(graph, name, chunks, meta=_meta(values))


def _meta(values: Any) -> np.ndarray:
    return np.empty((0,) * values.ndim, float if isinstance(values, pd.DataFrame) else values.dtype)


def _by_rows(values: Any) -> Any:
    if isinstance(values, pd.DataFrame):
        return values.iloc
    return values.tocsr() if hasattr(values, "toarray") else values.asformat("coo")


def _dense(values: Any) -> np.ndarray:
    if isinstance(values, pd.DataFrame):
        return values.to_numpy(np.float64, na_value=np.nan)
    return np.asarray(values.todense())
