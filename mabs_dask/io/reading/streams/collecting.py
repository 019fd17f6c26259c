"""Where a stream of blocks ends up: in one Dataset, or chunk by chunk in a Zarr store."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import xarray as xr

from mabs_dask.io.reading.blocks import COPIES, DIMS, Source, Stored, block_rows, regroup
from mabs_dask.io.reading.notes import noted
from mabs_dask.io.stores.places import Place
from mabs_dask.io.stores.stamps import stamp

_DATA_DIMS = dict.fromkeys(("y", "depth", *COPIES), DIMS) | {
    "true_sources": ("variants", "components")
}


def as_dataset(arrays: Mapping[str, Any], origin: Source | Stored, names: list[str]) -> xr.Dataset:
    """The Dataset of these NumPy or Dask arrays. An index would load lazy labels."""
    labels = {
        name: ("variants", values) for name, values in arrays.items() if name not in _DATA_DIMS
    }
    lazy = not isinstance(arrays["y"], np.ndarray)
    data = xr.Dataset(
        {name: (_dims(name, arrays[name]), arrays[name]) for name in _DATA_DIMS if name in arrays},
        coords=xr.Coordinates(labels, indexes={} if lazy else None),
    )
    data = data.assign_coords(samples=origin.samples).assign_coords(origin.extras.coords)
    return data.assign(origin.extras.data_vars).assign_attrs(_attributes(origin, names))


def write_store(
    source: Source, path: Place, names: list[str], progress: Callable[[int], None] | None = None
) -> None:
    """Write the stream as a data store, holding one chunk at a time."""
    import zarr

    from mabs_dask.io.stores.guards import plain_store
    from mabs_dask.io.stores.store import consolidate

    # A quarter of a task's block: memory stays low here, and a task decodes its chunks in parallel.
    chunk_rows = max(1, block_rows(2**62, len(source.samples)) // 4)
    group = zarr.create_group(plain_store(path, read_only=False), zarr_format=3)
    stored: dict[str, Any] = {}
    written = 0
    for block in regroup(source.blocks, chunk_rows):
        for name, values in block.arrays().items():
            if name not in stored:
                stored[name] = _create(group, name, values, _dims(name, values))
            stored[name].resize((written + len(block), *values.shape[1:]))
            stored[name][written:] = values
        written += len(block)
        if progress:
            progress(written)
    small = source.extras.assign_coords(samples=source.samples)
    for key, variable in small.variables.items():
        encoded = (
            xr.conventions.encode_cf_variable(variable) if variable.dtype.kind in "mM" else variable
        )
        array = _create(group, str(key), encoded.values, tuple(map(str, encoded.dims)))
        array[...] = encoded.values
        array.attrs.update(encoded.attrs)
    coordinates = [name for name in stored if name not in _DATA_DIMS] + list(map(str, small.coords))
    if auxiliary := [name for name in coordinates if name not in (*DIMS, *small.dims)]:
        stored["y"].attrs["coordinates"] = " ".join(auxiliary)
    attrs = _attributes(source, names)
    if warnings := list(dict.fromkeys([*attrs.get("warnings", []), *noted()])):
        attrs["warnings"] = warnings
    group.attrs.update({**attrs, **stamp("data")})
    consolidate(path)


def _dims(name: str, values: Any) -> tuple[str, ...]:
    return _DATA_DIMS.get(name, DIMS)[: values.ndim]


def _attributes(origin: Source | Stored, names: list[str]) -> dict[str, Any]:
    """A store that was converted earlier keeps the record of what was left out then."""
    left_out = dict(origin.extras.attrs.get("left_out", {}))
    for reason, count in origin.left_out.items():
        left_out[reason] = left_out.get(reason, 0) + count
    own = {"source": names, "input_format": origin.format, "left_out": left_out}
    return {**origin.extras.attrs, **own}


def _create(group: Any, name: str, values: np.ndarray, dims: tuple[str, ...]) -> Any:
    from zarr.codecs import BloscCodec

    return group.create_array(
        name,
        shape=values.shape,
        chunks=values.shape,
        dtype=str if values.dtype.kind in "OUT" else values.dtype,
        fill_value=np.nan if values.dtype.kind == "f" else None,
        # LZ4 decodes quickly, and every pass of a fit decodes all of y.
        compressors=BloscCodec(cname="lz4", clevel=5, shuffle="shuffle"),
        dimension_names=dims,
    )
