"""Calls in the layout of VCF Zarr, as bio2zarr writes it and as sgkit holds it in a Dataset."""

import math
from collections import Counter
from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from mabs_dask.io.reading.arrays.layout import stored_rows, with_dims
from mabs_dask.io.reading.arrays.matrix import Cast, Rows
from mabs_dask.io.reading.blocks import DIMS, SITE, Block, sample_names
from mabs_dask.io.reading.files import File
from mabs_dask.io.reading.options import Options
from mabs_dask.io.reading.source import InPlace, Source, stored_source
from mabs_dask.io.reading.vcf.callers import (
    COUNTS,
    FIELDS,
    call_block,
    needed_fields,
    no_counts,
    question_counts,
)
from mabs_dask.io.reading.vcf.records import PADDING
from mabs_dask.io.reading.vcf.splitting import MOST_RECORDS, run_length
from mabs_dask.io.stores.variables import decoded

_TEXT = Cast(np.dtype(object), blank="")
_SITES = {
    "contig": Cast(np.dtype(np.intp), blank=0),
    "position": Cast(np.dtype(np.int64), blank=0),
    "id": _TEXT,
    "allele": _TEXT,
    "filter": Cast(np.dtype(bool), blank=False),
}
# Counts may be stored as int8, in which two of them would not add up.
_COUNTS = Cast(np.dtype(np.int32), blank=-1)
_LABELS: tuple[str, ...] = ("contig", "position", "id")
NAMES = (
    *(f"variant_{name}" for name in _SITES),
    *(f"call_{name}" for name in (*COUNTS, "LA", "LAA", "DP")),
    *("sample_id", "contig_id", "filter_id"),
)
_DIMS = {"position": "variants", "sample": "samples", "allele": "alleles"}


@dataclass(frozen=True)
class Calls:
    """`arrays` has what is sliced by row, without the prefixes `variant_` and `call_`."""

    arrays: dict[str, Any]
    contigs: np.ndarray | None
    filters: np.ndarray | None
    options: Options

    def __call__(self, rows: slice, wanted: Collection[str], left_out: Counter[str]) -> Block:
        """Records of one position are read by whoever asks for the first of them."""
        arrays, named = self.arrays, "allele" in self.arrays
        if rows.stop is not None:
            rows = slice(self.site_start(rows.start), self.site_start(rows.stop))
        fields = {name: np.atleast_3d(arrays[name][rows]) for name in arrays if name not in _SITES}
        alleles = arrays["allele"][rows] if named else _nameless_alleles(fields)
        if alleles.shape[1] < 2:
            alleles = np.pad(alleles, [(0, 0), (0, 1)], constant_values="")
        if "AD" in fields and fields["AD"].shape[2] == alleles.shape[1] > 2:
            # Where a record has no allele, zeros may stand for the padding.
            padding = (alleles == "")[:, None] & (fields["AD"] == 0)
            fields["AD"] = np.where(padding, PADDING, fields["AD"])
        labels = self.labels(rows, {*wanted, *SITE[:2] * named})
        filtered = self.filtered(rows, len(alleles))
        block = call_block(fields, alleles, labels, filtered, self.options, left_out, named)
        return block.unlabelled(*labels.keys() - set(wanted), *SITE[2:] * (not named))

    def labels(self, rows: slice, wanted: Collection[str] = _LABELS) -> dict[str, np.ndarray]:
        labels = {n: self.arrays[n][rows] for n in _LABELS if n in wanted and n in self.arrays}
        if (codes := labels.get("contig")) is not None:
            names = self.contigs
            labels["contig"] = _TEXT(codes.astype(str)) if names is None else names[codes]
        return labels

    def filtered(self, rows: slice, count: int) -> Any:
        """Which of these `count` rows fail FILTER. The specification puts PASS first."""
        width = self.arrays["filter"].shape[1] if "filter" in self.arrays else 0
        failing = np.arange(width) > 0 if self.filters is None else self.filters[:width] != "PASS"
        if not failing.any():
            return np.zeros(count, bool)
        return self.arrays["filter"][rows][:, failing].any(axis=1)

    def site_start(self, row: int) -> int:
        """The first row from this one on whose position is not that of the row before."""
        if not ({"position", "allele"} <= self.arrays.keys() and row):
            return row
        positions = self.arrays["position"]
        if row >= positions.shape[0]:
            return row
        return row - 1 + run_length(positions[row - 1 : row + MOST_RECORDS].tolist())


def _nameless_alleles(fields: Mapping[str, np.ndarray]) -> np.ndarray:
    """A site has one alternative allele, and as many more as have counts."""
    alts = fields["AD"][:, :, 1:] if "AD" in fields else fields.get("AO", fields["RO"])
    counted = np.pad((alts[:, :, 1:] >= 0).any(axis=1), [(0, 0), (2, 0)], constant_values=True)
    return np.where(counted, "N", "")


