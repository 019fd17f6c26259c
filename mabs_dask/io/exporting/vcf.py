"""The sources of a result as VCF 4.3, with one genotype column for each component."""

import re
from collections.abc import Callable, Iterator, Sequence
from functools import partial

import numpy as np
import xarray as xr

from mabs_dask._version import __version__
from mabs_dask.io.exporting.columns import lines, numbers, probabilities, row_blocks, spell
from mabs_dask.io.exporting.components import column_names, standing
from mabs_dask.io.exporting.set_aside import reason_names
from mabs_dask.io.exporting.sites import (
    UNNAMED,
    alleles,
    copies_in,
    percent_encoded,
    survey_sites,
    texts,
)

_NOT_IN_ID = re.compile(r"[\s\x00-\x1f]")
_NOT_IN_CONTIG = re.compile(r"^[#*=]|[^0-9A-Za-z!#$%&*+./:;=?@^_|~-]")
# Control characters and Unicode's line ends; and spaces at either end, which readers trim.
_NOT_IN_NAME = re.compile(r"[\x00-\x1f\x7f-\x9f\u2028\u2029]|^ | $")
# Callers cap the genotype quality here.
_BEST_QUALITY = 99
_READ = ("id", "variants", "contig", "position", "ref", "alt")
_FITTED = (
    "sources",
    "confidence",
    "outlier",
    "agreement",
    "entry_confidence",
    "window",
    "set_aside",
)

_DEFINITIONS = {
    "outlier": '##FILTER=<ID=outlier,Description="Fits no pattern of the components">',
    "confidence": "##INFO=<ID=CONF,Number=1,Type=Float,"
    'Description="Probability that all genotypes of the site are right">',
    "window": "##INFO=<ID=WINDOW,Number=1,Type=Integer,"
    'Description="Index of the window that the site was fitted in">',
    "set_aside": "##INFO=<ID=ASIDE,Number=1,Type=String,"
    'Description="Why the site did not pull the weights">',
    "contig": f"##ALT=<ID={UNNAMED[1:-1]},"
    'Description="The allele whose fraction the input gives without naming it">',
    "sources": '##FORMAT=<ID=GT,Number=1,Type=String,Description="Genotype">',
    "agreement": "##FORMAT=<ID=AG,Number=1,Type=Float,"
    'Description="Share of bootstrap replicates that give the genotype again">',
    "entry_confidence": "##FORMAT=<ID=GQ,Number=1,Type=Integer,"
    'Description="Phred-scaled probability that the genotype is wrong">',
}


def vcf_text(result: xr.Dataset) -> Iterator[str]:
    """The header, then the records in the result's order."""
    contigs, offset = survey_sites(result)
    names = [name for name in _READ if name in result.variables]
    names += [name for name in _FITTED if name in result.data_vars]
    samples = column_names(result, partial(_NOT_IN_NAME.sub, percent_encoded))
    columns = ["#CHROM", "POS", "ID", "REF", "ALT", "QUAL", "FILTER", "INFO", "FORMAT"]
    header = [
        "##fileformat=VCFv4.3",
        f"##source=mabs-dask {__version__}",
        *(f"##contig=<ID={contig}>" for contig in dict.fromkeys(map(_contig, contigs))),
        *(line for name, line in _DEFINITIONS.items() if name in names),
        *_standings(result, samples),
        "\t".join(columns + samples),
    ]
    yield "\n".join(header) + "\n"
    for _, block in row_blocks(result, names):
        calls = _calls(block, result.attrs["alphabet"])
        yield lines([*_sites(block, offset), *_quality(block), *calls], "\t")


def _standings(result: xr.Dataset, samples: list[str]) -> Iterator[str]:
    for name, words in zip(samples, standing(result).words, strict=True):
        if words:
            if _NOT_IN_CONTIG.search(name):
                name = '"' + re.sub(r'(["\\])', r"\\\1", name) + '"'
            yield f'##SAMPLE=<ID={name},Description="{words}">'


def _contig(name: str) -> str:
    return _NOT_IN_CONTIG.sub(percent_encoded, name)


def _sites(block: xr.Dataset, offset: int) -> list[list[str]]:
    """CHROM, POS, ID, REF and ALT."""
    ids = texts(block, "id" if "id" in block.variables else "variants").tolist()
    if _NOT_IN_ID.search("".join(ids)):
        ids = [_NOT_IN_ID.sub(percent_encoded, label) for label in ids]
    positions, refs, alts = alleles(block, offset)
    return [
        spell(texts(block, "contig"), _contig, "."),
        numbers(positions, "."),
        [label or "." for label in ids],
        refs.tolist(),
        alts.tolist(),
    ]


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
    if "set_aside" in block:
        names = reason_names(block["set_aside"])
        fields.append(
            spell(block["set_aside"].values, lambda x: f"ASIDE={names[x]}" if x else "", "")
        )
    info = [";".join(filter(None, row)) or "." for row in zip(*fields, strict=True)]
    return [unknown, filters, info or unknown]


def _calls(block: xr.Dataset, alphabet: Sequence[float]) -> list[list[str]]:
    """FORMAT, then one column for each component."""

    def call(value: float) -> str:
        (copies,), ploidy = copies_in(np.array([value]), alphabet)
        return "/".join("0" * (ploidy - copies) + "1" * copies)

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
