"""Blocks that tasks put down in a shared folder, for other tasks to take up."""

import io
import json
import os
import secrets
import shutil
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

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
        packed, slots = io.BytesIO(), []
        for block in blocks:
            start = packed.tell()
            _pack(block, packed)
            slots.append(Slot(name, start, packed.tell(), len(block)))
        if isinstance(place := self.folder / name, Remote):
            place.write_bytes(packed.getvalue())
        else:
            draft = place.with_name(f"{name}.{secrets.token_hex(4)}")
            draft.write_bytes(packed.getbuffer())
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
def open_shelf(parent: Place) -> Iterator[Shelf]:
    folder = parent / f"parts-{secrets.token_hex(4)}"
    try:
        if isinstance(folder, Path):
            folder.mkdir(parents=True)
        (folder / _WITNESS).write_bytes(b"")
        yield Shelf(folder)
    finally:
        with suppress(OSError):
            folder.remove() if isinstance(folder, Remote) else shutil.rmtree(folder)


def _pack(block: Block, packed: io.BytesIO) -> None:
    """A line of JSON, which has the labels that are text, and then the arrays' bytes."""
    cells = {"y": block.y} | ({} if block.depth is None else {"depth": block.depth})
    groups = cells, block.labels, block.copies
    described = [
        {name: v.tolist() if v.dtype == object else {v.dtype.str: v.shape} for name, v in g.items()}
        for g in groups
    ]
    packed.write(f"{json.dumps(described, default=str)}\n".encode())
    for values in (v for group in groups for v in group.values() if v.dtype != object):
        packed.write(np.ascontiguousarray(values).reshape(-1).view(np.uint8).data)


def _unpack(packed: bytes) -> Block:
    at = packed.index(b"\n") + 1
    groups = json.loads(packed[:at])
    for group in groups:
        for name, described in group.items():
            if isinstance(described, list):
                group[name] = np.array(described, object)
            else:
                ((dtype, shape),) = described.items()
                group[name] = np.ndarray(shape, dtype, packed, at)
                at += group[name].nbytes
    cells, labels, copies = groups
    return Block(cells["y"], cells.get("depth"), labels, copies)
