"""From a variant caller's FORMAT fields to fractions, for VCF and VCF Zarr alike.

Each field is an integer array (rows, samples, values) in which anything negative is absent.
"""

from collections import Counter
from collections.abc import Iterator, Mapping

import numpy as np

from mabs_dask.errors import InputError
from mabs_dask.io.reading.blocks import MAX_COUNT, Block, from_counts
from mabs_dask.io.reading.files import File
from mabs_dask.io.reading.options import Options
from mabs_dask.io.reading.streams.selection import FILTERED, NO_ALTERNATIVE, OTHER_ALLELES

FIELDS = ("AD", "RD", "RO", "AO", "TAR", "TIR", "AU", "CU", "GU", "TU")
# Padding, and the ways of writing "any other allele".
_NO_ALLELE = ("", ".", "<*>", "<X>", "<NON_REF>")


def no_counts(file: File) -> InputError:
    return file.error(
        "it has no reads per allele (FORMAT AD, RD and AD, RO and AO, or Strelka's fields); "
        "bcftools mpileup adds them with -a AD"
    )


def call_block(
    fields: Mapping[str, np.ndarray],
    alleles: np.ndarray,
    labels: dict[str, np.ndarray],
    filtered: np.ndarray,
    options: Options,
    left_out: Counter[str],
) -> Block:
    """Of several ALT alleles, take the one with the most reads over all samples.

    `alleles` is (rows, at least 2) with REF first, and `filtered` marks the rows that fail FILTER.
    """
    ref, alts = _counts(fields, alleles)
    real = np.logical_and.reduce([alleles[:, 1:] != text for text in _NO_ALLELE])
    has_alt = real.any(axis=1)
    choice = np.where(real, alts.clip(0).sum(axis=1, dtype=np.int64), -1).argmax(axis=1)
    rows = np.arange(len(alleles))
    alt = np.where(has_alt[:, None], alts[rows, :, choice], 0)
    names = {"ref": alleles[:, 0], "alt": np.where(has_alt, alleles[rows, choice + 1], ".")}
    block = from_counts(ref, alt, {**labels, **{k: v.astype(object) for k, v in names.items()}})

    filtered = filtered & (not options.keep_filtered)
    invariant = ~has_alt & ~filtered & (not options.keep_invariant)
    kept = ~filtered & ~invariant
    tally = {
        FILTERED: filtered,
        NO_ALTERNATIVE: invariant,
        OTHER_ALLELES: (real.sum(axis=1) - has_alt)[kept],
        "cells with one of two counts missing": ((ref < 0) != (alt < 0))[kept & has_alt],
    }
    left_out.update({reason: int(each.sum()) for reason, each in tally.items() if each.any()})
    return block if kept.all() else block.rows(kept)


def _counts(fields: Mapping[str, np.ndarray], alleles: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Reads of REF (rows, samples) and of each ALT (rows, samples, alleles - 1).

    A merged file mixes callers, so each row takes the first convention that gives it a count.
    """
    shape = next(iter(fields.values())).shape[:2]
    counts = np.full((*shape, alleles.shape[1]), -1, np.int32)
    unfilled = np.ones(shape[0], bool)
    for ref, alts in _conventions(fields, alleles):
        alts = alts[:, :, : alleles.shape[1] - 1]
        rows = unfilled & ((ref >= 0).any(axis=1) | (alts >= 0).any(axis=(1, 2)))
        np.copyto(counts[:, :, 0], ref, where=rows[:, None])
        np.copyto(counts[:, :, 1 : 1 + alts.shape[2]], alts, where=rows[:, None, None])
        unfilled &= ~rows
    counts[counts > MAX_COUNT] = -1
    return counts[:, :, 0], counts[:, :, 1:]


def _conventions(
    fields: Mapping[str, np.ndarray], alleles: np.ndarray
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    if "AD" in fields and "RD" in fields:
        # VarScan has one value in each. VarDict has RD too, but as a pair of strands.
        ad, rd = fields["AD"], fields["RD"]
        single = (ad[:, :, 1:] < 0).all(axis=(1, 2)) & (rd[:, :, 1:] < 0).all(axis=(1, 2))
        single = np.reshape(single & (rd >= 0).any(axis=(1, 2)), (-1, 1))
        yield np.where(single, rd[:, :, 0], -1), np.where(single[:, None], ad[:, :, :1], -1)
    if "AD" in fields:
        yield fields["AD"][:, :, 0], fields["AD"][:, :, 1:]
    if "RO" in fields:
        yield fields["RO"][:, :, 0], fields.get("AO", fields["RO"][:, :, :0])
    if "TAR" in fields and "TIR" in fields:
        yield fields["TAR"][:, :, 0], fields["TIR"][:, :, :1]
    if bases := [base for base in "ACGT" if f"{base}U" in fields]:
        counts = np.full((*fields[f"{bases[0]}U"].shape[:2], alleles.shape[1]), -1, np.int32)
        for base in bases:
            is_base = (alleles == base) | (alleles == base.lower())
            np.copyto(counts, fields[f"{base}U"][:, :, :1], where=is_base[:, None, :])
        yield counts[:, :, 0], counts[:, :, 1:]
