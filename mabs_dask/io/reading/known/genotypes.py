"""The GT of a VCF or BCF, and `call_genotype` of VCF Zarr and sgkit."""

from collections import Counter
from collections.abc import Iterator, Mapping
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from mabs_dask.io.reading.arrays.layout import stored_rows, with_dims
from mabs_dask.io.reading.arrays.lazy import guarded
from mabs_dask.io.reading.arrays.matrix import Cast, Rows
from mabs_dask.io.reading.arrays.vcf_zarr import stored_names
from mabs_dask.io.reading.blocks import DIMS
from mabs_dask.io.reading.files import File
from mabs_dask.io.reading.formats.callers import MISSING
from mabs_dask.io.reading.known.calls import from_calls
from mabs_dask.io.reading.known.panel import Holds, Panel, Piece, piece_rows
from mabs_dask.io.reading.options import Options
from mabs_dask.io.reading.vcf.opening import open_vcf
from mabs_dask.io.reading.vcf.records import no_values

_FILTERED = "known records that fail FILTER"
_TEXT = Cast(np.dtype(object), blank="")
_STORED = {
    "call_genotype": Cast(np.dtype(np.int16), blank=MISSING),
    "variant_contig": Cast(np.dtype(np.intp), blank=0),
    "variant_position": Cast(np.dtype(np.int64), blank=0),
    "variant_id": _TEXT,
    "variant_allele": _TEXT,
    "variant_filter": Cast(np.dtype(bool), blank=False),
}


def vcf_panel(file: File, options: Options) -> Panel:
    vcf = open_vcf(file, options)
    names = tuple(vcf.samples) if vcf.header.samples else ()
    left_out: Counter[str] = Counter()

    def pieces() -> Iterator[Piece]:
        start, called = 0, False
        for batch in vcf.records(("GT",)):
            called = called or "GT" in batch.fields
            given = batch.fields["GT"] if batch.fields else no_values(len(batch), len(names), 1)
            calls = given.clip(max=np.iinfo(np.int16).max).astype(np.int16, order="C")
            failed = batch.filtered
            yield _passing(calls, batch.alleles, batch.labels, start, failed, options, left_out)
            start += len(batch)
        if start and not called:
            raise file.error("it has no genotypes (GT); bcftools call adds them")

    return Panel(file.name, len(names), names, Holds.CALLS, pieces(), left_out)


def _passing(
    calls: np.ndarray,
    alleles: np.ndarray | None,
    labels: dict[str, np.ndarray],
    start: int,
    failed: Any,
    options: Options,
    left_out: Counter[str],
) -> Piece:
    kept = np.flatnonzero(~failed | options.keep_filtered)
    left_out[_FILTERED] += len(calls) - len(kept)
    labels = {name: values[kept] for name, values in labels.items()}
    alleles = None if alleles is None else alleles[kept]
    return from_calls(calls[kept], alleles, labels, start + kept, start + len(calls))


def stored_panel(
    file: File, variables: Mapping[Any, xr.Variable], attrs: Mapping[Any, Any], options: Options
) -> Panel:
    names = partial(stored_names, variables, attrs)
    genotypes = variables["call_genotype"]
    if genotypes.ndim != len((*DIMS, "ploidy")) or genotypes.dtype.kind not in "biuf":
        raise file.error("genotypes must be numbers of alleles, variants × components × ploidy")
    arrays = {name: _rows(file, name, variables[name]) for name in _STORED if name in variables}
    n_rows, width, _ = arrays["call_genotype"].shape
    if any(array.shape[0] != n_rows for array in arrays.values()):
        raise file.error("its arrays differ in their numbers of variants")
    contigs, filters = names("contig_id", "contigs"), names("filter_id", "filters")
    left_out: Counter[str] = Counter()

    def pieces() -> Iterator[Piece]:
        rows = piece_rows(width, stored_rows(arrays["call_genotype"].variable))
        for start in range(0, n_rows, rows):
            read = {name.partition("_")[2]: x[start : start + rows] for name, x in arrays.items()}
            calls, alleles = read.pop("genotype"), read.pop("allele", None)
            flags = read.pop("filter", np.zeros((len(calls), 0), bool))
            # The specification puts PASS first.
            failing = (
                flags[:, 1:] if filters is None else flags[:, filters[: len(flags.T)] != "PASS"]
            )
            if contigs is not None and "contig" in read:
                read["contig"] = contigs[read["contig"]]
            yield _passing(calls, alleles, read, start, failing.any(axis=1), options, left_out)

    samples = names("sample_id", "samples")
    components = None if samples is None else tuple(map(str, samples))
    return Panel(file.name, width, components, Holds.CALLS, pieces(), left_out, in_place=True)


def _rows(file: File, name: str, variable: xr.Variable) -> Rows:
    if "variants" not in variable.dims:
        variable = with_dims(variable, ("variants", *variable.dims[1:]))
    # In opening a store, xarray turns its fill value into NaN, though that is often a plain 0.
    mark, cast = variable.encoding.get("_FillValue"), _STORED[name]
    return Rows(guarded(variable), file.name, cast if pd.isna(mark) else Cast(cast.dtype, mark))
