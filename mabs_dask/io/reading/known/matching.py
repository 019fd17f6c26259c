"""Streaming a panel past the data's index, and saying why if little of it matched.

A record that matches takes the number of the data's row. The join then puts the matches in that
order, and each stripe of rows is settled by itself. The rest of the panel is never kept, so it may
come in any order and at any size.
"""

import zlib
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from functools import partial
from itertools import repeat

import numpy as np

from mabs_dask.errors import InputError
from mabs_dask.io.reading.blocks import Block, concatenate, listing
from mabs_dask.io.reading.join.ranges import ROW
from mabs_dask.io.reading.known.index import (
    HEAD_ROWS,
    Fate,
    RowIndex,
    View,
    contig_name,
    keys_of,
    row_name,
)
from mabs_dask.io.reading.known.letters import HETEROZYGOUS, Census, Scale, take_census
from mabs_dask.io.reading.known.panel import RECORD, Holds, Panel
from mabs_dask.io.reading.notes import warn
from mabs_dask.io.reading.source import LINE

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


@dataclass
class Meeting:
    """What was seen of a panel's records. It explains a poor match."""

    our_contigs: tuple[str, ...]  # the data's
    records: int = 0
    shared: int = 0  # at a place that the data has
    alone: int = 0
    off_by_one: int = 0  # alone, but next to such a place
    in_step: bool = True  # the same places as the data, in the same order
    contigs: dict[str, None] = field(default_factory=dict)
    census: Census = field(default_factory=Census)
    left_out: Counter[str] = field(default_factory=Counter)


def meet(
    panel: Panel,
    view: View,
    index: RowIndex,
    fates: np.ndarray,
    alphabet: np.ndarray,
    seen: Meeting,
    left_out: Counter[str],
) -> Iterator[Block]:
    """The matches. It fills in `seen`, and notes in `fates` why rows of the data have none."""
    for block in filter(len, panel.read(left_out)):
        records = block.labels[RECORD]
        if panel.holds is Holds.NUMBERS:
            seen.census += take_census(block.y, alphabet, partial(_place, block))
            if seen.census.hopeless:
                break
        keys = keys_of(block.labels, view, records, panel.name)
        if len(seen.contigs) < HEAD_ROWS:
            seen.contigs |= dict.fromkeys(keys.contigs)
        places = keys.places[np.diff(records, prepend=-1) > 0]
        alone, one = places[~index.has(places)], np.uint64(1)
        seen.shared += len(places) - len(alone)
        seen.alone += len(alone)
        seen.off_by_one += int((index.has(alone + one) | index.has(alone - one)).sum())
        seen.in_step &= bool(index.in_step(keys, records).all())

        pairs = index.pairs(keys, records)
        np.minimum.at(fates, pairs.ours, pairs.fates.clip(Fate.AMBIGUOUS).astype(np.int8))
        kept = pairs.fates <= Fate.SWAPPED
        ours, theirs = pairs.ours[kept], pairs.theirs[kept]
        facts = {"fate": pairs.fates[kept], "ambiguous": pairs.ambiguous[kept]}
        yield Block(block.y[theirs], labels={ROW: ours, "in_step": ours == records[theirs]} | facts)
    seen.records = left_out.pop(RECORD, 0)
    seen.in_step &= seen.records == len(index)


def in_stripes(blocks: Iterable[Block], rows: int) -> Iterator[Block | None]:
    """Of matches in order, those of each stripe of so many rows; None where it has none."""
    held: list[Block] = []
    end = rows
    for block in blocks:
        while (cut := block.labels[ROW].searchsorted(end)) < len(block):
            yield concatenate([*held, block.rows(slice(cut))])
            held, block, end = [], block.rows(slice(cut, None)), end + rows
        held.append(block)
    yield concatenate(held) if held else None
    yield from repeat(None)


@dataclass(frozen=True)
class Matched:
    """A panel that has been read. `columns` are its places among all known components."""

    panel: Panel
    stripes: Iterator[Block | None]
    seen: Meeting
    scale: Scale
    columns: np.ndarray


def settled(
    panels: list[Matched], fates: np.ndarray, rows: int, width: int
) -> Iterator[tuple[np.ndarray, "Tally"]]:
    """The letters of each stripe of so many `rows`, and their tally."""
    for start in range(0, len(fates), rows):
        lost: Counter[str] = Counter()
        letters = _settle(panels, start, fates[start : start + rows], width, lost)
        yield letters, tally(letters, lost, panels[0].scale.alphabet)


def _settle(
    panels: list[Matched], start: int, fates: np.ndarray, width: int, lost: Counter[str]
) -> np.ndarray:
    """The letters of the next stripe, from the row `start`, whose `fates` are brought up to date.

    Where several records match a row equally well, an entry on which they differ is unknown.
    """
    least, most = np.full((2, len(fates), width), np.nan, np.float32)
    for each in panels:
        if not (block := next(each.stripes)) or not (block := _best(block, each.seen.in_step)):
            continue
        matches = block.labels
        letters, reasons = each.scale.letters(block.y, matches["fate"] == Fate.SWAPPED)
        lost.update(reasons)
        rows, starts = np.unique(matches[ROW] - start, return_index=True)
        # Bases have no order that could be swapped.
        oriented = each.panel.holds is not Holds.BASES
        fates[rows] = np.minimum(fates[rows], matches["fate"][starts] if oriented else Fate.SAME)
        cells = rows if len(panels) == 1 else np.ix_(rows, each.columns)
        for extreme, bound in ((np.fmin, least), (np.fmax, most)):
            one_each = letters if len(rows) == len(letters) else extreme.reduceat(letters, starts)
            bound[cells] = extreme(bound[cells], one_each)
    differ = least < most
    fates[differ.any(axis=1)] = Fate.AMBIGUOUS
    least[differ] = np.nan
    return np.array(least)


def _best(block: Block, in_step: bool) -> Block:
    """Each row's best matches, by row. In two equal lists of sites, the order breaks ties."""
    matches = block.labels
    own = matches["in_step"] & in_step
    usable = np.flatnonzero(own | ~matches["ambiguous"])
    rows, ranks = matches[ROW][usable], (2 * matches["fate"] + ~own)[usable]
    order = np.lexsort((ranks, rows))
    rows, ranks = rows[order], ranks[order]
    return block.rows(usable[order][ranks == ranks[np.searchsorted(rows, rows)]])


def _place(block: Block, row: int) -> str:
    labels = block.labels
    place = f"line {labels[LINE][row]:,}" if LINE in labels else f"row {labels[RECORD][row] + 1:,}"
    return f"{place} ({name})" if (name := row_name(labels, row)) else place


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
    """The data's rows by what became of them, and the records that were not used."""
    counts = {why: sum(_count(fates, fate) for fate in kinds) for why, kinds in _REASONS.items()}
    counts["only in known"] = sum(seen.alone for seen in meetings)
    left_out = sum((seen.left_out for seen in meetings), Counter[str]())
    return {why: count for why, count in counts.items() if count or why == "matched"} | left_out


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
