"""The GT of a VCF or BCF, and `call_genotype` of VCF Zarr and sgkit."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, closing
from itertools import count, islice
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from mabs_dask.io.reading.arrays.layout import stored_rows, with_dims
from mabs_dask.io.reading.arrays.lazy import guarded
from mabs_dask.io.reading.arrays.matrix import Cast, Rows
from mabs_dask.io.reading.blocks import DIMS
from mabs_dask.io.reading.files import File, import_extra
from mabs_dask.io.reading.formats.callers import MISSING, PADDING
from mabs_dask.io.reading.formats.vcf import _readable_path
from mabs_dask.io.reading.known.calls import from_calls
from mabs_dask.io.reading.known.panel import Holds, Panel, Piece, piece_rows
from mabs_dask.io.reading.options import Options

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
    cyvcf2 = import_extra("cyvcf2", "vcf", file)
    cyvcf2.cyvcf2.set_htslib_log_level(0)
    left_out: Counter[str] = Counter()

    def opened() -> Iterator[Any]:
        with ExitStack() as stack:
            path, header_lines = _readable_path(file, options, stack)
            try:
                reader = stack.enter_context(closing(cyvcf2.VCF(path)))
                names = tuple(reader.samples)
            except Exception as error:  # cyvcf2 raises the base class
                raise file.error("the VCF header is damaged") from error
            yield names
            records = _records(file, reader, header_lines)
            yield from _vcf_pieces(file, records, len(names), options, left_out)

    pieces = opened()
    names = next(pieces)
    return Panel(file.name, len(names), names, Holds.CALLS, pieces, left_out)


def _records(file: File, reader: Any, header_lines: int | None) -> Iterator[tuple[Any, ...]]:
    for index in count(1):
        try:
            if (record := next(reader, None)) is None:
                return
            calls = record.genotype.array() if "GT" in record.FORMAT else None
            site = record.CHROM, record.start + 1, record.ID or "."
            yield *site, record.FILTER is not None, (record.REF, *record.ALT), calls
        except Exception as error:  # cyvcf2 raises the base class
            line = None if header_lines is None else header_lines + index
            raise file.error(f"record {index:,} is damaged or cut off", line) from error


def _vcf_pieces(
    file: File,
    records: Iterator[tuple[Any, ...]],
    width: int,
    options: Options,
    left_out: Counter[str],
) -> Iterator[Piece]:
    start, called = 0, False
    while batch := list(islice(records, piece_rows(width) // 10)):  # each is many Python objects
        contigs, positions, ids, failed, named, given = zip(*batch, strict=True)
        called = called or any(calls is not None for calls in given)
        most = max(map(len, named))
        alleles = np.array([names + ("",) * (most - len(names)) for names in named], object)
        labels = {
            "contig": np.array(contigs, object),
            "position": np.array(positions, np.int64),
            "id": np.array(ids, object),
        }
        calls = _stacked(given, width)
        yield _passing(calls, alleles, labels, start, np.array(failed), options, left_out)
        start += len(batch)
    if start and not called:
        raise file.error("it has no genotypes (GT); bcftools call adds them")


def _stacked(given: Sequence[np.ndarray | None], width: int) -> np.ndarray:
    """cyvcf2 gives each record its own ploidy, and a last column for the phase."""
    ploidy = max((calls.shape[1] - 1 for calls in given if calls is not None), default=1)
    stacked = np.full((len(given), width, ploidy), PADDING, np.int16)
    for row, calls in enumerate(given):
        if calls is not None:
            stacked[row, :, : calls.shape[1] - 1] = calls[:, :-1]
    return stacked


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
    def names(name: str, attribute: str) -> np.ndarray | None:
        if name in variables:
            return _TEXT(variables[name].values)
        return np.array(attrs[attribute], object) if attribute in attrs else None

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
