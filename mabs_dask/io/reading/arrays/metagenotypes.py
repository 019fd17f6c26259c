"""StrainFacts' counts by sample, position and allele, in the layout of VCF Zarr."""

from collections.abc import Mapping

import xarray as xr

from mabs_dask.io.reading.arrays.layout import with_dims
from mabs_dask.io.reading.files import File
from mabs_dask.io.stores.variables import decoded

_DIMS = {"position": "variants", "sample": "samples", "allele": "alleles"}


def as_calls(file: File, variables: Mapping[str, xr.Variable]) -> dict[str, xr.Variable] | None:
    """None if the input holds no such counts."""
    found = [each for each in variables.values() if set(each.dims) == _DIMS.keys()]
    if len(found) != 1:
        return None
    labels = {name: decoded(name, variables[name]).values for name in _DIMS if name in variables}
    alleles = (
        [str(name).lower() for name in labels["allele"].astype(str)] if "allele" in labels else []
    )
    if sorted(alleles) != ["alt", "ref"]:
        raise file.error(f"its alleles must be named ref and alt, not {alleles}")
    counts = with_dims(found[0], tuple(_DIMS[str(dim)] for dim in found[0].dims))
    calls = {"call_AD": counts.isel(alleles=[alleles.index("ref"), alleles.index("alt")])}
    if "sample" in labels:
        calls["sample_id"] = xr.Variable("samples", labels["sample"].astype(str))
    if "position" in labels:
        name = "variant_position" if labels["position"].dtype.kind in "iu" else "variant_id"
        calls[name] = xr.Variable("variants", labels["position"])
    return calls
