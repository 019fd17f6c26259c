"""Dask arrays over an input that is read in place, in uniform blocks of whole rows.

A selection of rows takes one pass, which only counts what each stripe of the input keeps. A task
then reads the stripes that its block spans and selects again, so no mask is held anywhere.
"""

import sys
from collections import Counter
from collections.abc import Callable, Collection, Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import dask
import dask.array as da
import numpy as np
import xarray as xr
from dask.base import tokenize

from mabs_dask.errors import InputError
from mabs_dask.io.reading.arrays.layout import CELLS
from mabs_dask.io.reading.blocks import Block, Stored, block_rows, concatenate
from mabs_dask.io.reading.options import Options
from mabs_dask.io.reading.parts.split import Part, Split
from mabs_dask.io.reading.streams.collecting import as_dataset
from mabs_dask.io.reading.streams.selection import (
    nothing_left,
    sample_columns,
    select_block,
    take_samples,
)

# Neighbouring blocks both read the stripe between them, so stripes are a fraction of a block.
_STRIPES_PER_BLOCK = 8


def open_lazily(stored: Stored, options: Options, names: list[str]) -> xr.Dataset:
    columns = sample_columns(stored.samples, options, names[0], stored.left_out)
    rows = block_rows(stored.n_rows, len(stored.samples), stored.chunk_rows)
    if stored.arrays is None or options.selects_rows:
        arrays = _selected_arrays(stored, columns, rows, options, names[0])
    else:
        arrays = {
            name: _row_array(
                partial(_read_array, array, columns if name in CELLS else None),
                _row_chunks(stored.n_rows, rows),
                name,
            )
            for name, array in stored.arrays.items()
        }
    if columns is not None:
        extras = take_samples(stored.extras, columns)
        stored = replace(stored, samples=stored.samples[columns], extras=extras)
    return as_dataset(arrays, stored, names)


def as_split(stored: Stored) -> Split:
    """The same input, as a part for each block."""
    rows = block_rows(stored.n_rows, len(stored.samples), stored.chunk_rows)
    read = partial(_read_part, stored.read, stored.labels)
    row_bytes = np.dtype(np.float32).itemsize * len(stored.samples)
    parts = [
        Part(
            partial(read, slice(start, start + rows)),
            row_bytes * min(rows, stored.n_rows - start),
            first_row=start,
        )
        for start in range(0, stored.n_rows, rows)
    ]
    return Split(stored.format, stored.samples, parts, stored.left_out, stored.extras)


def _read_part(
    read: Callable[[slice, Collection[str], Counter[str]], Block],
    labels: Collection[str],
    rows: slice,
    left_out: Counter[str],
) -> Iterator[Block]:
    yield read(rows, labels, left_out)


@dataclass(frozen=True)
class _Stripes:
    """Reads and selects the input's stripes of `rows` rows."""

    read: Callable[[slice, Collection[str], Counter[str]], Block]
    rows: int
    columns: np.ndarray | None
    labelled: bool
    options: Options
    name: str

    def __call__(self, rows: slice, labels: Collection[str], left_out: Counter[str]) -> Block:
        wanted = {*labels, *(("contig", "position") if self.options.regions else ())}
        block = self.read(rows, wanted, left_out)
        return select_block(
            block, rows.start, self.columns, self.options, self.name, left_out, self.labelled
        )

    def each(
        self, stripes: Any, labels: Collection[str], left_out: Counter[str]
    ) -> Iterator[Block]:
        for stripe in map(int, stripes):
            yield self(slice(stripe * self.rows, (stripe + 1) * self.rows), labels, left_out)


