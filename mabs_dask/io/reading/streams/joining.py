"""Matching rows by site across lines or files, in any order and in bounded memory.

The cells go into a temporary SQLite database, whose indexes do the sorting on disk.
"""

import json
import shutil
import sqlite3
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack, closing
from dataclasses import dataclass, field
from itertools import chain, groupby, islice
from operator import itemgetter
from typing import Any

import numpy as np

from mabs_dask.errors import RunError
from mabs_dask.io.reading.blocks import Block, Source, sample_names
from mabs_dask.io.reading.files import File, scratch_folder
from mabs_dask.io.reading.options import Location

SITE = ("contig", "position", "ref", "alt")

_SCHEMA = """
    PRAGMA journal_mode = OFF; PRAGMA synchronous = OFF; PRAGMA cache_size = -64000;
    CREATE TABLE sites (key TEXT UNIQUE, contig INTEGER, position INTEGER, labels TEXT);
    CREATE INDEX site_order ON sites (contig, position);
    CREATE TABLE cells (key TEXT, first_column INTEGER, file INTEGER, line INTEGER, cells BLOB);
    CREATE INDEX cell_order ON cells (key);
"""
_IN_ORDER = """
    SELECT sites.key, labels, first_column, file, line, cells
    FROM sites CROSS JOIN cells ON cells.key = sites.key ORDER BY contig, position, sites.rowid
"""
_CELL = np.dtype([("y", "f8"), ("depth", "i4"), ("not_diploid", "?")])


@dataclass(frozen=True)
class Piece:
    """Rows of cells, each with the column at which it starts and the line that it came from."""

    block: Block
    first_columns: np.ndarray
    file: File
    lines: np.ndarray | None = None


@dataclass
class _Layout:
    """What the pieces have shown of the joined matrix."""

    files: dict[File, int] = field(default_factory=dict)
    contigs: dict[str, int] = field(default_factory=dict)
    labels: dict[str, np.dtype] = field(default_factory=dict)
    width: int = 0
    dtype: np.dtype = field(default_factory=lambda: np.dtype(np.float32))
    has_depth: bool = False
    has_copy_number: bool = False


def assemble(
    pieces: Iterable[Piece], key: Sequence[str], left_out: Counter[str], scratch: Location | None
) -> Iterator[Block]:
    """Take in all the pieces now, and return the rows that they make.

    Sites come in order of position, and other rows in order of first appearance.
    """

    def blocks() -> Iterator[Any]:
        with ExitStack() as stack:
            folder = scratch_folder(scratch)
            stack.callback(shutil.rmtree, folder, ignore_errors=True)
            try:
                database = stack.enter_context(closing(sqlite3.connect(folder / "join.sqlite")))
                database.executescript(_SCHEMA)
                layout = _Layout()
                for piece in pieces:
                    _insert(database, piece, key, layout)
                yield None
                sites = (
                    list(cells) for _, cells in groupby(database.execute(_IN_ORDER), itemgetter(0))
                )
                while batch := list(islice(sites, max(1, 100_000 // max(layout.width, 5)))):
                    yield _block(batch, layout, left_out)
            except sqlite3.OperationalError as error:
                raise RunError(f"cannot match the input's rows in {folder}: {error}") from error

    started = blocks()
    next(started)
    return started


def join(files: Sequence[File], sources: Iterable[Source], scratch: Location | None) -> Source:
    """Set the samples of several files side by side. Each source is opened when its turn comes."""
    names: list[list[Any]] = []
    formats: dict[str, None] = {}
    left_out: Counter[str] = Counter()
    # The first block shows by what the rows are matched.
    key: list[str] = []

    def pieces() -> Iterator[Piece]:
        counted = None
        for file, source in zip(files, sources, strict=True):
            start = sum(map(len, names))
            names.append(source.samples.tolist())
            formats[source.format] = None
            for block in source.blocks:
                if not key:
                    key.extend(_key_of(block, file))
                if lacking := [name for name in key if name not in block.labels]:
                    raise file.error(f"it has no {lacking[0]} column, as {files[0].name} has")
                if counted not in (None, block.depth is not None):
                    raise file.error("files with and without read depths cannot be joined")
                counted = block.depth is not None
                yield Piece(block, np.full(len(block), start), file)
            left_out.update(source.left_out)

    blocks = assemble(pieces(), key, left_out, scratch)
    samples = sample_names(distinct_names(files, names), "the input")
    return Source(", ".join(formats), samples, blocks, left_out, joined=True)


def _key_of(block: Block, file: File) -> list[str]:
    if "contig" in block.labels and "position" in block.labels:
        return [name for name in SITE if name in block.labels]
    for name in ("variants", "position"):
        if name in block.labels:
            return [name]
    raise file.error("it has neither sites nor row labels by which to join it to the other files")


def distinct_names(files: Sequence[File], names: list[list[Any]]) -> list[str]:
    """Callers name every file's samples alike, as TUMOR; such names take on the file's."""
    uses = Counter(chain.from_iterable(names))
    stems = [file.stem for file in files]
    if len(set(stems)) < len(stems):
        stems = [file.name for file in files]
    return [
        name
        if uses[name] == 1 and isinstance(name, str)
        else stem
        if len(own) == 1
        else f"{stem}:{name}"
        for stem, own in zip(stems, names, strict=True)
        for name in own
    ]


def _insert(
    database: sqlite3.Connection, piece: Piece, key: Sequence[str], layout: _Layout
) -> None:
    block = piece.block
    if not len(block):
        return
    if not layout.files:
        layout.labels = {name: v.dtype for name, v in block.labels.items() if v.ndim == 1}
    file = layout.files.setdefault(piece.file, len(layout.files))
    layout.width = max(layout.width, int(piece.first_columns.max()) + block.y.shape[1])
    layout.dtype = np.promote_types(layout.dtype, block.y.dtype)
    cells = np.zeros(block.y.shape, _CELL)
    cells["y"] = block.y
    if block.depth is not None:
        cells["depth"], layout.has_depth = block.depth, True
    if block.not_diploid is not None:
        cells["not_diploid"], layout.has_copy_number = block.not_diploid, True

    zeros = [0] * len(block)
    keys = [
        " ".join(map(str, site))
        for site in zip(*(block.labels[n].tolist() for n in key), strict=True)
    ]
    ranks = zeros
    if "contig" in key:
        ranks = [layout.contigs.setdefault(c, len(layout.contigs)) for c in block.labels["contig"]]
    positions = block.labels["position"].tolist() if "position" in key else zeros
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


def _block(sites: list[list[Any]], layout: _Layout, left_out: Counter[str]) -> Block:
    blank = np.array([(np.nan, 0, False)] * layout.width, _CELL).tobytes()
    rows = []
    for records in sites:
        row = bytearray(blank)
        seen: dict[int, bytes] = {}
        for key, _, column, file, line, cells in records:
            if column in seen:
                if seen[column] != cells:
                    cause = f"{key[:80]!r} occurs twice in one sample, with different values"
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
    return Block(
        matrix["y"].astype(layout.dtype),
        matrix["depth"].copy() if layout.has_depth else None,
        labels,
        matrix["not_diploid"].copy() if layout.has_copy_number else None,
    )
