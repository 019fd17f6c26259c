"""A pass by columns, for samples that are each fitted by themselves."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, TypeVar

import dask
import numpy as np

from mabs_dask.model.cells import Cells
from mabs_dask.passes.blocks import Blocks, as_float32, ticked

T = TypeVar("T")

# A task has at most so many samples, and fewer where that leaves fewer than so many tasks.
_MOST_SAMPLES, _TASKS = 8, 64


def each_sample(
    blocks: Blocks, stage: str, function: Callable[[Cells], T], columns: Sequence[int]
) -> list[T]:
    """The function of each of these samples' cells, which are one column."""
    width = int(np.clip(len(columns) // _TASKS, 1, _MOST_SAMPLES))
    arrays = [
        blocks.arrays[name][:, list(columns)].rechunk((-1, width), method="tasks").to_delayed()[0]
        for name in ("y", "depth")
        if name in blocks.arrays
    ]
    with blocks.ticking(stage, len(columns)) as tick:
        shared = dask.delayed(_Columns(partial(ticked, tick, function)), traverse=False)
        tasks = [dask.delayed(_Columns.of)(shared, *part) for part in zip(*arrays, strict=True)]
        return [x for part in blocks.compute(stage, dask.delayed(tasks)) for x in part]


class _Columns:
    """The function as one key of the graph, so that a worker gets its panel once."""

    def __init__(self, function: Callable[[Cells], Any]) -> None:
        self.function = function

    def of(self, *arrays: np.ndarray) -> list[Any]:
        columns = range(arrays[0].shape[1])
        return [self.function(Cells(*(as_float32(x[:, [j]]) for x in arrays))) for j in columns]
