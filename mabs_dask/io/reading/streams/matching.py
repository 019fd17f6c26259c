"""Matching cells by site across lines or files, in any order and in bounded memory.

The cells go into a temporary SQLite database, whose indexes do the sorting on disk.
"""

import json
import shutil
import sqlite3
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass, field
from itertools import groupby, islice
from operator import itemgetter
from typing import Any

import numpy as np

from mabs_dask.errors import RunError
from mabs_dask.io.reading.blocks import COPIES, Block
from mabs_dask.io.reading.files import File, scratch_folder
from mabs_dask.io.reading.options import Location
from mabs_dask.io.reading.streams.absence import Absence

_SCHEMA = """
    CREATE TABLE sites (key TEXT UNIQUE, contig INTEGER, position INTEGER, labels TEXT);
    CREATE INDEX site_order ON sites (contig, position);
    CREATE TABLE cells (key TEXT, first_column INTEGER, file INTEGER, line INTEGER, cells BLOB);
    CREATE INDEX cell_order ON cells (key);
"""
_IN_ORDER = """
    SELECT sites.key, labels, first_column, file, line, cells
    FROM sites CROSS JOIN cells ON cells.key = sites.key ORDER BY contig, position, sites.rowid
"""
_CELL = np.dtype([("y", "f8"), ("depth", "i4"), ("absent", "?"), *((c, "f4") for c in COPIES)])
_ABSENT = np.array((np.nan, 0, True, *[np.nan] * len(COPIES)), _CELL)


@dataclass(frozen=True)
class Piece:
    """Rows of cells, each with the column at which it starts and the line that it came from."""

    block: Block
    first_columns: np.ndarray
    file: File
    lines: np.ndarray | None = None


@dataclass(frozen=True)
class Matching:
    """`key` has the labels that tell rows apart, and `remedy` is for a row that occurs twice."""

    key: Sequence[str]
    absence: Absence
    by_position: bool = True
    remedy: str = ""


@dataclass
class _Layout:
    """What the pieces have shown of the joined matrix."""

    files: dict[File, int] = field(default_factory=dict)
    contigs: dict[str, int] = field(default_factory=dict)
    labels: dict[str, np.dtype] = field(default_factory=dict)
    width: int = 0
    dtype: np.dtype = field(default_factory=lambda: np.dtype(np.float32))
    fields: set[str] = field(default_factory=set)


@contextmanager
def temporary_database(schema: str, scratch: Location | None) -> Iterator[sqlite3.Connection]:
    with ExitStack() as stack:
        folder = scratch_folder(scratch)
        stack.callback(shutil.rmtree, folder, ignore_errors=True)
        try:
            # A stream that is left unfinished may be closed by another thread's garbage collection.
            database = sqlite3.connect(folder / "join.sqlite", check_same_thread=False)
            stack.enter_context(closing(database))
            settings = ("journal_mode = OFF", "synchronous = OFF", "cache_size = -64000")
            database.executescript("".join(f"PRAGMA {each};" for each in settings) + schema)
            yield database
        except sqlite3.OperationalError as error:
            raise RunError(f"cannot match the input's rows in {folder}: {error}") from error


