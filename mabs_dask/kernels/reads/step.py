"""One step on one block of read counts.

The sums are those of Fisher scoring: a cell's working value is its centre plus its slope over its
weight. They come from tables by count where those pay, and otherwise from shortlists.
"""

from dataclasses import replace
from functools import reduce
from operator import add

import numpy as np

from mabs_dask.kernels.reads.by_count.step import Lookup, lookup_of, lookup_step
from mabs_dask.kernels.reads.classes import Plan, make_plan
from mabs_dask.kernels.reads.shortlisted import TILE_CELLS, tile_step
from mabs_dask.kernels.vector import f32
from mabs_dask.model.cells import Cells
from mabs_dask.model.likelihoods.reads import Reads
from mabs_dask.model.mixture import Mixture
from mabs_dask.model.sums import Labels, Moments
from mabs_dask.model.threads import even_parts, side_by_side


def reads_step(
    noise: Reads, cells: Cells, mixture: Mixture, weight: np.ndarray, labels: Labels
) -> tuple[Moments, Labels]:
    plan = make_plan(noise, mixture)
    labels.extras["stray"] = np.zeros(len(cells), f32)
    if noise.copies is not None:
        labels.extras["multiplicity"] = np.empty_like(cells.y)
    grouped = plan.own_lines < len(plan.centres.table)
    if noise.copies is not None or noise.capture or grouped:
        labels = replace(labels, shown=np.empty_like(cells.y))
    weight = weight if len(weight) else np.ones(len(cells), f32)
    plain = labels.shown is None and cells.cluster is None and "clonal" not in labels.extras
    if not plain or (lookup := lookup_of(plan, cells)) is None:
        moments = _shortlisted(plan, cells, weight, labels)
    else:
        moments = _looked_up(plan, lookup, cells, weight, labels)

    if grouped:
        strange = labels.extras["grouped"] = (labels.pattern >= plan.own_lines) & ~labels.outlier
        labels.outlier[strange], labels.confidence[strange] = True, 0
    if noise.copies is not None and cells.copy_width < cells.y.shape[1]:
        middle = np.sort(labels.extras["multiplicity"], 1)[:, cells.y.shape[1] // 2]
        labels.extras["multiplicity"] = middle
    # More letters are the multiplicities themselves, and a ready-made factor hides them.
    if len(mixture.family.alphabet) > 2 or (noise.copies and noise.copies.ready_made):
        labels.extras.pop("multiplicity", None)
    return moments, labels


def _shortlisted(plan: Plan, cells: Cells, weight: np.ndarray, labels: Labels) -> Moments:
    tiles = even_parts(len(cells), max(TILE_CELLS // cells.y.shape[1], 1))
    return reduce(
        add, side_by_side(lambda x: tile_step(plan, cells[x], weight[x], labels[x]), tiles)
    )


def _looked_up(
    plan: Plan, lookup: Lookup, cells: Cells, weight: np.ndarray, labels: Labels
) -> Moments:
    moments, deep = lookup_step(plan, lookup, cells, weight, labels)
    if len(deep):
        extras = {name: np.zeros_like(x[deep]) for name, x in labels.extras.items()}
        own = Labels.blank(len(deep), **extras)
        moments += _shortlisted(plan, cells[deep], weight[deep], own)
        labels.pattern[deep], labels.confidence[deep] = own.pattern, own.confidence
        labels.outlier[deep] = own.outlier
        for name, values in extras.items():
            labels.extras[name][deep] = values
    return moments
