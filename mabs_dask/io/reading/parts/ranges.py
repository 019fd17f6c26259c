"""Matching the rows of several inputs by site, a range of the genome in each task.

One round of tasks shelves the inputs' parts, and says where on the genome each block lies. A second
takes up the blocks of one range, and matches their rows in memory. The inputs need not be sorted.
"""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import count

import numpy as np

from mabs_dask.io.reading.blocks import COPIES, Block, coded, regroup
from mabs_dask.io.reading.files import File
from mabs_dask.io.reading.parts.running import check_stopped, run_all
from mabs_dask.io.reading.parts.shelf import Shelf, Slot
from mabs_dask.io.reading.parts.split import Part, Split, is_small
from mabs_dask.io.reading.streams.absence import Absence
from mabs_dask.io.reading.streams.collecting import chunk_rows
from mabs_dask.io.reading.streams.matching import occurs_twice, require_alike, row_keys
from mabs_dask.io.reading.streams.sites import extent_by_contig

# What one range may hold of all inputs: some 100 MB. A row's labels count as so many cells.
RANGE_CELLS = 8_000_000
_LABEL_CELLS = 15
# A range takes up blocks that it needs only part of, so each input has several in it.
_BLOCKS_PER_RANGE = 4
_FEWEST_ROWS = 500
# Its multiples spread evenly between whole numbers.
_GOLDEN = (5**0.5 - 1) / 2
# A contig's number and a position on it.
_SITE = np.dtype([("contig", np.int64), ("position", np.int64)])


@dataclass(frozen=True)
class _Input:
    file: File
    start: int  # its first column
    width: int


@dataclass
class _Receipt:
    absence: Absence
    left_out: Counter[str] = field(default_factory=Counter)
    slots: list[Slot] = field(default_factory=list)
    # For each slot and each of its contigs: the lowest and highest position, and the rows.
    extents: list[dict[str, tuple[int, int, int]]] = field(default_factory=list)
    like: Block | None = None


def match_sites(
    inputs: Sequence[tuple[File, Split]],
    key: Sequence[str],
    absence: Absence,
    left_out: Counter[str],
    shelf: Shelf,
) -> list[Part]:
    """The joined rows, in order of position. Contigs, and rows of one position, come as met."""
    owners, tasks, start = [], [], 0
    for file, split in inputs:
        owner = _Input(file, start, len(split.samples) * split.alleles)
        share = RANGE_CELLS // (len(inputs) * _BLOCKS_PER_RANGE * (owner.width + _LABEL_CELLS))
        task = partial(_shelve, shelf, absence.fresh(), owner, max(_FEWEST_ROWS, share))
        owners += [owner] * len(split.parts)
        tasks += [partial(task, f"in-{start}-{n}", part) for n, part in enumerate(split.parts)]
        start += owner.width
    small = is_small(part for _, split in inputs for part in split.parts)
    receipts = run_all("read", tasks, small=small)
    for receipt in receipts:
        left_out.update(receipt.left_out)
        absence.add(receipt.absence)
    likes = [(o.file, r.like) for o, r in zip(owners, receipts, strict=True) if r.like is not None]
    if not likes:
        return []
    for file, like in likes:
        require_alike(like, file, likes[0][1], inputs[0][0], key)

    join = _Join(shelf, key, _joined_like([like for _, like in likes], absence.width))
    held = [(o, slot) for o, r in zip(owners, receipts, strict=True) for slot in r.slots]
    extents = [extent for receipt in receipts for extent in receipt.extents]
    absence.fix_depths()
    joins = [
        partial(join, f"out-{number}", absence.fresh(), span, [held[each] for each in taken])
        for number, (span, taken) in enumerate(_ranges(extents, [o.width for o, _ in held]))
    ]
    parts = []
    for receipt in run_all("match", joins, small=small):
        left_out.update(receipt.left_out)
        absence.add(receipt.absence)
        size = 0 if small else sum(slot.stop - slot.start for slot in receipt.slots)
        parts.append(Part(partial(_take, shelf, receipt.slots), size))
    absence.report()
    return parts


