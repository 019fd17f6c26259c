"""The sources of a result as VCF 4.3, with one genotype column for each component."""

import re
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from urllib.parse import quote

import numpy as np
import pandas as pd
import xarray as xr

from mabs_dask._version import __version__
from mabs_dask.errors import InputError
from mabs_dask.io.exporting.columns import (
    lines,
    numbers,
    probabilities,
    row_blocks,
    spell,
    strings,
)
from mabs_dask.io.exporting.components import column_names, standing

_MAX_PLOIDY = 12
_UNNAMED = "<COUNTED>"
_BASES = re.compile("[ACGTN]+")
_ALT = re.compile(r"[ACGTN]+|\*|<[^\s,<>]+>|[ACGTN]*([\[\]])[^\s,\[\]]+\1[ACGTN]*")
_NOT_IN_ID = re.compile(r"[\s\x00-\x1f]")
_NOT_IN_CONTIG = re.compile(r"^[#*=]|[^0-9A-Za-z!#$%&*+./:;=?@^_|~-]")
# Control characters and Unicode's line ends; and spaces at either end, which readers trim.
_NOT_IN_NAME = re.compile(r"[\x00-\x1f\x7f-\x9f\u2028\u2029]|^ | $")
# Callers cap the genotype quality here.
_BEST_QUALITY = 99
_READ = ("id", "variants", "contig", "position", "ref", "alt")
_FITTED = ("sources", "confidence", "outlier", "agreement", "entry_confidence", "window")

_DEFINITIONS = {
    "outlier": '##FILTER=<ID=outlier,Description="Fits no pattern of the components">',
    "confidence": "##INFO=<ID=CONF,Number=1,Type=Float,"
    'Description="Probability that all genotypes of the site are right">',
    "window": "##INFO=<ID=WINDOW,Number=1,Type=Integer,"
    'Description="Index of the window that the site was fitted in">',
    "contig": f"##ALT=<ID={_UNNAMED[1:-1]},"
    'Description="The allele whose fraction the input gives without naming it">',
    "sources": '##FORMAT=<ID=GT,Number=1,Type=String,Description="Genotype">',
    "agreement": "##FORMAT=<ID=AG,Number=1,Type=Float,"
    'Description="Share of bootstrap replicates that give the genotype again">',
    "entry_confidence": "##FORMAT=<ID=GQ,Number=1,Type=Integer,"
    'Description="Phred-scaled probability that the genotype is wrong">',
}


def vcf_obstacle(result: xr.Dataset) -> str | None:
    """Why the result cannot be written as VCF, if it cannot."""
    if "contig" not in result.variables or "position" not in result.variables:
        return "its variants have no contig and position"
    alphabet = result.attrs.get("alphabet", ())
    if _genotypes(alphabet) is None:
        return f"the values of its alphabet ({', '.join(map(str, alphabet))}) are not genotypes"
    return None


def vcf_text(result: xr.Dataset) -> Iterator[str]:
    """The header, then the records in the result's order."""
    genotypes = _genotypes(result.attrs["alphabet"])
    assert genotypes is not None
    names = [name for name in _READ if name in result.variables]
    names += [name for name in _FITTED if name in result.data_vars]
    samples = column_names(result, partial(_NOT_IN_NAME.sub, _percent))
    columns = ["#CHROM", "POS", "ID", "REF", "ALT", "QUAL", "FILTER", "INFO", "FORMAT"]
    header = [
        "##fileformat=VCFv4.3",
        f"##source=mabs-dask {__version__}",
        *(f"##contig=<ID={contig}>" for contig in _contigs(result)),
        *(line for name, line in _DEFINITIONS.items() if name in names),
        *_standings(result, samples),
        "\t".join(columns + samples),
    ]
    yield "\n".join(header) + "\n"
    for _, block in row_blocks(result, names):
        yield lines([*_sites(block), *_quality(block), *_calls(block, genotypes)], "\t")


def _standings(result: xr.Dataset, samples: list[str]) -> Iterator[str]:
    for name, words in zip(samples, standing(result).words, strict=True):
        if words:
            if _NOT_IN_CONTIG.search(name):
                name = '"' + re.sub(r'(["\\])', r"\\\1", name) + '"'
            yield f'##SAMPLE=<ID={name},Description="{words}">'


def _genotypes(alphabet: Sequence[float]) -> dict[float, str] | None:
    """Each value's GT, under the lowest ploidy that makes all of them whole numbers of copies."""
    values = np.array(alphabet, dtype=float)
    fractions = values / 2 if set(alphabet) == {0, 1, 2} else values
    if not len(values) or fractions.min() < 0 or fractions.max() > 1:
        return None
    for ploidy in range(1, _MAX_PLOIDY + 1):
        copies = np.rint(fractions * ploidy).astype(int)
        # The tolerance admits thirds typed as 0.33 and 0.67.
        if np.allclose(copies / ploidy, fractions, atol=0.005) and len(set(copies)) == len(values):
            calls = ("/".join("0" * (ploidy - count) + "1" * count) for count in copies)
            return dict(zip(values, calls, strict=True))
    return None


