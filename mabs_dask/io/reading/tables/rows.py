"""Delimited text, as numbered rows of cells."""

import csv
import re
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from itertools import chain, islice
from typing import NamedTuple, TypeVar

from mabs_dask.io.reading import text
from mabs_dask.io.reading.files import File
from mabs_dask.io.reading.notes import warn
from mabs_dask.io.reading.options import Options
from mabs_dask.io.reading.tables.cells import is_number

# In order of preference: a file with tabs may well have commas in its cells, but not the reverse.
_SEPARATORS = "\t;,|"
T = TypeVar("T")


class Row(NamedTuple):
    line: int
    cells: list[str]


def take(items: Iterator[T], count: int, size: int, measure: Callable[[T], int]) -> list[T]:
    """Up to `count` items, but no more once they add up to `size` and there are eight."""
    taken = []
    for item in islice(items, count):
        taken.append(item)
        size -= measure(item)
        if size <= 0 and len(taken) >= 8:
            break
    return taken


def text_rows(file: File, options: Options) -> Iterator[Row]:
    """The rows that hold anything. The separator is found from the first lines."""
    lines = text.lines(file, options.encoding)
    head = take(lines, 200, 500_000, len)
    if head and (stated := re.match(r'(?i)"?sep=(.)"?[\s,;]*$', head[0])):
        separator, head[0] = stated[1], "\n"
    else:
        separator = _find_separator(head)
    return filled(_split(file, chain(head, lines), separator))


def filled(rows: Iterable[Row]) -> Iterator[Row]:
    for row in rows:
        if any(map(str.strip, row.cells)) and not row.cells[0].startswith(("```", "\x1a")):
            yield row


def _split(file: File, lines: Iterable[str], separator: str) -> Iterator[Row]:
    csv.field_size_limit(max(csv.field_size_limit(), text.MAX_LINE))
    after_quote = re.compile(f'(?<=[^"])" +(?={re.escape(separator)}|$)')
    ended = True

    def tidied() -> Iterator[str]:
        nonlocal ended
        for line in lines:
            ended = line.endswith("\n")
            if separator == " ":
                yield re.sub("^# +", "#", line.replace("\t", " ").strip()) + "\n"
            else:
                yield after_quote.sub('"', line) if '" ' in line else line

    reader = csv.reader(tidied(), delimiter=separator, skipinitialspace=True, strict=True)
    start, last_cells = 1, [""] * 9
    try:
        for cells in reader:
            yield Row(start, cells)
            if not ended and cells and len(cells[-1]) < min(map(len, last_cells[:-1])):
                cause = "the last line has no line end and a short last cell; is the file cut off?"
                warn("{}, line {}: " + cause, file.name, str(start))
            start = reader.line_num + 1
            if cells:
                last_cells = [cells[-1], *last_cells[:8]]
    except csv.Error:
        raise file.error("a quotation mark is unmatched, or the file is cut off", start) from None


def _find_separator(head: list[str]) -> str:
    lines = [line for line in head if line.strip() and not line.startswith("##")]

    def score(separator: str) -> tuple[bool, bool, int]:
        try:
            rows = list(csv.reader(lines, delimiter=separator, skipinitialspace=True))
        except csv.Error:
            rows = [line.split(separator) for line in lines]
        widths = Counter(len(row) for row in rows if len(row) > 1)
        if not widths:
            return False, False, 0
        numbers = any(is_number(c) for row in rows[-20:] if len(row) > 1 for c in row[:200])
        return 2 * widths.total() > len(rows), numbers, max(widths.values())

    scores = {separator: score(separator) for separator in _SEPARATORS}
    best = max(scores, key=scores.__getitem__)
    return " " if score(" ")[:2] == (True, True) != scores[best][:2] else best
