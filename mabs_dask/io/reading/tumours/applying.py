"""Putting what the flags give in place of what the input has."""

from collections import Counter
from collections.abc import Callable, Collection
from dataclasses import dataclass, replace

import numpy as np
import xarray as xr

from mabs_dask.io.reading.blocks import (
    COPIES,
    Block,
    Source,
    Stored,
    listing,
    no_extras,
    with_purity,
)
from mabs_dask.io.reading.notes import warn
from mabs_dask.io.reading.options import Options
from mabs_dask.io.reading.parts.split import Need, Split
from mabs_dask.io.reading.streams.selection import sample_columns
from mabs_dask.io.reading.tumours.purity import given_purity
from mabs_dask.io.reading.tumours.segments import SITE_LABELS, Segments, read_segments

# Of a store, so many rows show whether its sites suit the segments.
_FIRST_ROWS = 10_000


def with_tumour_facts(
    opened: Source | Stored | Split, options: Options, name: str
) -> Source | Stored | Split:
    samples = list(map(str, opened.samples))
    columns = sample_columns(opened.samples, options, name, Counter())
    chosen = set(samples if columns is None else np.take(samples, columns))
    extras = no_extras() if opened.extras is None else opened.extras
    if options.copy_number is False:
        extras = extras.drop_vars("purity", errors="ignore")
    if options.purity is not None:
        extras = _with_purity(extras, samples, chosen, options)
    opened = replace(opened, extras=extras)
    if options.copy_number is None:
        return opened
    segments = None
    if options.copy_number is not False:
        segments = read_segments(options.copy_number, samples, options)
        if unlisted := [sample for sample in segments.unlisted() if sample in chosen]:
            warn(f"{segments.file.name} has no segments of {listing(unlisted)}")
    if isinstance(opened, Stored):
        return _in_place(opened, segments)
    need = None
    if segments is not None:
        need = Need(_is_covered, str(segments.file.error(_none_inside(segments, "the variants"))))
    if isinstance(opened, Split):
        return replace(opened.then(lambda block, _: _replaced(block, segments)), need=need)
    blocks = (_replaced(block, segments) for block in opened.blocks)
    return replace(opened, blocks=blocks if need is None else need.watching(blocks))


def _with_purity(
    extras: xr.Dataset, samples: list[str], chosen: set[str], options: Options
) -> xr.Dataset:
    purity = given_purity(samples, options)
    purity = np.where(np.isnan(purity), extras.get("purity", np.nan), purity)
    if unknown := [s for s, p in zip(samples, purity, strict=True) if np.isnan(p) and s in chosen]:
        warn(f"--purity gives none for {listing(unknown)}")
    return extras.assign(with_purity(purity.tolist()).data_vars)


def _replaced(block: Block, segments: Segments | None) -> Block:
    if segments is None:
        return replace(block, copies={})
    normal = {name: values for name, values in block.copies.items() if name == "normal_cn"}
    return replace(block, copies=normal | segments.look_up(block))


def _is_covered(block: Block) -> bool:
    return not np.isnan(block.copies["minor_cn"]).all()


def _none_inside(segments: Segments, which: str) -> str:
    return (
        f"none of {which} lies in its segments, on {listing(segments.tracks)}; variants need "
        "a contig and a position, or a name such as 7:140453136"
    )


@dataclass(frozen=True)
class _Reading:
    read: Callable[[slice, Collection[str], Counter[str]], Block]
    labels: tuple[str, ...]
    segments: Segments | None

    def __call__(self, rows: slice, labels: Collection[str], left_out: Counter[str]) -> Block:
        return _replaced(self.read(rows, {*labels, *self.labels}, left_out), self.segments)


def _in_place(stored: Stored, segments: Segments | None) -> Stored:
    """The workers look the sites up as they read them."""
    if segments is None:
        arrays = stored.arrays and {n: a for n, a in stored.arrays.items() if n not in COPIES}
        return replace(stored, read=_Reading(stored.read, (), None), arrays=arrays)
    read = _Reading(stored.read, tuple(n for n in SITE_LABELS if n in stored.labels), segments)
    if not _is_covered(read(slice(0, _FIRST_ROWS), (), Counter())):
        if stored.n_rows <= _FIRST_ROWS or not read.labels:
            raise segments.file.error(_none_inside(segments, "the variants"))
        warn(
            f"{segments.file.name}: {_none_inside(segments, f'the first {_FIRST_ROWS:,} variants')}"
        )
    return replace(stored, read=read, arrays=None)
