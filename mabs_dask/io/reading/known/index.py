"""What rows are matched by, and the rows of the data, to be looked up by that key.

The index takes about 35 bytes a row.
"""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from enum import IntEnum
from functools import partial
from itertools import pairwise
from typing import Any
from urllib.parse import unquote

import dask
import dask.array as da
import numpy as np
import pandas as pd
import xarray as xr

from mabs_dask.errors import InputError
from mabs_dask.io.reading.blocks import SITE
from mabs_dask.io.reading.sites import numbered_as, plain_contig, sites_of
from mabs_dask.io.reading.tables.cells import word
from mabs_dask.io.reading.tables.vocabulary import COORDINATES

Labels = Mapping[str, np.ndarray]

# An allele that the input does not name. The bases follow, so that complements add up to 5.
ANY = 0
_BY_COMPLEMENT = "ACGT"
COMPLEMENTS = len(_BY_COMPLEMENT) + 1
_UNNAMED = ("", ".", "N", "NA", "NAN", "NONE", "<*>", "<X>", "<NON_REF>")
# Enough to tell what an input's rows and contigs are called.
HEAD_ROWS = 1000
# A key that more rows share than this tells none apart, and pairing them all would not end.
_MOST_ALIKE = 32


@dataclass(frozen=True)
class View:
    """By its `columns` of sites, by a `label`, or with neither by row."""

    columns: tuple[str, ...] = ()
    label: str | None = None
    spelled: bool = False  # the label spells a site, as chr1:100:A:T does
    renamed: tuple[tuple[str, str], ...] = ()  # contigs, each with the other input's name for it

    @property
    def by_row(self) -> bool:
        return not self.columns and self.label is None

    @property
    def needs(self) -> tuple[str, ...]:
        return (*self.columns, *filter(None, [self.label]), *SITE[2:])


@dataclass(frozen=True)
class Keys:
    """A place is a 64-bit hash of the contig or label, plus the position."""

    places: np.ndarray
    refs: np.ndarray
    alts: np.ndarray
    contigs: tuple[str, ...] = ()


def row_labels(data: xr.Dataset) -> dict[str, Any]:
    """The coordinates by which rows can be matched, under our names. They may be lazy."""
    given = {word(str(name)): x for name, x in data.coords.items() if x.dims == ("variants",)}
    labels = {}
    for name in (*SITE, "variants"):
        if found := [alias for alias in COORDINATES[name] if alias in given]:
            labels[name] = given[found[0]].data
    # The levels of a DataFrame's index that have no names.
    levels = [x.values for name, x in given.items() if name.removeprefix("variants").isdecimal()]
    if levels and "variants" not in labels:
        labels["variants"] = joined_levels(levels)
    return labels | ({"id": given["id"].data} if "id" in given else {})


def joined_levels(levels: Iterable[Iterable[object]]) -> np.ndarray:
    """One label for each row. That of a contig and a position spells their site."""
    return np.array([":".join(map(str, parts)) for parts in zip(*levels, strict=True)], object)


def choose_views(data: Labels, known: Labels) -> tuple[View, View]:
    """From the first rows of both: by site, by label, by position alone, or by row."""
    sites = View(SITE[:2])
    placed = [set(sites.columns) <= set(labels) for labels in (data, known)]
    if all(placed):
        return sites, sites
    names = [_label_name(labels) for labels in (data, known)]
    contigs = [_spelled_contigs(x, name) for x, name in zip((data, known), names, strict=True)]
    ours, theirs = (View(label=name, spelled=all(contigs)) for name in names)
    # Identifiers such as snp_7 look like sites too, so like is matched with like first.
    alike = all(names) and bool(contigs[0] & contigs[1])
    if not alike and placed[0] and contigs[1]:
        return sites, View(label=names[1], spelled=True)
    if not alike and placed[1] and contigs[0]:
        return View(label=names[0], spelled=True), sites
    if "position" in data and "position" in known and not alike:
        return View(("position",)), View(("position",))
    if names[0] is None or names[1] is None:
        return View(), View()
    # R and pandas write the rows' numbers into a table, and those match no names.
    heads = [list(map(str, x[:HEAD_ROWS])) for x in (data[names[0]], known[names[1]])]
    for one, other in (heads, heads[::-1]):
        if _are_serial(one) and not any(map(str.isdecimal, other)):
            return View(), View()
    return ours, theirs


def _are_serial(labels: list[str]) -> bool:
    return any(labels == [str(first + i) for i in range(len(labels))] for first in (0, 1))


