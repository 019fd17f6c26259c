"""NetCDF files as lazy Variables, and the attributes that NetCDF has no type for."""

import json
import mmap
import os
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import xarray as xr
from xarray.backends.netCDF4_ import NETCDF4_PYTHON_LOCK as LOCK

from mabs_dask.errors import InputError
from mabs_dask.io.stores.variables import lazy_variable

# The classic formats, then NetCDF-4, which is HDF5.
MAGIC = (b"CDF\x01", b"CDF\x02", b"CDF\x05", b"\x89HDF")
# Lists, in JSON, the attributes that are themselves in JSON.
_IN_JSON = "mabs_json_attributes"
# The name of a variable, where NetCDF does not allow it.
TRUE_NAME = "mabs_name"
COMPLEX = "complex"
_VALID = {"valid_range", "valid_min", "valid_max"}


def split_complex(variable: xr.Variable) -> xr.Variable:
    """NetCDF has no complex numbers. By convention, their two parts are a last dimension."""
    parts = np.stack([variable.values.real, variable.values.imag], -1)
    return xr.Variable((*variable.dims, COMPLEX), parts, variable.attrs)


def joined_complex(variable: xr.Variable) -> xr.Variable:
    if variable.dims[-1:] != (COMPLEX,):
        return variable
    return variable[..., 0] + 1j * variable[..., 1]


def library() -> Any:
    try:
        import netCDF4
    except ImportError:
        raise InputError("NetCDF and HDF5 files need netCDF4; run: pip install netCDF4") from None
    return netCDF4


def encode_attributes(attrs: Mapping[str, Any]) -> dict[str, Any]:
    """Text and single numbers as they are, and all else in JSON, which keeps its structure."""
    nested = {name: x for name, x in attrs.items() if not _is_plain(x)}
    encoded = {name: json.dumps(x, default=_for_json) for name, x in nested.items()}
    return {**attrs, **encoded} | ({_IN_JSON: json.dumps(list(nested))} if nested else {})


def _for_json(value: Any) -> Any:
    return value.tolist() if isinstance(value, np.ndarray | np.generic) else str(value)


def _is_plain(value: Any) -> bool:
    if isinstance(value, str):
        return value.isprintable()
    return np.isscalar(value) and np.asarray(value).dtype.kind in "if"


def attributes(holder: Any) -> dict[str, Any]:
    """Those of a group, as Python's own values."""
    attrs = {name: holder.getncattr(name) for name in holder.ncattrs()}
    attrs = {name: x.tolist() if hasattr(x, "tolist") else x for name, x in attrs.items()}
    nested = set(json.loads(attrs.pop(_IN_JSON, "[]")))
    return {name: json.loads(x) if name in nested else x for name, x in attrs.items()}


def open_netcdf(path: str, masked: bool = True) -> tuple[dict[str, xr.Variable], dict[str, Any]]:
    """The variables of a local file, not yet decoded, and its attributes."""
    with LOCK, _opened(path) as root:
        if root.data_model.startswith("NETCDF3") and _is_cut(path, root):
            raise OSError("it ends before its values do")
        variables = {name: _lazy(x, path, masked) for name, x in root.variables.items()}
        return variables, attributes(root)


def from_netcdf_object(thing: Any) -> tuple[dict[str, xr.Variable], dict[str, Any]]:
    """The same of a `netCDF4.Dataset`, or of a `netCDF4.Variable` with its dimensions' labels."""
    with LOCK:
        if isinstance(thing, library().Dataset):
            group, members, attrs = thing, thing.variables, attributes(thing)
        else:
            group, attrs = thing.group(), {}
            labels = set(thing.dimensions) & set(group.variables)
            members = {name: group.variables[name] for name in sorted(labels)} | {"y": thing}
        file = os.path.abspath(group.filepath())
        return {name: _lazy(x, file, True, x) for name, x in members.items()}, attrs


def _is_cut(path: str, root: Any) -> bool:
    """netCDF4 reads what a classic file lacks as zeros. SciPy checks, in the formats it knows."""
    if root.data_model == "NETCDF3_64BIT_DATA":
        values = sum(each.size * each.dtype.itemsize for each in root.variables.values())
        return bool(os.path.getsize(path) < values)
    from scipy.io import netcdf_file

    try:
        netcdf_file(path, mmap=True).close()
    except ValueError:
        return True
    return False


def _opened(path: str) -> Any:
    """A handle for one read, which shares nothing with any other.

    HDF5 shares its state between the handles of one file, and with text variables, closing one can
    make the process crash in another. It does not know that a memory map is of the same file.
    """
    with open(path, "rb") as file:
        if file.read(3) == b"CDF":
            return library().Dataset(path)
        return library().Dataset(path, memory=mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ))


@dataclass(frozen=True)
class _Array:
    """A variable's stored values. Another process opens the file again."""

    file: str
    path: str
    shape: tuple[int, ...]
    dtype: np.dtype
    # What stands for the cells that netCDF4 masks, if its mask is to be used.
    mark: Any
    opened: Any = field(default=None, repr=False)

    def __getitem__(self, key: tuple[Any, ...]) -> np.ndarray:
        with LOCK:
            if self.opened is not None:
                return self._read(self.opened, key)
            with _opened(self.file) as root:
                return self._read(root[self.path], key)

    def __getstate__(self) -> dict[str, Any]:
        return vars(replace(self, opened=None))

    def _read(self, variable: Any, key: tuple[Any, ...]) -> np.ndarray:
        mask, scale, text = variable.mask, variable.scale, variable.chartostring
        try:
            _convert(variable, self.mark is not None, False, False)
            return np.ma.filled(variable[key], self.mark)
        finally:
            _convert(variable, mask, scale, text)


def _convert(variable: Any, mask: bool, scale: bool, text: bool) -> None:
    variable.set_auto_mask(mask)
    variable.set_auto_scale(scale)
    variable.set_auto_chartostring(text)


def _lazy(variable: Any, file: str, masked: bool, opened: Any = None) -> xr.Variable:
    attrs = {name: variable.getncattr(name) for name in variable.ncattrs()}
    dtype = variable.datatype if isinstance(variable.datatype, np.dtype) else np.dtype(object)
    mark = _mark(dtype, variable.ndim, attrs) if masked else None
    if mark is not None:
        attrs.setdefault("missing_value" if "missing_value" in attrs else "_FillValue", mark)
    path = f"{variable.group().path.rstrip('/')}/{variable.name}"
    chunks = variable.chunking()
    array = _Array(file, path, variable.shape, dtype, mark, opened)
    return lazy_variable(
        array, variable.dimensions, attrs, chunks if isinstance(chunks, list) else None
    )


def _mark(dtype: np.dtype, ndim: int, attrs: Mapping[str, Any]) -> Any:
    """NetCDF has two more ways to say "missing" than xarray knows: a valid range, and the default
    fill value of cells that were never written. In a matrix, both become a mark that it knows."""
    # netCDF4 would compare a valid range with signed values.
    if ndim != 2 or dtype.kind not in "iuf" or "_Unsigned" in attrs:
        return None
    for key in ("_FillValue", "missing_value"):
        if key in attrs:
            return np.ravel(attrs[key])[0]
    # Bytes and unsigned packing use their whole range, so there the default is a value.
    full = dtype.itemsize == 1 or (dtype.kind == "u" and "scale_factor" in attrs)
    if full and not _VALID & set(attrs):
        return None
    return dtype.type(library().default_fillvals[dtype.str[1:]])
