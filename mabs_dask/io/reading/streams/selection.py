"""Keeping some samples, sites and cells, and counting the rest."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd
import xarray as xr

from mabs_dask.errors import InputError
from mabs_dask.io.reading.blocks import Block, Source, listing
from mabs_dask.io.reading.notes import warn
from mabs_dask.io.reading.options import Options, Region
from mabs_dask.io.reading.tables.cells import label

FILTERED = "rows that fail FILTER"
NO_ALTERNATIVE = "rows with no alternative allele"
OTHER_ALLELES = "rarer alleles at sites with more than two"


def select(source: Source, options: Options, name: str) -> Source:
    """The stream that remains. It ends in an error if nothing of use does."""
    columns = sample_columns(source.samples, options, name, source.left_out)

    def blocks() -> Iterator[Block]:
        start = kept = 0
        contigs: dict[str, None] = {}
        samples = source.samples if columns is None else source.samples[columns]
        seen = np.zeros(len(samples), bool)
        shared = not source.joined or len(samples) == 1
        for block in source.blocks:
            if options.regions and len(contigs) < 100:
                contigs.update(dict.fromkeys(pd.unique(block.labels.get("contig", block.y[:0, 0]))))
            first_row, start = start, start + len(block)
            block = select_block(block, first_row, columns, options, name, source.left_out)
            kept += len(block)
            if not (shared and seen.all()):
                observed = ~np.isnan(block.y)
                seen |= observed.any(axis=0)
                shared = shared or bool((observed.sum(axis=1) > 1).any())
            yield block
        if not kept:
            note = f"; its contigs are {listing(contigs)}" if contigs else ""
            raise InputError(nothing_left(name, source.left_out) + note)
        if not seen.any():
            raise InputError(f"{name} has no values: every cell is missing")
        if not shared:
            raise InputError(
                f"{name}: no variant is observed in more than one sample; check that the samples "
                "name their variants alike, and concatenate files that hold parts of one genome"
            )
        if not seen.all():
            warn(f"{name}: no value is observed in {listing(samples[~seen])}; see --samples")

    if columns is None:
        return replace(source, blocks=blocks())
    extras = take_samples(source.extras, columns)
    return replace(source, samples=source.samples[columns], blocks=blocks(), extras=extras)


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


def take_samples(extras: xr.Dataset, columns: np.ndarray) -> xr.Dataset:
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
        inside = _in_regions(block, options.regions, name)
        block = block.without(~inside, "rows outside the region", left_out)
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
    reasons = "; ".join(f"{reason}: {count:,}" for reason, count in left_out.items())
    hint = ", see --keep-filtered" if FILTERED in left_out else ""
    return f"{name}: no rows are left ({reasons}){hint}" if reasons else f"{name} has no rows"


def _in_regions(block: Block, regions: tuple[Region, ...], name: str) -> np.ndarray:
    if "contig" not in block.labels or "position" not in block.labels:
        raise InputError(f"--region needs contigs and positions, and {name} has none")
    codes, contigs = pd.factorize(block.labels["contig"])
    plain = np.array([plain_contig(contig) for contig in contigs], dtype=object)
    position = block.labels["position"]
    inside = np.zeros(len(block), bool)
    for region in regions:
        on_contig = (plain == plain_contig(region.contig))[codes]
        inside |= on_contig & (position >= region.start) & (position <= region.end)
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
