"""One cell of a table: a number, a missing value or a label, however it is spelled."""

import math
import re
import string
import unicodedata
from collections.abc import Iterable, Sequence

import numpy as np

from mabs_dask.io.reading.text import label

_MISSING = frozenset(
    [
        "",
        "na",
        "n/a",
        "n.a.",
        "nan",
        "-nan",
        "null",
        "none",
        "<na>",
        "#n/a",
        ".",
        "-",
        "--",
        "–",
        "—",
    ]
)
_PLAIN = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)(e[+-]?\d+)?|[+-]?inf(inity)?", re.ASCII)
_COMMA = re.compile(r"[+-]?\d*,\d+(e[+-]?\d+)?", re.ASCII)
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}([,. '’])\d{3}(?:\1\d{3})*(?:(?!\1)([.,])\d+)?", re.ASCII)
# 1,234 and 1.234: a decimal mark in one country, and a thousands mark in the next.
_TWO_WAYS = re.compile(r"[+-]?[1-9]\d{0,2}([.,])\d{3}", re.ASCII)
_PLAIN_CHARACTERS = re.compile(r"[\d.eE+-]*", re.ASCII)
# No number starts with one of these; infinity starts with the letter that is not among them.
_WORD_STARTS = frozenset(string.ascii_letters) - set("iI")
# Several counts in one cell: 45/103, or 58,45.
SLASHED = re.compile(r"\s*(\d{1,10}) ?/ ?(\d{1,10})\s*(?:\([^()]*\)\s*)?", re.ASCII)
LISTED = re.compile(r"\s*\d{1,10}(?:, ?\d{1,10})+\s*", re.ASCII)
_PUNCTUATION = re.compile(r"[\W_]+")


class AmbiguousNumber(ValueError):
    """The cell has two readings, and nothing shows which is meant."""


def is_missing(cell: str) -> bool:
    return cell.strip().lower() in _MISSING


def is_number(cell: str) -> bool:
    if cell[:1] in _WORD_STARTS:
        return False
    if _PLAIN.fullmatch(cell):
        return True
    try:
        return not math.isnan(number(cell, "."))
    except ValueError:
        return False


def plain_numbers(cells: Sequence[str]) -> list[float] | None:
    """The values, if all are spelled as Python spells them. That is most columns, and quick."""
    try:
        return list(map(float, cells)) if _PLAIN_CHARACTERS.fullmatch("".join(cells)) else None
    except ValueError:
        return None


def are_fractional(cells: Sequence[str]) -> bool:
    """Whether the cells are measurements, as opposed to text, positions or serial numbers."""
    if "".join(cells[:200]).isdigit():
        return False
    values = [number(c, ".") for c in cells[:200] if is_number(c) and not is_two_ways(c.strip())]
    fractions = sum(value % 1 > 0 for value in values)
    unit = fractions > 0 and all(abs(value) <= 1 for value in values)
    return 2 * len(values) > len(cells[:200]) and (unit or 2 * fractions > len(values))


def is_percent(cell: str) -> bool:
    return cell.rstrip().endswith(("%", "％"))


def is_two_ways(cell: str) -> bool:
    return _TWO_WAYS.fullmatch(cell) is not None


def number(cell: str, decimal: str | None) -> float:
    """The cell's value, NaN if it is missing. `decimal` settles only cells with two readings."""
    if decimal == "." and _PLAIN.fullmatch(cell):
        return float(cell)
    text = _tidy(cell)
    if text in _MISSING:
        return math.nan
    if text.endswith("%"):
        return _unitless(text[:-1].rstrip(), decimal) / 100
    return _unitless(text, decimal)


def decimal_mark(cells: Iterable[str], counts: Iterable[str] = ()) -> str | None:
    """The decimal mark that the cells show, if they show exactly one.

    Failing that, a count such as 3,993 shows it, since it can only be whole.
    """
    marks = set()
    for cell in set(cells):
        if cell.isdigit() or ("." in marks and _PLAIN.fullmatch(cell)):
            continue
        text = _tidy(cell).removesuffix("%").rstrip()
        if is_two_ways(text):
            continue
        if grouped := _GROUPED.fullmatch(text):
            marks.add(grouped[2] or {",": ".", ".": ","}.get(grouped[1]))
        elif _COMMA.fullmatch(text):
            marks.add(",")
        elif "." in text and _PLAIN.fullmatch(text):
            marks.add(".")
    if not marks - {None}:
        whole = (_TWO_WAYS.fullmatch(_tidy(cell)) for cell in counts if not cell.isdigit())
        marks = {"," if m[1] == "." else "." for m in whole if m and not m[0].endswith("000")}
    marks.discard(None)
    return marks.pop() if len(marks) == 1 else None


def labels(cells: Iterable[str]) -> np.ndarray:
    return np.array([label(cell) for cell in cells], dtype=object)


def key(name: str) -> str:
    """A column's name without case or punctuation: `#Sample ID` gives `sample_id`."""
    return _PUNCTUATION.sub("_", unicodedata.normalize("NFKC", label(name)).lower()).strip("_")


def word(name: str) -> str:
    """The key in one piece, which `sample_id` shares with `SampleID`."""
    return key(name).replace("_", "")


def _tidy(cell: str) -> str:
    if not cell.isascii():
        # Superscripts would become digits, and 10² would be read as 102.
        wide = (
            unicodedata.normalize("NFKC", c) if c.isspace() or c > "\uff00" else c for c in cell
        )
        cell = "".join(wide).replace("−", "-")
    return cell.strip().lower()


def _unitless(text: str, decimal: str | None) -> float:
    if either := _TWO_WAYS.fullmatch(text):
        if decimal is None and either[1] == ",":
            raise AmbiguousNumber(text)
        return float(text.replace(either[1], "." if either[1] == (decimal or ".") else ""))
    if _PLAIN.fullmatch(text):
        return float(text)
    if _COMMA.fullmatch(text):
        return float(text.replace(",", "."))
    if grouped := _GROUPED.fullmatch(text):
        return float(text.replace(grouped[1], "").replace(",", "."))
    raise ValueError(text)


def is_value(cell: str) -> bool:
    """Whether the cell is a number, or several counts."""
    return is_number(cell) or bool(SLASHED.fullmatch(cell) or LISTED.fullmatch(cell))
