"""The one join: rows that belong together are brought into one task, a range of places in each.

A place is a contig and a position, or one number: a position, a row's own, or a hash of its labels.
One round of tasks sorts and shelves the inputs' blocks, and says where each lies. A range then
takes up its blocks, and its caller matches their rows in memory. No input need be sorted.
"""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import chain, count
from typing import Any

import numpy as np

from mabs_dask.io.reading.blocks import Block, chunk_rows, coded, concatenate, regroup
from mabs_dask.io.reading.running import check_stopped
from mabs_dask.io.reading.shelf import Put, Shelf, Slot
from mabs_dask.io.reading.sites import extent_by_contig
from mabs_dask.io.reading.source import Part, Reading

# The join's own labels: a row's number, its key as text, the hash of that, and its contig's rank.
ROW, KEY, HASH, RANK = "@row", "@key", "@hash", "@rank"
# What one range may hold of all inputs: some 100 MB. A row's labels count as so many cells.
RANGE_CELLS = 8_000_000
_LABEL_CELLS = 15
# A range takes up blocks that it needs only part of, so each input has several in it.
_BLOCKS_PER_RANGE = 4
# And many more if it is in no order, since each stretch of it then reaches into every range.
_UNSORTED_BLOCKS = 256
_FEWEST_ROWS = 500
# Its multiples spread evenly between whole numbers.
_GOLDEN = (5**0.5 - 1) / 2
_PLACE = np.dtype([("contig", np.int64), ("position", np.int64)])


@dataclass(frozen=True)
class _Lot:
    """A shelved block, and on each of its contigs the lowest and highest position and the rows."""

    slot: Slot
    width: int
    extent: dict[str, tuple[int, int, int]]


@dataclass(frozen=True)
class Range:
    """From the position `low` of the first of `contigs`, to just before `high` of the last.

    `along` has the labels that give places, and `held` each block with the number of its input.
    """

    along: tuple[str, ...]
    contigs: list[str]
    low: int
    high: int | None
    held: list[tuple[int, Slot]]

    def pieces(self) -> list[tuple[int, Block]]:
        """Its rows, by input, with their `RANK` among `contigs`. Those of a place are as met."""
        rank_of = dict(zip(self.contigs, count()))
        pieces = []
        for number, slot in self.held:
            check_stopped()
            block = slot.take()
            contigs, codes, positions = _places(block, self.along)
            ranks = np.array([rank_of.get(contig, -1) for contig in contigs])[codes]
            inside = (ranks > 0) | ((ranks == 0) & (positions >= self.low))
            if self.high is not None:
                inside &= (ranks < len(rank_of) - 1) | (positions < self.high)
            if inside.any():
                pieces.append((number, block.labelled({RANK: ranks}).rows(inside)))
        return pieces

    def part(self, match: Callable[["Range", Counter[str]], Iterator[Block]]) -> Part:
        return Part(partial(match, self), sum(slot.stop - slot.start for _, slot in self.held))


def spread(
    stage: str,
    inputs: Sequence[Sequence[Part]],
    along: tuple[str, ...],
    shelf: Shelf,
    left_out: Counter[Any],
) -> tuple[list[Range], dict[int, Block]]:
    """The ranges in order, with contigs as met; and of each input that has rows, an empty block."""
    numbers = [number for number, parts in enumerate(inputs) for _ in parts]
    task = partial(_shelve, along, len(inputs))
    receipts = shelf.run(stage, [part for parts in inputs for part in parts], task)
    lots, likes = [], {}
    for number, (own, like, counted) in zip(numbers, receipts, strict=True):
        left_out.update(counted)
        lots += [(number, lot) for lot in own]
        if like is not None:
            likes[number] = like
    return list(_ranges(lots, along)) if lots else [], likes


def in_order(parts: Sequence[Part], shelf: Shelf, left_out: Counter[str]) -> list[Part]:
    """The same rows in the order of their label `ROW`, which they keep."""
    ranges, _ = spread("sort", [parts], (ROW,), shelf, left_out)
    return [replace(each.part(_sorted), first_row=each.low) for each in ranges]


def numbered(read: Reading, first: int, left_out: Counter[str]) -> Iterator[Block]:
    """The blocks, with the label `ROW` counting on from `first`."""
    for block in read(left_out):
        yield block.labelled({ROW: np.arange(first, first + len(block))})
        first += len(block)


