"""Stored arrays as lazy xarray Variables, so that xarray is the one to decode them."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr
from xarray.backends import BackendArray
from xarray.core import indexing

# The dimensions of an array that does not name them.
UNNAMED = "unnamed_"
_TEXT = "OUT"


class _Backend(BackendArray):
    def __init__(self, array: Any) -> None:
        self._array, self.shape = array, tuple(array.shape)
        self.dtype = np.dtype(object if array.dtype.kind in _TEXT else array.dtype)

    def __getitem__(self, key: indexing.ExplicitIndexer) -> Any:
        support = indexing.IndexingSupport.BASIC
        return indexing.explicit_indexing_adapter(key, self.shape, support, self._read)

    def _read(self, key: tuple[Any, ...]) -> np.ndarray:
        return np.asarray(self._array[key], self.dtype)


def lazy_variable(
    array: Any,
    dims: Sequence[str | None] | None = None,
    attrs: Mapping[str, Any] | None = None,
    chunks: Sequence[int] | None = None,
) -> xr.Variable:
    """The values as they are stored. `array` has a shape and a dtype, and takes slices."""
    if not (dims and all(dims) and len(set(dims)) == len(array.shape)):
        dims = [f"{UNNAMED}{axis}" for axis in range(len(array.shape))]
    encoding = {"preferred_chunks": dict(zip(dims, chunks or (), strict=False))}
    return xr.Variable(dims, indexing.LazilyIndexedArray(_Backend(array)), attrs, encoding)


def held(variable: xr.Variable) -> Any:
    """What a variable wraps, unread. The public `data` would load a lazy array."""
    return variable._data if hasattr(variable, "_data") else variable.data


def is_loaded(variable: xr.Variable) -> bool:
    """Whether its values are in memory. Should xarray not tell, they are taken to be on disk."""
    return bool(getattr(variable, "_in_memory", False))


def decoded(name: str, variable: xr.Variable, *, times: bool = True) -> xr.Variable:
    """With the CF conventions applied, still lazily."""
    if variable.dtype.kind in _TEXT:  # xarray would read it, to see whether it holds dates
        return variable
    if variable.dtype.kind == "f":
        # A mark in JSON has more digits than the stored number that it is to match.
        marks = {"_FillValue", "missing_value"} & set(variable.attrs)
        variable = variable.copy(deep=False)
        variable.attrs |= {
            key: np.asarray(variable.attrs[key], variable.dtype)[()] for key in marks
        }
    characters = variable.dtype == "S1" and variable.ndim > 1
    try:
        return xr.conventions.decode_cf_variable(
            name, variable, decode_times=times, stack_char_dim=characters
        )
    except (ValueError, OverflowError):
        if not times:
            raise
        return decoded(name, variable, times=False)  # units such as "days since surgery"