def has_calls(variables: Mapping[Any, xr.Variable]) -> bool:
    """Such an input has other matrices, such as phasing flags, that are never the data."""
    if "y" in variables:
        return False
    if any(f"call_{name}" in variables for name in COUNTS):
        return True
    matrices = [str(name) for name, variable in variables.items() if variable.ndim == 2]
    return all(name.startswith(("call_", "variant_")) for name in matrices) and any(
        str(name).startswith(("variant_position", "call_genotype")) for name in variables
    )


def stored_names(
    variables: Mapping[Any, xr.Variable], attrs: Mapping[Any, Any], name: str, attribute: str
) -> np.ndarray | None:
    """Of contigs, filters or samples. Early sgkit stores keep them in an attribute."""
    if name in variables:
        return _TEXT(variables[name].values)
    return np.array(attrs[attribute], dtype=object) if attribute in attrs else None


def stored_calls(
    file: File,
    variables: Mapping[Any, xr.Variable],
    attrs: Mapping[Any, Any],
    fields: Mapping[str, Cast],
    options: Options,
) -> Calls:
    """These `fields` of the calls, and all that is stored of their sites."""
    arrays = {name: _rows(file, f"call_{name}", variables, cast) for name, cast in fields.items()}
    for name, cast in _SITES.items():
        if f"variant_{name}" in variables:
            arrays[name] = _rows(file, f"variant_{name}", variables, cast)
    names = partial(stored_names, variables, attrs)
    return Calls(arrays, names("contig_id", "contigs"), names("filter_id", "filters"), options)


def read_calls(
    file: File, variables: Mapping[Any, xr.Variable], attrs: Mapping[Any, Any], options: Options
) -> Source:
    """The stored values are used as they are: -1 is missing and -2 is padding."""

    calls = {str(key)[5:]: x for key, x in variables.items() if str(key).startswith("call_")}
    # VarScan declares DP4 as text, and has other counts.
    present = [name for name, x in calls.items() if name in FIELDS or x.dtype.kind in "iuf"]
    ad_has_ref = "AD" in present and calls["AD"].size > math.prod(calls["AD"].shape[:2])
    if not (needed := needed_fields(present, ad_has_ref)):
        raise no_counts(file)
    read = stored_calls(file, variables, attrs, dict.fromkeys(needed, _COUNTS), options)
    arrays, fields = read.arrays, [read.arrays[name] for name in needed]
    if not {"allele", "AD", "RO"} & set(arrays):
        raise file.error("its counts cannot be told apart without the array variant_allele")
    n_rows, n_columns = fields[0].shape[:2]
    if not n_rows:
        raise file.error("it has no variants")
    given = stored_names(variables, attrs, "sample_id", "samples")
    samples = np.arange(n_columns) if given is None else sample_names(given.tolist(), file.name)
    if any(field.shape[1] != len(samples) for field in fields) or any(
        each.shape[0] != n_rows for each in arrays.values()
    ):
        raise file.error("its arrays differ in their numbers of variants or samples")
    labels = [name for name in _LABELS if name in arrays]
    labels += ["ref", "alt"] * ("allele" in arrays)
    rows = InPlace(n_rows, stored_rows(fields[0].variable), tuple(labels), read)
    return replace(stored_source("vcz", samples, rows), checks=(question_counts,))


def _rows(file: File, name: str, variables: Mapping[Any, xr.Variable], cast: Cast) -> Rows:
    variable = variables[name]
    wanted = DIMS if cast is _COUNTS else DIMS[:1]
    if not set(wanted) <= set(variable.dims):
        if variable.ndim < len(wanted) or set(DIMS) & set(variable.dims):
            raise file.error(f"{name} has dimensions {variable.dims}, and needs {wanted}")
        variable = with_dims(variable, (*wanted, *variable.dims[len(wanted) :]))
    elif variable.dims[: len(wanted)] != wanted:
        variable = variable.chunk().transpose(*wanted, ...)
    if cast is _COUNTS and variable.dtype.kind not in "iuf":
        field = name.removeprefix("call_")
        raise file.error(f"{name} holds no integers; declare {field} in the VCF's header")
    # In opening a store, xarray turns its fill value into NaN, though that is often a plain 0.
    mark = variable.encoding.get("_FillValue")
    return Rows(variable, file.name, cast if pd.isna(mark) else replace(cast, blank=mark))


def as_calls(file: File, variables: Mapping[str, xr.Variable]) -> dict[str, xr.Variable] | None:
    """StrainFacts' counts by sample, position and allele in this layout, if it has such."""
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
