"""Pairing a table of values with a second table of their read depths."""

from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from mabs_dask.errors import InputError
from mabs_dask.io.reading.blocks import (
    SITE,
    Block,
    coded,
    concatenate,
    from_counts,
    listing,
    with_depth,
)
from mabs_dask.io.reading.files import File
from mabs_dask.io.reading.join.ranges import (
    HASH,
    KEY,
    RANK,
    ROW,
    Range,
    in_order,
    keyed,
    numbered,
    row_keys,
    spread,
    without_rows,
)
from mabs_dask.io.reading.notes import warn
from mabs_dask.io.reading.options import Options
from mabs_dask.io.reading.shelf import Shelf
from mabs_dask.io.reading.sites import sites_of
from mabs_dask.io.reading.source import Part, Source

_UNUSED = "rows that only the depth table has"
Keys = Callable[[Block], list[str]]


def with_depths(
    values: Source, depths: Source, file: File, depth_file: File, options: Options, shelf: Shelf
) -> Source:
    """The first table holds fractions or, if all are whole numbers, counts of the alternative."""
    columns = _matching_columns(values.samples, depths.samples, depth_file)
    block, other = values.first_block(), depths.first_block()
    if block is None:
        return values
    if other is None:
        raise depth_file.error(f"it has fewer rows than {file.name}")
    if other.depth is not None:
        raise depth_file.error("it has both values and depths, and --depth takes depths alone")
    if (keys := _choose_keys(block, other)) is None:
        cause = "share no sites or labels, so their rows are paired in order"
        warn(f"{file.name} and {depth_file.name} {cause}")
    counted = not options.percent and _are_counts(block.y, file)

    sides = [
        Part(partial(numbered, read, 0), sum(part.size for part in source.parts))
        for source, read in ((values, values.blocks), (depths, lambda _: depths.blocks(Counter())))
    ]
    if keys:
        sides = [side.then(partial(keyed, own)) for side, own in zip(sides, keys, strict=True)]
    along = (HASH if keys else ROW,)
    ranges, _ = spread("read", [[side] for side in sides], along, shelf, values.left_out)
    pair = _Pair(file, depth_file, values.samples, columns, counted, options.percent)
    parts = in_order([each.part(pair) for each in ranges], shelf, values.left_out)
    return replace(values, parts=[part.then(without_rows) for part in parts], in_place=None)


