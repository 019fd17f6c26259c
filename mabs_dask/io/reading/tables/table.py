"""A table with named columns, whose head is looked at and whose rows come in batches.

A batch gives arrays of numbers or labels, with errors that name the line and the column.
"""

from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from itertools import chain, zip_longest

import numpy as np
import pandas as pd

from mabs_dask.errors import InputError
from mabs_dask.io.reading.blocks import MAX_COUNT, Block
from mabs_dask.io.reading.files import ZIP_START, File, first_bytes
from mabs_dask.io.reading.options import Options
from mabs_dask.io.reading.source import Part, whole_file
from mabs_dask.io.reading.tables import cells
from mabs_dask.io.reading.tables.rows import Row, take, text_rows
from mabs_dask.io.reading.tables.vocabulary import PURITY, SUMMARIES
from mabs_dask.io.reading.tables.workbook import sheet_rows

_BATCH_CELLS = 400_000
_AHEAD_CELLS = 1_000_000
# How a row of purities or a summary starts. Every row is asked, so most must be ruled out quickly.
_STARTS = frozenset(name[:3] for name in (*PURITY, *SUMMARIES))


@dataclass(frozen=True)
class Batch:
    """Consecutive rows of a table; `cells` is a (rows, columns) array of strings."""

    file: File
    names: Sequence[str]
    lines: np.ndarray
    cells: np.ndarray
    decimal: str | None = None

    def error(self, row: int, column: int, cause: str) -> InputError:
        cell = self.cells[row, column].strip()
        shown = cell if len(cell) <= 40 else f"{cell[:37]}..."
        name = repr(self.names[column][:40]) if self.names[column] else column + 1
        return self.file.error(f"{shown!r} in column {name} {cause}", self.lines[row])

    def refuse(self, wrong: np.ndarray, columns: Sequence[int], cause: str) -> None:
        """Raise for the first cell marked in `wrong`, which is (rows, len(columns))."""
        if wrong.any():
            row, column = np.argwhere(wrong.reshape(len(self.cells), -1))[0]
            raise self.error(row, columns[column], cause)

    def labels(self, column: int) -> np.ndarray:
        return cells.labels(self.cells[:, column])

    def numbers(self, columns: Sequence[int], percent: bool = False) -> np.ndarray:
        """Finite float64 values, NaN where missing. With `percent`, 48 means 48%."""
        texts = self.cells[:, columns]
        values = self._plain_numbers(texts)
        signed = np.zeros(texts.shape, bool)
        if values is None:
            values, signed = self._spelled_numbers(texts, columns)
        self.refuse(np.isinf(values), columns, "is infinite; write NA for an unknown value")
        if percent:
            return np.where(signed, values, values / 100)
        if signed.any():
            cause = "has no % sign, unlike other cells; pass --percent if all are percentages"
            self.refuse(~signed & (values > 1), columns, cause)
        return values

    def counts(self, columns: Sequence[int], limit: int = MAX_COUNT) -> np.ndarray:
        """Whole numbers from 0 to `limit` as float64, NaN where missing."""
        values = self.numbers(columns)
        self.refuse(values < 0, columns, "is negative")
        self.refuse(values % 1 > 0, columns, "is not a whole number")
        self.refuse(values > limit, columns, f"is above the limit of {limit:,}")
        return values

    def positions(self, column: int) -> np.ndarray:
        values = self.counts([column], limit=2**53)
        self.refuse(np.isnan(values), [column], "is no position")
        return values[:, 0].astype(np.int64)

    def _plain_numbers(self, texts: np.ndarray) -> np.ndarray | None:
        """The quick way, for numbers as Python spells them and the usual missing values."""
        if self.decimal == "," or "_" in "".join(texts.ravel().tolist()):
            return None
        try:
            return texts.astype(np.float64, order="C")
        except ValueError:
            missing = pd.Series(texts.ravel(), dtype=object).isin(["", "NA", ".", "-"]).to_numpy()
        try:
            return np.where(missing.reshape(texts.shape), "nan", texts).astype(
                np.float64, order="C"
            )
        except ValueError:
            return None

    def _spelled_numbers(
        self, texts: np.ndarray, columns: Sequence[int]
    ) -> tuple[np.ndarray, np.ndarray]:
        """The values, and which of them carry a percent sign."""
        flat = texts.ravel().tolist()
        values = dict.fromkeys(flat, 0.0)
        for text in values:
            try:
                values[text] = cells.number(text, self.decimal)
            except ValueError as error:
                cause = "is not a number; write NA for an unknown value"
                if isinstance(error, cells.AmbiguousNumber):
                    cause = "may have a decimal or a thousands comma; pass --decimal ',' or '.'"
                row, column = divmod(flat.index(text), len(columns))
                raise self.error(row, columns[column], cause) from None
        signed = {text for text in values if cells.is_percent(text)}
        return (
            np.array([values[text] for text in flat]).reshape(texts.shape),
            np.array([text in signed for text in flat]).reshape(texts.shape),
        )


