"""What the rows of the data and of a panel are matched by, and each row's key as numbers."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any
from urllib.parse import unquote

import numpy as np
import pandas as pd

from mabs_dask.errors import InputError
from mabs_dask.io.reading.blocks import SITE
from mabs_dask.io.reading.sites import numbered_as, plain_contig, sites_of

Labels = Mapping[str, np.ndarray]

# An allele that the input does not name. The bases follow, so that complements add up to 5.
ANY = 0
_BY_COMPLEMENT = "ACGT"
COMPLEMENTS = len(_BY_COMPLEMENT) + 1
_UNNAMED = ("", ".", "N", "NA", "NAN", "NONE", "<*>", "<X>", "<NON_REF>")
# Enough to tell what an input's rows and contigs are called.
HEAD_ROWS = 1000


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
