"""Dask arrays over an input that is read in place, in uniform blocks of whole rows.

A selection of rows takes one pass, which only counts what each stripe of the input keeps. A task
then reads the stripes that its block spans and selects again, so no mask is held anywhere.
"""

from collections import Counter
from collections.abc import Callable, Collection, Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any

import dask
import dask.array as da
import numpy as np
import xarray as xr
from dask.base import tokenize

from mabs_dask.io.reading.blocks import CELLS, Block, block_rows, concatenate
from mabs_dask.io.reading.options import Options
from mabs_dask.io.reading.source import InPlace, Source
from mabs_dask.io.reading.store.dataset import as_dataset
from mabs_dask.io.reading.store.selection import Selection, select, settle_counts

# Neighbouring blocks both read the stripe between them, so stripes are a fraction of a block.
_STRIPES_PER_BLOCK = 8


def open_lazily(source: Source, options: Options, names: list[str]) -> xr.Dataset:
    stored = source.in_place
    assert stored is not None
    rows = block_rows(stored.n_rows, len(source.samples), stored.chunk_rows)
    source, selection = select(source, options, names[0])
    if stored.arrays is None or options.selects_rows:
        return as_dataset(_selected_arrays(source, stored, selection, rows), source, names)
    arrays = {}
    for name, array in stored.arrays.items():
        read = partial(_read_array, array, selection.columns if name in CELLS else None)
        arrays[name] = by_rows(read, stored.n_rows, rows, f"read-{name}", read(slice(0, 0)))
    return as_dataset(arrays, source, names)


@dataclass(frozen=True)
class _Stripes:
    """Reads and selects the input's stripes of `rows` rows."""

    read: Callable[[slice, Collection[str], Counter[str]], Block]
    rows: int
    selection: Selection

    def __call__(self, rows: slice, labels: Collection[str], left_out: Counter[str]) -> Block:
        block = self.read(rows, {*labels, *self.selection.needs}, left_out)
        return self.selection(block, rows.start, left_out)

    def each(
        self, stripes: Any, labels: Collection[str], left_out: Counter[str]
    ) -> Iterator[Block]:
        for stripe in map(int, stripes):
            yield self(slice(stripe * self.rows, (stripe + 1) * self.rows), labels, left_out)


def _selected_arrays(
    source: Source, stored: InPlace, selection: Selection, rows: int
) -> dict[str, da.Array]:
    chunk_rows = min(stored.chunk_rows, rows)
    stripe_rows = max(1, rows // _STRIPES_PER_BLOCK // chunk_rows) * chunk_rows
    stripes = _Stripes(stored.read, stripe_rows, selection)
    # This also refuses a selection that the input cannot serve, before any pass.
    example = stripes(slice(0, 1), stored.labels, Counter())

    every = range(-(-stored.n_rows // stripe_rows))
    step = max(1, rows // stripe_rows)
    count = dask.delayed(partial(_count, stripes), name=f"count-{tokenize(stripes)}")
    counted = dask.compute(*(count(every[i : i + step]) for i in range(0, len(every), step)))
    for _, left_out in counted:
        source.left_out.update(left_out)
    ends = np.cumsum([0] + [size for sizes, _ in counted for size in sizes])
    settle_counts(source, selection.name, int(ends[-1]))

    # Blocks shrink with the share of rows kept, so that a task still reads about one block.
    share = ends[-1] / (np.count_nonzero(np.diff(ends)) * stripe_rows)
    rows = min(rows, max(int(rows * share), 10_000))
    arrays: dict[str, da.Array] = {}
    for labels in ((), tuple(example.labels)):
        read = partial(_read_selected, stripes, ends, labels)
        blocks = by_rows(read, int(ends[-1]), rows, "select", np.empty(0, object))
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


def by_rows(
    read: Callable[[slice], Any], n_rows: int, rows: int, name: str, like: np.ndarray
) -> da.Array:
    """In blocks of so many `rows`, as one blockwise layer, which Dask fuses with its consumer."""
    array: da.Array = da.map_blocks(
        partial(_read_block, read, rows, n_rows),
        chunks=da.core.normalize_chunks((rows, *like.shape[1:]), (n_rows, *like.shape[1:])),
        dtype=like.dtype,
        meta=like,
        name=f"{name}-{tokenize(read, n_rows, rows)}",
    )
    return array


def _read_block(
    read: Callable[[slice], Any], rows: int, n_rows: int, block_id: tuple[int, ...] = (0,)
) -> Any:
    start = block_id[0] * rows
    return read(slice(start, min(start + rows, n_rows)))
