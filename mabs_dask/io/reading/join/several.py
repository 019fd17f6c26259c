"""Several inputs as one: parts of a genome are joined by rows, and the rest side by side.

Files are such parts if they share sample names, and no two of them overlap along a contig.
"""

import re
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import chain, pairwise
from typing import Any

import numpy as np

from mabs_dask.errors import InputError
from mabs_dask.io.reading.alleles import with_alleles
from mabs_dask.io.reading.blocks import Block, coded, listing, sample_names
from mabs_dask.io.reading.files import File, describe
from mabs_dask.io.reading.join.samples import joined_source, side_by_side, unstacked
from mabs_dask.io.reading.notes import warn
from mabs_dask.io.reading.options import Options
from mabs_dask.io.reading.running import check_stopped, run_all
from mabs_dask.io.reading.shelf import Shelf
from mabs_dask.io.reading.sites import extent_by_contig, has_sites, plain_contig, within
from mabs_dask.io.reading.source import Part, Source, is_small

# The lowest and the highest position on each contig, in order of appearance.
Extent = dict[str, tuple[int, int]]
# Callers give every file's samples the same names, but no more than these: TUMOR and NORMAL.
_GENERIC_NAMES = 2


@dataclass(frozen=True)
class Member:
    """An input among several. `whole` is the same with no row left out for a region."""

    file: File
    source: Source
    whole: Source


def as_one(members: Sequence[Member], options: Options, shelf: Shelf) -> Source:
    """With a row for each variant, and fractions and depths in place of counts by allele."""
    members = [
        Member(
            m.file, _by_variant(m.file, m.source, options), _by_variant(m.file, m.whole, options)
        )
        for m in members
    ]
    inputs = _joined_by_rows(members, options)
    if len(inputs) == 1:
        return with_alleles(inputs[0][1], options)
    if options.absent == "reference" and options.regions:
        # The depth given to an absent cell is a median over the whole file.
        inputs = _joined_by_rows([replace(m, source=m.whole) for m in members], options)
    elif options.regions:
        inputs = [(file, _in_regions(source, options)) for file, source in inputs]
    # Counts by base are joined as they are, so that the alleles chosen suit all samples.
    if len({source.alleles for _, source in inputs}) > 1:
        inputs = [(file, with_alleles(source, options)) for file, source in inputs]
    name = describe([member.file for member in members])
    return with_alleles(side_by_side(inputs, options, name, shelf), options)


def _by_variant(file: File, source: Source, options: Options) -> Source:
    source = unstacked(file, source, options)
    return with_alleles(source, options) if source.alleles == 2 else source


def _in_regions(source: Source, options: Options) -> Source:
    """A VCF leaves out what is outside before it is joined, so that an index changes nothing."""
    if source.format != "vcf":
        return source
    contigs = source.contigs or dict.fromkeys(source.declared_contigs)
    return replace(source.then(partial(within, options.regions)), contigs=contigs)


def _joined_by_rows(members: Sequence[Member], options: Options) -> list[tuple[File, Source]]:
    """The inputs that remain to be set side by side."""
    inputs: dict[int, tuple[File, Source]] = {}
    for numbers in _sharing_names(members):
        group = [members[number] for number in numbers]
        extents = _extents_if_apart(group, options) if len(group) > 1 else None
        if extents is None:
            inputs |= {n: (members[n].file, members[n].source) for n in numbers}
        else:
            ordered = _in_genome_order(group, extents)
            inputs[numbers[0]] = ordered[0].file, _stacked(ordered)
    return [inputs[number] for number in sorted(inputs)]


def _keys(member: Member) -> list[Any]:
    """What tells a sample in another file. A name that comes from the file's own does not."""
    names, stem = member.source.samples.tolist(), member.file.stem
    if names == [stem]:
        return [member.file]
    numbered = names == [f"{stem}.{number + 1}" for number in range(len(names))]
    if numbered or not isinstance(names[0], str):
        return [(number, len(names)) for number in range(len(names))]
    return list(names)