@dataclass(frozen=True)
class _Pair:
    """Gives the values of a range their depths, of which `columns` are those of the `samples`."""

    file: File
    depth_file: File
    samples: np.ndarray
    columns: np.ndarray
    counted: bool
    percent: bool

    def __call__(self, span: Range, left_out: Counter[str]) -> Iterator[Block]:
        pieces = span.pieces()
        values, depths = ([b for side, b in pieces if side == own] for own in (0, 1))
        unused = sum(map(len, depths)) - sum(map(len, values))
        if ROW in span.along and unused:
            more = "more" if unused > 0 else "fewer"
            raise self.depth_file.error(f"it has {more} rows than {self.file.name}")
        if not values:
            left_out[_UNUSED] += unused
            return
        block = concatenate(values)
        block = block.rows(np.argsort(block.labels[ROW]))
        if not depths:
            raise self._lacking(block, 0)
        other = concatenate(depths)
        other = other.rows(np.argsort(other.labels[ROW]))
        found = self._look_up(block, other, left_out) if HASH in span.along else slice(None)
        y, depth = block.y, other.y[found][:, self.columns]
        wrong = (y < 0) | ((y > depth) | (y % 1 > 0) if self.counted else y > 1)
        if wrong.any():
            row, column = np.argwhere(wrong)[0]
            place = f"in row {block.labels[ROW][row] + 1} of sample {self.samples[column]}"
            if self.percent:
                raise self.file.error(
                    f"{100 * y[row, column]:g} {place} is no percentage between 0 and 100"
                )
            raise self.file.error(
                f"{y[row, column]:g} {place} is neither a fraction nor a count within the depth; "
                "pass --percent for percentages"
            )
        paired = from_counts(depth - y, y, {}) if self.counted else with_depth(y, depth)
        labels = block.unlabelled(KEY, HASH, RANK).labels
        yield replace(paired, labels=labels, copies=block.copies)

    def _look_up(self, block: Block, other: Block, left_out: Counter[str]) -> np.ndarray:
        """For each row of values, that of depths. Only their order can pair rows of one key."""
        keys, codes = coded([*other.labels[KEY], *block.labels[KEY]])
        theirs, ours = codes[: len(other)], codes[len(other) :]
        firsts = np.unique(theirs, return_index=True)[1]
        if (lacking := ours >= len(firsts)).any():
            raise self._lacking(block, int(lacking.argmax()))
        left_out[_UNUSED] += int(np.isin(theirs, ours, invert=True).sum())
        own = other.labels[ROW].searchsorted(block.labels[ROW]).clip(max=len(other) - 1)
        in_step = (other.labels[ROW][own] == block.labels[ROW]) & (theirs[own] == ours)
        cells = np.nan_to_num(other.y)
        differing = np.isin(ours, theirs[(cells != cells[firsts[theirs]]).any(axis=1)])
        as_many = np.bincount(theirs)[ours] == np.bincount(ours)[ours]
        if (doubtful := differing & ~(in_step & as_many)).any():
            key = keys[ours[doubtful.argmax()]][:80]
            raise self.depth_file.error(
                f"several rows match {key!r}; give both tables one order of rows"
            )
        return np.where(differing, own, firsts[ours])

    def _lacking(self, block: Block, row: int) -> InputError:
        return self.depth_file.error(f"it has no row for {block.labels[KEY][row][:80]!r}")


def _are_counts(y: np.ndarray, file: File) -> bool:
    largest = np.nanmax(y, initial=0)
    if largest <= 1 or (y % 1 > 0).any():
        return False
    if largest <= 100:
        cause = "its whole numbers are read as counts of reads; pass --percent for percentages"
        warn(f"{file.name}: {cause}")
    return True


def _matching_columns(wanted: np.ndarray, present: np.ndarray, file: File) -> np.ndarray:
    if wanted.dtype != object or present.dtype != object:
        if len(wanted) != len(present):
            raise file.error(f"it has {len(present)} samples, and the values have {len(wanted)}")
        return np.arange(len(wanted))
    index = {name.casefold(): column for column, name in enumerate(present)}
    index.update({name: column for column, name in enumerate(present)})
    columns = [index.get(name, index.get(name.casefold(), -1)) for name in wanted]
    if -1 in columns:
        raise file.error(f"it has no depths for {listing(wanted[np.array(columns) < 0])}")
    return np.array(columns)


def _choose_keys(block: Block, other: Block) -> tuple[Keys, Keys] | None:
    """What to match the rows of each table by: their sites, or else labels that they share."""

    def by_label(name: str) -> Keys:
        return partial(row_keys, [name])

    def by_site(each: Block) -> list[str]:
        sites = sites_of(each.labels)
        return row_keys(shared, each.labelled(sites)) if sites else row_keys(["variants"], each)

    ours, theirs = sites_of(block.labels, ""), sites_of(other.labels, "")
    if not (ours and theirs):
        # The same labels may be a gene's name in one table, and all that the other has.
        names = [name for name in block.labels if name not in SITE], ["variants", *other.labels]
        for one, another in ((a, b) for a in names[0] for b in names[1] if b in other.labels):
            given, present = (
                set(k(b)) for k, b in ((by_label(one), block), (by_label(another), other))
            )
            if "variants" in (one, another) and 2 * len(given & present) > len(given):
                return by_label(one), by_label(another)
        ours, theirs = sites_of(block.labels), sites_of(other.labels)
    if shared := [name for name in SITE if name in ours and name in theirs]:
        return by_site, by_site
    for name in ("variants", "position"):
        if name in block.labels and name in other.labels:
            return by_label(name), by_label(name)
    return None
