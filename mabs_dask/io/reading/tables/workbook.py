"""A sheet of an xlsx workbook, as numbered rows of cells."""

import re
import warnings
import zipfile
from collections.abc import Iterator
from itertools import chain, islice
from typing import IO, Any

from mabs_dask.errors import InputError
from mabs_dask.io.reading.blocks import listing
from mabs_dask.io.reading.files import File, import_extra, plain_path
from mabs_dask.io.reading.options import Options
from mabs_dask.io.reading.tables.cells import is_missing, is_two_ways, is_value
from mabs_dask.io.reading.tables.rows import Row, filled
from mabs_dask.io.reading.text import MAX_LINE, label

# Excel's own limit.
MAX_ROWS = 1_048_576
# Sheets are streamed, but the shared texts and the styles are held in memory, at many times this.
MAX_HELD_BYTES = 100_000_000
_ROW_END = re.compile(rb"</(?:\w+:)?(?:row|si)>|<(?:\w+:)?row[ />]")


def sheet_rows(file: File, options: Options) -> Iterator[Row]:
    """The rows of the chosen sheet, or of the only one that holds a table."""
    openpyxl = import_extra("openpyxl", "excel", file)
    with open(plain_path(file, options.scratch), "rb") as stream:
        try:
            _check_sizes(file, stream)
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")  # about styles and extensions that it skips
                book = openpyxl.load_workbook(stream, read_only=True, data_only=True)
            yield from _sheet_cells(file, _choose_sheet(file, book.worksheets, options.sheet))
        except InputError:
            raise
        except Exception as error:  # openpyxl passes on whatever zipfile and its XML parser raise
            raise file.error(f"the workbook is damaged ({type(error).__name__})") from error


def _check_sizes(file: File, stream: IO[bytes]) -> None:
    """A small file can unpack to more than memory holds."""
    with zipfile.ZipFile(stream) as archive:
        parts = [p for p in archive.infolist() if p.filename.endswith((".xml", ".rels"))]
        sheets = [part for part in parts if part.filename.startswith("xl/worksheets/sheet")]
        for part in parts:
            if part in sheets or part.filename.endswith("sharedStrings.xml"):
                with archive.open(part) as content:
                    while part.file_size > MAX_LINE == len(piece := content.read(MAX_LINE)):
                        if not _ROW_END.search(piece):
                            raise file.error(
                                f"a row or cell is longer than the limit of {MAX_LINE:,} characters"
                            )
        if sum(part.file_size for part in parts if part not in sheets) > MAX_HELD_BYTES:
            cause = (
                f"its texts and styles unpack to more than the limit of {MAX_HELD_BYTES:,} bytes"
            )
            raise file.error(f"{cause}; save the sheet as CSV")


def _choose_sheet(file: File, sheets: list[Any], wanted: str | None) -> Any:
    if wanted is not None:
        for sheet in sheets:
            if label(sheet.title).casefold() == label(wanted).casefold():
                return sheet
        raise file.error(f"no sheet {wanted!r}; it has {listing(s.title for s in sheets)}")

    def holds_table(sheet: Any) -> bool:
        rows = islice(_sheet_cells(file, sheet), 100)
        return sum(any(map(is_value, row.cells)) for row in rows) > 1

    visible = [sheet for sheet in sheets if sheet.sheet_state == "visible"]
    tables = [sheet for sheet in visible if holds_table(sheet)] if len(visible) > 1 else visible
    if len(tables) > 1:
        names = listing(sheet.title for sheet in tables)
        raise file.error(f"several sheets hold tables ({names}); choose one with --sheet")
    return (tables or sheets)[0]


def _sheet_cells(file: File, sheet: Any) -> Iterator[Row]:
    # Some writers state a wrong extent, which would cut the table short.
    sheet.reset_dimensions()

    def numbered() -> Iterator[Row]:
        for line, row in enumerate(sheet.iter_rows(values_only=True), 1):
            if line > MAX_ROWS:
                raise file.error(f"the sheet has more than the limit of {MAX_ROWS:,} rows")
            yield Row(line, [_as_text(value) for value in row])

    rows = filled(numbered())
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
