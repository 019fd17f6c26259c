"""Streaming a panel past the data's index, in any order and in bounded memory.

The rows that match are appended to a file for each stripe of the data's rows. Each stripe is then
put in order by itself.
"""

from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path

import numpy as np

from mabs_dask.io.reading.known.index import Fate, Index
from mabs_dask.io.reading.known.keys import HEAD_ROWS, View, keys_of, row_name
from mabs_dask.io.reading.known.letters import Census, Scale, take_census
from mabs_dask.io.reading.known.panel import Holds, Panel, Piece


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


@dataclass(frozen=True)
class Stripes:
    """The matches of one panel, on disk."""

    panel: Panel
    folder: Path
    rows: int

    @property
    def dtype(self) -> np.dtype:
        flags = [("fate", "i1"), ("in_step", "?"), ("ambiguous", "?")]
        return np.dtype([("row", "i8"), ("values", "f4", (self.panel.width,)), *flags], align=True)

    def append(self, matches: np.ndarray) -> None:
        matches = matches[np.argsort(matches["row"], kind="stable")]
        stripes, starts = np.unique(matches["row"] // self.rows, return_index=True)
        for stripe, part in zip(stripes, np.split(matches, starts[1:]), strict=False):
            with (self.folder / str(stripe)).open("ab") as file:
                file.write(part.tobytes())

    def take(self, stripe: int) -> np.ndarray:
        if not (path := self.folder / str(stripe)).exists():
            return np.empty(0, self.dtype)
        matches = np.fromfile(path, self.dtype)
        path.unlink()
        return matches


def meet(
    pieces: Iterable[Piece],
    view: View,
    index: Index,
    stripes: Stripes,
    fates: np.ndarray,
    alphabet: np.ndarray,
) -> Meeting:
    """Keep the matches in `stripes`, and note in `fates` why other rows of the data have none."""
    panel, seen = stripes.panel, Meeting(index.keys.contigs)
    for piece in pieces:
        seen.records = piece.end
        if not len(piece.records):
            continue
        if panel.holds is Holds.NUMBERS:
            seen.census += take_census(piece.values, alphabet, partial(_place, piece))
            if seen.census.hopeless:
                break
        keys = keys_of(piece.labels, view, piece.records, panel.name)
        if len(seen.contigs) < HEAD_ROWS:
            seen.contigs |= dict.fromkeys(keys.contigs)
        places = keys.places[np.diff(piece.records, prepend=-1) > 0]
        alone = places[~index.has(places)]
        seen.shared += len(places) - len(alone)
        seen.alone += len(alone)
        seen.off_by_one += int(
            (index.has(alone + np.uint64(1)) | index.has(alone - np.uint64(1))).sum()
        )
        seen.in_step &= bool(index.in_step(keys, piece.records).all())

        pairs = index.pairs(keys, piece.records)
        np.minimum.at(fates, pairs.ours, pairs.fates.clip(Fate.AMBIGUOUS).astype(np.int8))
        kept = pairs.fates <= Fate.SWAPPED
        matches = np.empty(np.count_nonzero(kept), stripes.dtype)
        matches["row"], matches["values"] = pairs.ours[kept], piece.values[pairs.theirs[kept]]
        matches["fate"], matches["ambiguous"] = pairs.fates[kept], pairs.ambiguous[kept]
        matches["in_step"] = pairs.ours[kept] == piece.records[pairs.theirs[kept]]
        stripes.append(matches)
    seen.in_step &= seen.records == len(index)
    return seen


@dataclass(frozen=True)
class Matched:
    """A panel that has been read. `columns` are its places among all known components."""

    stripes: Stripes
    seen: Meeting
    scale: Scale
    columns: np.ndarray


def settle(
    panels: list[Matched], stripe: int, fates: np.ndarray, width: int, lost: Counter[str]
) -> np.ndarray:
    """The letters of one stripe, whose `fates` are brought up to date.

    Where several records match a row equally well, an entry on which they differ is unknown.
    """
    least, most = np.full((2, len(fates), width), np.nan, np.float32)
    for each in panels:
        matches = _best(each.stripes.take(stripe), each.seen.in_step)
        if not len(matches):
            continue
        swapped = matches["fate"] == Fate.SWAPPED
        letters, reasons = each.scale.letters(matches["values"], swapped)
        lost.update(reasons)
        rows, starts = np.unique(matches["row"] - stripe * each.stripes.rows, return_index=True)
        # Bases have no order that could be swapped.
        oriented = each.stripes.panel.holds is not Holds.BASES
        fates[rows] = np.minimum(fates[rows], matches["fate"][starts] if oriented else Fate.SAME)
        cells = rows if len(panels) == 1 else np.ix_(rows, each.columns)
        for extreme, bound in ((np.fmin, least), (np.fmax, most)):
            one_each = letters if len(rows) == len(letters) else extreme.reduceat(letters, starts)
            bound[cells] = extreme(bound[cells], one_each)
    differ = least < most
    fates[differ.any(axis=1)] = Fate.AMBIGUOUS
    least[differ] = np.nan
    return np.array(least)


def _best(matches: np.ndarray, in_step: bool) -> np.ndarray:
    """Each row's best matches, by row. In two equal lists of sites, the order breaks ties."""
    own = matches["in_step"] & in_step
    usable = np.flatnonzero(own | ~matches["ambiguous"])
    rows, ranks = matches["row"][usable], (2 * matches["fate"] + ~own)[usable]
    order = np.lexsort((ranks, rows))
    rows, ranks = rows[order], ranks[order]
    best: np.ndarray = matches[usable[order][ranks == ranks[np.searchsorted(rows, rows)]]]
    return best


def _place(piece: Piece, row: int) -> str:
    number = piece.records[row] + 1 if piece.lines is None else piece.lines[row]
    name = row_name(piece.labels, row)
    return f"{'row' if piece.lines is None else 'line'} {number:,}{f' ({name})' if name else ''}"