def _take(shelf: Shelf, slots: Sequence[Slot], _: Counter[str]) -> Iterator[Block]:
    return map(shelf.take, slots)


def _shelve(
    shelf: Shelf, absence: Absence, owner: _Input, rows: int, name: str, part: Part
) -> _Receipt:
    shelf.require()
    receipt = _Receipt(absence.fresh())
    blocks = regroup(part.blocks(receipt.left_out), max(1, chunk_rows(owner.width) // rows) * rows)
    for number, block in enumerate(blocks):
        check_stopped()
        receipt.like = block.rows(np.empty(0, int))
        if not {"contig", "position"} <= block.labels.keys():
            break  # and `like` shows why
        receipt.absence.observe(block, np.full(len(block), owner.start))
        slices = list(regroup([block], rows))
        receipt.slots += shelf.put(f"{name}.{number}", slices)
        receipt.extents += map(extent_by_contig, slices)
    return receipt


def _joined_like(likes: Sequence[Block], width: int) -> Block:
    """No rows, with the first input's labels and all that any input says of cells."""
    dtype = np.result_type(np.float32, *{like.y.dtype for like in likes})
    given = {name for like in likes for name in like.copies}
    return Block(
        np.empty((0, width), dtype),
        None if likes[0].depth is None else np.empty((0, width), np.int32),
        {name: values for name, values in likes[0].labels.items() if values.ndim == 1},
        {name: np.empty((0, width), np.float32) for name in COPIES if name in given},
    )


@dataclass(frozen=True)
class _Range:
    """From the position `low` of the first of `contigs`, to just before `high` of the last."""

    contigs: list[str]
    low: int
    high: int | None


def _ranges(
    extents: Sequence[dict[str, tuple[int, int, int]]], widths: Sequence[int]
) -> Iterator[tuple[_Range, list[int]]]:
    """Each range, with the numbers of the blocks that may have rows in it."""
    contigs, ranks = coded([contig for extent in extents for contig in extent])
    blocks = np.repeat(np.arange(len(extents)), [len(extent) for extent in extents])
    lows, highs, rows = np.array([each for extent in extents for each in extent.values()]).T
    starts, ends = (np.rec.fromarrays([ranks, each], dtype=_SITE) for each in (lows, highs))
    # Blocks of an unsorted input all start alike, so each stands at a point along its extent.
    points = lows + ((highs - lows) * (np.arange(len(lows)) * _GOLDEN % 1)).astype(np.int64)
    order = np.lexsort((points, ranks))
    cells = (rows * (np.array(widths)[blocks] + _LABEL_CELLS))[order]
    _, firsts = np.unique((cells.cumsum() - cells) // RANGE_CELLS, return_index=True)
    cuts: np.ndarray = np.rec.fromarrays([ranks[order[firsts]], points[order[firsts]]], dtype=_SITE)
    cuts[0] = 0, lows[ranks == 0].min()
    cuts = np.unique(cuts)
    first, last = (np.searchsorted(cuts, each, "right") - 1 for each in (starts, ends))
    for number, (rank, low) in enumerate(cuts.tolist()):
        end, high = cuts[number + 1].item() if number + 1 < len(cuts) else (len(contigs), None)
        taken = np.unique(blocks[(first <= number) & (number <= last)])
        yield _Range(contigs[rank : end + 1], low, high), taken.tolist()


@dataclass(frozen=True)
class _Join:
    shelf: Shelf
    key: Sequence[str]
    like: Block

    def __call__(
        self, name: str, absence: Absence, span: _Range, held: Sequence[tuple[_Input, Slot]]
    ) -> _Receipt:
        self.shelf.require()
        receipt = _Receipt(absence.fresh())
        pieces, keys = self._inside(span, held)
        sites, firsts = _distinct(keys)
        labels = {
            label: np.concatenate([_label(block, label, like.dtype) for _, block in pieces])[firsts]
            for label, like in self.like.labels.items()
            if label != "contig"
        }
        labels["contig"] = np.array(span.contigs, self.like.labels["contig"].dtype)[keys[0, firsts]]
        rows = np.split(sites, np.cumsum([len(block) for _, block in pieces])[:-1])
        step = chunk_rows(absence.width)
        for start in range(0, len(firsts), step):
            check_stopped()
            own = {label: labels[label][start : start + step] for label in self.like.labels}
            block = self._block(own, pieces, [each - start for each in rows], receipt)
            receipt.slots += self.shelf.put(f"{name}.{start}", [block])
        return receipt

    def _inside(
        self, span: _Range, held: Sequence[tuple[_Input, Slot]]
    ) -> tuple[list[tuple[_Input, Block]], np.ndarray]:
        """The rows in the range, and as (3, rows) the contig, position and alleles of each."""
        rank_of = dict(zip(span.contigs, count()))
        alleles: dict[tuple[str, ...], int] = {}
        pieces, keys = [], []
        for owner, slot in held:
            check_stopped()
            block = self.shelf.take(slot)
            contigs, codes = coded(block.labels.pop("contig").tolist())
            ranks = np.array([rank_of.get(contig, -1) for contig in contigs])[codes]
            positions = block.labels["position"].astype(np.int64)
            inside = (ranks > 0) | ((ranks == 0) & (positions >= span.low))
            if span.high is not None:
                inside &= (ranks < len(rank_of) - 1) | (positions < span.high)
            block = block.rows(inside)
            columns = (block.labels[name].tolist() for name in self.key[2:])
            pairs, codes = coded(list(zip([""] * len(block), *columns, strict=True)))
            numbers = np.array([alleles.setdefault(pair, len(alleles)) for pair in pairs], int)
            pieces.append((owner, block))
            keys.append([ranks[inside], positions[inside], numbers[codes]])
        return pieces, np.hstack(keys)

    def _block(
        self,
        labels: dict[str, np.ndarray],
        pieces: Sequence[tuple[_Input, Block]],
        rows: Sequence[np.ndarray],
        receipt: _Receipt,
    ) -> Block:
        """`rows` says where each row of each piece belongs, which may be outside this block."""
        shape = len(labels["position"]), self.like.y.shape[1]
        cells = {
            name: np.full(shape, 0 if name == "depth" else np.nan, like.dtype)
            for name, like in replace(self.like, labels={}).arrays().items()
        }
        absent = np.ones(shape, bool)
        for (owner, piece), places in zip(pieces, rows, strict=True):
            here = np.flatnonzero((places >= 0) & (places < shape[0]))
            at = places[here], slice(owner.start, owner.start + owner.width)
            given = {
                name: values[here].reshape(len(here), -1).astype(cells[name].dtype, copy=False)
                for name, values in piece.arrays().items()
                if name in cells and len(here)
            }
            new = np.zeros(len(here), bool)
            new[np.unique(at[0], return_index=True)[1]] = True
            new &= absent[at[0], owner.start]
            absent[at] = False
            for name, values in given.items():
                cells[name][at[0][new], at[1]] = values[new]
                earlier, again = cells[name][at[0][~new], at[1]], values[~new]
                same = ((earlier == again) | (np.isnan(earlier) & np.isnan(again))).all(axis=1)
                if not same.all():
                    row = at[0][~new][[same.argmin()]]
                    raise owner.file.error(
                        occurs_twice(*row_keys(labels[k][row] for k in self.key))
                    )
            receipt.left_out["repeated lines"] += int((~new).sum())
        block = Block(cells.pop("y"), cells.pop("depth", None), labels, cells)
        return receipt.absence.settle(block, absent)


def _distinct(keys: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The joined row of each key, and for each joined row the first key that has it."""
    order = np.lexsort(keys[::-1])
    fresh = np.diff(keys[:, order], prepend=-1).any(axis=0)
    firsts = order[fresh]
    ranking = np.lexsort((firsts, keys[1, firsts], keys[0, firsts]))
    sites = np.empty_like(order)
    sites[order] = np.argsort(ranking)[fresh.cumsum() - 1]
    return sites, firsts[ranking]


def _label(block: Block, name: str, dtype: np.dtype) -> np.ndarray:
    if name in block.labels:
        return block.labels[name].astype(dtype, copy=False)
    return np.full(len(block), 0 if dtype.kind in "iufb" else "", dtype)
