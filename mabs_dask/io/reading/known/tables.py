"""Tables and DataFrames of genotypes: columns of labels, and a column for each component.

The rules for tables of data do not serve here. They would take founders named A, C, G and T for
counts of bases, and know no cell that is not a number.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pandas as pd

from mabs_dask.errors import InputError
from mabs_dask.io.reading.blocks import SITE, listing
from mabs_dask.io.reading.files import File
from mabs_dask.io.reading.known.calls import from_bases, from_calls
from mabs_dask.io.reading.known.panel import MAX_KNOWN, Holds, Panel, Piece, piece_rows
from mabs_dask.io.reading.known.spelling import decode, is_blank, spelling_of
from mabs_dask.io.reading.notes import warn
from mabs_dask.io.reading.options import Options
from mabs_dask.io.reading.tables import cells, vocabulary
from mabs_dask.io.reading.tables.batch import Batch
from mabs_dask.io.reading.tables.columns import name_labels
from mabs_dask.io.reading.tables.header import find_table
from mabs_dask.io.reading.tables.rows import Row, text_rows
from mabs_dask.io.reading.tables.table import Table, below, find_row, is_comment, read_head
from mabs_dask.io.reading.tables.workbook import sheet_rows

# Besides the labels of any table, these stand beside genotypes and are none.
_ANNOTATIONS = (
    *("info", "format", "af", "maf", "cm", "alleles", "ancestral", "derived"),
    *("major", "minor", "majorallele", "minorallele"),
)
# As many rows of a DataFrame as of a file tell what its columns hold.
_HEAD_ROWS = 1000


@dataclass(frozen=True)
class _Layout:
    holds: Holds
    components: list[int]
    labels: dict[str, int]
    contig: str | None = None  # of every row, where the header names it

    def piece(self, values: np.ndarray, labels: dict[str, np.ndarray], start: int) -> Piece:
        end = start + len(values)
        records = np.arange(start, end)
        if self.contig is not None:
            labels["contig"] = np.full(len(values), self.contig, object)
        if self.holds is Holds.NUMBERS:
            return Piece(values, labels, records, end)
        if self.holds is Holds.BASES:
            return from_bases(values, labels, records, end)
        alleles = None
        if "ref" in labels and "alt" in labels:
            alts = pd.Series(labels.pop("alt"), dtype=object).str.split(",", expand=True)
            alleles = np.column_stack([labels.pop("ref"), alts.to_numpy(object, na_value="")])
        return from_calls(values, alleles, labels, records, end)


def table_panel(file: File, workbook: bool, options: Options) -> Panel:
    rows = (sheet_rows if workbook else text_rows)(file, options)
    table = _find_table(file, read_head(file, rows), rows, options)
    layout = _lay_out(table)
    table = table.with_decimal(layout.components, [])

    def pieces() -> Iterator[Piece]:
        start = 0
        for batch in table.batches():
            error = partial(_cell_error, batch, layout.components)
            values = decode(batch.cells[:, layout.components], layout.holds, table.decimal, error)
            labels = {
                name: batch.positions(column)
                if name == "position"
                else _text(batch.cells[:, column])
                for name, column in layout.labels.items()
            }
            piece = layout.piece(values, labels, start)
            yield replace(piece, lines=batch.lines[piece.records - start])
            start = piece.end

    return _panel(table, layout, pieces())


def frame_panel(frame: pd.DataFrame, file: File) -> Panel:
    """Labels may be in the index or in columns."""
    numbered = frame.columns.equals(pd.RangeIndex(frame.shape[1]))
    index = frame.index.to_frame(index=False)
    if frame.index.name is None and frame.index.equals(pd.RangeIndex(len(frame))):
        index = index.iloc[:, :0]
    columns = [part.iloc[:, i] for part in (index, frame) for i in range(part.shape[1])]
    names = [str(name or "") for name in frame.index.names][: index.shape[1]]
    names += map(str, frame.columns)
    head = zip(*(_text(column.iloc[:_HEAD_ROWS].to_numpy()) for column in columns), strict=True)
    table = Table(file, names, [Row(0, list(row)) for row in head], iter(()))
    layout = _lay_out(table, index.shape[1])
    body = frame.iloc[:, [column - index.shape[1] for column in layout.components]]
    plain = all(dtype.kind in "biuf" for dtype in body.dtypes)

    def pieces() -> Iterator[Piece]:
        for start in range(0, len(frame), rows := piece_rows(body.shape[1])):
            part = body.iloc[start : start + rows]
            if plain:
                values = part.to_numpy(np.float32, na_value=np.nan)
            else:
                error = partial(_frame_error, file, part, start)
                values = decode(part.to_numpy(object), layout.holds, ".", error)
            labels = {n: columns[c].iloc[start : start + rows] for n, c in layout.labels.items()}
            yield layout.piece(values, {n: _frame_label(n, x) for n, x in labels.items()}, start)

    return _panel(replace(table, named=not numbered), layout, pieces())


def _panel(table: Table, layout: _Layout, pieces: Iterator[Piece]) -> Panel:
    names = tuple(table.names[column] for column in layout.components) if table.named else None
    return Panel(table.file.name, len(layout.components), names, layout.holds, pieces)


def _find_table(file: File, head: list[Row], rest: Iterator[Row], options: Options) -> Table:
    contigs, positions = (set(vocabulary.COORDINATES[name]) for name in SITE[:2])
    header = find_row(head, lambda words: bool(words & contigs and words & positions))
    if header is None:
        spelled = {spelling_of([cell]) for cell in head[-1].cells[:MAX_KNOWN]}
        if not spelled & {Holds.CALLS, Holds.BASES} and Holds.NUMBERS in spelled:
            return find_table(file, head, rest, options)
        header = next((i for i, row in enumerate(head) if not is_comment(row)), 0)
        if header and len(head[header - 1].cells) == len(head[header].cells):
            header -= 1
        elif _are_genotypes(head[header].cells):
            return Table(file, [""] * len(head[header].cells), head[header:], rest, named=False)
    return below(file, head, header, rest, options.decimal)


def _are_genotypes(row: list[str]) -> bool:
    """Whether a first row is data. Founders may well be named A, B, C and D, or 1, 2 and 3."""
    spelled = [spelling_of([cell]) for cell in row[1:] if not is_blank(cell)]
    is_position = len(spelled) > 1 and spelled[0] is Holds.NUMBERS
    genotypes = set(spelled[is_position:]) <= {Holds.CALLS, Holds.BASES}
    return genotypes and bool(row[0].strip()) and cells.word(row[0]) not in vocabulary.LABELS


def _lay_out(table: Table, indexed: int = 0) -> _Layout:
    """The first `indexed` columns are labels, whatever they hold."""
    if not table.head:
        raise table.file.error("the table has a header but no rows")
    given = [[x for x in table.column(c) if not is_blank(x)] for c in range(len(table.names))]
    spelled = {column: spelling_of(texts) for column, texts in enumerate(given) if texts}
    sites = _unnamed_sites(table, spelled)
    named = name_labels(table, [c for c, word in enumerate(table.words) if word and c in spelled])
    candidates = [
        column
        for column in range(indexed, len(table.names))
        if column not in sites.values()
        and (column != named.get("position") or _may_be_component(table, column))
        and not _is_label(table, column, spelled.get(column))
        and (column in spelled or table.names[column] or not table.named)
    ]
    kinds = {spelled.get(column) for column in candidates}
    holds = Holds.CALLS if Holds.CALLS in kinds else Holds.NUMBERS
    if Holds.BASES in kinds and Holds.CALLS not in kinds:
        # Beside numbers, a column or two of bases are alleles.
        counts = [sum(spelled.get(c) is kind for c in candidates) for kind in Holds]
        numbers, _, bases = counts
        holds = Holds.BASES if not numbers or bases > max(2, numbers) else holds
    # A haploid's calls look like numbers.
    fitting = {holds, Holds.NUMBERS} if holds is Holds.CALLS else {holds}
    components = [c for c in candidates if c not in spelled or spelled[c] in fitting]
    if odd := [c for c in candidates if c not in components and c > min(components, default=c)]:
        names = listing(map(table.title, odd))
        warn(f"{table.file.name}: left out, as they hold no genotypes like the others: {names}")
    rest = [c for c in range(len(table.names)) if c not in (*components, *sites.values())]
    rest = [c for c in rest if c in spelled or table.words[c] in vocabulary.LABELS]
    labels = {n: c for n, c in name_labels(table, rest).items() if n in (*SITE, "variants")}
    contig = table.names[0] if sites.keys() == {"position"} else None
    return _Layout(holds, components, labels | sites, contig)


def _may_be_component(table: Table, column: int) -> bool:
    """A strain may be called "reference" or "ST"."""
    values = table.values(column)
    return 0 < len(values) == len(table.column(column)) and bool((np.abs(values) <= 2).all())


def _is_label(table: Table, column: int, holds: Holds | None) -> bool:
    word = table.words[column]
    if word in ("ref", "reference", "alt", "st", "rc", "bp"):
        return holds is not Holds.CALLS and not _may_be_component(table, column)
    unnamed = not word and table.named and column == 0
    return unnamed or word in vocabulary.LABELS or word in _ANNOTATIONS


def _unnamed_sites(table: Table, spelled: dict[int, Holds | None]) -> dict[str, int]:
    """Contig and position in a table without a header, or positions under their contig's name."""

    def are_positions(column: int) -> bool:
        if spelled.get(column) is not Holds.NUMBERS:
            return False
        values = table.values(column)
        return bool(
            (values % 1 == 0).all() and 2 * len(set(values)) > len(values) > 2 < values.max()
        )

    if not table.named:
        repeats = len(set(table.column(0))) < len(table.column(0))
        return {"contig": 0, "position": 1} if repeats and are_positions(1) else {}
    # As in HAF-pipe's tables: 2L, Ref, and the founders.
    is_contig = bool(table.words[0]) and table.words[0] not in vocabulary.LABELS
    return {"position": 0} if is_contig and table.words[1:2] == ["ref"] and are_positions(0) else {}


def _text(values: np.ndarray) -> np.ndarray:
    codes, distinct = pd.factorize(values)
    return cells.labels([*map(str, distinct), ""])[codes]


def _frame_label(name: str, column: pd.Series) -> np.ndarray:
    return column.to_numpy() if name == "position" else _text(column.to_numpy())


def _cell_error(batch: Batch, columns: list[int], row: int, column: int, cause: str) -> InputError:
    return batch.error(row, columns[column], cause)


def _frame_error(
    file: File, part: pd.DataFrame, start: int, row: int, column: int, cause: str
) -> InputError:
    place = f"row {start + row + 1:,}, column {part.columns[column]!r}"
    return file.error(f"{part.iloc[row, column]!r} in {place} {cause}")