def _selected_arrays(
    stored: Stored, columns: np.ndarray | None, rows: int, options: Options, name: str
) -> dict[str, da.Array]:
    chunk_rows = min(stored.chunk_rows, rows)
    stripe_rows = max(1, rows // _STRIPES_PER_BLOCK // chunk_rows) * chunk_rows
    labelled = bool(set(stored.labels) - {"true_sources"})
    stripes = _Stripes(stored.read, stripe_rows, columns, labelled, options, name)
    # This also refuses a selection that the input cannot serve, before any pass.
    example = stripes(slice(0, 1), stored.labels, Counter())

    every = range(-(-stored.n_rows // stripe_rows))
    step = max(1, rows // stripe_rows)
    count = dask.delayed(partial(_count, stripes), name=f"count-{tokenize(stripes)}")
    counted = dask.compute(*(count(every[i : i + step]) for i in range(0, len(every), step)))
    for _, left_out in counted:
        stored.left_out.update(left_out)
    ends = np.cumsum([0] + [size for sizes, _ in counted for size in sizes])
    if not ends[-1]:
        raise InputError(nothing_left(name, stored.left_out))

    # Blocks shrink with the share of rows kept, so that a task still reads about one block.
    share = ends[-1] / (np.count_nonzero(np.diff(ends)) * stripe_rows)
    chunks = _row_chunks(int(ends[-1]), min(rows, max(int(rows * share), 10_000)))
    arrays: dict[str, da.Array] = {}
    for labels in ((), tuple(example.labels)):
        read = partial(_read_selected, stripes, ends, labels)
        blocks = _blocks(read, chunks, "select", np.empty(0, object))
        arrays |= unpacked(blocks, example, labels)
    return arrays


def unpacked(blocks: da.Array, example: Block, labels: Collection[str]) -> dict[str, da.Array]:
    """Those labels of a lazy array of `Block`s, or with none named, all else that they hold."""
    like = example.arrays()
    return {
        name: da.blockwise(
            partial(_pick, name),
            "ij"[: like[name].ndim],
            *(blocks, "i"),
            new_axes=dict(zip("j", like[name].shape[1:], strict=False)),
            meta=like[name][:0],
            token=name,
        )
        for name in labels or [name for name in like if name not in example.labels]
    }


def guarded(variable: xr.Variable) -> xr.Variable:
    """The same variable, whose tasks fail if they cannot see a Zarr store that they read."""
    if not isinstance(variable._data, da.Array) or "zarr" not in sys.modules:
        return variable  # Zarr is slow to import, and no store can exist without
    from mabs_dask.io.stores.guards import guarded_graph

    values: Any = guarded_graph(variable.data)
    return variable.copy(data=values)


def _count(stripes: _Stripes, which: range) -> tuple[list[int], Counter[str]]:
    left_out: Counter[str] = Counter()
    return [len(block) for block in stripes.each(which, (), left_out)], left_out


def _read_selected(
    stripes: _Stripes, ends: np.ndarray, labels: Collection[str], rows: slice
) -> Block:
    spanned = np.flatnonzero(
        (ends[1:] > rows.start) & (ends[:-1] < rows.stop) & (np.diff(ends) > 0)
    )
    block = concatenate(list(stripes.each(spanned, labels, Counter())))
    first = ends[spanned[0]]
    return block.rows(slice(rows.start - first, rows.stop - first))


def _pick(variable: str, block: Block) -> np.ndarray:
    return block.arrays()[variable]


def _read_array(array: Any, columns: np.ndarray | None, rows: slice) -> np.ndarray:
    values: np.ndarray = array[rows]
    return values if columns is None or values.ndim == 1 else values.take(columns, axis=1)


def _row_chunks(n_rows: int, rows: int) -> tuple[int, ...]:
    whole, rest = divmod(n_rows, rows)
    return (rows,) * whole + ((rest,) if rest else ())


def _row_array(read: Callable[[slice], np.ndarray], chunks: tuple[int, ...], name: str) -> da.Array:
    return _blocks(read, chunks, f"read-{name}", read(slice(0, 0)))


def _blocks(
    read: Callable[[slice], Any], chunks: tuple[int, ...], name: str, like: np.ndarray
) -> da.Array:
    """One blockwise layer, which Dask fuses with what consumes it."""
    array: da.Array = da.map_blocks(
        partial(_read_block, read, chunks[0], sum(chunks)),
        chunks=(chunks, *((size,) for size in like.shape[1:])),
        dtype=like.dtype,
        meta=like,
        name=f"{name}-{tokenize(read, chunks)}",
    )
    return array


def _read_block(
    read: Callable[[slice], Any], rows: int, n_rows: int, block_id: tuple[int, ...] = (0,)
) -> Any:
    start = block_id[0] * rows
    return read(slice(start, min(start + rows, n_rows)))
