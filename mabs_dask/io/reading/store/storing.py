"""From parts to a Dataset or a data store, in two rounds of tasks.

How many rows a part keeps is known only once it is read, and a task must own the chunks that it
writes. So the first round reads, selects and shelves each part, and the second fills each chunk
from the shelf. Only counts come back to this process.
"""

from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from mabs_dask.errors import InputError
from mabs_dask.io.reading.blocks import Block, chunk_rows, concatenate, listing, regroup
from mabs_dask.io.reading.notes import warn
from mabs_dask.io.reading.options import Options
from mabs_dask.io.reading.running import announce_rows, check_stopped, run_all
from mabs_dask.io.reading.shelf import Put, Shelf, Slot, require_seen
from mabs_dask.io.reading.source import Part, Source, is_small
from mabs_dask.io.reading.store.dataset import (
    DataStore,
    Written,
    as_dataset,
    fill_chunks,
    with_covered,
)
from mabs_dask.io.reading.store.selection import Selection, select, settle_counts
from mabs_dask.io.stores.places import Place

if TYPE_CHECKING:
    import xarray as xr

# The chunks on both sides of a shelved block may need it, so it is a fraction of a chunk.
_SLOTS_PER_CHUNK = 8
# More than a message would list.
_ENOUGH_CONTIGS = 100


@dataclass(frozen=True)
class Shelved:
    """The selected rows of an input, in order. `like` has none of them, but their types."""

    source: Source
    shelf: Shelf
    slots: list[Slot]
    like: Block

    @property
    def n_rows(self) -> int:
        return sum(slot.rows for slot in self.slots)

    def load(self, names: list[str]) -> "xr.Dataset":
        whole = concatenate([self.like, *(slot.take() for slot in self.slots)])
        return as_dataset(whole.arrays(), self.source, names)

    def write(self, path: Place, names: list[str]) -> Written:
        rows = min(self.n_rows, chunk_rows(len(self.source.samples)))
        store = DataStore(path, self.like, self.n_rows, rows)
        ends = np.cumsum([0, *(slot.rows for slot in self.slots)])
        fill, tasks = partial(_fill_chunk, store.arrays, self.shelf.folder()), []
        for start in range(0, self.n_rows, rows):
            first = int(np.searchsorted(ends, start, "right")) - 1
            slots = self.slots[first : np.searchsorted(ends, start + rows)]
            own = slice(start - int(ends[first]), start - int(ends[first]) + rows)
            tasks.append(partial(fill, start // rows, slots, own))
        run_all("write", tasks, small=len(tasks) == 1)
        return store.finish(self.source, names)


@dataclass
class _Kept:
    """What a part has put on the shelf, and what its rows have shown."""

    seen: np.ndarray  # for each sample, whether it has a value
    shared: bool  # whether some row has values in several samples
    slots: list[Slot] = field(default_factory=list)
    like: Block | None = None
    left_out: Counter[str] = field(default_factory=Counter)
    contigs: dict[str, None] = field(default_factory=dict)
    covered: list[tuple[str, int, int]] = field(default_factory=list)


def shelve(source: Source, options: Options, name: str, shelf: Shelf) -> Shelved:
    source, selection = select(source, options, name)
    stage, lone = "match" if source.joined else "read", len(source.parts) == 1
    rows, small = 0, is_small(source.parts)

    def count(slots: list[Slot]) -> None:
        nonlocal rows
        rows += sum(slot.rows for slot in slots)
        if not small:
            announce_rows(stage, rows)

    # A lone part is read in this thread, and so can tell of its rows as they come.
    task = partial(_shelve_part, selection, len(source.samples), count if lone else None)
    receipts = shelf.run(stage, source.parts, task, None if lone else lambda x: count(x.slots))
    contigs = dict(source.contigs)
    for kept in receipts:
        source.left_out.update(kept.left_out)
        if len(contigs) < _ENOUGH_CONTIGS:
            contigs |= kept.contigs
    settle_counts(source, name, rows, contigs)
    _require_values(source, receipts, options, name)
    source = with_covered(source, (stretch for kept in receipts for stretch in kept.covered))
    like = next(kept.like for kept in receipts if kept.like is not None)
    return Shelved(source, shelf, [slot for kept in receipts for slot in kept.slots], like)


def _shelve_part(
    selection: Selection,
    samples: int,
    count: Callable[[list[Slot]], None] | None,
    put: Put,
    part: Part,
) -> _Kept:
    kept = _Kept(np.zeros(samples, bool), samples == 1)

    def selected() -> Iterator[Block]:
        start = part.first_row
        for block in part.blocks(kept.left_out):
            check_stopped()
            kept.covered += block.covered
            if selection.options.regions and len(kept.contigs) < _ENOUGH_CONTIGS:
                kept.contigs |= dict.fromkeys(block.labels.get("contig", ()))
            yield selection(block, start, kept.left_out)
            start += len(block)

    rows = chunk_rows(samples)
    for block in regroup(selected(), rows):
        if not (kept.shared and kept.seen.all()):
            observed = ~np.isnan(block.y)
            kept.seen |= observed.any(axis=0)
            kept.shared = kept.shared or bool((observed.sum(axis=1) > 1).any())
        kept.like = block.rows(np.empty(0, int))
        kept.slots += (slots := put(list(regroup([block], -(-rows // _SLOTS_PER_CHUNK)))))
        if count:
            count(slots)
    return kept


def _require_values(source: Source, receipts: Sequence[_Kept], options: Options, name: str) -> None:
    seen = np.logical_or.reduce([kept.seen for kept in receipts])
    if not seen.any():
        raise InputError(f"{name} has no values: every cell is missing")
    if source.joined and not any(kept.shared for kept in receipts):
        raise InputError(
            f"{name}: no variant is observed in more than one sample; check that the samples "
            "name their variants alike, and that parts of one genome name their samples alike"
        )
    if not seen.all():
        advice = "" if options.samples else "; see --samples"
        warn(f"{name}: no value is observed in {listing(source.samples[~seen])}{advice}")


def _fill_chunk(
    arrays: Mapping[str, Any], shelf: Place, number: int, slots: Sequence[Slot], own: slice
) -> None:
    require_seen(shelf)  # or the chunk would go to a disk of the worker's own
    fill_chunks(arrays, number, concatenate([slot.take() for slot in slots]).rows(own))
