"""Keeping some samples, sites and cells, and counting the rest."""

from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from mabs_dask.errors import InputError
from mabs_dask.io.reading.blocks import Block, Source, coded, listing
from mabs_dask.io.reading.notes import warn
from mabs_dask.io.reading.options import Options, Region
from mabs_dask.io.reading.tables.cells import label

if TYPE_CHECKING:
    import xarray as xr

OUTSIDE = "rows outside the region"
FILTERED = "rows that fail FILTER"
NO_ALTERNATIVE = "rows with no alternative allele"
OTHER_ALLELES = "rarer alleles at sites with more than two"
# More than a message would list.
_ENOUGH_CONTIGS = 100


@dataclass
class Findings:
    """What the selected rows have shown. Those of an input's parts add up."""

    kept: int
    seen: np.ndarray  # for each sample, whether it has a value
    shared: bool  # whether some row has values in several samples
    contigs: dict[str, None]

    @classmethod
    def none(cls, samples: int, contigs: Iterable[str] = ()) -> "Findings":
        return cls(0, np.zeros(samples, bool), samples == 1, dict.fromkeys(contigs))

    def take_in(self, block: Block) -> None:
        self.kept += len(block)
        if not (self.shared and self.seen.all()):
            observed = ~np.isnan(block.y)
            self.seen |= observed.any(axis=0)
            self.shared = self.shared or bool((observed.sum(axis=1) > 1).any())

    def add(self, other: "Findings") -> None:
        self.kept += other.kept
        self.seen |= other.seen
        self.shared |= other.shared
        if len(self.contigs) < _ENOUGH_CONTIGS:
            self.contigs |= other.contigs

    def conclude(
        self, name: str, samples: np.ndarray, joined: bool, left_out: Counter[str]
    ) -> None:
        """An error if nothing of use remains."""
        if not self.kept:
            note = f"; its contigs are {listing(self.contigs)}" if self.contigs else ""
            raise InputError(nothing_left(name, left_out) + note)
        if not self.seen.any():
            raise InputError(f"{name} has no values: every cell is missing")
        if joined and not self.shared:
            raise InputError(
                f"{name}: no variant is observed in more than one sample; check that the samples "
                "name their variants alike, and that parts of one genome name their samples alike"
            )
        if not self.seen.all():
            warn(f"{name}: no value is observed in {listing(samples[~self.seen])}; see --samples")


@dataclass(frozen=True)
class Selection:
    columns: np.ndarray | None
    options: Options
    name: str

    @classmethod
    def of(
        cls, samples: np.ndarray, options: Options, name: str, left_out: Counter[str]
    ) -> "Selection":
        return cls(sample_columns(samples, options, name, left_out), options, name)

    def among(self, samples: np.ndarray) -> np.ndarray:
        return samples if self.columns is None else samples[self.columns]

    def blocks(
        self, blocks: Iterable[Block], left_out: Counter[str], found: Findings, start: int = 0
    ) -> Iterator[Block]:
        """What remains of consecutive blocks, the first of which begins at the row `start`."""
        for block in blocks:
            if self.options.regions and len(found.contigs) < _ENOUGH_CONTIGS:
                found.contigs |= dict.fromkeys(block.labels.get("contig", ()))
            first_row, start = start, start + len(block)
            block = select_block(block, first_row, self.columns, self.options, self.name, left_out)
            found.take_in(block)
            yield block


def select(source: Source, options: Options, name: str) -> Source:
    """The stream that remains. It ends in an error if nothing of use does."""
    selection = Selection.of(source.samples, options, name, source.left_out)
    samples = selection.among(source.samples)

    def blocks() -> Iterator[Block]:
        found = Findings.none(len(samples), source.contigs)
        yield from selection.blocks(source.blocks, source.left_out, found)
        found.conclude(name, samples, source.joined, source.left_out)

    if selection.columns is None:
        return replace(source, blocks=blocks())
    extras = take_samples(source.extras, selection.columns)
    return replace(source, samples=samples, blocks=blocks(), extras=extras)


