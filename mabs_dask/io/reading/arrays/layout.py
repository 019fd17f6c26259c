"""Which of an input's variables is which. Files, stores and objects all go by these rules."""

import sys
from collections.abc import Mapping
from typing import Any

import dask.array as da
import numpy as np
import xarray as xr

from mabs_dask.io.reading.blocks import ALL_COPIES, CELLS, DIMS, listing
from mabs_dask.io.reading.files import File
from mabs_dask.io.stores.variables import UNNAMED, held

TRUTH = {"true_sources": ("variants", "components"), "true_weights": ("components", "samples")}
# Where an array names no dimensions, its own name may tell.
USUAL_DIMS = dict.fromkeys(
    ("variants", "contig", "position", "ref", "alt", *ALL_COPIES), "variants"
)
USUAL_DIMS |= dict.fromkeys(("samples", "purity"), "samples")


def arrange(
    file: File,
    variables: Mapping[Any, xr.Variable],
    transpose: bool = False,
    complex_values: bool = False,
) -> dict[str, xr.Variable]:
    """The variables of use, under our names and with our dimensions, but not yet transposed."""
    others = dict(variables)
    y = others.pop(_matrix_name(file, variables))
    if not (complex_values and y.dtype.kind == "c"):
        _require_numbers(file, "it", y)
    _require_matrix(file, y)
    turned = transpose or y.dims[0] == "samples" or y.dims[1] == "variants"
    dims = DIMS[:: -1 if turned else 1]
    ours = dict(zip(y.dims, dims, strict=True))
    sizes = dict(zip(dims, y.shape, strict=True))

    arranged = {"y": with_dims(y, dims)}
    for key, variable in others.items():
        name = ours[key] if key in ours and ours[key] not in others else str(key)
        own = _own_dims(name, variable, ours)
        if _is_misnamed(name, variable, own):
            name = f"{name}_label"
        if name in (*CELLS, "purity"):
            shapes = [DIMS, DIMS[::-1], *[DIMS[:1]] * (name in ALL_COPIES)]
            if own not in ([DIMS[1:]] if name == "purity" else shapes):
                raise file.error(f"{name} has dimensions {variable.dims}, but y has {y.dims}")
            _require_numbers(file, name, variable)
        elif own not in (
            ("variants",),
            ("samples",),
            ("components",),
            ("covered",),
            TRUTH.get(name),
        ):
            continue
        if any(sizes.get(dim, n) != n for dim, n in zip(own, variable.shape, strict=True)):
            raise file.error(f"{name} has shape {variable.shape}, and y has {y.shape}")
        arranged[name] = with_dims(variable, own)
    return arranged


def whole_type(name: str, variable: xr.Variable) -> np.dtype | None:
    """Depths and positions stay integers, where xarray has masked or unpacked them into floats."""
    encoding = variable.encoding
    if name not in ("depth", "position") or variable.dtype.kind != "f":
        return None
    packing = [encoding.get(key, 0) for key in ("scale_factor", "add_offset")]
    if np.dtype(encoding.get("dtype", float)).kind not in "iu" or np.any(np.mod(packing, 1)):
        return None
    return np.dtype(np.int32 if name == "depth" else np.int64)


def _matrix_name(file: File, variables: Mapping[Any, xr.Variable]) -> Any:
    matrices = [
        name
        for name, variable in variables.items()
        if variable.ndim == 2 and name not in (*CELLS, *TRUTH)
    ]
    if "y" in variables and (variables["y"].ndim == 2 or not matrices):
        return "y"
    if len(matrices) == 1:
        return matrices[0]
    if not matrices:
        raise file.error("it is without a variable y, and has no matrix of variants by samples")
    raise file.error(
        f"it is without a variable y, and has several matrices ({listing(matrices)}); give one "
        f"alone, as in data[{matrices[0]!r}] or STORE.zarr/{matrices[0]}"
    )


def _require_matrix(file: File, y: xr.Variable) -> None:
    if y.ndim != 2:
        hint = "; for one sample, reshape it to (-1, 1)" if y.ndim == 1 else ""
        raise file.error(
            f"it must be a matrix, variants × samples, but its shape is {y.shape}{hint}"
        )
    if np.isnan(y.shape).any():
        raise file.error("its shape is unknown; call compute_chunk_sizes() first")
    if y.size == 0:
        raise file.error(f"the matrix is empty: its shape is {y.shape}")


def _require_numbers(file: File, name: str, variable: xr.Variable) -> None:
    if (dtype := variable.dtype).kind not in "biuf":
        kinds = {"c": "complex numbers", "O": "text or objects", "M": "dates", "m": "times"}
        found = kinds.get(dtype.kind, "text")
        hint = "; only a fit with a complex alphabet, such as qpsk or 1+0j,-1+0j, takes those"
        hint *= (name, dtype.kind) == ("it", "c")
        raise file.error(f"{name} must hold real numbers, not {found} ({dtype}){hint}")


def _is_misnamed(name: str, variable: xr.Variable, dims: tuple[Any, ...]) -> bool:
    """Whether it is a label that only shares its name with something of ours."""
    if name in DIMS:
        return dims != (name,)
    is_text = variable.ndim == 1 and variable.dtype.kind in "OSUT"
    return (name in (*ALL_COPIES, "purity") and is_text) or (name, dims) == ("purity", DIMS[:1])


def _own_dims(name: str, variable: xr.Variable, ours: Mapping[Any, str]) -> tuple[Any, ...]:
    if not all(str(dim).startswith(UNNAMED) for dim in variable.dims):
        return tuple(ours.get(dim, dim) for dim in variable.dims)
    if variable.ndim == 2:
        return tuple(ours.values())
    return (USUAL_DIMS[name],) if variable.ndim == 1 and name in USUAL_DIMS else ()


def with_dims(variable: xr.Variable, dims: tuple[Any, ...]) -> xr.Variable:
    renamed = variable.to_base_variable()
    chunks = variable.encoding.get("preferred_chunks", {})
    pairs = zip(variable.dims, dims, strict=True)
    renamed.dims = dims
    renamed.encoding = variable.encoding | {
        "preferred_chunks": {new: chunks[old] for old, new in pairs if old in chunks}
    }
    return renamed


def stored_rows(variable: xr.Variable) -> int:
    """The height of the variable's chunks, in Dask or else on disk."""
    heights = variable.chunksizes or variable.encoding.get("preferred_chunks", {})
    return int(np.max(heights.get("variants", 1)))


def guarded(variable: xr.Variable) -> xr.Variable:
    """The same variable, whose tasks fail if they cannot see a Zarr store that they read."""
    if not isinstance(held(variable), da.Array) or "zarr" not in sys.modules:
        return variable  # Zarr is slow to import, and no store can exist without
    from mabs_dask.io.stores.guards import guarded_graph

    values: Any = guarded_graph(variable.data)
    return variable.copy(data=values)
