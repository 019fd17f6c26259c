"""A matrix as row blocks, and the one map-reduce that every pass is."""

import operator
import os
import uuid
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import CancelledError
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import cache, partial, reduce
from itertools import count
from traceback import extract_tb
from typing import Any, TypeVar

import dask
import dask.array as da
import numpy as np
from dask import threaded
from dask.local import get_sync
from threadpoolctl import ThreadpoolController

from mabs_dask.clients import active_client
from mabs_dask.errors import InputError, RunError
from mabs_dask.model.cells import Cells

T = TypeVar("T")
# Told a stage's name, how many of its steps are done, and how many it has.
Progress = Callable[[str, int, int], None]
# Given the position of a block's first row, and its cells.
BlockFunction = Callable[[int, Cells], T]

# Few enough results to hold at once, and enough to keep the tree of sums shallow.
_FAN_IN = 8
_OPAQUE = np.empty((0, 0), object)


def silent(stage: str, done: int, total: int) -> None:
    """The progress callback that shows nothing."""


@dataclass(frozen=True)
class Blocks:
    """The fields of `Cells` that the data has, cut alike into blocks that span all columns."""

    arrays: Mapping[str, Any]
    progress: Progress = silent
    samples: tuple[str, ...] = ()  # their names, where they have any
    purity: np.ndarray | None = None  # (M,)
    inline: bool = False  # inside a task: the arrays are one block in NumPy, and passes run here

    @property
    def y(self) -> da.Array:
        y: da.Array = self.arrays["y"]
        return y

    def holding(self, cells: Cells) -> "Blocks":
        """Cells that a task already holds, for passes that run within it."""
        present = {name: x for name, x in vars(cells).items() if x is not None}
        return replace(self, arrays=present, progress=silent, inline=True)

    def head(self, stage: str, rows: int) -> Cells:
        """The first rows, on the client."""
        first = {name: x[:rows] for name, x in self.arrays.items()}
        if not self.inline:
            first = self.compute(stage, dask.delayed(first))
        return Cells(**{name: as_float32(values) for name, values in first.items()})

    def recut(self, edges: np.ndarray) -> "Blocks":
        """The rows from the first edge to the last, with a block between each edge and the next."""
        rows, chunks = slice(edges[0], edges[-1]), (tuple(np.diff(edges).tolist()), -1)
        cut = {name: x[rows].rechunk(chunks, method="tasks") for name, x in self.arrays.items()}
        return replace(self, arrays=cut)

    def each(self, function: BlockFunction[Any]) -> da.Array:
        """A lazy array whose "blocks" are the function's results. Reading and the function fuse
        into one task, so a block never travels between workers."""
        starts = np.cumsum((0, *self.y.chunks[0]))
        mapped: da.Array = da.map_blocks(
            _Apply(function, tuple(self.arrays), starts),
            *self.arrays.values(),
            name=f"block-{uuid.uuid4().hex}",
            chunks=(1, 1),
            meta=_OPAQUE,
        )
        return mapped

    def sum_graph(self, function: BlockFunction[Any]) -> da.Array:
        """The results added in a tree. Its shape is fixed, so the sum is too, on any workers."""
        total: da.Array = da.reduction(
            self.each(function),
            _unchanged,
            _add,
            dtype=object,
            meta=_OPAQUE,
            keepdims=True,
            concatenate=False,
            split_every={0: _FAN_IN, 1: 2},
            name="add",
        )
        return total

    def total(self, stage: str, function: BlockFunction[T]) -> T:
        """One pass: the sum of the function over all blocks."""
        if self.inline:
            return function(0, Cells(**self.arrays))
        with self.ticking(stage, self.y.numblocks[0]) as tick:
            graph = self.sum_graph(partial(ticked, tick, function))
            result: T = self.compute(stage, graph.to_delayed()[0, 0])
        return result

    def compute(self, stage: str, lazy: Any) -> Any:
        """Run on the active client, else on Dask's threads."""
        # Functions rather than names, for which Dask would import `distributed`.
        scheduler = get_sync if self.inline else active_client() or threaded.get
        with naming_failures(stage):
            return lazy.compute(scheduler=scheduler)

    @contextmanager
    def ticking(self, stage: str, steps: int) -> Iterator[Callable[[], None]]:
        """A function for tasks to call when done, wherever they run, that reports progress."""
        self.progress(stage, 0, steps)
        counter, running = count(1), True

        def tick(_: object = None) -> None:
            # Tasks that are run again after a worker's death report twice.
            if (done := next(counter)) < steps and running:
                self.progress(stage, done, steps)

        client = None if self.inline else active_client()
        topic = f"mabs-{uuid.uuid4().hex}"
        try:
            if client is None or self.progress is silent:
                yield tick if client is None else _no_tick
            else:
                client.subscribe_topic(topic, tick)
                yield partial(_log_tick, topic)
                client.unsubscribe_topic(topic)
        finally:
            running = False  # tasks outlive an interrupt, and must not report after it
        self.progress(stage, steps, steps)


def ticked(tick: Callable[[], None], function: Callable[..., T], *arguments: Any) -> T:
    """The body of every task."""
    blas().limit(limits=1, user_api="blas")  # some libraries keep this limit by thread
    result = function(*arguments)
    tick()
    return result


@cache
def blas() -> ThreadpoolController:
    return ThreadpoolController()


@contextmanager
def naming_failures(stage: str) -> Iterator[None]:
    """Say in which stage a task failed, and what usually lies behind that."""
    try:
        yield
    except (InputError, RunError, OSError, CancelledError):
        raise
    except Exception as error:
        kind = type(error).__name__
        files = "".join(frame.filename for frame in extract_tb(error.__traceback__))
        if kind == "KilledWorker" or isinstance(error, MemoryError):
            cause = "it ran out of memory, or its workers kept dying"
        elif any(f"{os.sep}{library}{os.sep}" in files for library in ("zarr", "numcodecs")):
            cause = "a chunk of the input is corrupt"
        else:
            raise
        raise RunError(f"{stage} failed: {cause} ({kind}: {error})") from error


def as_float32(block: np.ndarray) -> np.ndarray:
    """The one kind of array that the kernels are compiled for."""
    if isinstance(block, np.ma.MaskedArray):
        block = np.ma.filled(block.astype(np.float32), np.nan)
    with np.errstate(over="ignore"):
        return np.require(block, np.float32, ["C", "W", "E"])


class _Apply:
    """No dataclass, whose fields Dask would search and print: they may hold every window's fit."""

    def __init__(
        self, function: BlockFunction[Any], names: tuple[str, ...], starts: np.ndarray
    ) -> None:
        self.function, self.names, self.starts = function, names, starts

    def __call__(self, *arrays: np.ndarray, block_id: tuple[int, int] = (0, 0)) -> Any:
        cells = Cells(**dict(zip(self.names, map(as_float32, arrays), strict=True)))
        return self.function(int(self.starts[block_id[0]]), cells)

    def __dask_tokenize__(self) -> int:
        return id(self)  # the layer's name is unique already; this spares Dask a pickling


def _unchanged(value: T, **_: Any) -> T:
    return value


def _add(values: Any, **_: Any) -> Any:
    """Dask nests a group's values in one list for each axis."""
    if not isinstance(values, list):
        return values
    return reduce(operator.add, map(_add, values))


def _no_tick() -> None:
    pass


def _log_tick(topic: str) -> None:
    from distributed import get_worker

    get_worker().log_event(topic, 1)
