"""Blocks that one round of tasks puts down for the next: in memory, or in a shared folder."""

import json
import secrets
import shutil
import tempfile
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass, replace
from functools import cache, partial
from itertools import count
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from mabs_dask.errors import RunError
from mabs_dask.io.reading.blocks import Block, fits_memory
from mabs_dask.io.reading.options import Location
from mabs_dask.io.reading.running import run_all
from mabs_dask.io.reading.source import Part, is_small
from mabs_dask.io.stores.places import Place, Remote, write_whole

T = TypeVar("T")
# A folder of the same name on a node's own disk would not hold this file.
_WITNESS = "witness"


@dataclass(frozen=True)
class Slot:
    """A block, or the file and the bytes in which it lies."""

    rows: int
    held: Block | Place
    start: int = 0
    stop: int = 0

    def take(self) -> Block:
        if isinstance(self.held, Block):
            return self.held
        if isinstance(self.held, Remote):
            packed = self.held.read_bytes(self.start, self.stop)
        else:
            with self.held.open("rb") as file:
                file.seek(self.start)
                packed = file.read(self.stop - self.start)
        if len(packed) != self.stop - self.start:
            raise RunError(f"the temporary file {self.held} is cut short")
        return _unpack(packed)


# Puts some blocks down together.
Put = Callable[[Sequence[Block]], list[Slot]]


@dataclass
class Shelf:
    """`folder` is made when it is first asked for. The tasks of a `private` shelf run in turn."""

    folder: Callable[[], Place]
    private: bool = False
    _rounds: int = 0
    _rows_held: int = 0

    def run(
        self,
        stage: str,
        parts: Sequence[Part],
        task: Callable[[Put, Part], T],
        each: Callable[[T], None] | None = None,
    ) -> list[T]:
        """A task for each part. What is put down in this thread stays in memory while it fits."""
        small = self.private or is_small(parts)
        put = self._hold if small or len(parts) == 1 else partial(_write, self.folder())
        self._rounds += 1
        tasks = [partial(_run, task, put, f"{self._rounds}.{n}", p) for n, p in enumerate(parts)]
        return run_all(stage, tasks, small=small, each=each)

    def _hold(self, name: str, blocks: Sequence[Block]) -> list[Slot]:
        self._rows_held += sum(map(len, blocks))
        if fits_memory(self._rows_held, blocks[0]):
            return [Slot(len(block), block) for block in blocks]
        return _write(self.folder(), name, blocks)


@contextmanager
def shelving(parent: Callable[[], Place]) -> Iterator[Shelf]:
    """A shelf, whose folder would lie in `parent()`, and goes afterwards."""
    with ExitStack() as stack:

        @cache
        def folder() -> Place:
            made = parent() / f"parts-{secrets.token_hex(4)}"
            stack.callback(_remove, made)
            if isinstance(made, Path):
                made.mkdir(parents=True)
            (made / _WITNESS).write_bytes(b"")
            return made

        yield Shelf(folder)


@contextmanager
def private_shelf(scratch: Location | None) -> Iterator[Shelf]:
    """One for this thread alone, on a local disk."""
    with shelving(lambda: Path(scratch or tempfile.gettempdir())) as shelf:
        yield replace(shelf, private=True)


def require_seen(folder: Place) -> None:
    """Fail in a task whose worker has not the shelf's folder."""
    if not (folder / _WITNESS).exists():
        raise RunError(f"cannot see {folder}")


def _run(
    task: Callable[[Put, Part], T], put: Callable[..., list[Slot]], name: str, part: Part
) -> T:
    numbers = count()
    return task(lambda blocks: put(f"{name}.{next(numbers)}", blocks), part)


def _write(folder: Place, name: str, blocks: Sequence[Block]) -> list[Slot]:
    """As one file, whole or not at all. A task that runs twice writes the same bytes."""
    require_seen(folder)
    place = folder / name
    buffers: list[Any] = []
    slots: list[Slot] = []
    for block in blocks:
        start, packed = slots[-1].stop if slots else 0, _pack(block)
        slots.append(Slot(len(block), place, start, start + sum(map(len, packed))))
        buffers += packed
    write_whole(place, *buffers)
    return slots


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
    described = [{name: _described(values) for name, values in group.items()} for group in groups]
    numbers = (values for group in groups for values in group.values() if values.dtype != object)
    return [
        f"{json.dumps(described, default=str)}\n".encode(),
        *(np.ascontiguousarray(values).reshape(-1).view(np.uint8).data for values in numbers),
    ]


def _described(values: np.ndarray) -> object:
    if values.dtype != object:
        return {values.dtype.str: values.shape}
    items = values.tolist()
    with suppress(TypeError):  # one text is several times as quick to write and read as a list
        if (text := "|".join(items)).count("|") == len(items) - 1:
            return text
    return items


def _unpack(packed: bytes) -> Block:
    at = packed.index(b"\n") + 1
    groups = json.loads(packed[:at])
    for group in groups:
        for name, described in group.items():
            if isinstance(described, str):
                group[name] = np.array(described.split("|"), object)
            elif isinstance(described, list):
                group[name] = np.array(described, object)
            else:
                ((dtype, shape),) = described.items()
                group[name] = np.ndarray(shape, dtype, packed, at).copy()  # aligned and writable
                at += group[name].nbytes
    cells, labels, copies = groups
    return Block(cells["y"], cells.get("depth"), labels, copies)
