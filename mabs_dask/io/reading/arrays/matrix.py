"""A stored matrix with its depths and labels, read by row: Zarr, NetCDF, HDF5 and `.npy` alike."""

from collections import Counter
from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from dask.base import normalize_token

from mabs_dask.errors import InputError, RunError
from mabs_dask.io.reading.arrays.layout import arrange, stored_rows, whole_type
from mabs_dask.io.reading.blocks import ALL_COPIES, CELLS, Block, check_sample_count, sample_names
from mabs_dask.io.reading.files import File
from mabs_dask.io.reading.options import Options
from mabs_dask.io.reading.source import InPlace, Source, stored_source
from mabs_dask.io.redaction import redact
from mabs_dask.io.stores.stamps import STAMP, format_problem
from mabs_dask.io.stores.variables import decoded, held


@dataclass(frozen=True)
class Cast:
    """Brings values to a type. Those that need nothing are not copied."""

    dtype: np.dtype
    blank: Any = None  # what stands for NaN
    counts: bool = False  # what is negative or NaN is 0
    scale: float = 1

    def __call__(self, values: np.ndarray) -> np.ndarray:
        if values.dtype.kind == "S":
            values = np.strings.decode(values, errors="replace")
        if self.blank is not None and values.dtype.kind in "fO":
            values = np.where(pd.isna(values), self.blank, values)
        if self.counts and not values.min(initial=0) >= 0:
            values = np.where(values > 0, values, 0)
        values = np.ascontiguousarray(values, self.dtype)
        return values if self.scale == 1 else values * self.dtype.type(self.scale)


@dataclass(frozen=True)
class Rows:
    """A lazy variable, sliced along `variants`, which comes first in what is read."""

    variable: xr.Variable
    name: str
    cast: Cast

    @property
    def shape(self) -> tuple[int, ...]:
        sizes = dict(self.variable.sizes)
        return sizes.pop("variants"), *sizes.values()

    def __dask_tokenize__(self) -> object:
        # A Variable's own token is that of its values, which it would read.
        return normalize_token((held(self.variable), self.variable.dims, self.name, self.cast))

    def __getitem__(self, rows: slice) -> np.ndarray:
        if rows.stop == 0:
            return np.empty((0, *self.shape[1:]), self.cast.dtype)
        try:
            values = self.variable.isel(variants=rows).values
        except InputError:
            raise
        except Exception as error:  # each codec and each store has its own errors
            span = f"rows {rows.start + 1:,} to {min(rows.stop, self.shape[0]):,}"
            raise RunError(f"{self.name}: cannot read {span}: {redact(str(error))}") from None
        return self.cast(np.moveaxis(values, self.variable.get_axis_num("variants"), 0))


def read_matrix(
    format: str,
    file: File,
    stored: Mapping[str, xr.Variable],
    attrs: Mapping[str, Any],
    options: Options,
) -> Source:
    """`stored` is lazy, and not yet decoded. Unnamed samples are numbered from 0."""
    _require_data(file, attrs)
    # Text in classic NetCDF is a matrix of characters, until it is decoded.
    text = {name: decoded(name, x) for name, x in stored.items() if x.dtype == "S1"}
    arrays: dict[str, Rows] = {}
    small: dict[str, xr.Variable] = {}
    arranged = arrange(file, {**stored, **text}, options.transpose, options.complex_values)
    for name, raw in arranged.items():
        variable = decoded(name, raw, times=name not in CELLS)
        cast = _cast(name, variable, options)
        if "variants" in variable.dims:
            arrays[name] = Rows(variable, file.name, cast)
        else:
            small[name] = xr.Variable(variable.dims, cast(variable.values))

    n_columns = arrays["y"].shape[1]
    check_sample_count(n_columns, file.name)
    samples = small.pop("samples").values if "samples" in small else np.arange(n_columns)
    facts = {name: small.pop(name) for name in ("true_weights", "purity") if name in small}
    kept = {
        name: value
        for name, value in attrs.items()
        if name not in (*STAMP, "coordinates") and (name != "left_out" or isinstance(value, dict))
    }
    samples = sample_names(samples.tolist(), file.name) if samples.dtype == object else samples
    return stored_source(format, samples, _in_place(arrays), xr.Dataset(facts, small, kept))


def _in_place(arrays: dict[str, Rows]) -> InPlace:
    labels, y = tuple(name for name in arrays if name not in CELLS), arrays["y"]
    return InPlace(y.shape[0], stored_rows(y.variable), labels, partial(_read, arrays), arrays)


def arrays_of(source: Source) -> dict[str, Rows]:
    """Nothing, unless it is a stored matrix."""
    return (source.in_place and source.in_place.arrays) or {}


def with_arrays(source: Source, **arrays: Rows) -> Source:
    rows = _in_place(arrays_of(source) | arrays)
    return stored_source(source.format, source.samples, rows, source.extras)


def as_depths(source: Source) -> Rows:
    """The matrix as read depths, which are never negative or NaN."""
    y = arrays_of(source)["y"]
    return replace(y, cast=replace(y.cast, counts=True))


def with_stored_depths(values: Source, depths: Source, file: File) -> Source:
    """Two stored matrices of one shape need no matching."""
    ours, theirs = arrays_of(values)["y"].shape, arrays_of(depths)["y"].shape
    if theirs != ours:
        raise file.error(f"the depths have shape {theirs}, and the values {ours}")
    if depths.samples.dtype == values.samples.dtype and (depths.samples != values.samples).any():
        raise file.error("the depths have other samples than the values, or another order")
    return with_arrays(values, depth=as_depths(depths))


def _require_data(file: File, attrs: Mapping[str, Any]) -> None:
    if "mabs_kind" not in attrs:
        return
    if problem := format_problem(attrs):
        raise file.error(f"it {problem}")
    if attrs["mabs_kind"] != "data":
        raise file.error(f"this is a {attrs['mabs_kind']}, not data to fit")


def _cast(name: str, variable: xr.Variable, options: Options) -> Cast:
    dtype = variable.dtype
    if (whole := whole_type(name, variable)) is not None:
        return Cast(whole, blank=0, counts=name == "depth")
    if name == "y":
        return Cast(_float_type(dtype), scale=0.01 if options.percent else 1)
    if name == "depth":
        return Cast(dtype if dtype.kind in "iu" else _float_type(dtype), counts=True)
    if name in (*ALL_COPIES, "purity"):
        return Cast(np.dtype(np.float32))
    return Cast(np.dtype(object) if dtype.kind in "OSUT" else dtype)


def _float_type(dtype: np.dtype) -> np.dtype:
    """The narrower of float32 and float64 that holds the stored values."""
    if dtype.kind == "c":
        return dtype.newbyteorder("=")
    narrow = dtype.itemsize <= (4 if dtype.kind == "f" else 2)
    return np.dtype(np.float32 if narrow else np.float64)


def _read(arrays: dict[str, Rows], rows: slice, labels: Collection[str], _: Counter[str]) -> Block:
    read = {name: a[rows] for name, a in arrays.items() if name in (*CELLS, *labels)}
    copies = {name: read.pop(name) for name in ALL_COPIES if name in read}
    return Block(read.pop("y"), read.pop("depth", None), read, copies)