def _sharing_names(members: Sequence[Member]) -> list[list[int]]:
    groups: dict[int, list[int]] = {}
    group_of: list[int] = []
    first_with: dict[Any, int] = {}
    for number, member in enumerate(members):
        group_of.append(number)
        groups[number] = [number]
        met = {group_of[first_with.setdefault(key, number)] for key in _keys(member)} | {number}
        oldest = min(met)
        for moved in chain.from_iterable(groups.pop(other) for other in met - {oldest}):
            group_of[moved] = oldest
            groups[oldest].append(moved)
    return [sorted(numbers) for numbers in groups.values()]


def _extents_if_apart(group: Sequence[Member], options: Options) -> list[Extent] | None:
    width = min(len(member.source.samples) for member in group)
    # Files that list only their own variants may well be few and far between.
    own_variants = options.absent == "reference"
    if (own_variants and width == 1) or len({member.source.alleles for member in group}) > 1:
        return None
    # Most files of different samples overlap in their first rows already.
    extents = []
    for member in group:
        block = member.whole.first_block()
        if block is not None and not has_sites(block.labels):
            return None
        extents.append(_extent_of([] if block is None else [block]))
        if width <= _GENERIC_NAMES and _overlap(extents[-2:]):
            return None
    if all(_overlap([extents[0], other]) for other in extents[1:]):
        return None
    if not _overlap(extents):
        extents = _survey(group)
    if clash := _overlap(extents):
        one, other, site = clash
        if width > _GENERIC_NAMES:
            warn(
                "{} and {} share sample names but "
                "overlap at {}, so the files are set side by side as different samples; if "
                "they are parts of one genome, remove the overlap, as bcftools concat -a -D does",
                group[one].file.name,
                group[other].file.name,
                site,
            )
        return None
    contigs = Counter(chain.from_iterable(extents))
    return None if own_variants and max(contigs.values(), default=0) > 1 else extents


def _extent_of(blocks: Iterable[Block]) -> Extent:
    extent: Extent = {}
    for block in filter(len, blocks):
        check_stopped()
        contigs, codes = coded(block.labels["contig"].tolist())
        for contig, (low, high, _) in extent_by_contig(
            contigs, codes, block.labels["position"]
        ).items():
            _widen(extent, plain_contig(contig), low, high)
    return extent


def _widen(extent: Extent, contig: str, low: int, high: int) -> None:
    lowest, highest = extent.get(contig, (low, high))
    extent[contig] = min(lowest, low), max(highest, high)


def _survey(group: Sequence[Member]) -> list[Extent]:
    parts = [m.source.survey() if m.source.survey else m.source.parts for m in group]
    owners = [number for number, own in enumerate(parts) for _ in own]
    every = list(chain.from_iterable(parts))
    tasks = [partial(lambda part: _extent_of(part.blocks(Counter())), part) for part in every]
    extents: list[Extent] = [{} for _ in group]
    for owner, found in zip(owners, run_all("survey", tasks, small=is_small(every)), strict=True):
        for contig, ends in found.items():
            _widen(extents[owner], contig, *ends)
    return extents


def _overlap(extents: Sequence[Extent]) -> tuple[int, int, str] | None:
    """Two of them that overlap, and where."""
    spans = sorted((c, *ends, n) for n, extent in enumerate(extents) for c, ends in extent.items())
    for (contig, _, high, one), (next_contig, low, _, other) in pairwise(spans):
        if contig == next_contig and low <= high:
            return one, other, f"{contig}:{low}"
    return None


def _in_genome_order(group: Sequence[Member], extents: Sequence[Extent]) -> list[Member]:
    """By a header that lists all their contigs, or else as in 2, 10, X. Empty files come last."""
    firsts = [next(iter(extent.items()), None) for extent in extents]
    needed = {first[0] for first in firsts if first}
    lists = {tuple(map(plain_contig, each)) for each in {m.source.declared_contigs for m in group}}
    declared = min((each for each in lists if needed <= set(each)), default=())
    rank = {contig: number for number, contig in enumerate(declared)}

    def place(number: int) -> tuple[Any, ...]:
        if (first := firsts[number]) is None:
            return 1, group[number].file.name
        words = re.split(r"(\d+)", first[0])
        natural = [int(word) if index % 2 else word for index, word in enumerate(words)]
        return 0, rank.get(first[0], 0), natural, first[1]

    return [group[number] for number in sorted(range(len(group)), key=place)]