def assemble(
    pieces: Iterable[Piece], matching: Matching, left_out: Counter[str], scratch: Location | None
) -> Iterator[Block]:
    """Take in all the pieces now, and return the rows that they make.

    Rows come in order of position, where they are to, and else in order of first appearance.
    """

    def blocks() -> Iterator[Any]:
        with temporary_database(_SCHEMA, scratch) as database:
            layout = _Layout()
            for piece in pieces:
                _insert(database, piece, matching, layout)
            layout.width = max(layout.width, matching.absence.width)
            yield None
            records = database.execute(_IN_ORDER)
            sites = (list(cells) for _, cells in groupby(records, itemgetter(0)))
            while batch := list(islice(sites, max(1, 100_000 // max(layout.width, 5)))):
                yield _block(batch, layout, matching, left_out)
            matching.absence.report()

    started = blocks()
    next(started)
    return started


def require_alike(block: Block, file: File, model: Block, first: File, key: Sequence[str]) -> None:
    """Refuse a block of `file` that cannot be set beside the `model`, which is of the `first`."""
    if lacking := [name for name in key if name not in block.labels]:
        raise file.error(f"it has no {lacking[0]} column, as {first.name} has")
    if (block.depth is None) != (model.depth is None):
        raise file.error("files with and without read depths cannot be joined")


def occurs_twice(key: str) -> str:
    return f"{key[:80]!r} occurs twice in one sample, with different values"


def row_keys(columns: Iterable[np.ndarray]) -> list[str]:
    """For each row, its labels as one text."""
    rows = zip(*(column.tolist() for column in columns), strict=True)
    return [" ".join(map(str, row)) for row in rows]


def _insert(
    database: sqlite3.Connection, piece: Piece, matching: Matching, layout: _Layout
) -> None:
    block = piece.block
    if not len(block):
        return
    matching.absence.observe(block, piece.first_columns)
    if not layout.files:
        layout.labels = {name: v.dtype for name, v in block.labels.items() if v.ndim == 1}
    file = layout.files.setdefault(piece.file, len(layout.files))
    layout.width = max(layout.width, int(piece.first_columns.max()) + block.y.shape[1])
    layout.dtype = np.promote_types(layout.dtype, block.y.dtype)
    cells = np.full(block.y.shape, _ABSENT)
    cells["absent"] = False
    for name, values in block.arrays().items():
        if name not in block.labels:
            cells[name] = values.reshape(len(block), -1)
            layout.fields.add(name)

    zeros = [0] * len(block)
    keys = row_keys(block.labels[name] for name in matching.key)
    ranks = positions = zeros
    if matching.by_position and "contig" in matching.key:
        ranks = [layout.contigs.setdefault(c, len(layout.contigs)) for c in block.labels["contig"]]
    if matching.by_position and "position" in matching.key:
        positions = block.labels["position"].tolist()
    columns = [
        block.labels[name].tolist()
        if name in block.labels
        else [dtype.type(0).item() if dtype.kind in "iufb" else ""] * len(block)
        for name, dtype in layout.labels.items()
    ]
    labels = map(json.dumps, zip(*columns, strict=True))
    database.executemany(
        "INSERT OR IGNORE INTO sites VALUES (?, ?, ?, ?)",
        zip(keys, ranks, positions, labels, strict=True),
    )
    lines = zeros if piece.lines is None else piece.lines.tolist()
    packed = cells.view(f"V{cells[0].nbytes}").ravel().tolist()
    database.executemany(
        f"INSERT INTO cells VALUES (?, ?, {file}, ?, ?)",
        zip(keys, piece.first_columns.tolist(), lines, packed, strict=True),
    )


def _block(
    sites: list[list[Any]], layout: _Layout, matching: Matching, left_out: Counter[str]
) -> Block:
    blank = _ABSENT.tobytes() * layout.width
    rows = []
    for records in sites:
        row = bytearray(blank)
        seen: dict[int, bytes] = {}
        for key, _, column, file, line, cells in records:
            if column in seen:
                if seen[column] != cells:
                    cause = occurs_twice(key) + matching.remedy
                    raise list(layout.files)[file].error(cause, line or None)
                left_out["repeated lines"] += 1
            seen[column] = cells
            start = column * _CELL.itemsize
            row[start : start + len(cells)] = cells
        rows.append(row)
    matrix = np.frombuffer(b"".join(rows), _CELL).reshape(len(sites), layout.width)
    columns = zip(*json.loads(f"[{','.join(records[0][1] for records in sites)}]"), strict=True)
    labels = {
        name: np.array(values, dtype)
        for (name, dtype), values in zip(layout.labels.items(), columns, strict=True)
    }
    block = Block(
        matrix["y"].astype(layout.dtype),
        matrix["depth"].copy() if "depth" in layout.fields else None,
        labels,
        {name: matrix[name].copy() for name in COPIES if name in layout.fields},
    )
    return matching.absence.settle(block, matrix["absent"])
