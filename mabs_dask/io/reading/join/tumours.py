"""Putting the purities and copy numbers that flags give in place of those that the input has."""

from collections import Counter
from collections.abc import Collection
from dataclasses import replace
from functools import partial

import numpy as np
import xarray as xr

from mabs_dask.io.reading.blocks import COPIES, Block, listing
from mabs_dask.io.reading.notes import warn
from mabs_dask.io.reading.options import Options
from mabs_dask.io.reading.source import Source
from mabs_dask.io.reading.tables.purity import given_purity
from mabs_dask.io.reading.tables.segments import SITE_LABELS, Segments, read_segments

_COVERED = "@variants in a segment"


def with_tumour_facts(source: Source, chosen: Collection[str], options: Options) -> Source:
    """Only the `chosen` samples are warned of."""
    samples = list(map(str, source.samples))
    extras = xr.Dataset() if source.extras is None else source.extras
    if options.copy_number is False:
        extras = extras.drop_vars("purity", errors="ignore")
    if options.purity is not None:
        purity = given_purity(samples, options)
        purity = np.where(np.isnan(purity), extras.get("purity", np.nan), purity)
        if unknown := [
            samples[i] for i in np.flatnonzero(np.isnan(purity)) if samples[i] in chosen
        ]:
            warn(f"--purity gives none for {listing(unknown)}")
        if not np.isnan(purity).all():
            extras = extras.assign(purity=("samples", purity.astype(np.float32)))
    source = replace(source, extras=extras)
    if options.copy_number is None:
        return source
    if options.copy_number is False:
        return _without_copies(source)
    segments = read_segments(options.copy_number, samples, options)
    if unlisted := [sample for sample in segments.unlisted() if sample in chosen]:
        warn(f"{segments.file.name} has no segments of {listing(unlisted)}")
    source = source.then(partial(_looked_up, segments), SITE_LABELS)
    return replace(source, checks=(*source.checks, partial(_check_covered, segments)))


def _without_copies(source: Source) -> Source:
    changed = source.then(lambda block, _: replace(block, copies={}))
    if not (changed.in_place and source.in_place and source.in_place.arrays):
        return changed
    arrays = {name: array for name, array in source.in_place.arrays.items() if name not in COPIES}
    return replace(changed, in_place=replace(changed.in_place, arrays=arrays))


def _looked_up(segments: Segments, block: Block, tally: Counter[str]) -> Block:
    found = segments.look_up(block)
    tally[_COVERED] += int((~np.isnan(found["minor_cn"])).sum())
    normal = {name: values for name, values in block.copies.items() if name == "normal_cn"}
    return replace(block, copies=normal | found)


def _check_covered(segments: Segments, tally: Counter[str]) -> None:
    if not tally[_COVERED]:
        raise segments.file.error(
            f"none of the variants lies in its segments, on {listing(segments.tracks)}; variants "
            "need a contig and a position, or a name such as 7:140453136"
        )
