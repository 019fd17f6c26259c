"""Setting samples side by side: those of several files, or the lines of a long table.

A cell whose site is not listed for its sample is absent: unobserved, or else the reference's.
"""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import chain, count
from typing import Any

import numpy as np

from mabs_dask.errors import InputError
from mabs_dask.io.reading.alleles import WEAK
from mabs_dask.io.reading.blocks import (
    ALL_COPIES,
    SITE,
    Block,
    chunk_rows,
    coded,
    sample_names,
    with_purity,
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
from mabs_dask.io.reading.running import check_stopped
from mabs_dask.io.reading.shelf import Shelf, private_shelf
from mabs_dask.io.reading.sites import has_sites
from mabs_dask.io.reading.source import COLUMN, LINE, Part, Source, Stacking

# A row's number is that of its part, shifted by this, plus its own within the part.
_PART_BITS = 40
# Complete tables lose a few percent of their cells to filters, and small ones a few cells.
_MANY_SHARE = 0.1
_MANY_CELLS = 10
# A sample's number and a depth share one int64.
_DEPTH_BITS = 32
_CELLS, _ABSENT, _QUESTIONED = "@cells", "@absent cells", "@absence questioned"


@dataclass(frozen=True)
class _Columns:
    """Those of the joined matrix that a file fills."""

    file: File
    start: int
    stop: int


def side_by_side(
    inputs: Sequence[tuple[File, Source]], options: Options, name: str, shelf: Shelf
) -> Source:
    """All have counts by base, or none has. The first block shows by what rows are matched."""
    files, sources = zip(*inputs, strict=True)
    names = _distinct_names(files, [source.samples.tolist() for source in sources])
    starts = np.cumsum([0, *(len(source.samples) for source in sources)])
    left_out = sum((source.left_out for source in sources), Counter[str]())
    firsts = ((f, block) for f, source in inputs if (block := source.first_block()) is not None)
    file, model = next(firsts, (files[0], None))
    key = SITE if model is None else _key_of(model, file)
    if model is not None:
        alike = partial(_require_alike, key, model.depth is None, files[0])
        inputs = [(file, source.then(partial(alike, file))) for file, source in inputs]
    samples = sample_names(names, "the input")
    parts = _matched(inputs, Stacking(key, by_position=True), options, shelf, left_out)
    columns = list(map(np.arange, starts[:-1], starts[1:]))
    whole = joined_source(sources, samples, columns, parts, left_out)
    return replace(whole, joined=True, checks=(*whole.checks, partial(_question_absence, name)))


def unstacked(file: File, source: Source, options: Options) -> Source:
    """A long table with its lines matched, which the task that reads it does by itself."""
    if source.stacking is None:
        return source
    read = partial(_unstack, file, source, source.stacking, options)
    parts = [Part(read, sum(part.size for part in source.parts))]
    return replace(source, parts=parts, stacking=None, joined=True)


def joined_source(
    sources: Sequence[Source],
    samples: np.ndarray,
    columns: Sequence[np.ndarray],
    parts: Sequence[Part],
    left_out: Counter[str],
) -> Source:
    """With all that the inputs say beside their rows. Their samples go to these `columns`."""
    purity = np.full(len(samples), np.nan)
    earlier: list[str] = []
    for source, own in zip(sources, columns, strict=True):
        if source.extras is not None:
            purity[own] = np.fmax(purity[own], source.extras.get("purity", np.nan))
            earlier += source.extras.attrs.get("warnings", [])
    extras = with_purity(purity.tolist())
    if earlier:
        import xarray as xr

        extras = (xr.Dataset() if extras is None else extras).assign_attrs(warnings=earlier)
    return Source(
        ", ".join(dict.fromkeys(source.format for source in sources)),
        samples,
        parts,
        left_out,
        extras,
        sources[0].alleles,
        joined=any(source.joined for source in sources),
        contigs={contig: None for source in sources for contig in source.contigs},
        declared_contigs=sources[0].declared_contigs,
        checks=tuple(dict.fromkeys(check for source in sources for check in source.checks)),
    )


def _unstack(
    file: File, source: Source, stacking: Stacking, options: Options, left_out: Counter[str]
) -> Iterator[Block]:
    with private_shelf(options.scratch) as shelf:
        for part in _matched([(file, source)], stacking, options, shelf, left_out):
            yield from part.blocks(left_out)
    _question_absence(file.name, left_out)


def _matched(
    inputs: Sequence[tuple[File, Source]],
    stacking: Stacking,
    options: Options,
    shelf: Shelf,
    left_out: Counter[str],
) -> list[Part]:
    """The joined rows, in order of position where they are to be, and otherwise as met."""
    key, alleles = stacking.key, inputs[0][1].alleles
    along = tuple(name for name in SITE[:2] if name in key and stacking.by_position) or (HASH,)
    owners, sides, start, numbers = [], [], 0, count()
    for file, source in inputs:
        if options.absent == "reference":
            source = source.then(partial(_count_depths, alleles, start))
        parts = source.parts
        if along == (HASH,):
            parts = [
                replace(part, read=partial(numbered, part.read, next(numbers) << _PART_BITS))
                for part in source.then(partial(keyed, partial(row_keys, key))).parts
            ]
        sides.append(parts)
        owners.append(_Columns(file, start, start := start + len(source.samples) * alleles))
    ranges, likes = spread("read", sides, along, shelf, left_out)
    if not ranges:
        return []
    depths = _median_depths(left_out, start // alleles) if options.absent == "reference" else None
    like = _joined_like(list(likes.values()), start)
    if depths is not None and options.depth and (alleles > 1 or like.depth is not None):
        depths[:] = 0  # the depths of all positions will tell
    match = _Match(stacking, like, alleles, depths)
    # A task is told only of its own files, of which there may be thousands.
    parts = [each.part(partial(match, {n: owners[n] for n, _ in each.held})) for each in ranges]
    if along != (HASH,):
        return parts
    return [part.then(without_rows) for part in in_order(parts, shelf, left_out)]


@dataclass(frozen=True)
class _Match:
    """Makes the rows of a range. `depths` are those of absent cells, if they mean the reference."""

    stacking: Stacking
    like: Block
    alleles: int
    depths: np.ndarray | None

    def __call__(
        self, owners: Mapping[int, _Columns], span: Range, left_out: Counter[str]
    ) -> Iterator[Block]:
        if not (pieces := [(owners[number], block) for number, block in span.pieces()]):
            return
        blocks = [block for _, block in pieces]
        sites, firsts = _distinct(blocks, span.along, self.stacking.key)
        labels = {
            name: np.concatenate([_label(block, name, like.dtype) for block in blocks])[firsts]
            for name, like in self.like.labels.items()
        }
        if WEAK in labels:
            weak = np.concatenate([_label(block, WEAK, np.dtype(bool)) for block in blocks])
            labels[WEAK][sites[~weak]] = False
        rows = np.split(sites, np.cumsum(list(map(len, blocks)))[:-1])
        step = chunk_rows(self.like.y.shape[1])
        for start in range(0, len(firsts), step):
            check_stopped()
            own = {name: values[start : start + step] for name, values in labels.items()}
            block, absent = self._filled(own, pieces, [each - start for each in rows], left_out)
            absent = np.asarray(absent.reshape(len(block), -1, self.alleles).all(axis=2))
            if self.depths is None:
                _count_absent(absent, left_out)
            yield block if self.depths is None else _as_reference(block, absent, self.depths)

    def _filled(
        self,
        labels: dict[str, np.ndarray],
        pieces: Sequence[tuple[_Columns, Block]],
        rows: Sequence[np.ndarray],
        left_out: Counter[str],
    ) -> tuple[Block, np.ndarray]:
        """`rows` says where each row of each piece belongs, which may be outside this block."""
        shape = len(next(iter(labels.values()))), self.like.y.shape[1]
        cells = {
            name: np.full(shape, 0 if name == "depth" else np.nan, like.dtype)
            for name, like in replace(self.like, labels={}).arrays().items()
        }
        absent = np.ones(shape, bool)
        for (owner, piece), places in zip(pieces, rows, strict=True):
            if not len(here := np.flatnonzero((places >= 0) & (places < shape[0]))):
                continue
            # A file's columns are in groups, of which each of its rows fills one.
            grouped = shape[0], -1, piece.y.shape[1]
            groups = piece.labels[COLUMN][here] if COLUMN in piece.labels else np.zeros_like(here)
            at = np.stack([places[here], groups])
            unlisted = absent[:, owner.start : owner.stop].reshape(grouped)
            new = np.zeros(len(here), bool)
            new[np.unique(at[0] * shape[1] + at[1], return_index=True)[1]] = True
            new &= unlisted[*at, 0]
            unlisted[*at] = False
            for name, values in piece.arrays().items():
                if name in cells:
                    own = cells[name][:, owner.start : owner.stop].reshape(grouped)
                    given = values[here].reshape(len(here), -1).astype(own.dtype, copy=False)
                    own[*at[:, new]] = given[new]
                    earlier, again = own[*at[:, ~new]], given[~new]
                    same = (earlier == again) | (np.isnan(earlier) & np.isnan(again))
                    if len(wrong := here[~new][~same.all(axis=1)]):
                        raise self._twice(owner.file, piece.rows(wrong[:1]))
            left_out["repeated lines"] += int((~new).sum())
        return Block(cells.pop("y"), cells.pop("depth", None), labels, cells), absent

    def _twice(self, file: File, row: Block) -> InputError:
        (key,) = row_keys(self.stacking.key, row)
        cause = f"{key[:80]!r} occurs twice in one sample, with different values"
        return file.error(cause + self.stacking.remedy, row.labels.get(LINE, [None])[0])


def _distinct(
    blocks: Sequence[Block], along: Sequence[str], key: Sequence[str]
) -> tuple[np.ndarray, np.ndarray]:
    """The joined row of each of the blocks' rows, and for each joined row the first of those."""

    def joined(name: str) -> np.ndarray:
        return np.concatenate([block.labels[name] for block in blocks])

    names = [KEY] if HASH in along else key[2:] if "contig" in along else key
    places = [joined(along[-1]).astype(np.int64), joined(RANK)]
    keys = np.stack([*(coded(joined(name).tolist())[1] for name in names), *places])
    order = np.lexsort(keys)
    fresh = np.append(True, np.diff(keys[:, order]).any(axis=0))
    firsts = order[fresh]
    ranking = np.lexsort([joined(ROW)[firsts]] if HASH in along else [firsts, *keys[-2:, firsts]])
    sites = np.empty_like(order)
    sites[order] = np.argsort(ranking)[fresh.cumsum() - 1]
    return sites, firsts[ranking]


def _joined_like(likes: Sequence[Block], width: int) -> Block:
    """No rows, with the first input's labels and all that any input says of cells."""
    dtype = np.result_type(np.float32, *{like.y.dtype for like in likes})
    given = {name for like in likes for name in like.copies}
    labels = likes[0].unlabelled(COLUMN, LINE, KEY, HASH).labels
    if any(WEAK in like.labels for like in likes):
        labels[WEAK] = np.empty(0, bool)
    return Block(
        np.empty((0, width), dtype),
        None if likes[0].depth is None else np.empty((0, width), np.int32),
        {name: values for name, values in labels.items() if values.ndim == 1},
        {name: np.empty((0, width), np.float32) for name in ALL_COPIES if name in given},
    )


def _require_alike(
    key: Sequence[str], without_depth: bool, first: File, file: File, block: Block, _: Counter[str]
) -> Block:
    if lacking := [name for name in key if name not in block.labels]:
        raise file.error(f"it has no {lacking[0]} column, as {first.name} has")
    if (block.depth is None) != without_depth:
        raise file.error("files with and without read depths cannot be joined")
    return block


def _label(block: Block, name: str, dtype: np.dtype) -> np.ndarray:
    if name in block.labels:
        return block.labels[name].astype(dtype, copy=False)
    return np.full(len(block), 0 if dtype.kind in "iufb" else "", dtype)


def _key_of(block: Block, file: File) -> Sequence[str]:
    if has_sites(block.labels):
        return [name for name in SITE if name in block.labels]
    for name in ("variants", "position"):
        if name in block.labels:
            return [name]
    raise file.error("it has neither sites nor row labels by which to join it to the other files")


def _distinct_names(files: Sequence[File], names: list[list[Any]]) -> list[str]:
    """Callers name every file's samples alike, as TUMOR; such names take on the file's."""
    uses = Counter(chain.from_iterable(names))
    stems = [file.stem for file in files]
    if len(set(stems)) < len(stems):
        stems = [file.name for file in files]
    return [
        name
        if uses[name] == 1 and isinstance(name, str)
        else stem
        if len(own) == 1
        else f"{stem}:{name}"
        for stem, own in zip(stems, names, strict=True)
        for name in own
    ]


def _count_depths(alleles: int, start: int, block: Block, tally: Counter[Any]) -> Block:
    """Tally the listed cells by sample and depth, under numbers. `start` is its first column."""
    if block.depth is None and alleles == 1:
        return block
    depth = np.nan_to_num(block.y).clip(0) if block.depth is None else block.depth
    firsts = start + depth.shape[1] * block.labels.get(COLUMN, np.zeros(len(block), int))
    # Where a line holds one allele, its count stands for the depth.
    if depth.shape[1] >= alleles:
        depth = depth.reshape(len(block), depth.shape[1] // alleles, alleles).sum(axis=2)
    samples = firsts[:, None] // alleles + np.arange(depth.shape[1])
    codes = ((samples << _DEPTH_BITS) + depth.astype(np.int64))[depth > 0]
    distinct, counts = np.unique(codes, return_counts=True)
    tally.update(dict(zip(distinct.tolist(), counts.tolist(), strict=True)))
    return block


def _median_depths(tally: Counter[Any], n_samples: int) -> np.ndarray:
    """Take those out of the tally. A sample that lists nothing has the median of the others."""
    codes = np.array(sorted(code for code in tally if isinstance(code, int)), np.int64)
    counts = np.array([tally.pop(code) for code in codes.tolist()], np.int64)
    samples, depths = np.divmod(codes, 1 << _DEPTH_BITS)
    totals = np.bincount(samples, counts, n_samples)
    listed = totals > 0
    middles = np.searchsorted(counts.cumsum(), (totals.cumsum() - totals / 2)[listed])
    medians = np.full(n_samples, np.median(depths[middles]) if listed.any() else 0, np.int32)
    medians[listed] = depths[middles]
    return medians


def _as_reference(block: Block, absent: np.ndarray, depths: np.ndarray) -> Block:
    """The block with reads of the reference alone in its `absent` cells, (rows, samples).

    Where `y` has counts by allele, the label `ref_number` says which is the reference's.
    """
    if block.y.shape == absent.shape:
        if block.depth is None:
            return replace(block, y=np.where(absent, 0, block.y))
        y = np.where(absent & (depths > 0), 0, block.y)
        return replace(block, y=y, depth=np.where(absent, depths, block.depth))
    counts = np.nan_to_num(block.y).reshape(*absent.shape, -1)
    refs = block.labels["ref_number"]
    refs = np.where(refs < 0, counts.sum(axis=1).argmax(axis=1), refs)
    rows, samples = np.nonzero(absent)
    counts[rows, samples, refs[rows]] = np.broadcast_to(depths, absent.shape)[absent]
    return replace(block, y=counts.reshape(len(block), -1))


def _count_absent(absent: np.ndarray, tally: Counter[str]) -> None:
    tally.update({_CELLS: absent.size, _ABSENT: int(absent.sum())})


def _question_absence(name: str, tally: Counter[str]) -> None:
    """Not of several files together, if it was asked of one of them."""
    cells, absent = tally.pop(_CELLS, 0), tally.pop(_ABSENT, 0)
    if absent > max(_MANY_CELLS, _MANY_SHARE * cells) and not tally[_QUESTIONED]:
        tally[_QUESTIONED] += 1
        warn(
            "{}: {} of cells are not listed, and are read as unobserved; "
            "if each sample lists only its own variants, pass --absent reference",
            name,
            f"{absent / cells:.0%}",
        )
