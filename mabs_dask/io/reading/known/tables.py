"""Tables and DataFrames of genotypes: columns of labels, and a column for each component."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

from mabs_dask.errors import InputError
from mabs_dask.io.reading.blocks import Block
from mabs_dask.io.reading.files import File
from mabs_dask.io.reading.known.layout import Genotypes, find_header, lay_out
from mabs_dask.io.reading.known.matrices import joined_levels
from mabs_dask.io.reading.known.panel import RECORD, Panel, piece_rows
from mabs_dask.io.reading.known.spelling import decode
from mabs_dask.io.reading.options import Options
from mabs_dask.io.reading.source import LINE, Reading
from mabs_dask.io.reading.tables import cells
from mabs_dask.io.reading.tables.batch import Batch
from mabs_dask.io.reading.tables.rows import Row
from mabs_dask.io.reading.tables.table import Table, open_head

# As many rows of a DataFrame as of a file tell what its columns hold.
_HEAD_ROWS = 1000


def table_panel(file: File, options: Options) -> Panel:
    table = find_header(file, *open_head(file, options), options)
    layout = lay_out(table)
    table = table.with_decimal(layout.read, [])

    def blocks(table: Table) -> Iterator[Block]:
        for batch in table.batches():
            start = table.left_out[RECORD]
            error = partial(_cell_error, batch, layout.read)
            values = decode(batch.cells[:, layout.read], layout.holds, table.decimal, error)
            labels = {
                name: batch.positions(column)
                if name == "position"
                else _text(batch.cells[:, column])
                for name, column in layout.labels.items()
            }
            block = layout.block(values, labels, start)
            table.left_out[RECORD] += len(values)
            yield block.labelled({LINE: batch.lines[block.labels[RECORD] - start]})

    (part,) = table.parts(blocks, options)
    return _panel(table, layout, part.blocks)


def frame_panel(frame: pd.DataFrame, file: File) -> Panel:
    """Labels may be in the index or in columns."""
    numbered = frame.columns.equals(pd.RangeIndex(frame.shape[1]))
    if frame.index.nlevels > 1 and not any(frame.index.names):
        levels = map(frame.index.get_level_values, range(frame.index.nlevels))
        frame = frame.set_axis(joined_levels(levels))
    index = frame.index.to_frame(index=False)
    if frame.index.name is None and frame.index.equals(pd.RangeIndex(len(frame))):
        index = index.iloc[:, :0]
    columns = [part.iloc[:, i] for part in (index, frame) for i in range(part.shape[1])]
    names = [str(name or "") for name in frame.index.names][: index.shape[1]]
    names += map(str, frame.columns)
    head = zip(*(_text(column.iloc[:_HEAD_ROWS].to_numpy()) for column in columns), strict=True)
    table = Table(file, names, [Row(0, list(row)) for row in head], iter(()))
    layout = lay_out(table, index.shape[1])
    body = frame.iloc[:, [column - index.shape[1] for column in layout.read]]
    plain = all(dtype.kind in "biuf" for dtype in body.dtypes)

    def blocks(tally: Counter[str]) -> Iterator[Block]:
        tally[RECORD] += len(frame)
        for start in range(0, len(frame), rows := piece_rows(body.shape[1])):
            part = body.iloc[start : start + rows]
            if plain:
                values = part.to_numpy(np.float32, na_value=np.nan)
            else:
                error = partial(_frame_error, file, part, start)
                values = decode(part.to_numpy(object), layout.holds, ".", error)
            labels = {n: columns[c].iloc[start : start + rows] for n, c in layout.labels.items()}
            yield layout.block(values, {n: _frame_label(n, x) for n, x in labels.items()}, start)

    return _panel(replace(table, named=not numbered), layout, blocks)


def _panel(table: Table, layout: Genotypes, read: Reading) -> Panel:
    names = tuple(table.names[column] for column in layout.components) if table.named else None
    return Panel(table.file.name, len(layout.components), names, layout.holds, read)


def _text(values: np.ndarray) -> np.ndarray:
    codes, distinct = pd.factorize(values)
    # One gap turns a DataFrame's column of whole numbers into floats.
    whole = (int(x) if isinstance(x, float) and x.is_integer() else x for x in distinct)
    return cells.labels([*map(str, whole), ""])[codes]


def _frame_label(name: str, column: pd.Series) -> np.ndarray:
    return column.to_numpy() if name == "position" else _text(column.to_numpy())


def _cell_error(batch: Batch, columns: list[int], row: int, column: int, cause: str) -> InputError:
    return batch.error(row, columns[column], cause)


def _frame_error(
    file: File, part: pd.DataFrame, start: int, row: int, column: int, cause: str
) -> InputError:
    place = f"row {start + row + 1:,}, column {part.columns[column]!r}"
    return file.error(f"{part.iloc[row, column]!r} in {place} {cause}")
