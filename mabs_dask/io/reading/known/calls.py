"""From genotypes, as the numbers of their alleles, to the share of one allele in a pair."""

from itertools import combinations

import numpy as np
import pandas as pd

from mabs_dask.io.reading.formats.callers import MISSING, NO_ALLELE, PADDING
from mabs_dask.io.reading.known.panel import HALF_MISSING, THIRD_ALLELE, Piece

BASES = "ACGT"


def from_calls(
    calls: np.ndarray,
    alleles: np.ndarray | None,
    labels: dict[str, np.ndarray],
    records: np.ndarray,
    end: int,
) -> Piece:
    """`calls` is (records, components, ploidy), and `alleles` (records, any) with REF first."""
    if alleles is None:
        ref = np.zeros(len(calls), np.intp)
        return Piece(_shares(calls, ref, ref + 1), labels, records, end)
    # The last column stands for "any other allele".
    alleles = np.pad(alleles.astype(object), [(0, 0), (0, 1)], constant_values="")
    rows, first, second = _pairs(alleles)
    labels = {name: values[rows] for name, values in labels.items()}
    labels |= {"ref": alleles[rows, first], "alt": alleles[rows, second]}
    return Piece(_shares(calls[rows], first, second), labels, records[rows], end)


def from_bases(
    calls: np.ndarray, labels: dict[str, np.ndarray], records: np.ndarray, end: int
) -> Piece:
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
    return from_calls(np.where(calls < 0, calls, renumbered), alleles, labels, records, end)


def _pairs(alleles: np.ndarray) -> np.ndarray:
    """The record and the two alleles of each row.

    REF is paired with each ALT, or with the last column if there is none. Single bases are also
    paired with each other, since pools may lack the reference's base.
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
    rows, which = np.nonzero(np.stack(list(paired.values()), axis=1))
    return np.vstack([rows, np.array(list(paired))[which].T])


def _shares(calls: np.ndarray, first: np.ndarray, second: np.ndarray) -> np.ndarray:
    def copies(allele: np.ndarray | int) -> np.ndarray:
        count = np.zeros(calls.shape[:2], np.int8)
        for copy in np.moveaxis(calls, 2, 0):  # NumPy is slow to sum over so short an axis
            count += copy == allele
        return count

    ploidy, missing = calls.shape[2] - copies(PADDING), copies(MISSING)
    ones, others = (copies(allele.astype(np.int16)[:, None]) for allele in (first, second))
    shares: np.ndarray = np.divide(others, ploidy.clip(1), dtype=np.float32)
    shares[ones + others < ploidy] = THIRD_ALLELE
    shares[missing > 0] = HALF_MISSING
    shares[missing == ploidy] = np.nan
    return shares
