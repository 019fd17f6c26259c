"""Sparse matrices, made dense one block at a time. An entry that is not stored is their fill
value, which for SciPy is 0: an observed 0, not a missing cell."""

from typing import Any

import dask.array as da
import numpy as np
import pandas as pd
from dask.base import tokenize

from mabs_dask.io.reading.blocks import block_rows


def is_sparse(values: Any) -> bool:
    """Of SciPy's, of the package `sparse`, a frame with sparse columns, or Dask blocks of those."""
    if isinstance(values, pd.DataFrame):
        return any(isinstance(dtype, pd.SparseDtype) for dtype in values.dtypes)
    return hasattr(values._meta if isinstance(values, da.Array) else values, "todense")


def in_dense_blocks(values: Any) -> Any:
    """A Dask array, whose tasks each hold only their own rows of `values`."""
    if values.ndim != 2 or not np.prod(values.shape) > 0:
        return values.map_blocks(_dense, meta=_meta(values)) if _is_lazy(values) else _dense(values)
    rows = block_rows(*values.shape)
    if _is_lazy(values):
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


def _is_lazy(values: Any) -> bool:
    return isinstance(values, da.Array)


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