def keys_of(labels: Labels, view: View, rows: np.ndarray, name: str) -> Keys:
    """`rows` has the rows' numbers, and `name` is what messages call their input."""
    if view.by_row:
        return Keys(rows.astype(np.uint64), *_alleles(labels, len(rows)))
    sites = dict(labels)
    if view.label is not None:
        texts = np.array([str(x) for x in labels[view.label]], object)
        if not view.spelled:
            return Keys(_hashed(texts), *_alleles(labels, len(rows)))
        unspelled = {"contig": texts, "position": np.full(len(rows), -1)}
        sites = (sites_of({"variants": texts}) or unspelled) | {
            key: labels[key] for key in SITE[2:] if key in labels
        }
    places = as_positions(sites["position"], name).astype(np.uint64)
    codes, contigs = pd.factorize(sites.get("contig", rows[:0]), use_na_sentinel=False)
    if view.columns != ("position",):
        plain, renamed = map(contig_name, contigs), dict(view.renamed)
        places += _hashed(np.array([renamed.get(x, x) for x in plain], object))[codes]
    return Keys(places, *_alleles(sites, len(rows)), tuple(map(str, contigs[:HEAD_ROWS])))


def contig_name(contig: object) -> str:
    """Alike for all its spellings, among them the percent-encoded one of an exported VCF."""
    name = str(contig)
    while name != (decoded := unquote(name)):
        name = decoded
    name = plain_contig(name)
    return "mt" if name == "m" else name


def renamings(theirs: Iterable[str], ours: Iterable[str]) -> tuple[tuple[str, str], ...]:
    """For `View.renamed`, where one side numbers X and Y, and the other names them."""
    theirs, ours = set(map(contig_name, theirs)), set(map(contig_name, ours))
    pairs = [*numbered_as(ours).items(), *(pair[::-1] for pair in numbered_as(theirs).items())]
    return tuple((old, new) for old, new in pairs if old in theirs - ours and new in ours - theirs)


def row_name(labels: Labels, row: int, view: View | None = None) -> str | None:
    """What messages call a row, if it has labels."""
    if "position" in labels and not (view and view.label):
        return ":".join(str(labels[name][row]) for name in SITE[:2] if name in labels)
    name = _label_name(labels)
    return name and repr(str(labels[name][row]))


def _label_name(labels: Labels) -> str | None:
    for name in ("variants", "id"):
        if name in labels and set(map(str, labels[name][:HEAD_ROWS])) - {".", ""}:
            return name
    return None


def _spelled_contigs(labels: Labels, name: str | None) -> set[str]:
    if name is None:
        return set()
    head = labels[name][:HEAD_ROWS]
    sites = sites_of({"variants": head})
    return set(sites["contig"][sites["position"] >= 0]) if sites else set()


def as_positions(values: np.ndarray, name: str) -> np.ndarray:
    if values.dtype.kind in "iu":
        return values
    numbers = pd.to_numeric(pd.Series(values), errors="coerce").to_numpy(float, na_value=np.nan)
    if (wrong := ~np.isfinite(numbers) | (numbers != numbers.round())).any():
        raise InputError(f"{name}: {str(values[wrong.argmax()])!r} is no position")
    positions: np.ndarray = numbers.astype(np.int64)
    return positions


def _hashed(texts: np.ndarray) -> np.ndarray:
    hashes: np.ndarray = pd.util.hash_array(texts, categorize=False)
    return hashes


def _alleles(labels: Labels, n_rows: int) -> tuple[np.ndarray, np.ndarray]:
    if not labels.keys() & set(SITE[2:]):
        return np.full(n_rows, ANY, np.uint32), np.full(n_rows, ANY, np.uint32)
    (ref_codes, refs), (alt_codes, alts) = (
        pd.factorize(labels.get(name, np.full(n_rows, "", object)), use_na_sentinel=False)
        for name in SITE[2:]
    )
    codes, pairs = pd.factorize(ref_codes * len(alts) + alt_codes)
    texts = np.array(
        [_plain_pair(refs[pair // len(alts)], alts[pair % len(alts)]) for pair in pairs], object
    ).reshape(-1)
    numbers = (_hashed(texts) | np.uint64(1 << 31)).astype(np.uint32)
    for number, text in enumerate(("", *_BY_COMPLEMENT)):
        numbers[texts == text] = number
    return numbers[0::2][codes], numbers[1::2][codes]


def _plain_pair(ref: Any, alt: Any) -> tuple[str, str]:
    """Without the common end that a record with a longer allele gives them."""
    ref, alt = ("" if (text := str(x).upper()) in _UNNAMED else text for x in (ref, alt))
    while min(len(ref), len(alt)) > 1 and ref[-1] == alt[-1]:
        ref, alt = ref[:-1], alt[:-1]
    # A>AT is an insertion and AT>A a deletion: the mark keeps one from passing for the other.
    return ref, f"±{alt}" if ref and alt and len(ref) != len(alt) else alt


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
