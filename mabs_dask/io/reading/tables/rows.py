"""Delimited text or a workbook, as numbered rows of cells."""

import csv
import re
import warnings
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from itertools import chain, islice
from typing import Any, NamedTuple, TypeVar

from mabs_dask.errors import InputError, InputWarning
from mabs_dask.io.reading import text
from mabs_dask.io.reading.blocks import listing
from mabs_dask.io.reading.files import File, import_extra, plain_path
from mabs_dask.io.reading.options import Options
from mabs_dask.io.reading.tables.cells import is_missing, is_number, is_two_ways, label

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
    return _filled(_split(file, chain(head, lines), separator))


def sheet_rows(file: File, options: Options) -> Iterator[Row]:
    """The rows of the chosen sheet, or of the only one that holds a table."""
    openpyxl = import_extra("openpyxl", "excel", file)
    with open(plain_path(file, options.scratch), "rb") as stream:
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")  # about styles and extensions that it skips
                book = openpyxl.load_workbook(stream, read_only=True, data_only=True)
            yield from _sheet_cells(_choose_sheet(file, book.worksheets, options.sheet))
        except InputError:
            raise
        except Exception as error:  # openpyxl passes on whatever zipfile and its XML parser raise
            raise file.error(f"the workbook is damaged ({type(error).__name__})") from error


def _filled(rows: Iterable[Row]) -> Iterator[Row]:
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
                warnings.warn(str(file.error(cause, start)), InputWarning, stacklevel=2)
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


def _choose_sheet(file: File, sheets: list[Any], wanted: str | None) -> Any:
    if wanted is not None:
        for sheet in sheets:
            if label(sheet.title).casefold() == label(wanted).casefold():
                return sheet
        raise file.error(f"no sheet {wanted!r}; it has {listing(s.title for s in sheets)}")

    def holds_table(sheet: Any) -> bool:
        rows = islice(_sheet_cells(sheet), 100)
        return sum(any(map(is_number, row.cells)) for row in rows) > 1

    visible = [sheet for sheet in sheets if sheet.sheet_state == "visible"]
    tables = [sheet for sheet in visible if holds_table(sheet)] if len(visible) > 1 else visible
    if len(tables) > 1:
        names = listing(sheet.title for sheet in tables)
        raise file.error(f"several sheets hold tables ({names}); choose one with --sheet")
    return (tables or sheets)[0]


def _sheet_cells(sheet: Any) -> Iterator[Row]:
    # Some writers state a wrong extent, which would cut the table short.
    sheet.reset_dimensions()
    values = enumerate(sheet.iter_rows(values_only=True), 1)
    rows = _filled(Row(line, [_as_text(value) for value in row]) for line, row in values)
    head = list(islice(rows, 200))
    width = max((len(row.cells) for row in head), default=0)
    for line, cells in chain(head, rows):
        while len(cells) > width and is_missing(cells[-1]):
            cells.pop()
        yield Row(line, cells + [""] * (width - len(cells)))


def _as_text(value: object) -> str:
    if value is None:
        return ""
    if not isinstance(value, float):
        return str(value)
    spelled = repr(value).removesuffix(".0")
    # A stored number has one reading, so it must not be spelled like 1.234.
    return f"{spelled}0" if is_two_ways(spelled) else spelled
