"""Counting what matched, and saying why when little did."""

import zlib
from collections import Counter
from dataclasses import dataclass, field

import numpy as np

from mabs_dask.errors import InputError
from mabs_dask.io.reading.blocks import listing
from mabs_dask.io.reading.known.index import Fate
from mabs_dask.io.reading.known.keys import contig_name
from mabs_dask.io.reading.known.letters import HETEROZYGOUS
from mabs_dask.io.reading.known.matching import Meeting
from mabs_dask.io.reading.notes import warn

_REASONS = {
    "matched": (Fate.SAME, Fate.COMPATIBLE),
    "matched with swapped alleles": (Fate.SWAPPED,),
    "with other alleles": (Fate.OTHER_STRAND, Fate.OTHER_ALLELES),
    "repeated or ambiguous": (Fate.AMBIGUOUS,),
    "only in the data": (Fate.ABSENT,),
}
# Two call sets of one genome disagree on a few sites in a hundred, and inbred lines are
# heterozygous at as many. A larger share has another cause.
_USUAL_LOSS = 0.1
# Fewer calls than this may all be of one kind by chance.
_TELLING = 20


@dataclass(frozen=True)
class Tally:
    """What some rows of letters hold."""

    given: np.ndarray  # for each component, the entries that are known
    lowest: np.ndarray  # and those that are the lowest letter
    lost: Counter[str] = field(default_factory=Counter)
    checksums: tuple[int, ...] = ()

    def __add__(self, later: "Tally") -> "Tally":
        counts = self.given + later.given, self.lowest + later.lowest, self.lost + later.lost
        return Tally(*counts, self.checksums + later.checksums)


def tally(letters: np.ndarray, lost: Counter[str], alphabet: np.ndarray) -> Tally:
    given, lowest = ~np.isnan(letters), letters == np.float32(alphabet[0])
    checksum = zlib.crc32(np.ascontiguousarray(letters).data)
    return Tally(given.sum(axis=0), lowest.sum(axis=0), lost, (checksum,))


def count_sites(fates: np.ndarray, meetings: list[Meeting]) -> dict[str, int]:
    """The data's rows by what became of them, and the records that the data lacks."""
    counts = {why: sum(_count(fates, fate) for fate in kinds) for why, kinds in _REASONS.items()}
    counts["only in known"] = sum(seen.alone for seen in meetings)
    return {why: count for why, count in counts.items() if count or why == "matched"}


def check_sites(
    name: str,
    fates: np.ndarray,
    meetings: list[Meeting],
    examples: tuple[str | None, str | None],
) -> None:
    """`examples` are the first row of the data and of known."""
    matched = int(np.count_nonzero(fates <= Fate.SWAPPED))
    shared = len(fates) - _count(fates, Fate.ABSENT)
    if shared - matched > _USUAL_LOSS * shared:
        cause = _why_unusable(fates)
    elif 2 * matched < len(fates):
        cause = _why_absent(len(fates), meetings, examples)
    else:
        return
    if not matched:
        raise InputError(f"{name} matches none of the data's {len(fates):,} variants: {cause}")
    warn(f"{name} matches only {matched:,} of the data's {len(fates):,} variants: {cause}")


def _why_unusable(fates: np.ndarray) -> str:
    ambiguous, flipped, other = (
        _count(fates, fate) for fate in (Fate.AMBIGUOUS, Fate.OTHER_STRAND, Fate.OTHER_ALLELES)
    )
    if ambiguous > flipped + other:
        return (
            f"{ambiguous:,} fit several records that differ; give both inputs their alleles, "
            "and each variant one record"
        )
    if flipped > other:
        return (
            f"{flipped:,} have the alleles of the other strand, which is never guessed, so A/T and "
            "C/G sites may be wrong too; put both on the forward strand, as bcftools +fixref does"
        )
    return f"{flipped + other:,} have other alleles; check that both use one reference genome"


def _why_absent(
    n_rows: int, meetings: list[Meeting], examples: tuple[str | None, str | None]
) -> str:
    contigs = meetings[0].our_contigs
    theirs = list(dict.fromkeys(contig for seen in meetings for contig in seen.contigs))
    shared, alone, off_by_one = (
        sum(getattr(seen, name) for seen in meetings) for name in ("shared", "alone", "off_by_one")
    )
    if alone <= shared:
        return "it does not list the others, so their genotypes are estimated"
    if not (contigs and theirs):
        ours, first = examples
        return f"the data's are named like {ours}, and its own like {first}; name them alike"
    if not set(map(contig_name, contigs)) & set(map(contig_name, theirs)):
        return f"the data's contigs are {listing(contigs, 4)}, and its own {listing(theirs, 4)}"
    if 2 * off_by_one > min(alone, n_rows):
        return "its positions are off by one; count them from 1, as VCF does and BED does not"
    return "its positions are others; check that both use one build of the genome"


def check_entries(name: str, total: Tally, columns: list[str], of_calls: bool) -> None:
    given, lost = int(total.given.sum()), total.lost.total()
    reasons = "; ".join(f"{why}: {count:,}" for why, count in total.lost.most_common())
    if not given:
        raise InputError(f"{name} gives no genotype for the data: {reasons or 'all are missing'}")
    if lost > _USUAL_LOSS * (given + lost):
        outbred = total.lost.most_common(1)[0][0] == HETEROZYGOUS
        advice = ". Unless these are inbred lines, use the alphabet diploid" if outbred else ""
        share = lost / (given + lost)
        warn(f"{name}: {share:.0%} of its genotypes are taken as unknown ({reasons}){advice}")
    names = np.array(columns, object)
    if len(empty := names[total.given == 0]):
        warn(f"{name} gives no genotype for {listing(empty)}, so nothing ties a weight to the name")
    if of_calls and len(partial := names[(total.given >= _TELLING) & (total.lowest == 0)]):
        warn(
            f"{name} never calls the reference allele for {listing(partial)}. A site that is not "
            "listed is unknown; if it means the reference, fill it in, as bcftools merge -0 does"
        )


def _count(fates: np.ndarray, fate: Fate) -> int:
    return int(np.count_nonzero(fates == fate))
