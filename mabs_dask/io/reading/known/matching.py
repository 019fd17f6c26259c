"""Streaming a panel past the data's index, in any order and in bounded memory.

A record that matches takes the number of the data's row. The join then puts the matches in that
order, and each stripe of rows is settled by itself. The rest of the panel is never kept.
"""

from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from functools import partial
from itertools import repeat

import numpy as np

from mabs_dask.io.reading.blocks import Block, concatenate
from mabs_dask.io.reading.join.ranges import ROW
from mabs_dask.io.reading.known.index import Fate, RowIndex
from mabs_dask.io.reading.known.keys import HEAD_ROWS, View, keys_of, row_name
from mabs_dask.io.reading.known.letters import Census, Scale, take_census
from mabs_dask.io.reading.known.panel import RECORD, Holds, Panel
from mabs_dask.io.reading.source import LINE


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


def settle(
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
