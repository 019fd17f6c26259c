"""A result's rows as VCF would put them, which its sequences are made from too."""

import re
import warnings
from collections.abc import Sequence
from urllib.parse import quote

import numpy as np
import pandas as pd
import xarray as xr

from mabs_dask.errors import InputError, InputWarning
from mabs_dask.io.exporting.columns import row_blocks, strings

UNNAMED = "<COUNTED>"
BASES = re.compile("[ACGTN]+")

_MAX_PLOIDY = 12
_ALT = re.compile(r"[ACGTN]+|\*|<[^\s,<>]+>|[ACGTN]*([\[\]])[^\s,\[\]]+\1[ACGTN]*")


def genotype_obstacle(result: xr.Dataset) -> str | None:
    """Why the sources are not genotypes at sites, if they are not."""
    if result["sources"].dtype.kind == "c":
        return "its sources are complex symbols, not genotypes"
    if "contig" not in result.variables or "position" not in result.variables:
        return "its variants have no contig and position"
    alphabet = result.attrs.get("alphabet", ())
    if copies_of(alphabet) is None:
        return f"the values of its alphabet ({', '.join(map(str, alphabet))}) are not genotypes"
    return None


def copies_of(alphabet: Sequence[float]) -> tuple[np.ndarray, int] | None:
    """Each value's copies of the allele, and the lowest ploidy that makes all of them whole."""
    values = np.array(alphabet, dtype=float)
    fractions = values / 2 if set(alphabet) == {0, 1, 2} else values
    if not len(values) or fractions.min() < 0 or fractions.max() > 1:
        return None
    for ploidy in range(1, _MAX_PLOIDY + 1):
        copies = np.rint(fractions * ploidy).astype(int)
        # The tolerance admits thirds typed as 0.33 and 0.67.
        if np.allclose(copies / ploidy, fractions, atol=0.005) and len(set(copies)) == len(values):
            return copies, ploidy
    return None


def copies_in(sources: np.ndarray, alphabet: Sequence[float]) -> tuple[np.ndarray, int]:
    """The copies in each entry, −1 for a missing one, and the ploidy."""
    found = copies_of(alphabet)
    assert found is not None
    # The stored values may be the alphabet's, rounded to float32.
    letters = np.abs(sources[..., None] - np.array(alphabet)).argmin(-1)
    return np.where(np.isnan(sources), -1, found[0][letters]), found[1]


def survey_sites(result: xr.Dataset) -> tuple[list[str], int]:
    """The contigs in order of appearance, and what to add to positions to count them from 1.

    This pass also finds a bad site before any output.
    """
    found: dict[str, None] = {}
    from_zero = False
    for start, block in row_blocks(result, ["contig", "position"]):
        contigs = texts(block, "contig")
        positions = pd.to_numeric(block["position"].values, errors="coerce")
        placed = (contigs != "") & (positions >= 0) & (positions == np.floor(positions))
        if not placed.all():
            raise InputError(f"row {start + placed.argmin() + 1} has no valid contig and position")
        found.update(dict.fromkeys(pd.unique(contigs)))
        from_zero |= bool((positions == 0).any())
    # In a VCF, position 0 is a telomere.
    if from_zero := from_zero and result.attrs.get("input_format") not in ("vcf", "vcz"):
        message = "the positions count from 0, since one of them is 0, so 1 is added to each"
        warnings.warn(message, InputWarning, stacklevel=2)
    return list(found), int(from_zero)


def texts(block: xr.Dataset, name: str) -> np.ndarray:
    """A label of the rows, which is empty where there is none."""
    if name not in block.variables:
        return np.full(block.sizes["variants"], "", object)
    return np.array(strings(block[name].values), object)


def alleles(block: xr.Dataset, offset: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """POS, REF and ALT."""
    positions = pd.to_numeric(block["position"].values).astype(np.int64) + offset
    (ref_codes, refs), (alt_codes, alts) = (pd.factorize(texts(block, x)) for x in ("ref", "alt"))
    codes, pairs = pd.factorize(ref_codes * len(alts) + alt_codes)
    spelled = [_spelled(refs[pair // len(alts)], alts[pair % len(alts)]) for pair in pairs]
    refs, alts, shifts = np.array(spelled, dtype=object)[codes].T
    moved = positions + shifts.astype(int)
    # With no base before it, a deletion takes the one after.
    for row in np.flatnonzero((moved < 1) & (moved < positions)):
        moved[row], refs[row] = 1, f"{refs[row][1:]}N"
    return moved, refs, alts


def _spelled(ref: str, alt: str) -> tuple[str, str, int]:
    """REF and ALT as VCF allows them, and how far POS moves."""
    ref = ref.upper()
    alt = alt.upper() if alt.lstrip("+-").isalpha() else alt
    # MAF writes an indel without the base before it, which VCF needs and we do not know.
    if ref == "-" and BASES.fullmatch(alt):
        return "N", f"N{alt}", 0
    if alt == "-" and BASES.fullmatch(ref):
        return f"N{ref}", "N", -1
    ref = re.sub("[^ACGT]", "N", ref) if ref.isalpha() else "N"
    # iVar writes what is gained or lost after the base.
    if alt.startswith(("+", "-")) and BASES.fullmatch(alt[1:]):
        return (ref, ref + alt[1:], 0) if alt[0] == "+" else (ref + alt[1:], ref, 0)
    return ref, alt if _ALT.fullmatch(alt) and alt != ref else UNNAMED, 0


def percent_encoded(match: re.Match[str]) -> str:
    return quote(match[0], safe="", errors="replace")
