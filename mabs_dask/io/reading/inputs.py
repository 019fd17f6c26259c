"""Anything that `fit` takes, a path or an object, as one Dataset."""

import os
from collections.abc import Mapping
from typing import Any

import xarray as xr

from mabs_dask.errors import InputError
from mabs_dask.io.reading.arrays.objects import aligned_depth, from_object, in_blocks
from mabs_dask.io.reading.reader import read


def is_path(data: Any) -> bool:
    """Whether `data` names a file or several."""
    names = data if isinstance(data, list | tuple) and data else [data]
    return all(isinstance(name, str | os.PathLike) for name in names)


def as_data(data: Any, depth: Any = None, reading: Mapping[str, Any] | None = None) -> xr.Dataset:
    """`y`, `depth` where there is one, and their labels, from anything that `fit` takes.

    What is lazy stays so, in even blocks that span all columns.
    """
    if is_path(data):
        data = read(data, **(reading or {}))
    elif reading:
        raise InputError(f"reading options apply to files, not to a {type(data).__name__}")
    dataset = from_object(data, "the data")
    if depth is not None:
        counts = as_data(depth) if is_path(depth) else from_object(depth, "depth")
        dataset["depth"] = aligned_depth(counts, dataset)
    return in_blocks(dataset)
