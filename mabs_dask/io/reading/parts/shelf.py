"""Blocks that tasks put down in a shared folder, for other tasks to take up."""

import json
import os
import secrets
import shutil
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from mabs_dask.errors import RunError
from mabs_dask.io.reading.blocks import Block
from mabs_dask.io.stores.places import Place, Remote

# A folder of the same name on a node's own disk would not hold this file.
_WITNESS = "witness"


@dataclass(frozen=True)
class Slot:
    """Where a block lies."""

    name: str
    start: int
    stop: int
    rows: int


@dataclass(frozen=True)
class Shelf:
    folder: Place

    def require(self) -> None:
        if not (self.folder / _WITNESS).exists():
            raise RunError(f"cannot see {self.folder}")

    def put(self, name: str, blocks: Iterable[Block]) -> list[Slot]:
        """As one file, whole or not at all. A task that runs twice writes the same bytes."""
        buffers: list[Any] = []
        slots: list[Slot] = []
        for block in blocks:
            start, packed = slots[-1].stop if slots else 0, _pack(block)
            slots.append(Slot(name, start, start + sum(map(len, packed)), len(block)))
            buffers += packed
        if isinstance(place := self.folder / name, Remote):
            place.write_bytes(b"".join(buffers))
        else:
            draft = place.with_name(f"{name}.{secrets.token_hex(4)}")
            with draft.open("wb") as file:
                file.writelines(buffers)
            os.replace(draft, place)
        return slots

    def take(self, slot: Slot) -> Block:
        if isinstance(place := self.folder / slot.name, Remote):
            packed = place.read_bytes(slot.start, slot.stop)
        else:
            with place.open("rb") as file:
                file.seek(slot.start)
                packed = file.read(slot.stop - slot.start)
        if len(packed) != slot.stop - slot.start:
            raise RunError(f"the temporary file {place} is cut short")
        return _unpack(packed)


@contextmanager
def shelving(parent: Callable[[], Place]) -> Iterator[Callable[[], Shelf]]:
    """A function that gives the shelf. That is made in `parent()` on first use, and goes after."""
    with ExitStack() as stack:

        @cache
        def shelf() -> Shelf:
            folder = parent() / f"parts-{secrets.token_hex(4)}"
            stack.callback(_remove, folder)
            if isinstance(folder, Path):
                folder.mkdir(parents=True)
            (folder / _WITNESS).write_bytes(b"")
            return Shelf(folder)

        yield shelf


def _remove(folder: Place) -> None:
    with suppress(OSError):
        if isinstance(folder, Remote):
            folder.remove()
        else:
            shutil.rmtree(folder)


def _pack(block: Block) -> list[Any]:
    """A line of JSON, which has the labels that are text, and then the arrays' bytes."""
    cells = {"y": block.y} | ({} if block.depth is None else {"depth": block.depth})
    groups = cells, block.labels, block.copies
    described = [
        {name: v.tolist() if v.dtype == object else {v.dtype.str: v.shape} for name, v in g.items()}
        for g in groups
    ]
    numbers = (values for group in groups for values in group.values() if values.dtype != object)
    return [
        f"{json.dumps(described, default=str)}\n".encode(),
        *(np.ascontiguousarray(values).reshape(-1).view(np.uint8).data for values in numbers),
    ]


def _unpack(packed: bytes) -> Block:
    at = packed.index(b"\n") + 1
    groups = json.loads(packed[:at])
    for group in groups:
        for name, described in group.items():
            if isinstance(described, list):
                group[name] = np.array(described, object)
            else:
                ((dtype, shape),) = described.items()
                group[name] = np.ndarray(shape, dtype, packed, at).copy()  # aligned and writable
                at += group[name].nbytes
    cells, labels, copies = groups
    return Block(cells["y"], cells.get("depth"), labels, copies)
