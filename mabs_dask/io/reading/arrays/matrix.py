"""What Zarr and `.npy` matrices share: decoding stored values as rows are read."""

from collections import Counter
from collections.abc import Collection
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from mabs_dask.errors import RunError
from mabs_dask.io.reading.blocks import Block, Stored, check_sample_count
from mabs_dask.io.reading.files import File
from mabs_dask.io.reading.options import Options
from mabs_dask.io.redaction import redact
from mabs_dask.io.stores.zarr_rows import read_rows


@dataclass(frozen=True)
class Rows:
    """A stored array, sliced by row. Values that need no decoding are not copied."""

    array: Any
    name: str
    dtype: np.dtype
    transposed: bool = False
    # Stored values that mean "unobserved", and what stands for them once read.
    missing: tuple[float, ...] = ()
    blank: float = np.nan
    scale: float = 1
    offset: float = 0

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(self.array.shape[:: -1 if self.transposed else 1])

    def __getitem__(self, rows: slice) -> np.ndarray:
        if rows.stop == 0:
            return np.empty((0, *self.shape[1:]), self.dtype)
        try:
            raw = self.array[:, rows].T if self.transposed else read_rows(self.array, rows)
        except Exception as error:  # each codec and each store has its own errors
            span = f"rows {rows.start + 1:,} to {min(rows.stop, self.shape[0]):,}"
            raise RunError(f"{self.name}: cannot read {span}: {redact(str(error))}") from None
        if raw.dtype.kind == "S":
            raw = np.strings.decode(raw, errors="replace")
        values = np.ascontiguousarray(raw, self.dtype)
        if (self.scale, self.offset) != (1, 0):
            values = values * self.dtype.type(self.scale) + self.dtype.type(self.offset)
        if self.missing:
            values = np.where(np.isin(raw, self.missing), self.dtype.type(self.blank), values)
        if self.blank == 0 and self.dtype.kind in "if" and not values.min(initial=0) >= 0:
            values = np.where(values > 0, values, 0)
        return values


def check_matrix(file: File, shape: tuple[int, ...], dtype: np.dtype) -> None:
    if len(shape) != 2:
        raise file.error(f"expected a matrix of variants by samples, but its shape is {shape}")
    if dtype.kind not in "fiub":
        raise file.error(f"expected real numbers, but its values are of type {dtype}")
    if 0 in shape:
        raise file.error(f"the matrix is empty: its shape is {shape}")


def float_type(dtype: np.dtype) -> np.dtype:
    """The narrower of float32 and float64 that holds the stored values."""
    narrow = dtype.itemsize <= (4 if dtype.kind == "f" else 2)
    return np.dtype(np.float32 if narrow else np.float64)


def as_stored(
    format: str,
    file: File,
    arrays: dict[str, Rows],
    options: Options,
    chunk_rows: int = 1,
    samples: np.ndarray | None = None,
    extras: xr.Dataset | None = None,
) -> Stored:
    """`arrays` has `y`, and perhaps `depth` and labels. Unnamed samples are numbered from 0."""
    y = arrays["y"]
    check_sample_count(y.shape[1], file.name)
    if options.percent:
        arrays = {**arrays, "y": replace(y, scale=y.scale / 100, offset=y.offset / 100)}
    return Stored(
        format,
        np.arange(y.shape[1]) if samples is None else samples,
        y.shape[0],
        chunk_rows,
        tuple(name for name in arrays if name not in ("y", "depth")),
        partial(_read, arrays),
        arrays,
        extras=xr.Dataset() if extras is None else extras,
    )


def attach_depth(stored: Stored, depth: Stored, file: File) -> Stored:
    """Take the matrix of a second input for the read depths of the first."""
    assert stored.arrays is not None
    assert depth.arrays is not None
    shapes = [each.arrays["y"].shape for each in (depth, stored) if each.arrays]
    if shapes[0] != shapes[1]:
        raise file.error(f"the depths have shape {shapes[0]}, and the values {shapes[1]}")
    if depth.samples.dtype == stored.samples.dtype and (depth.samples != stored.samples).any():
        raise file.error("the depths have other samples than the values, or another order")
    arrays = {**stored.arrays, "depth": replace(depth.arrays["y"], blank=0)}
    return replace(stored, arrays=arrays, read=partial(_read, arrays))


def _read(arrays: dict[str, Rows], rows: slice, labels: Collection[str], _: Counter[str]) -> Block:
    read = {name: a[rows] for name, a in arrays.items() if name in ("y", "depth", *labels)}
    return Block(read.pop("y"), read.pop("depth", None), read)
