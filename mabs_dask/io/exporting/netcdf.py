"""A whole result as one NetCDF-4 file, written block by block."""

import os
import re
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from mabs_dask.errors import RunError
from mabs_dask.io.exporting.columns import load, row_blocks, strings
from mabs_dask.io.stores.netcdf import (
    COMPLEX,
    LOCK,
    TRUE_NAME,
    encode_attributes,
    library,
    split_complex,
)

# A few hundred kB of a typical variable, which is what HDF5's chunk cache is made for.
_CHUNK_ROWS, _CHUNK_CELLS = 25_000, 250_000
# More than HDF5 needs for its indexes, and beside each string.
_SPARE_BYTES, _BYTES_PER_TEXT = 1 << 20, 64
# The time unit of each of NumPy's, which loses nothing and is the same in every block.
_TIME_UNITS = {"s": "seconds", "ms": "milliseconds", "us": "microseconds", "ns": "nanoseconds"}


def write_netcdf(result: xr.Dataset, path: Path) -> None:
    """`xarray.open_dataset` gives its variables back, and `open_result` its attributes too."""
    try:
        _write_file(result, path)
    except RunError:
        raise
    except RuntimeError as error:  # as which netCDF4 reports a full disk
        raise OSError(str(error)) from error


def _write_file(result: xr.Dataset, path: Path) -> None:
    by_row = [str(name) for name, x in result.variables.items() if "variants" in x.dims]
    labels = " ".join(sorted(_legal(name) for name in result.coords if name not in result.dims))
    small = load(result.drop_vars(by_row))
    with LOCK:
        file = library().Dataset(path, "w")
    try:
        with LOCK:
            for dim, size in result.sizes.items():
                file.createDimension(dim, size)
            if any(x.dtype.kind == "c" for x in result.variables.values()):
                file.createDimension(COMPLEX, 2)
            attrs = result.attrs | ({"coordinates": labels} if labels else {})
            file.setncatts(encode_attributes(attrs))
        _write(file, small, 0)
        # The lock is free between blocks, since the result may itself be read from NetCDF.
        for start, block in row_blocks(result, by_row):
            _write(file, block, start)
    finally:
        with LOCK:
            file.close()


def _write(file: Any, part: xr.Dataset, start: int) -> None:
    for key, variable in part.variables.items():
        name, encoded = _legal(key), _encoded(variable)
        if name != key:
            encoded.attrs[TRUE_NAME] = str(key)
        rows = slice(start, start + variable.sizes.get("variants", 0))
        where = tuple(rows if dim == "variants" else slice(None) for dim in variable.dims)
        with LOCK:
            if encoded.dtype == object:
                _require_room(file, encoded.values)
            if name not in file.variables:
                _create(file, name, encoded)
            if encoded.size:
                file.variables[name][where or ...] = encoded.values


def _require_room(file: Any, text: np.ndarray) -> None:
    """HDF5 crashes the process if the disk fills while it writes text. So try the room first."""
    file.sync()
    size = _SPARE_BYTES + _BYTES_PER_TEXT * text.size + 2 * len("".join(text.flat).encode())
    # Windows lets nobody else write to the file.
    with suppress(PermissionError), open(file.filepath(), "ab") as end:
        length = end.tell()
        try:
            end.write(bytes(size))
            end.flush()
        finally:
            os.truncate(file.filepath(), length)


def _legal(name: object) -> str:
    """A label's name may begin with `#` or `%`, which NetCDF allows only further on."""
    return re.sub(r"^(?=\W)|[\x00-\x20/\x7f]", "_", str(name))


def _encoded(variable: xr.Variable) -> xr.Variable:
    if variable.dtype.kind == "c":
        return split_complex(variable)
    values = np.asarray(variable.values)
    if values.dtype.kind in "OSUT":
        labels = strings(values.ravel())
        if "\0" in "".join(labels):  # at which NetCDF would end the text
            labels = [label.replace("\0", "%00") for label in labels]
        text = np.array(labels, object).reshape(values.shape)
        return xr.Variable(variable.dims, text, variable.attrs)
    if values.dtype == np.float16:
        values = values.astype(np.float32)
    encoding: dict[str, Any] = {"_FillValue": None}
    if values.dtype.kind in "mM":
        unit = _TIME_UNITS.get(np.datetime_data(values.dtype)[0], "seconds")
        since = " since 1970-01-01" if values.dtype.kind == "M" else ""
        encoding |= {"units": unit + since, "dtype": np.dtype(np.int64)}
    plain = xr.Variable(variable.dims, values, variable.attrs, encoding)
    return xr.conventions.encode_cf_variable(plain)


def _create(file: Any, name: str, variable: xr.Variable) -> None:
    layout: dict[str, Any] = {}
    if "variants" in variable.dims and variable.size:
        width = variable.size // variable.sizes["variants"]
        rows = min(len(file.dimensions["variants"]), _CHUNK_ROWS, max(1, _CHUNK_CELLS // width))
        chunks = list((dict(variable.sizes) | {"variants": rows}).values())
        packing = {} if variable.dtype == object else {"compression": "zlib", "complevel": 1}
        layout = {"chunksizes": chunks, **packing}
    dtype = str if variable.dtype == object else variable.dtype.name
    created = file.createVariable(name, dtype, variable.dims, **layout)
    created.set_auto_maskandscale(False)
    attrs = dict(variable.attrs)
    if "flag_values" in attrs:  # which CF wants as numbers of the variable's own type
        created.setncattr("flag_values", np.array(attrs.pop("flag_values"), dtype))
    created.setncatts(encode_attributes(attrs))
