"""Where rows lie on the genome: the names of contigs, regions, and sites spelled in labels."""

import re
import unicodedata
from collections import Counter
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from mabs_dask.io.reading.blocks import SITE, Block, coded, mapped
from mabs_dask.io.reading.options import Region

OUTSIDE = "rows outside the region"
# As in chr4:726, 4_726_A>G or c1|101|A.
_SITE_LABEL = re.compile(r"(.+)[:_| -](\d{1,18})(?:[:_| -]?([A-Z]+)(?:[>/:_|-]([A-Z]+))?)?")
_WHOLE_FLOAT = re.compile(r"\d{1,2}\.0|\d(\.\d+)?E\+0[01]")
SEX_NUMBERS = {"x": "23", "y": "24"}
# PLINK's number for the mitochondrion. A genome with more contigs is not numbered as ours is.
_LAST_HUMAN_NUMBER = 26
# A single-base variant, with its bases as places in `BASES`, and whether `ref` is the reference's.
SUBSTITUTION = np.dtype(
    [("position", np.int64), ("ref", np.int8), ("alt", np.int8), ("oriented", bool)]
)


@dataclass(frozen=True)
class Sites:
    """The single-base variants of known genotypes, in order of position.

    They are by `plain_contig`. Those that name no contig are under "", and lie on every one.
    """

    by_contig: Mapping[str, np.ndarray]

    def between(self, contig: str, start: int, end: int) -> np.ndarray:
        """As `SUBSTITUTION`s. Both ends are included."""
        found = self.by_contig.get(plain_contig(contig), self.by_contig.get(""))
        if found is None:
            return np.empty(0, SUBSTITUTION)
        positions = found["position"]
        return found[positions.searchsorted(start) : positions.searchsorted(end, "right")]

    def on(self, contig: str, start: int, end: int) -> tuple[np.ndarray, np.ndarray]:
        """The distinct positions, and for each a bit for every base that is named there."""
        found = self.between(contig, start, end)
        positions, codes = np.unique(found["position"], return_inverse=True)
        wanted = np.zeros(len(positions), np.uint8)
        np.bitwise_or.at(wanted, codes, (1 << found["ref"] | 1 << found["alt"]).astype(np.uint8))
        return positions, wanted


def as_typed(contig: str) -> str:
    """A contig's number, which a spreadsheet may have written in another way."""
    plain = contig if contig.isascii() else unicodedata.normalize("NFKC", contig)
    if _WHOLE_FLOAT.fullmatch(plain) and float(plain).is_integer():
        return str(int(float(plain)))
    return plain if plain.isdecimal() else contig


def plain_contig(contig: object) -> str:
    return as_typed(str(contig)).casefold().removeprefix("chr")


def numbered_as(contigs: Collection[str]) -> dict[str, str]:
    """The numbers that may stand for X and Y among these plain names, as in PLINK and FACETS."""
    numbers = [int(contig) for contig in contigs if contig.isdecimal()]
    if not {"x", "y"}.isdisjoint(contigs) or max(numbers, default=0) > _LAST_HUMAN_NUMBER:
        return {}
    return {name: number for name, number in SEX_NUMBERS.items() if number in contigs}


def has_sites(labels: Iterable[str]) -> bool:
    return {"contig", "position"} <= set(labels)


def in_regions(labels: Mapping[str, np.ndarray], regions: Iterable[Region]) -> np.ndarray:
    (contigs, codes), position = coded(labels["contig"].tolist()), labels["position"]
    plain = np.array(list(map(plain_contig, contigs)), object)
    inside = np.zeros(len(codes), bool)
    for region in regions:
        if (named := plain == plain_contig(region.contig)).any():
            inside |= named[codes] & (position >= region.start) & (position <= region.end)
    return inside


def within(regions: Iterable[Region], block: Block, left_out: Counter[str]) -> Block:
    return block.without(~in_regions(block.labels, regions), OUTSIDE, left_out)


def sites_of(labels: Mapping[str, np.ndarray], label: str = "variants") -> dict[str, np.ndarray]:
    """From the columns of sites, or else from how `label` spells them; nothing if neither does.

    A label that spells none is its own contig, at -1.
    """
    sites = {name: labels[name] for name in SITE if name in labels}
    if not has_sites(sites):
        names = [str(name) for name in labels.get(label, ())]
        found = [_SITE_LABEL.fullmatch(name) for name in names]
        if not any(found):
            return {}
        parts = [
            f.groups() if f else (n, -1, None, None) for f, n in zip(found, names, strict=True)
        ]
        sites = dict(zip(SITE, np.array(parts, object).T, strict=True))
        sites["position"] = sites["position"].astype(np.int64)
        if not any(sites["alt"]):
            del sites["ref"], sites["alt"]
    return sites | {"contig": mapped(plain_contig, sites["contig"])}


def extent_by_contig(
    contigs: Sequence[str], codes: np.ndarray, positions: np.ndarray
) -> dict[str, tuple[int, int, int]]:
    """The lowest and highest position and the rows of each contig, whose numbers are `codes`."""
    order = np.argsort(codes, kind="stable")
    present, starts, counts = np.unique(codes[order], return_index=True, return_counts=True)
    lows, highs = (end.reduceat(positions[order], starts) for end in (np.minimum, np.maximum))
    extents = zip(lows.tolist(), highs.tolist(), counts.tolist(), strict=True)
    return dict(zip((contigs[code] for code in present), extents, strict=True))
