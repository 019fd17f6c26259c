"""Labelled rows that stay in memory, so that a lazy result of large data needs no other read."""

import uuid

import dask.array as da
import numpy as np

from mabs_dask.clients import active_client
from mabs_dask.passes.blocks import Blocks
from mabs_dask.passes.label import Rows, Writer
from mabs_dask.variables import BY_COMPONENT

# What a few blocks in flight take anyway. Beyond it, rows are computed when they are asked for.
MOST_BYTES = 2**29


class HeldRows:
    """A place for a labelling pass to write to, where it runs on this process's threads."""

    def __init__(self, blocks: Blocks) -> None:
        self._heights = blocks.y.chunks[0]
        self._blocks: dict[int, Rows] = {}

    def open(self, empty: Rows) -> Writer | None:
        self._blocks = {}
        row_bytes = sum(x.itemsize * int(np.prod(x.shape[1:])) for x in empty.values())
        if active_client() is not None or row_bytes * sum(self._heights) > MOST_BYTES:
            return None
        return self._blocks.__setitem__

    def reorder(self, order: np.ndarray) -> None:
        for rows in self._blocks.values():
            rows |= {name: rows[name].take(order, axis=1) for name in BY_COMPONENT if name in rows}

    def lazy(self) -> dict[str, da.Array]:
        """What the last pass wrote; nothing if it wrote nothing."""
        blocks, arrays = [self._blocks[start] for start in sorted(self._blocks)], {}
        for name, like in blocks[0].items() if blocks else ():
            key, across = f"{name}-{uuid.uuid4().hex}", (0,) * (like.ndim - 1)
            graph = {(key, index, *across): rows[name] for index, rows in enumerate(blocks)}
            arrays[name] = da.Array(graph, key, (self._heights, *zip(like.shape[1:])), like.dtype)
        return arrays