def without_rows(block: Block, _: Counter[str]) -> Block:
    return block.unlabelled(ROW)


def keyed(keys: Callable[[Block], Sequence[str]], block: Block, _: Counter[str]) -> Block:
    """The block with its `KEY` and `HASH`."""
    import pandas as pd  # slow to import, and VCFs can do without

    texts = np.array(keys(block), object)
    hashes = pd.util.hash_array(texts, categorize=False) >> np.uint64(2)
    return block.labelled({KEY: texts, HASH: hashes.astype(np.int64)})


def row_keys(names: Iterable[str], block: Block) -> list[str]:
    """For each row, these labels as one text."""
    rows = zip(*(block.labels[name].tolist() for name in names), strict=True)
    return [" ".join(map(str, row)) for row in rows]


def _sorted(span: Range, _: Counter[str]) -> Iterator[Block]:
    if pieces := [block for _, block in span.pieces()]:
        block = concatenate(pieces).unlabelled(RANK)
        yield block.rows(np.argsort(block.labels[ROW], kind="stable"))


def _places(block: Block, along: tuple[str, ...]) -> tuple[list[str], np.ndarray, np.ndarray]:
    """The block's contigs, the number of each row's, and the positions."""
    positions = block.labels[along[-1]].astype(np.int64)
    if len(along) == 1:
        return [""], np.zeros(len(block), np.intp), positions
    return *coded(block.labels[along[0]].tolist()), positions


def _shelve(
    along: tuple[str, ...], n_inputs: int, put: Put, part: Part
) -> tuple[list[_Lot], Block | None, Counter[str]]:
    left_out: Counter[str] = Counter()
    blocks = filter(len, part.blocks(left_out))
    if (first := next(blocks, None)) is None:
        return [], None, left_out
    width, lots = first.y.shape[1], []
    share = RANGE_CELLS // (n_inputs * (width + _LABEL_CELLS))
    for block in regroup(chain([first], blocks), chunk_rows(width)):
        check_stopped()
        contigs, codes, positions = _places(block, along)
        order, rows = np.lexsort((positions, codes)), share // _BLOCKS_PER_RANGE
        if (np.diff(order) < 0).any():
            block, codes, positions = block.rows(order), codes[order], positions[order]
            rows = share // _UNSORTED_BLOCKS
        rows = max(_FEWEST_ROWS, rows)
        for start, slot in zip(count(0, rows), put(list(regroup([block], rows)))):
            own = slice(start, start + rows)
            extent = extent_by_contig(contigs, codes[own], positions[own])
            lots.append(_Lot(slot, width, extent))
    return lots, first.rows(np.empty(0, int)), left_out


def _ranges(lots: Sequence[tuple[int, _Lot]], along: tuple[str, ...]) -> Iterator[Range]:
    extents, widths = [lot.extent for _, lot in lots], np.array([lot.width for _, lot in lots])
    contigs, ranks = coded([contig for extent in extents for contig in extent])
    blocks = np.repeat(np.arange(len(extents)), [len(extent) for extent in extents])
    lows, highs, rows = np.array([each for extent in extents for each in extent.values()]).T
    starts, ends = (np.rec.fromarrays([ranks, each], dtype=_PLACE) for each in (lows, highs))
    # Blocks of several inputs may all start alike, so each stands at a point along its extent.
    points = lows + ((highs - lows) * (np.arange(len(lows)) * _GOLDEN % 1)).astype(np.int64)
    order = np.lexsort((points, ranks))
    cells = (rows * (widths[blocks] + _LABEL_CELLS))[order]
    firsts = order[np.unique((cells.cumsum() - cells) // RANGE_CELLS, return_index=True)[1]]
    cuts: np.ndarray = np.rec.fromarrays([ranks[firsts], points[firsts]], dtype=_PLACE)
    cuts[0] = 0, lows[ranks == 0].min()
    cuts = np.unique(cuts)
    first, last = (np.searchsorted(cuts, each, "right") - 1 for each in (starts, ends))
    for number, (rank, low) in enumerate(cuts.tolist()):
        end, high = cuts[number + 1].item() if number + 1 < len(cuts) else (len(contigs), None)
        taken = np.unique(blocks[(first <= number) & (number <= last)])
        held = [(lots[each][0], lots[each][1].slot) for each in taken]
        yield Range(along, contigs[rank : end + 1], low, high, held)
