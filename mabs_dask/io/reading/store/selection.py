"""Keeping some samples, sites and cells, and counting the rest."""

from collections import Counter
from collections.abc import Collection
from dataclasses import dataclass, replace

import numpy as np

from mabs_dask.errors import InputError
from mabs_dask.io.reading.alleles import LIKE_ERRORS, WEAK
from mabs_dask.io.reading.blocks import Block, listing
from mabs_dask.io.reading.options import FILTERED, Options
from mabs_dask.io.reading.sites import has_sites, within
from mabs_dask.io.reading.source import Source, sample_columns


@dataclass(frozen=True)
class Selection:
    """`columns` are those of the chosen samples; None for all."""

    columns: np.ndarray | None
    options: Options
    name: str
    # Whether rows have labels, where that cannot be seen from blocks which are read without them.
    labelled: bool | None = None

    def __call__(self, block: Block, first_row: int, left_out: Counter[str]) -> Block:
        """What remains of a block that begins at this row of the input."""
        options, name, labelled = self.options, self.name, self.labelled
        if labelled is None:
            labelled = any(values.ndim == 1 for values in block.unlabelled(WEAK).labels.values())
        if not labelled and options.selects_rows:
            # Without labels, only its number tells which row of the input a row was.
            block = block.labelled({"variants": np.arange(first_row, first_row + len(block))})
            labelled = True
        if self.columns is not None:
            block = block.columns(self.columns)
        if options.regions:
            if not has_sites(block.labels):
                raise InputError(f"--region needs contigs and positions, and {name} has none")
            block = within(options.regions, block, left_out)
        if WEAK in block.labels:
            block = block.unlabelled(WEAK).without(block.labels[WEAK], LIKE_ERRORS, left_out)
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

    @property
    def needs(self) -> tuple[str, ...]:
        """The labels that it looks at."""
        return ("contig", "position") if self.options.regions else ()


def select(source: Source, options: Options, name: str) -> tuple[Source, Selection]:
    """The source with the names and facts of the chosen samples, and what to do to its blocks."""
    columns = sample_columns(source.samples, options, name, source.left_out)
    labelled = bool(set(source.in_place.labels) - {"true_sources"}) if source.in_place else None
    if columns is not None:
        extras = source.extras
        extras = None if extras is None else extras.isel(samples=columns, missing_dims="ignore")
        source = replace(source, samples=source.samples[columns], extras=extras)
    return source, Selection(columns, options, name, labelled)


def settle_counts(source: Source, name: str, kept: int, contigs: Collection[str] = ()) -> None:
    """Once all parts are counted: the source's own checks, or an error if no row is `kept`."""
    if kept:
        for check in source.checks:
            check(source.left_out)
    for own in [reason for reason in source.left_out if reason.startswith("@")]:
        del source.left_out[own]
    if not kept:
        reasons = "; ".join(f"{why}: {count:,}" for why, count in (+source.left_out).items())
        hint = ", see --keep-filtered" if source.left_out[FILTERED] > 0 else ""
        cause = f"{name}: no rows are left ({reasons}){hint}" if reasons else f"{name} has no rows"
        raise InputError(cause + (f"; its contigs are {listing(contigs)}" if contigs else ""))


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