@dataclass(frozen=True)
class Table:
    """`head` holds the first rows below the header, and `rest` yields the others.

    `purity` is the row, if any, that gives each sample's.
    """

    file: File
    names: list[str]
    head: list[Row]
    rest: Iterator[Row]
    named: bool = True
    decimal: str | None = None
    left_out: Counter[str] = field(default_factory=Counter)
    purity: Row | None = None
    _ahead: list[Row] = field(default_factory=list)
    _values: dict[int, np.ndarray] = field(default_factory=dict, init=False)

    @cached_property
    def keys(self) -> list[str]:
        return [cells.key(name) for name in self.names]

    @cached_property
    def words(self) -> list[str]:
        return [key.replace("_", "") for key in self.keys]

    def title(self, index: int) -> str:
        """What messages and flags call a column."""
        return self.names[index] or str(index + 1)

    def column(self, index: int) -> list[str]:
        """A column's cells in the head, other than missing ones."""
        return self._columns[index]

    def values(self, index: int) -> np.ndarray:
        """The finite numbers among those."""
        if index not in self._values:
            texts = self.column(index)
            numbers = None if self.decimal == "," else cells.plain_numbers(texts)
            if numbers is None:
                commas = any("," in text for text in texts)
                mark = self.decimal or (cells.decimal_mark(texts) if commas else None) or "."
                numbers = [cells.number(text, mark) for text in texts if cells.is_number(text)]
            values = np.array(numbers)
            self._values[index] = values[np.isfinite(values)]
        return self._values[index]

    @cached_property
    def _columns(self) -> list[list[str]]:
        rows = [row for row in self.head if not is_comment(row)]
        while len(rows) > 1 and _is_summary(rows[-1]):
            rows.pop()
        columns = zip_longest(self.names, *(row.cells for row in rows), fillvalue="")
        return [
            [cell for cell in column[1:] if cell[:1].isdigit() or not cells.is_missing(cell)]
            for column in columns
        ]

    def find(self, *keys: str) -> int | None:
        """The column with the first of these keys that the table has."""
        for key in keys:
            word = key.replace("_", "")
            if self.words.count(word) > 1:
                raise self.file.error(f"{self.words.count(word)} columns are named {key}")
            if word in self.words:
                return self.words.index(word)
        return None

    def require(self, *keys: str) -> int:
        index = self.find(*keys)
        if index is None:
            raise self.file.error(f"the header has no column {' or '.join(keys)}")
        return index

    def with_decimal(self, values: Sequence[int], counts: Sequence[int]) -> "Table":
        """Settle the decimal mark from the head of these columns, unless it is given."""
        if self.decimal:
            return self
        spelled = chain.from_iterable(map(self.column, [*values, *counts]))
        whole = chain.from_iterable(map(self.column, counts))
        decimal = cells.decimal_mark(spelled, whole)
        if decimal is None:
            self._refuse_doubtful_points([*values, *counts])
        settled = replace(self, decimal=decimal)
        # What does not depend on the mark is slow to work out again for thousands of columns.
        kept = vars(self).keys() & {"keys", "words", "_columns"}
        vars(settled).update({name: vars(self)[name] for name in kept})
        return settled

    def _refuse_doubtful_points(self, columns: Sequence[int]) -> None:
        """1.234 is read as a decimal, unless it stands among whole numbers and no other kind."""
        found = [
            (r.line, r.cells[c].strip()) for r in self.head for c in columns if c < len(r.cells)
        ]
        pointed = [(line, cell) for line, cell in found if "." in cell and cell != "."]
        if (
            pointed
            and all(cells.is_two_ways(cell) for _, cell in pointed)
            and any(cell.isdecimal() for _, cell in found)
        ):
            line, cell = pointed[0]
            cause = "may have a decimal or a thousands point; pass --decimal '.' or ','"
            raise self.file.error(f"{cell!r} {cause}", line)

    def look_ahead(self, count: int = 1) -> list[Row]:
        """The first rows after the head: `count`, if there are so many and they are short."""
        self._ahead.extend(take(self.rest, max(0, count - len(self._ahead)), _AHEAD_CELLS, _width))
        return list(self._ahead)

    def parts(self, read: Callable[["Table"], Iterator[Block]], options: Options) -> list[Part]:
        """The one part, which opens the file again. It holds no rows, as there may be thousands."""
        if not (rows := self.head or self.look_ahead()):
            return []
        bare = Table(self.file, self.names, [], iter(()), self.named, self.decimal)
        skipped = self.purity.line if self.purity else 0
        return whole_file(self.file, partial(bare._again, rows[0].line, skipped, read, options))

    def _again(
        self,
        first: int,
        skipped: int,
        read: Callable[["Table"], Iterator[Block]],
        options: Options,
        left_out: Counter[str],
    ) -> Iterator[Block]:
        rows = (row for row in open_rows(self.file, options) if first <= row.line != skipped)
        return read(replace(self, rest=rows, left_out=left_out))

    def batches(self, cells_per_row: int = 1) -> Iterator[Batch]:
        rows = self._data_rows()
        while batch := take(
            rows, max(1, min(50_000, _BATCH_CELLS // cells_per_row)), _BATCH_CELLS, _width
        ):
            texts = np.array([row.cells for row in batch], dtype=object)
            lines = np.array([row.line for row in batch])
            yield Batch(self.file, self.names, lines, texts, self.decimal)

    def _data_rows(self) -> Iterator[Row]:
        width = len(self.names)
        # A row labelled "Total" is held back until it is clear whether data follows.
        held: list[Row] = []
        for row in chain(self.head, self._ahead, self.rest):
            if is_comment(row):
                continue
            if len(row.cells) != width:
                row = self._fitted(row)
            if _first(row)[:3].lower() in _STARTS:
                if is_purity(row):
                    raise self.file.error("a row of purities must stand once, at the top", row.line)
                if _is_summary(row):
                    held.append(row)
                    continue
            if held:
                yield from held
                held.clear()
            yield row
        if held:
            self.left_out["summary rows below the table"] += len(held)

    def _fitted(self, row: Row) -> Row:
        """The row at the header's width, if they differ only in empty cells without a name."""
        width, count = len(self.names), len(row.cells)
        surplus = row.cells[width:] if count > width else self.names[count:]
        if any(map(str.strip, surplus)) or (count < width and not self.named):
            cause = f"{count} cells where the table has {width} columns"
            raise self.file.error(f"{cause}; the file is ragged or cut off", row.line)
        return Row(row.line, (row.cells + [""] * width)[:width])


def is_comment(row: Row) -> bool:
    return row.cells[0].startswith("#") and not any(map(cells.is_number, row.cells[1:]))


def is_purity(row: Row) -> bool:
    if cells.word(_first(row)) not in PURITY:
        return False
    rest = [cell for cell in row.cells if not cells.is_missing(cell)][1:]
    return bool(rest) and all(map(cells.is_number, rest))


def _is_summary(row: Row) -> bool:
    return _first(row).lower().rstrip(":").replace(" ", "_") in SUMMARIES


def _first(row: Row) -> str:
    return row.cells[0].strip() or next(cell.strip() for cell in row.cells if cell.strip())


def open_rows(file: File, options: Options) -> Iterator[Row]:
    if not first_bytes(file, 4).startswith(ZIP_START):
        return text_rows(file, options)
    return sheet_rows(file, options)


def open_head(file: File, options: Options) -> tuple[list[Row], Iterator[Row]]:
    """The first rows, which tell the format, the header and the columns' kinds, and the rest."""
    rows = open_rows(file, options)
    head = take(rows, 1000, 30_000, _width)
    if not head:
        raise file.error("the file is empty")
    return head, rows


def find_row(head: list[Row], is_header: Callable[[set[str]], bool]) -> int | None:
    """The first row whose cells, as words, pass the test."""
    for index, row in enumerate(head[:200]):
        if is_header(
            {cells.word(cell) for cell in row.cells[:500] if cell[:1] not in "0123456789"}
        ):
            return index
    return None


def below(
    file: File, head: list[Row], index: int, rest: Iterator[Row], decimal: str | None
) -> Table:
    """The table whose header is `head[index]`."""
    names = [cells.label(cell) for cell in head[index].cells]
    names[0] = names[0].lstrip("# ")
    # A row of dashes under the header is a rule, or says that the columns have no units.
    body = head[index + 1 :]
    if body and all(not cell.strip(" -–—=:") for cell in body[0].cells):
        body = body[1:]
    # R writes no header cell above its row names.
    longer = [row for row in body if len(row.cells) == len(names) + 1 and row.cells[-1].strip()]
    if 2 * len(longer) > len(body) and not any(len(row.cells) == len(names) for row in body):
        names.insert(0, "")
    return Table(file, names, body, rest, decimal=decimal)


def _width(row: Row) -> int:
    return len(row.cells)