def sample_columns(
    samples: np.ndarray, options: Options, name: str, left_out: Counter[str]
) -> np.ndarray | None:
    """The columns of the chosen samples, in the order chosen; None for all."""
    if not options.samples:
        return None
    exact = {str(sample): column for column, sample in enumerate(samples)}
    folded: dict[str, list[int]] = {}
    for sample, column in exact.items():
        folded.setdefault(label(sample).casefold(), []).append(column)
    columns: dict[int, None] = {}
    for given in options.samples:
        # A comma separates names, unless a sample has it in its name.
        for wanted in [given] if given in exact else filter(str.strip, given.split(",")):
            found = [exact[wanted]] if wanted in exact else folded.get(label(wanted).casefold(), [])
            if len(found) != 1:
                raise InputError(f"{name} has no sample {wanted!r}; it has {listing(samples, 12)}")
            columns[found[0]] = None
    if not columns:
        raise InputError("--samples names no sample")
    if len(columns) < len(samples):
        left_out["samples not selected"] += len(samples) - len(columns)
    return np.array(list(columns))


def take_samples(extras: "xr.Dataset", columns: np.ndarray) -> "xr.Dataset":
    return extras.isel(samples=columns, missing_dims="ignore")


def select_block(
    block: Block,
    first_row: int,
    columns: np.ndarray | None,
    options: Options,
    name: str,
    left_out: Counter[str],
    labelled: bool | None = None,
) -> Block:
    """Apply the selection to one block. `labelled` says so where its labels were not read."""
    if labelled is None:
        labelled = any(values.ndim == 1 for values in block.labels.values())
    if not labelled and options.selects_rows:
        # Without labels, only its number tells which row of the input a row was.
        numbers = np.arange(first_row, first_row + len(block))
        block, labelled = replace(block, labels={**block.labels, "variants": numbers}), True
    if columns is not None:
        block = block.columns(columns)
    if options.regions:
        if "contig" not in block.labels or "position" not in block.labels:
            raise InputError(f"--region needs contigs and positions, and {name} has none")
        block = within(options.regions, block, left_out)
    if options.diploid_only:
        if (odd := block.not_diploid()) is None:
            raise InputError(f"--diploid-only needs copy numbers, and {name} has none")
        block = block.without(odd, "rows that are not diploid", left_out)
    if options.min_depth > 1:
        block = _mask_shallow(block, options.min_depth, name, left_out)
    if block.depth is not None and labelled:
        block = block.without(~block.depth.any(axis=1), "rows with no usable reads", left_out)
    if options.keep_invariant is False:
        unobserved = np.isnan(block.y)
        fixed = [((block.y == value) | unobserved).all(axis=1) for value in (0, 1)]
        block = block.without(fixed[0] | fixed[1], "invariant rows", left_out)
    return block


def nothing_left(name: str, left_out: Counter[str]) -> str:
    left_out = +left_out
    reasons = "; ".join(f"{reason}: {count:,}" for reason, count in left_out.items())
    hint = ", see --keep-filtered" if FILTERED in left_out else ""
    return f"{name}: no rows are left ({reasons}){hint}" if reasons else f"{name} has no rows"


def within(regions: Iterable[Region], block: Block, left_out: Counter[str]) -> Block:
    return block.without(~in_regions(block.labels, regions), OUTSIDE, left_out)


def in_regions(labels: Mapping[str, np.ndarray], regions: Iterable[Region]) -> np.ndarray:
    (contigs, codes), position = coded(labels["contig"].tolist()), labels["position"]
    plain = np.array(list(map(plain_contig, contigs)), object)
    inside = np.zeros(len(codes), bool)
    for region in regions:
        if (named := plain == plain_contig(region.contig)).any():
            inside |= named[codes] & (position >= region.start) & (position <= region.end)
    return inside


def plain_contig(contig: object) -> str:
    return str(contig).casefold().removeprefix("chr")


def _mask_shallow(block: Block, min_depth: int, name: str, left_out: Counter[str]) -> Block:
    if block.depth is None:
        raise InputError(f"--min-depth needs read depths, and {name} has none; see --depth")
    shallow = (block.depth > 0) & (block.depth < min_depth)
    if not shallow.any():
        return block
    left_out[f"cells with fewer than {min_depth} reads"] += int(shallow.sum())
    return replace(
        block, y=np.where(shallow, np.nan, block.y), depth=np.where(shallow, 0, block.depth)
    )
