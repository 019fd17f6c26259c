"""What blocks become: one Dataset, or chunk by chunk a Zarr store that opens as the same."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, Final

import numpy as np

from mabs_dask.io.reading.blocks import ALL_COPIES, DIMS, Block
from mabs_dask.io.reading.notes import tell_notes
from mabs_dask.io.reading.source import Source
from mabs_dask.io.stores.places import Place
from mabs_dask.io.stores.stamps import stamp

if TYPE_CHECKING:
    import xarray as xr

# LZ4 decodes quickly, and every pass of a fit decodes all of y.
_COMPRESSOR: Final = "lz4"
_LEVEL = 5
_TEXT = "OUT"
_DATA_DIMS = dict.fromkeys(("y", "depth", *ALL_COPIES), DIMS) | {
    "true_sources": ("variants", "components")
}


def as_dataset(arrays: Mapping[str, Any], source: Source, names: list[str]) -> "xr.Dataset":
    """The Dataset of these NumPy or Dask arrays. An index would load lazy labels."""
    import xarray as xr

    labels = {
        name: ("variants", values) for name, values in arrays.items() if name not in _DATA_DIMS
    }
    lazy = not isinstance(arrays["y"], np.ndarray)
    data = xr.Dataset(
        {name: (_dims(name, arrays[name]), arrays[name]) for name in _DATA_DIMS if name in arrays},
        coords=xr.Coordinates(labels, indexes={} if lazy else None),
    )
    data = data.assign_coords(samples=source.samples)
    if source.extras is not None:
        data = data.assign_coords(source.extras.coords).assign(source.extras.data_vars)
    return data.assign_attrs(_attributes(source, names))


def with_covered(source: Source, stretches: Iterable[tuple[str, int, int]]) -> Source:
    """With the stretches that had reads among its `extras`. Those that adjoin become one."""
    merged: list[tuple[str, int, int]] = []
    for contig, start, end in stretches:
        if merged and (merged[-1][0], merged[-1][2] + 1) == (contig, start):
            start = merged.pop()[1]
        merged.append((contig, start, end))
    if not merged:
        return source
    import xarray as xr

    contigs, starts, ends = zip(*merged, strict=True)
    extras = (xr.Dataset() if source.extras is None else source.extras).assign_coords(
        covered_contig=("covered", np.array(contigs, object)),
        covered_start=("covered", np.array(starts)),
        covered_end=("covered", np.array(ends)),
    )
    return replace(source, extras=extras)


@dataclass(frozen=True)
class Written:
    """A data store in brief."""

    n_rows: int
    samples: np.ndarray
    has_depth: bool
    labels: list[str]
    attrs: dict[str, Any]


class DataStore:
    """A data store in the making. Its `arrays` have the types of `like`, and are to be filled."""

    def __init__(self, path: Place, like: Block, n_rows: int, rows_per_chunk: int) -> None:
        import zarr

        from mabs_dask.io.stores.guards import writable

        self._path, self._group = path, zarr.create_group(writable(path), zarr_format=3)
        self.arrays = {
            name: _create(self._group, name, values, _dims(name, values), n_rows, rows_per_chunk)
            for name, values in like.arrays().items()
        }

    def finish(self, source: Source, names: list[str]) -> Written:
        from mabs_dask.io.stores.guards import consolidate

        small = _small_variables(source)
        for name, (dims, values, attrs) in small.items():
            array = _create(self._group, name, values, dims)
            array[...] = values
            array.attrs.update(attrs)
        labels = [name for name in self.arrays if name not in _DATA_DIMS]
        coordinates = labels + list(map(str, () if source.extras is None else source.extras.coords))
        dimensions = {*DIMS, *(dim for dims, _, _ in small.values() for dim in dims)}
        if auxiliary := [name for name in coordinates if name not in dimensions]:
            self.arrays["y"].attrs["coordinates"] = " ".join(auxiliary)
        attrs = _attributes(source, names)
        if warnings := list(dict.fromkeys([*attrs.get("warnings", []), *tell_notes()])):
            attrs["warnings"] = warnings
        self._group.attrs.update({**attrs, **stamp("data")})
        consolidate(self._path)
        n_rows = self.arrays["y"].shape[0]
        return Written(n_rows, source.samples, "depth" in self.arrays, sorted(labels), attrs)


def fill_chunks(arrays: Mapping[str, Any], number: int, block: Block) -> None:
    """Store the block as chunk `number` of a `DataStore`'s arrays."""
    from mabs_dask.io.stores.zarr_rows import write_chunk

    for name, values in block.arrays().items():
        write_chunk(arrays[name], number * arrays[name].chunks[0], values)


def _small_variables(source: Source) -> dict[str, tuple[tuple[str, ...], np.ndarray, Any]]:
    """The dimensions, values and attributes of those without a `variants` dimension."""
    if source.extras is None:
        return {"samples": (("samples",), source.samples, {})}
    from xarray.conventions import encode_cf_variable

    variables = source.extras.assign_coords(samples=source.samples).variables
    encoded = {
        k: encode_cf_variable(v) if v.dtype.kind in "mM" else v for k, v in variables.items()
    }
    return {str(k): (tuple(map(str, v.dims)), v.values, v.attrs) for k, v in encoded.items()}


def _dims(name: str, values: Any) -> tuple[str, ...]:
    return _DATA_DIMS.get(name, DIMS)[: values.ndim]


def _attributes(source: Source, names: list[str]) -> dict[str, Any]:
    """A store that was converted earlier keeps the record of what was left out then."""
    earlier = {} if source.extras is None else source.extras.attrs
    left_out = dict(earlier.get("left_out", {}))
    for reason, count in (+source.left_out).items():
        left_out[reason] = left_out.get(reason, 0) + count
    return {**earlier, "source": names, "input_format": source.format, "left_out": left_out}


def _create(group: Any, name: str, like: np.ndarray, dims: tuple[str, ...], *heights: int) -> Any:
    """With `heights`, those of the array and of a chunk. Otherwise it is one chunk like `like`."""
    from zarr.codecs import BloscCodec

    shape, chunks = [(rows, *like.shape[1:]) for rows in heights] or [like.shape] * 2
    return group.create_array(
        name,
        shape=shape,
        chunks=chunks,
        dtype=str if like.dtype.kind in _TEXT else like.dtype,
        fill_value=np.nan if like.dtype.kind == "f" else None,
        compressors=BloscCodec(cname=_COMPRESSOR, clevel=_LEVEL, shuffle="shuffle"),
        dimension_names=dims,
        config={"write_empty_chunks": True},
    )
