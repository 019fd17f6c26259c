"""From parts to a data store, in two rounds of tasks.

How many rows a part keeps is known only once it is read, and a task must own the chunks that it
writes. So the first round reads, selects and shelves each part, and the second fills each chunk
from the shelf. Only counts come back to this process.
"""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from mabs_dask.errors import InputError
from mabs_dask.io.reading.blocks import Block, concatenate, regroup
from mabs_dask.io.reading.options import Options
from mabs_dask.io.reading.parts.running import check_stopped, run_all
from mabs_dask.io.reading.parts.shelf import Shelf, Slot
from mabs_dask.io.reading.parts.split import Need, Part, Split, is_small
from mabs_dask.io.reading.streams.collecting import DataStore, Written, chunk_rows, fill_chunks
from mabs_dask.io.reading.streams.selection import Findings, Selection, take_samples
from mabs_dask.io.stores.places import Place

# The chunks on both sides of a shelved block may need it, so it is a fraction of a chunk.
_SLOTS_PER_CHUNK = 8


@dataclass(frozen=True)
class Shelved:
    """The selected rows of an input, in order. `like` has none of them, but their types."""

    origin: Split
    shelf: Shelf
    slots: list[Slot]
    like: Block

    @property
    def n_rows(self) -> int:
        return sum(slot.rows for slot in self.slots)

    def load(self) -> Block:
        return concatenate([self.like, *map(self.shelf.take, self.slots)])


@dataclass
class _Receipt:
    slots: list[Slot]
    left_out: Counter[str]
    findings: Findings
    like: Block | None = None
    met: bool = False


def shelve(
    split: Split,
    options: Options,
    name: str,
    shelf: Shelf,
    progress: Callable[[int], None] | None = None,
) -> Shelved:
    """`progress` is called with the rows kept so far."""
    selection = Selection.of(split.samples, options, name, split.left_out)
    samples = selection.among(split.samples)
    findings = Findings.none(len(samples), split.contigs)

    def receive(receipt: _Receipt) -> None:
        split.left_out.update(receipt.left_out)
        findings.add(receipt.findings)
        if progress:
            progress(findings.kept)

    task = partial(_shelve_part, shelf, selection, len(samples), split.need)
    tasks = [partial(task, number, part) for number, part in enumerate(split.parts)]
    receipts = run_all("read", tasks, small=is_small(split.parts), each=receive)
    if split.need and findings.kept and not any(receipt.met for receipt in receipts):
        raise InputError(split.need.error)
    findings.conclude(name, samples, split.joined, split.left_out)
    extras = split.extras
    if extras is not None and selection.columns is not None:
        extras = take_samples(extras, selection.columns)
    return Shelved(
        replace(split, samples=samples, extras=extras),
        shelf,
        [slot for receipt in receipts for slot in receipt.slots],
        next(receipt.like for receipt in receipts if receipt.like is not None),
    )


def _shelve_part(
    shelf: Shelf, selection: Selection, samples: int, need: Need | None, number: int, part: Part
) -> _Receipt:
    shelf.require()
    receipt = _Receipt([], Counter(), Findings.none(samples))

    def watched(blocks: Iterable[Block]) -> Iterator[Block]:
        for block in blocks:
            check_stopped()
            receipt.met = receipt.met or need is None or need.met_by(block)
            yield block

    read = watched(part.blocks(receipt.left_out))
    kept = selection.blocks(read, receipt.left_out, receipt.findings, part.first_row)
    rows = chunk_rows(samples)
    for index, block in enumerate(regroup(kept, rows)):
        receipt.like = block.rows(np.empty(0, int))
        slices = regroup([block], -(-rows // _SLOTS_PER_CHUNK))
        receipt.slots += shelf.put(f"{number}.{index}", slices)
    return receipt


def write_shelved(shelved: Shelved, path: Place, names: list[str]) -> Written:
    n_rows = shelved.n_rows
    rows = min(n_rows, chunk_rows(len(shelved.origin.samples)))
    store = DataStore(path, shelved.like, n_rows, rows)
    ends = np.cumsum([0, *(slot.rows for slot in shelved.slots)])
    tasks = []
    for start in range(0, n_rows, rows):
        first = int(np.searchsorted(ends, start, "right")) - 1
        slots = shelved.slots[first : np.searchsorted(ends, start + rows)]
        own = slice(start - int(ends[first]), start - int(ends[first]) + rows)
        tasks.append(partial(_fill_chunk, store.arrays, start // rows, shelved.shelf, slots, own))
    run_all("write", tasks, small=len(tasks) == 1)
    return store.finish(shelved.origin, names)


def _fill_chunk(
    arrays: Mapping[str, Any], number: int, shelf: Shelf, slots: Sequence[Slot], own: slice
) -> None:
    shelf.require()
    fill_chunks(arrays, number, concatenate([shelf.take(slot) for slot in slots]).rows(own))