def _contigs(result: xr.Dataset) -> list[str]:
    """The contigs in order of appearance. This pass also finds a bad site before any output."""
    found: dict[str, None] = {}
    for start, block in row_blocks(result, ["contig", "position"]):
        contigs = np.array(strings(block["contig"].values), dtype=object)
        positions = pd.to_numeric(block["position"].values, errors="coerce")
        placed = (contigs != "") & (positions >= 0) & (positions == np.floor(positions))
        if not placed.all():
            row = start + int(placed.argmin()) + 1
            raise InputError(f"no VCF can be written: row {row} has no valid contig and position")
        found.update(dict.fromkeys(map(_contig, pd.unique(contigs))))
    return list(found)


def _contig(name: str) -> str:
    return _NOT_IN_CONTIG.sub(_percent, name)


def _percent(match: re.Match[str]) -> str:
    return quote(match[0], safe="", errors="replace")


def _sites(block: xr.Dataset) -> list[list[str]]:
    """CHROM, POS, ID, REF and ALT."""

    def texts(name: str) -> list[str]:
        return strings(block[name].values) if name in block.variables else [""] * n

    n = block.sizes["variants"]
    ids = texts("id" if "id" in block.variables else "variants")
    if _NOT_IN_ID.search("".join(ids)):
        ids = [_NOT_IN_ID.sub(_percent, label) for label in ids]
    (ref_codes, refs), (alt_codes, alts) = (
        pd.factorize(np.array(texts(name), dtype=object)) for name in ("ref", "alt")
    )
    codes, pairs = pd.factorize(ref_codes * len(alts) + alt_codes)
    alleles = [_alleles(refs[pair // len(alts)], alts[pair % len(alts)]) for pair in pairs]
    refs, alts, shifts = np.array(alleles, dtype=object)[codes].T
    positions = pd.to_numeric(block["position"].values).astype(np.int64)
    return [
        spell(np.array(texts("contig"), dtype=object), _contig, "."),
        numbers(np.maximum(positions + shifts.astype(int), 0), "."),
        [label or "." for label in ids],
        refs.tolist(),
        alts.tolist(),
    ]


def _alleles(ref: str, alt: str) -> tuple[str, str, int]:
    """REF and ALT as VCF allows them, and how far POS moves."""
    ref = ref.upper()
    alt = alt.upper() if alt.isalpha() else alt
    # MAF writes an indel without the base before it, which VCF needs and we do not know.
    if ref == "-" and _BASES.fullmatch(alt):
        return "N", f"N{alt}", 0
    if alt == "-" and _BASES.fullmatch(ref):
        return f"N{ref}", "N", -1
    ref = re.sub("[^ACGT]", "N", ref) if ref.isalpha() else "N"
    return ref, alt if _ALT.fullmatch(alt) and alt != ref else _UNNAMED, 0


def _quality(block: xr.Dataset) -> list[list[str]]:
    """QUAL, FILTER and INFO."""
    unknown = ["."] * block.sizes["variants"]
    filters = unknown
    if "outlier" in block:
        unfitted = block["sources"].isnull().all("components")
        filters = np.select([unfitted, block["outlier"] != 0], [".", "outlier"], "PASS").tolist()
    fields = []
    if "confidence" in block:
        fields.append([f"CONF={text}" for text in probabilities(block["confidence"].values, ".")])
    if "window" in block:
        fields.append(spell(block["window"].values, "WINDOW={}".format, "WINDOW=."))
    return [unknown, filters, list(map(";".join, zip(*fields, strict=True))) or unknown]


def _calls(block: xr.Dataset, genotypes: dict[float, str]) -> list[list[str]]:
    """FORMAT, then one column for each component."""

    def call(value: float) -> str:
        # The stored values may be the alphabet's, rounded to float32.
        return genotypes[min(genotypes, key=lambda letter: abs(letter - value))]

    def quality(confidence: np.ndarray) -> list[str]:
        with np.errstate(divide="ignore"):
            phred = -10 * np.log10(1 - confidence.astype(float).clip(max=1))
        return numbers(phred.clip(max=_BEST_QUALITY).round(), ".")

    no_call = re.sub("[01]", ".", call(0))
    kinds: dict[str, tuple[str, Callable[[np.ndarray], list[str]]]] = {
        "GT": ("sources", partial(spell, text=call, missing=no_call)),
        "AG": ("agreement", partial(probabilities, missing=".")),
        "GQ": ("entry_confidence", quality),
    }
    fields = {
        key: map(write, block[name].transpose("components", "variants").values)
        for key, (name, write) in kinds.items()
        if name in block
    }
    return [[":".join(fields)] * block.sizes["variants"]] + [
        list(map(":".join, zip(*parts, strict=True))) if len(parts) > 1 else parts[0]
        for parts in zip(*fields.values(), strict=True)
    ]
