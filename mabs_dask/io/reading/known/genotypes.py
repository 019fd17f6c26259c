"""Calls, as the GT of a VCF or `call_genotype` of VCF Zarr, and the share of an allele in them."""

from collections import Counter
from collections.abc import Iterator, Mapping
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from mabs_dask.io.reading.arrays.layout import guarded, stored_rows, with_dims
from mabs_dask.io.reading.arrays.matrix import Cast
from mabs_dask.io.reading.arrays.vcf_zarr import NAMES, stored_calls, stored_names
from mabs_dask.io.reading.blocks import BASES, DIMS, Block
from mabs_dask.io.reading.files import File
from mabs_dask.io.reading.known.panel import (
    HALF_MISSING,
    OF_REF,
    RECORD,
    UNNAMED_ALLELE,
    Holds,
    Panel,
    as_block,
    piece_rows,
)
from mabs_dask.io.reading.options import Options
from mabs_dask.io.reading.vcf.callers import NO_ALLELE
from mabs_dask.io.reading.vcf.opening import open_vcf
from mabs_dask.io.reading.vcf.records import MISSING, PADDING, no_values

_FILTERED = "known records that fail FILTER"
_GENOTYPES = {"genotype": Cast(np.dtype(np.int16), blank=MISSING)}


def vcf_panel(file: File, options: Options) -> Panel:
    vcf = open_vcf(file, options)
    names = tuple(vcf.samples) if vcf.header.samples else ()

    def blocks(left_out: Counter[str]) -> Iterator[Block]:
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

    return Panel(file.name, len(names), names, Holds.CALLS, blocks)


def _passing(
    calls: np.ndarray,
    alleles: np.ndarray | None,
    labels: dict[str, np.ndarray],
    start: int,
    failed: Any,
    options: Options,
    left_out: Counter[str],
) -> Block:
    kept = np.flatnonzero(~failed | options.keep_filtered)
    left_out.update({_FILTERED: len(calls) - len(kept), RECORD: len(calls)})
    labels = {name: values[kept] for name, values in labels.items()}
    alleles = None if alleles is None else alleles[kept]
    return from_calls(calls[kept], alleles, labels, start + kept)


def stored_panel(
    file: File, variables: Mapping[Any, xr.Variable], attrs: Mapping[Any, Any], options: Options
) -> Panel:
    given = variables["call_genotype"]
    if given.ndim != len((*DIMS, "ploidy")) or given.dtype.kind not in "biuf":
        raise file.error("genotypes must be numbers of alleles, variants × components × ploidy")
    if "variants" not in given.dims:
        given = with_dims(given, ("variants", *given.dims[1:]))
    used = {name: x for name, x in variables.items() if name in NAMES} | {"call_genotype": given}
    calls = stored_calls(
        file, {name: guarded(x) for name, x in used.items()}, attrs, _GENOTYPES, options
    )
    genotypes = calls.arrays["genotype"]
    n_rows, width, _ = genotypes.shape
    if any(array.shape[0] != n_rows for array in calls.arrays.values()):
        raise file.error("its arrays differ in their numbers of variants")

    def blocks(left_out: Counter[str]) -> Iterator[Block]:
        for start in range(0, n_rows, step := piece_rows(width, stored_rows(genotypes.variable))):
            rows = slice(start, min(start + step, n_rows))
            alleles = calls.arrays["allele"][rows] if "allele" in calls.arrays else None
            labels, failed = calls.labels(rows), calls.filtered(rows, rows.stop - start)
            yield _passing(genotypes[rows], alleles, labels, start, failed, options, left_out)

    samples = stored_names(variables, attrs, "sample_id", "samples")
    components = None if samples is None else tuple(map(str, samples))
    return Panel(file.name, width, components, Holds.CALLS, blocks, in_place=True)


