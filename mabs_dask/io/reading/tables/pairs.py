"""Cells that hold two counts: `58,45` for each allele's reads, or `45/103` out of all."""

import re
from collections.abc import Sequence

import numpy as np

from mabs_dask.io.reading.blocks import MAX_COUNT
from mabs_dask.io.reading.notes import warn
from mabs_dask.io.reading.options import Options
from mabs_dask.io.reading.tables import vocabulary
from mabs_dask.io.reading.tables.cells import (
    LISTED,
    SLASHED,
    is_missing,
    is_number,
    is_two_ways,
    plain_numbers,
)
from mabs_dask.io.reading.tables.table import Batch, Table

_THOUSANDS = re.compile(r"[1-9]\d{0,2}(?:,\d{3})+")
# A genotype such as 0/1 or 1/2 numbers its alleles.
_MOST_ALLELES = 3
# Fewer cells than this say nothing by their spelling.
_LEAST_CELLS = 6


def find_pairs(table: Table, columns: Sequence[int], options: Options) -> dict[int, str]:
    """The columns of such cells, each with its role: `ref_alt` or `alt_depth`."""
    slashed, listed = [], []
    for column in columns:
        if plain_numbers(table.column(column)[:1]):
            continue
        cells = _cells(table, [column])
        if cells and not _is_annotation(table.names[column]):
            if all(map(SLASHED.fullmatch, cells)):
                slashed.append(column)
            elif all(map(LISTED.fullmatch, cells)):
                listed.append(column)
    slashed = [c for c in slashed if np.max(_slashed(table, [c])) > _MOST_ALLELES]
    roles = dict.fromkeys(_counts_among(table, listed, columns, options), "ref_alt")
    if slashed:
        first, second = _slashed(table, slashed).T
        # A few such cells are mistakes, which reading them will name.
        of_alleles = (first > second).mean() > 0.1
        if of_alleles:
            cause = "cells such as 58/45 are read as reference reads, then alternative reads"
            warn("{}: " + cause, table.file.name)
        roles |= dict.fromkeys(slashed, "ref_alt" if of_alleles else "alt_depth")
    return roles


def read_pairs(batch: Batch, columns: Sequence[int]) -> np.ndarray:
    """The counts of each cell, as (lines, columns, at least 2), filled up with NaN."""
    texts = batch.cells[:, columns]
    parsed = {text: _numbers(text) for text in set(texts.ravel().tolist())}
    width = max(2, *(len(numbers or ()) for numbers in parsed.values()))
    wrong = [[parsed[text] is None for text in row] for row in texts]
    batch.refuse(np.array(wrong), columns, "is no pair of counts, as the cells above are")
    padded = {text: (*each, *[np.nan] * width)[:width] for text, each in parsed.items() if each}
    blank = (np.nan,) * width
    counts = np.array([[padded.get(text, blank) for text in row] for row in texts], np.float64)
    cause = f"is above the limit of {MAX_COUNT:,}"
    batch.refuse(np.asarray((counts > MAX_COUNT).any(axis=2)), columns, cause)
    return counts


def _numbers(text: str) -> tuple[int, ...] | None:
    if found := SLASHED.fullmatch(text):
        return int(found[1]), int(found[2])
    if LISTED.fullmatch(text):
        return tuple(map(int, text.split(",")))
    return () if _is_blank(text) else None


def _is_blank(text: str) -> bool:
    return is_missing(text) or all(map(is_missing, re.split("[,/]", text)))


def _cells(table: Table, columns: Sequence[int]) -> list[str]:
    cells = (cell.strip() for column in columns for cell in table.column(column))
    return [cell for cell in cells if cell[0].isdigit() or not _is_blank(cell)]


def _slashed(table: Table, columns: Sequence[int]) -> np.ndarray:
    return np.array([_numbers(cell) for cell in _cells(table, columns)])


def _counts_among(
    table: Table, listed: list[int], columns: Sequence[int], options: Options
) -> list[int]:
    """Which columns of cells such as 58,45 hold counts, and not numbers with a comma."""
    if options.format == "counts":
        return listed
    roles = {c: (vocabulary.role(table.names[c]) or ("", ""))[1] for c in listed}
    named = [c for c in listed if roles[c] in ("alt", "depth")]
    # AD has two values, unless other columns show that commas mark thousands.
    all_ad = all("ad" in table.keys[column].split("_") for column in listed)
    if named and not _are_numbers(_cells(table, named), thousands=not all_ad):
        return named
    unnamed = [c for c in listed if not roles[c]]
    cells = _cells(table, unnamed)
    if options.decimal or options.percent or len(cells) < _LEAST_CELLS or _are_numbers(cells):
        return []
    tails = [cell.partition(",")[2] for cell in cells]
    lengths = set(map(len, tails))
    others = _cells(table, sorted(set(columns) - set(listed)))
    if (
        all(cell.startswith(("0,", "1,")) for cell in cells)
        or lengths == {1}
        or any("," in cell and is_number(cell) and not is_two_ways(cell) for cell in others)
    ):
        return []
    # Decimals have a fixed length, or no zero at their end.
    if len(lengths) > 1 and any("," in t or (len(t) > 1 and t.endswith("0")) for t in tails):
        return unnamed
    name = table.names[unnamed[0]] or unnamed[0] + 1
    raise table.file.error(
        f"{cells[0]!r} in column {name!r} may be a decimal number or two counts of reads; "
        "pass --decimal ',' or --format counts"
    )


def _are_numbers(cells: list[str], thousands: bool = True) -> bool:
    """Whether their spelling rules out counts: 1,234 throughout, 7,0 throughout, or one 7,05."""
    return (
        (thousands and all(map(_THOUSANDS.fullmatch, cells)))
        or all(cell.endswith(",0") for cell in cells)
        or any(re.search(r",0\d", cell) for cell in cells)
    )


def _is_annotation(name: str) -> bool:
    """As in exon 3/11."""
    found = vocabulary.role(name)
    return vocabulary.annotation(found[0] if found else name) is not None
