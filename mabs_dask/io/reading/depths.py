"""Pairing a table of values with a second table of their read depths."""

import sqlite3
from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import replace
from itertools import chain

import numpy as np

from mabs_dask.io.reading.blocks import (
    SITE,
    Block,
    Source,
    from_counts,
    listing,
    regroup,
    with_depth,
)
from mabs_dask.io.reading.files import File
from mabs_dask.io.reading.notes import warn
from mabs_dask.io.reading.options import Options
from mabs_dask.io.reading.streams.matching import row_keys, temporary_database
from mabs_dask.io.reading.streams.sites import sites_of

_CELLS = 1_000_000
Keys = Callable[[Block], list[str]]


def pair_with_depths(
    values: Source, depths: Source, file: File, depth_file: File, options: Options
) -> Source:
    """The first table holds fractions or, if all are whole numbers, counts of the alternative."""
    columns = _matching_columns(values.samples, depths.samples, depth_file)
    size = max(1, _CELLS // max(len(depths.samples), 10))

    def blocks() -> Iterator[Block]:
        counted = None
        streams = regroup(values.blocks, size), regroup(depths.blocks, size)
        pairs = _matching_rows(*streams, file, depth_file, options, values.left_out)
        for index, (block, matched) in enumerate(pairs):
            if block.depth is not None:
                raise file.error("--depth is for a table of values that has no depths of its own")
            y, depth = block.y, matched[:, columns]
            if counted is None:
                counted = not options.percent and _are_counts(y, file)
            wrong = (y < 0) | ((y > depth) | (y % 1 > 0) if counted else y > 1)
            if wrong.any():
                row, column = np.argwhere(wrong)[0]
                raise file.error(
                    f"{y[row, column]:g} in row {index * size + row + 1} of sample "
                    f"{values.samples[column]} is neither a fraction nor a count within the depth; "
                    "pass --percent for percentages"
                )
            paired = from_counts(depth - y, y, {}) if counted else with_depth(y, depth)
            yield replace(paired, labels=block.labels, copies=block.copies)

    return replace(values, blocks=blocks())


def _are_counts(y: np.ndarray, file: File) -> bool:
    largest = np.nanmax(y, initial=0)
    if largest <= 1 or (y % 1 > 0).any():
        return False
    if largest <= 100:
        cause = "its whole numbers are read as counts of reads; pass --percent for percentages"
        warn(f"{file.name}: {cause}")
    return True


def _matching_columns(wanted: np.ndarray, present: np.ndarray, file: File) -> np.ndarray:
    if wanted.dtype != object or present.dtype != object:
        if len(wanted) != len(present):
            raise file.error(f"it has {len(present)} samples, and the values have {len(wanted)}")
        return np.arange(len(wanted))
    index = {name.casefold(): column for column, name in enumerate(present)}
    index.update({name: column for column, name in enumerate(present)})
    columns = [index.get(name, index.get(name.casefold(), -1)) for name in wanted]
    if -1 in columns:
        raise file.error(f"it has no depths for {listing(wanted[np.array(columns) < 0])}")
    return np.array(columns)


def _matching_rows(
    values: Iterator[Block],
    depths: Iterator[Block],
    file: File,
    depth_file: File,
    options: Options,
    left_out: Counter[str],
) -> Iterator[tuple[Block, np.ndarray]]:
    """Each block with its depths: in step while the rows agree, and from there on by look-up."""
    keys = None
    for index, block in enumerate(values):
        other = next(depths, None)
        if other is not None and other.depth is not None:
            raise depth_file.error("it has both values and depths, and --depth takes depths alone")
        if index == 0 and other is not None and (keys := _choose_keys(block, other)) is None:
            cause = "share no sites or labels, so their rows are paired in order"
            warn(f"{file.name} and {depth_file.name} {cause}")
        if other is not None and keys is not None and keys[0](block) != keys[1](other):
            with temporary_database(
                "CREATE TABLE depths (key, cells)", options.scratch
            ) as database:
                unused = _index(database, chain([other], depths), keys[1])
                for each in chain([block], values):
                    unused -= len(each)
                    yield each, _look_up(database, keys[0](each), depth_file)
            break
        if other is None or len(block) != len(other):
            more = "more" if len(other or ()) > len(block) else "fewer"
            raise depth_file.error(f"it has {more} rows than {file.name}")
        yield block, other.y
    else:
        unused = sum(map(len, depths))
    if unused > 0 and keys is None:
        raise depth_file.error(f"it has more rows than {file.name}")
    if unused > 0:
        left_out["rows that only the depth table has"] += unused


def _index(database: sqlite3.Connection, blocks: Iterator[Block], keys: Keys) -> int:
    count = 0
    for block in blocks:
        cells = (row.tobytes() for row in block.y.astype(np.float64))
        database.executemany(
            "INSERT INTO depths VALUES (?, ?)", zip(keys(block), cells, strict=True)
        )
        count += len(block)
    database.execute("CREATE INDEX by_key ON depths (key)")
    return count


def _look_up(database: sqlite3.Connection, keys: list[str], file: File) -> np.ndarray:
    rows = []
    for key in keys:
        query = "SELECT DISTINCT cells FROM depths WHERE key = ? LIMIT 2"
        found = database.execute(query, (key,)).fetchall()
        if not found:
            raise file.error(f"it has no row for {key[:80]!r}")
        if len(found) > 1:
            raise file.error(f"several rows match {key[:80]!r}; give both tables one order of rows")
        rows.append(found[0][0])
    return np.frombuffer(b"".join(rows), np.float64).reshape(len(keys), -1)


def _choose_keys(block: Block, other: Block) -> tuple[Keys, Keys] | None:
    """What to match the rows of each table by: their sites, or else labels that they share."""

    def by_label(name: str) -> Keys:
        return lambda each: row_keys([each.labels[name]])

    def by_site(each: Block) -> list[str]:
        sites = sites_of(each)
        return row_keys(sites[name] for name in shared) if sites else by_label("variants")(each)

    ours, theirs = sites_of(block, None), sites_of(other, None)
    if not (ours and theirs):
        # The same labels may be a gene's name in one table, and all that the other has.
        names = [name for name in block.labels if name not in SITE], ["variants", *other.labels]
        for one, another in ((a, b) for a in names[0] for b in names[1] if b in other.labels):
            given, present = (
                set(k(b)) for k, b in ((by_label(one), block), (by_label(another), other))
            )
            if "variants" in (one, another) and 2 * len(given & present) > len(given):
                return by_label(one), by_label(another)
        ours, theirs = sites_of(block), sites_of(other)
    if shared := [name for name in SITE if name in ours and name in theirs]:
        return by_site, by_site
    for name in ("variants", "position"):
        if name in block.labels and name in other.labels:
            return by_label(name), by_label(name)
    return None