def from_calls(
    calls: np.ndarray,
    alleles: np.ndarray | None,
    labels: dict[str, np.ndarray],
    records: np.ndarray,
) -> Block:
    """`calls` is (records, components, ploidy), and `alleles` (records, any) with REF first."""
    if alleles is None:
        ref = np.zeros(len(calls), np.intp)
        return as_block(_shares(calls, ref + 1, np.ones((len(calls), 2), bool)), labels, records)
    # The last column stands for "any other allele".
    alleles = np.pad(alleles.astype(object), [(0, 0), (0, 1)], constant_values="")
    rows, first, second = _pairs(alleles)
    labels = {name: values[rows] for name, values in labels.items()}
    labels |= {"ref": alleles[rows, first], "alt": alleles[rows, second]}
    named = np.logical_and.reduce([alleles != text for text in NO_ALLELE]) | (alleles == "*")
    named[:, 0] = True
    labels[OF_REF] = first == 0
    return as_block(_shares(calls[rows], second, named[rows]), labels, records[rows])


def from_bases(calls: np.ndarray, labels: dict[str, np.ndarray], records: np.ndarray) -> Block:
    """The same for calls that are places in `BASES`. A record's alleles are those that occur."""
    labels = dict(labels)
    none = np.full(len(calls), "", object)
    ref, alt = (pd.Series(labels.pop(name, none)).str.upper() for name in ("ref", "alt"))
    is_ref = np.stack([(ref == base).to_numpy(bool) for base in BASES], axis=1)
    is_alt = np.stack([(alt == base).to_numpy(bool) for base in BASES], axis=1)
    occurs = np.stack([(calls == i).any(axis=(1, 2)) for i in range(len(BASES))], axis=1)
    occurs |= is_ref | is_alt
    order = np.lexsort((~occurs, ~is_ref), axis=1)
    alleles = np.take_along_axis(np.where(occurs, list(BASES), ""), order, axis=1)
    places = order.argsort(axis=1).astype(np.int8)
    renumbered = places[np.arange(len(calls))[:, None, None], calls.clip(0)]
    block = from_calls(np.where(calls < 0, calls, renumbered), alleles, labels, records)
    block.labels[OF_REF] &= is_ref[records.searchsorted(block.labels[RECORD])].any(axis=1)
    return block


def _pairs(alleles: np.ndarray) -> np.ndarray:
    """The record and the two alleles of each row.

    REF is paired with each ALT, or with the last column if there is none. Single bases are also
    paired with each other, since pools may lack the reference's base. Among more than two alleles
    one's share is not the rest of another's, so there each pair comes both ways round.
    """
    codes, names = pd.factorize(alleles.ravel())
    codes = codes.reshape(alleles.shape)
    real = np.array([name not in NO_ALLELE for name in names], bool)[codes]
    single = real & np.array([len(name) == 1 for name in names], bool)[codes]
    last = alleles.shape[1] - 1
    paired = {(0, alt): real[:, alt] for alt in range(1, last)}
    paired[0, last] = ~real[:, 1:].any(axis=1)
    for one, other in combinations([i for i in range(1, last) if single[:, i].any()], 2):
        paired[one, other] = single[:, one] & single[:, other]
    several = (real | (alleles == "*")).sum(axis=1) > len(("REF", "ALT"))
    paired |= {
        (other, one): both & several for (one, other), both in paired.items() if other < last
    }
    rows, which = np.nonzero(np.stack(list(paired.values()), axis=1))
    return np.vstack([rows, np.array(list(paired))[which].T])


def _shares(calls: np.ndarray, counted: np.ndarray, named: np.ndarray) -> np.ndarray:
    """Of each row's `counted` allele. One that is not `named`, (rows, alleles), may be any."""

    def copies(allele: np.ndarray | int) -> np.ndarray:
        count = np.zeros(calls.shape[:2], np.int8)
        for copy in np.moveaxis(calls, 2, 0):  # NumPy is slow to sum over so short an axis
            count += copy == allele
        return count

    ploidy, missing = calls.shape[2] - copies(PADDING), copies(MISSING)
    others, explained = copies(counted.astype(np.int16)[:, None]), copies(0)
    for allele in np.flatnonzero(named[:, 1:].any(axis=0)) + 1:
        explained += copies(int(allele)) * named[:, [allele]]
    shares: np.ndarray = np.divide(others, ploidy.clip(1), dtype=np.float32)
    shares[explained < ploidy] = UNNAMED_ALLELE
    shares[missing > 0] = HALF_MISSING
    shares[missing == ploidy] = np.nan
    return shares
