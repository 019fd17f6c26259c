"""The Zarr stores that the package writes: their stamp, and opening them again."""

import os
import warnings
from typing import Any

import xarray as xr
import zarr

from mabs_dask._version import FORMAT_VERSION, __version__
from mabs_dask.errors import InputError
from mabs_dask.io.redaction import redact


def stamp(kind: str) -> dict[str, Any]:
    """The attributes that mark a store as ours."""
    return {"mabs_kind": kind, "format_version": FORMAT_VERSION, "package_version": __version__}


def consolidate(path: str | os.PathLike[str]) -> None:
    """Gather a store's metadata in its root, without which `xarray.open_zarr` warns."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Consolidated metadata is currently not part")
        zarr.consolidate_metadata(os.fspath(path))


def open_result(path: str | os.PathLike[str]) -> xr.Dataset:
    """Open a result or a prediction. What has a `variants` dimension stays lazy, labels too."""
    location = os.fspath(path)
    name = redact(location)
    if "://" not in location:
        location = os.path.abspath(location)
        if not os.path.exists(location):
            raise InputError(f"{name}: no such result")
    try:
        attrs = dict(zarr.open_group(location, mode="r").attrs)
    except (OSError, ValueError) as error:
        raise InputError(f"{name} is not a result of mabs fit: it is no Zarr group") from error
    if attrs.get("mabs_kind") not in ("result", "prediction"):
        raise InputError(f"{name} is not a result of mabs fit")
    version = attrs.get("format_version")
    if not isinstance(version, int) or version > FORMAT_VERSION:
        raise InputError(
            f"{name} has store format {version}, and this version reads up to {FORMAT_VERSION}: "
            "upgrade mabs-dask"
        )
    result: xr.Dataset = xr.open_zarr(location, create_default_indexes=False)
    for variable in result.variables.values():
        if "variants" not in variable.dims:
            variable.load()
    indexed = {
        dim: result[dim].values for dim in result.dims if dim in result.coords and dim != "variants"
    }
    return result.assign_coords(indexed)
