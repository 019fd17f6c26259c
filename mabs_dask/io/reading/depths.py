"""Pairing a table of values with a second table of their read depths."""

import warnings
from collections.abc import Iterator
from dataclasses import replace
from itertools import zip_longest

import numpy as np

from mabs_dask.errors import InputWarning
from mabs_dask.io.reading.blocks import Block, Source, from_counts, listing, regroup
from mabs_dask.io.reading.files import File
from mabs_dask.io.reading.formats.wide import with_depth
from mabs_dask.io.reading.streams.matching import SITE

_CELLS = 1_000_000


def pair_with_depths(
    values: Source, depths: Source, file: File, depth_file: File, percent: bool
) -> Source:
    """The first table holds fractions or, if all are whole numbers, counts of the alternative."""
    columns = _matching_columns(values.samples, depths.samples, depth_file)
    size = max(1, _CELLS // max(len(depths.samples), 10))

    def blocks() -> Iterator[Block]:
        counted = None
        pairs = zip_longest(regroup(values.blocks, size), regroup(depths.blocks, size))
        for index, (block, other) in enumerate(pairs):
            if block is None or other is None or len(block) != len(other):
                more = "more" if len(other or ()) > len(block or ()) else "fewer"
                raise depth_file.error(f"it has {more} rows than {file.name}")
            if block.depth is not None or other.depth is not None:
                raise file.error("--depth is for a table of values that has no depths of its own")
            y = block.y
            depth = other.y[_matching_rows(block, other, depth_file)][:, columns]
            if counted is None:
                counted = not percent and _are_counts(y, file)
            wrong = (y < 0) | ((y > depth) | (y % 1 > 0) if counted else y > 1)
            if wrong.any():
                row, column = np.argwhere(wrong)[0]
                raise file.error(
                    f"{y[row, column]:g} in row {index * size + row + 1} of sample "
                    f"{values.samples[column]} is neither a fraction nor a count within the depth; "
                    "pass --percent for percentages"
                )
            paired = from_counts(depth - y, y, {}) if counted else with_depth(y, depth)
            yield replace(paired, labels=block.labels)

    return replace(values, blocks=blocks())


def _are_counts(y: np.ndarray, file: File) -> bool:
    largest = np.nanmax(y, initial=0)
    if largest <= 1 or (y % 1 > 0).any():
        return False
    if largest <= 100:
        cause = "its whole numbers are read as counts of reads; pass --percent for percentages"
        warnings.warn(f"{file.name}: {cause}", InputWarning, stacklevel=2)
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


def _matching_rows(block: Block, other: Block, file: File) -> slice | np.ndarray:
    names = [name for name in ("variants", *SITE) if name in block.labels and name in other.labels]
    if all(np.array_equal(block.labels[name], other.labels[name]) for name in names):
        return slice(None)
    wanted, present = (
        list(zip(*(b.labels[n].tolist() for n in names), strict=True)) for b in (block, other)
    )
    index = {site: row for row, site in enumerate(present)}
    for site in wanted:
        if site not in index or len(index) < len(present):
            shown = " ".join(map(str, site))[:80]
            raise file.error(
                f"no single row matches {shown!r}; give both tables the same rows in order"
            )
    return np.array([index[site] for site in wanted])