def _stacked(group: Sequence[Member]) -> Source:
    """The samples are in the order in which the genome first has them."""
    names: dict[Any, Any] = {}
    for member in group:
        for key, name in zip(_keys(member), member.source.samples.tolist(), strict=True):
            names.setdefault(key, name)
    column_of = {key: column for column, key in enumerate(names)}
    types, alleles = _shared_types(group), group[0].source.alleles
    parts: list[Part] = []
    sources = [member.source for member in group]
    places = [np.array([column_of[key] for key in _keys(member)]) for member in group]
    for member, columns in zip(group, places, strict=True):
        if len(columns) < len(names):
            lacking = listing(np.delete(np.array(list(names.values()), object), columns))
            warn(
                "{} lacks the samples {}, so its rows have none of theirs",
                member.file.name,
                lacking,
            )
        parts += member.source.then(_Conform(columns, len(names), alleles, types)).parts
    left_out: Counter[str] = Counter()
    for source in sources:
        left_out.update(source.left_out)
        # What was left out when a store was converted.
        left_out.update({} if source.extras is None else source.extras.attrs.get("left_out", {}))
    samples = sample_names(list(names.values()), describe([member.file for member in group]))
    return joined_source(sources, samples, places, parts, left_out)


def _shared_types(group: Sequence[Member]) -> dict[str, np.dtype]:
    """The arrays that all have, each with a type that holds them all. Only labels may differ."""
    shared: dict[str, np.dtype] = {}
    model: tuple[File, set[str]] | None = None
    for member in group:
        if (block := member.whole.first_block()) is None:
            continue
        cells = block.arrays().keys() - block.labels.keys()
        if model is None:
            model, shared = (member.file, cells), {n: v.dtype for n, v in block.arrays().items()}
        if differing := sorted(cells ^ model[1]):
            raise InputError(
                f"{model[0].name} and {member.file.name} hold parts of one genome, but only one "
                f"has {listing(differing)}"
            )
        own = {name: values.dtype for name, values in block.arrays().items()}
        shared = {name: _common(dtype, own[name]) for name, dtype in shared.items() if name in own}
    return shared


def _common(one: np.dtype, other: np.dtype) -> np.dtype:
    if one == other or {one.kind, other.kind} <= set("biuf"):
        return np.promote_types(one, other)
    return np.dtype(object)


@dataclass(frozen=True)
class _Conform:
    """Brings a file's block to the `types` of all files, and its samples to their `columns`."""

    columns: np.ndarray
    samples: int
    alleles: int
    types: dict[str, np.dtype]

    def __call__(self, block: Block, _: Counter[str]) -> Block:
        labels = {n: self._typed(n, block.labels[n]) for n in self.types if n in block.labels}
        return Block(
            self._placed("y", block.y, self.alleles),
            None if block.depth is None else self._placed("depth", block.depth),
            labels,
            {
                name: self._placed(name, block.copies[name])
                for name in self.types
                if name in block.copies
            },
        )

    def _typed(self, name: str, values: np.ndarray) -> np.ndarray:
        if self.types[name] == np.dtype(object) != values.dtype:
            values = values.astype(str)
        return values.astype(self.types[name], copy=False)

    def _placed(self, name: str, cells: np.ndarray, each: int = 1) -> np.ndarray:
        cells = self._typed(name, cells)
        if cells.ndim == 1 or np.array_equal(self.columns, np.arange(self.samples)):
            return cells
        unobserved = np.nan if cells.dtype.kind == "f" and name != "depth" else 0
        placed = np.full((len(cells), self.samples, each), unobserved, cells.dtype)
        placed[:, self.columns] = cells.reshape(len(cells), len(self.columns), each)
        return placed.reshape(len(cells), self.samples * each)
