"""Zarr arrays and groups, of format 2 or 3, in a folder, in a zip file or at a URL."""

import base64
import posixpath
import struct
import warnings
import zipfile
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr
import zarr
from zarr.storage import ZipStore

from mabs_dask.io.reading.arrays.matrix import Rows, as_stored, check_matrix, float_type
from mabs_dask.io.reading.blocks import DIMS, Stored, listing, sample_names
from mabs_dask.io.reading.files import File, is_zarr_folder, plain_path, reaching
from mabs_dask.io.reading.options import Options
from mabs_dask.io.stores.store import format_problem

_STAMP = ("mabs_kind", "format_version", "package_version", "coordinates")


def open_node(file: File, options: Options) -> Any:
    """The store's root: an array or a group."""
    store: Any = file.location
    inner = ""
    with reaching(file), warnings.catch_warnings():
        warnings.simplefilter("ignore", zarr.errors.ZarrUserWarning)
        if not is_zarr_folder(file):
            path = plain_path(file, options.scratch)
            if not zipfile.is_zipfile(path):
                raise file.error("this is no Zarr store")
            with zipfile.ZipFile(path) as archive:
                marks = ("zarr.json", ".zgroup", ".zarray")
                roots = [n for n in archive.namelist() if posixpath.basename(n) in marks]
            if not roots:
                raise file.error("this zip file holds no Zarr store; unpack it first")
            inner = posixpath.dirname(min(roots, key=lambda name: name.count("/")))
            store = ZipStore(path, mode="r")
        return zarr.open(store, path=inner, mode="r")


def read_zarr(file: File, node: Any, options: Options) -> Stored:
    attrs = dict(node.attrs) if isinstance(node, zarr.Group) else {}
    _check_stamp(file, attrs)
    members = _members(file, node)
    y = members.pop(_matrix_name(file, members))
    check_matrix(file, y.shape, y.dtype)
    dims = _dims(y)
    transposed = options.transpose or dims == DIMS[::-1]
    row_dim, column_dim = (dims or DIMS)[:: -1 if transposed else 1]

    arrays = {"y": _decoded(file, y, float_type(y.dtype), transposed)}
    if (depth := members.pop("depth", None)) is not None:
        check_matrix(file, depth.shape, depth.dtype)
        flipped = _dims(depth)[0] == column_dim if dims and _dims(depth) else transposed
        dtype = depth.dtype if depth.dtype.kind in "iu" else float_type(depth.dtype)
        arrays["depth"] = replace(_decoded(file, depth, dtype, flipped), blank=0)
        if arrays["depth"].shape != arrays["y"].shape:
            raise file.error(f"depth has shape {depth.shape}, and y has {y.shape}")

    n_rows, n_columns = arrays["y"].shape
    renamed = {row_dim: "variants", column_dim: "samples"}
    small: dict[str, xr.Variable] = {}
    for name, array in members.items():
        own = tuple(renamed.get(dim, dim) for dim in _dims(array) or _usual_dims(name, array))
        name = renamed.get(name, name)
        sizes = dict(zip(own, array.shape, strict=False))
        if (sizes.get("variants", n_rows), sizes.get("samples", n_columns)) != (n_rows, n_columns):
            raise file.error(f"{name} has shape {array.shape}, and y has {y.shape}")
        if own == ("variants",) or (name == "true_sources" and own[:1] == ("variants",)):
            arrays[name] = Rows(array, file.name, _label_type(array))
        elif own in (("samples",), ("components",)) or (name == "true_weights" and own):
            values = Rows(array, file.name, _label_type(array))[slice(0, array.shape[0])]
            units = {key: array.attrs[key] for key in ("units", "calendar") if key in array.attrs}
            small[name] = xr.conventions.decode_cf_variable(
                name, xr.Variable(own, values, units)
            ).load()

    samples = None
    if "samples" in small:
        names = small.pop("samples").values
        samples = sample_names(names.tolist(), file.name) if names.dtype == object else names
    truth = {name: small.pop(name) for name in ("true_weights",) if name in small}
    extras = xr.Dataset(truth, small, {k: v for k, v in attrs.items() if k not in _STAMP})
    return as_stored("zarr", file, arrays, options, y.chunks[transposed], samples, extras)


def _check_stamp(file: File, attrs: dict[str, Any]) -> None:
    if not isinstance(attrs.get("left_out", {}), dict):
        del attrs["left_out"]
    if "mabs_kind" not in attrs:
        return
    if problem := format_problem(attrs):
        raise file.error(f"it {problem}")
    if attrs["mabs_kind"] != "data":
        raise file.error(f"this is a {attrs['mabs_kind']}, not data to fit")


def _members(file: File, node: Any) -> dict[str, Any]:
    if isinstance(node, zarr.Array):
        return {"y": node}
    with reaching(file), warnings.catch_warnings():
        warnings.simplefilter("ignore", zarr.errors.ZarrUserWarning)
        # A web server may list nothing, so the usual names are asked for as well.
        members = dict(sorted(node.arrays())) if node.store.supports_listing else {}
        usual = ("y", "depth", *DIMS, "contig", "position", "ref", "alt")
        return members or {name: node[name] for name in usual if name in node}


def _matrix_name(file: File, members: dict[str, Any]) -> str:
    if "y" in members and (members["y"].ndim == 2 or len(members) == 1):
        return "y"
    matrices = [name for name, array in members.items() if array.ndim == 2 and name != "depth"]
    if not matrices:
        raise file.error("the Zarr group has no matrix of variants by samples")
    if len(matrices) > 1:
        cause = f"the Zarr group has several matrices ({listing(matrices)}) and none named y"
        raise file.error(f"{cause}; give the path of one, as in {file.name}/{matrices[0]}")
    return matrices[0]


def _dims(array: Any) -> tuple[str, ...]:
    names = getattr(array.metadata, "dimension_names", None) or array.attrs.get("_ARRAY_DIMENSIONS")
    usable = names and all(names) and len(set(names)) == array.ndim
    return tuple(names) if usable else ()


def _usual_dims(name: str, array: Any) -> tuple[str, ...]:
    """Where a store names no dimensions, the array's own name may tell."""
    if array.ndim == 1 and name in (*DIMS, "contig", "position", "ref", "alt"):
        return ("samples",) if name == "samples" else ("variants",)
    return ()


def _label_type(array: Any) -> np.dtype:
    return np.dtype(object if array.dtype.kind in "OSUT" else array.dtype)


def _decoded(file: File, array: Any, dtype: np.dtype, transposed: bool) -> Rows:
    """Apply the CF conventions, as xarray does, except that a fill value of 0 stays 0."""
    attrs = array.attrs
    marks = [attrs.get("_FillValue"), attrs.get("missing_value")]
    if array.metadata.zarr_format == 2 and _dims(array) and array.fill_value:
        marks.append(array.fill_value)
    with reaching(file):
        # In format 3, xarray writes a floating-point fill value as a base64 double.
        marks = [
            struct.unpack("<d", base64.b64decode(m))
            if isinstance(m, str) and m.endswith("=")
            else m
            for m in marks
        ]
        values = [float(v) for mark in marks if mark is not None for v in np.ravel(mark)]
        scale, offset = float(attrs.get("scale_factor", 1)), float(attrs.get("add_offset", 0))
    if array.dtype.kind == "f":
        values = np.array(values, array.dtype).tolist()
    if (scale, offset) != (1, 0):
        dtype = float_type(dtype)
    missing = tuple(value for value in values if not np.isnan(value))
    return Rows(
        array, file.name, dtype.newbyteorder("="), transposed, missing, np.nan, scale, offset
    )
