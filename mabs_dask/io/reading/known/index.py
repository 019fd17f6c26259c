"""The rows of the data, to be looked up by key. It takes about 35 bytes a row."""

from dataclasses import dataclass
from enum import IntEnum
from functools import partial
from itertools import pairwise
from typing import Any

import dask
import dask.array as da
import numpy as np

from mabs_dask.io.reading.known.keys import ANY, COMPLEMENTS, Keys, View, keys_of

# A key that more rows share than this tells none apart, and pairing them all would not end.
_MOST_ALIKE = 32


class Fate(IntEnum):
    """How a row of the data met known. Of several, the first counts."""

    SAME = 0
    COMPATIBLE = 1  # one side does not name an allele
    SWAPPED = 2
    AMBIGUOUS = 3
    OTHER_STRAND = 4
    OTHER_ALLELES = 5
    ABSENT = 6


@dataclass(frozen=True)
class Pairs:
    """Rows of the data and of a panel's block that share a place."""

    ours: np.ndarray
    theirs: np.ndarray
    fates: np.ndarray
    # Nothing but the order of the rows could show that these belong together.
    ambiguous: np.ndarray


class RowIndex:
    def __init__(self, labels: dict[str, Any], view: View, heights: tuple[int, ...]) -> None:
        self.keys = _all_keys(labels, view, heights)
        self._order = np.argsort(self.keys.places, kind="stable")
        self._sorted = self.keys.places[self._order]
        alts = self.keys.alts[self._order]
        differ = (self._sorted[1:] == self._sorted[:-1]) & (alts[1:] != alts[:-1])
        self._several_alts = self._sorted[1:][differ]

    def __len__(self) -> int:
        return len(self._order)

    def has(self, places: np.ndarray) -> np.ndarray:
        found: np.ndarray = self._find(places)[1] > 0
        return found

    def without_further_alleles(self, fates: np.ndarray) -> np.ndarray:
        """An allele that known lacks is no sign of a fault, if another of its site has a match."""
        other = np.flatnonzero((fates == Fate.OTHER_STRAND) | (fates == Fate.OTHER_ALLELES))
        if not len(other):
            return fates
        places = self.keys.places
        return np.delete(fates, other[_among(places[other], places[fates <= Fate.SWAPPED])])

    def _find(self, places: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Where the rows of each place start in the sorted order, and how many they are."""
        order = np.argsort(places)  # searching in order is several times as fast
        first, end = np.empty((2, len(places)), np.intp)
        first[order] = np.searchsorted(self._sorted, places[order], "left")
        end[order] = np.searchsorted(self._sorted, places[order], "right")
        return first, end - first

    def in_step(self, keys: Keys, records: np.ndarray) -> np.ndarray:
        """Which records have the place of the data's row with their number."""
        same = self.keys.places[records.clip(max=len(self) - 1)] == keys.places
        in_step: np.ndarray = same & (records < len(self))
        return in_step

    def pairs(self, keys: Keys, records: np.ndarray) -> Pairs:
        first, counts = self._find(keys.places)
        crowded = counts > _MOST_ALIKE
        counts[crowded] = self.in_step(keys, records)[crowded]
        theirs = np.repeat(np.arange(len(counts)), counts)
        within = np.arange(len(theirs)) - (np.cumsum(counts) - counts)[theirs]
        ours = np.where(crowded[theirs], records[theirs], self._order[first[theirs] + within])

        ref, alt = self.keys.refs[ours], self.keys.alts[ours]
        their_ref, their_alt = keys.refs[theirs], keys.alts[theirs]
        # A dosage without its allele does not say which of the data's it counts.
        unnamed = (their_ref == ANY) & (their_alt == ANY)
        ambiguous = crowded[theirs] | (unnamed & _among(keys.places[theirs], self._several_alts))
        fates = _fates(ref, alt, their_ref, their_alt)
        # Nor does a row without its allele say which of a record's it counts.
        repeated = records[1:] == records[:-1]
        several = np.append(repeated, False) | np.append(False, repeated)
        fates[(alt == ANY) & several[theirs]] = Fate.AMBIGUOUS
        return Pairs(ours, theirs, fates, ambiguous)


def _fates(
    ref: np.ndarray, alt: np.ndarray, their_ref: np.ndarray, their_alt: np.ndarray
) -> np.ndarray:
    def agree(one: np.ndarray, other: np.ndarray) -> np.ndarray:
        both: np.ndarray = ((one == ref) | (one == ANY) | (ref == ANY)) & (
            (other == alt) | (other == ANY) | (alt == ANY)
        )
        return both

    flipped = [
        np.where((x > ANY) & (x < COMPLEMENTS), COMPLEMENTS - x, x) for x in (their_ref, their_alt)
    ]
    tests = {
        Fate.SAME: (ref == their_ref) & (alt == their_alt),
        Fate.COMPATIBLE: agree(their_ref, their_alt),
        Fate.SWAPPED: agree(their_alt, their_ref) & ((their_ref == alt) | (their_alt == ref)),
        Fate.OTHER_STRAND: agree(*flipped) | agree(*flipped[::-1]),
    }
    return np.select(list(tests.values()), list(tests), Fate.OTHER_ALLELES).astype(np.int8)


def _all_keys(labels: dict[str, Any], view: View, heights: tuple[int, ...]) -> Keys:
    """Lazy labels are read and hashed where they are, block by block."""
    # Matching by position alone has to know whether there are several contigs.
    names = (*view.needs, "contig") if view.columns else view.needs
    wanted = {name: labels[name] for name in names if name in labels}
    if not any(isinstance(values, da.Array) for values in wanted.values()):
        return keys_of(wanted, view, np.arange(sum(heights)), "the data")
    blocks = {n: da.asarray(x).rechunk((heights,)).to_delayed() for n, x in wanted.items()}
    spans = pairwise(np.cumsum((0, *heights)).tolist())
    task = dask.delayed(partial(_block_keys, view))
    parts = dask.compute(
        *(task({name: x[i] for name, x in blocks.items()}, *span) for i, span in enumerate(spans))
    )
    places, refs, alts = (
        np.concatenate([getattr(part, name) for part in parts])
        for name in ("places", "refs", "alts")
    )
    return Keys(places, refs, alts, tuple(dict.fromkeys(c for x in parts for c in x.contigs)))


def _block_keys(view: View, labels: dict[str, np.ndarray], start: int, end: int) -> Keys:
    return keys_of(labels, view, np.arange(start, end), "the data")


def _among(hashes: np.ndarray, others: np.ndarray) -> np.ndarray:
    """By sorting: NumPy 2.0's other way overflows on large unsigned numbers."""
    return np.isin(hashes, others, kind="sort")
