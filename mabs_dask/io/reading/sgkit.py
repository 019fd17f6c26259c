"""A Dataset in sgkit's layout, whose arrays may be any Dask graph.

As for a VCF Zarr store, one pass counts the rows that each block keeps, and nothing else is held.
"""

from collections import Counter
from collections.abc import Collection
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import dask
import dask.array as da
import numpy as np
import xarray as xr

from mabs_dask.io.reading.arrays.layout import guarded
from mabs_dask.io.reading.arrays.vcf_zarr import Calls, read_calls
from mabs_dask.io.reading.blocks import Block, block_rows
from mabs_dask.io.reading.files import File
from mabs_dask.io.reading.options import Options
from mabs_dask.io.reading.store.dataset import as_dataset
from mabs_dask.io.reading.store.lazy import unpacked
from mabs_dask.io.reading.store.selection import Selection, select, settle_counts
from mabs_dask.io.stores.variables import is_loaded

_OPAQUE = np.empty(0, object)


def open_calls(dataset: xr.Dataset, file: File, options: Options) -> xr.Dataset:
    """What `read` gives for the store of `dataset`: lazy, unless that is in memory."""
    source = read_calls(file, dataset.variables, dataset.attrs, options)
    stored = source.in_place
    assert stored is not None
    calls = stored.read
    assert isinstance(calls, Calls)
    rows = block_rows(stored.n_rows, len(source.samples), stored.chunk_rows)
    source, selection = select(source, options, file.name)
    starts = sorted({*map(calls.site_start, range(0, stored.n_rows, rows)), stored.n_rows})
    arrays = {}
    for name, each in calls.arrays.items():
        chunks = dict.fromkeys(each.variable.dims, -1) | {
            "variants": tuple(np.diff(starts).tolist())
        }
        values = guarded(each.variable.chunk(chunks)).data
        arrays[name] = values.map_blocks(each.cast, meta=each[:0])
    choose = _Select(replace(calls, arrays={}), selection, rows)
    # This also refuses a selection that the input cannot serve, before the pass.
    empty = {name: each[:0] for name, each in calls.arrays.items()}
    example, _ = choose(stored.labels, tuple(empty), 0, *empty.values())

    counted = dask.compute(*choose.blocks(arrays, (), _tally).to_delayed())
    heights = tuple(height for height, _ in counted)
    source.left_out.update(sum((reasons for _, reasons in counted), Counter()))
    settle_counts(source, file.name, sum(heights))
    variables: dict[str, Any] = {}
    for labels in ((), tuple(example.labels)):
        blocks = choose.blocks(arrays, labels, _block)
        sized = da.Array(blocks.dask, blocks.name, (heights,), meta=_OPAQUE)
        variables |= unpacked(sized, example, labels)
    if all(is_loaded(each.variable) for each in calls.arrays.values()):
        (variables,) = dask.compute(variables)
    return as_dataset(variables, source, [file.location] if file.location else [])


@dataclass(frozen=True)
class _Select:
    calls: Calls
    selection: Selection
    rows: int

    def __call__(
        self, labels: Collection[str], names: tuple[str, ...], index: Any, *arrays: np.ndarray
    ) -> tuple[Block, Counter[str]]:
        left_out = Counter[str]()
        calls = replace(self.calls, arrays=dict(zip(names, arrays, strict=True)))
        block = calls(slice(None), {*labels, *self.selection.needs}, left_out)
        return self.selection(block, int(np.sum(index)) * self.rows, left_out), left_out

    def blocks(self, arrays: dict[str, da.Array], labels: Collection[str], keep: Any) -> da.Array:
        """Lazily, what `keep` takes from each block's selection."""
        indexed: list[Any] = [da.arange(next(iter(arrays.values())).numblocks[0], chunks=1), "i"]
        for name, array in arrays.items():
            indexed += array, ("i", *(f"{name}{axis}" for axis in range(1, array.ndim)))
        select = partial(self, labels, tuple(arrays))
        blocks: da.Array = da.blockwise(
            partial(keep, select), "i", *indexed, align_arrays=False, concatenate=True, meta=_OPAQUE
        )
        return blocks


def _block(select: Any, *arguments: Any) -> Any:
    return select(*arguments)[0]


def _tally(select: Any, *arguments: Any) -> tuple[int, Counter[str]]:
    block, left_out = select(*arguments)
    return len(block), left_out
