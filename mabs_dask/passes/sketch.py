"""The first pass: the randomized SVD, column statistics and a bounded sample, in one read."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from mabs_dask.errors import InputError
from mabs_dask.kernels.sketch import block_sketch
from mabs_dask.model.cells import Cells
from mabs_dask.model.spectral.sketch import Pilot, Sketch, Survey, make_pilot, survey
from mabs_dask.passes.blocks import Blocks
from mabs_dask.passes.label import Labeller, Writer
from mabs_dask.passes.step import Labelled, labelling_step

# The pilot sees about this many cells, in rows within these bounds.
_PILOT_CELLS, _PILOT_ROWS = 2_000_000, (64, 2048)


def survey_pass(blocks: Blocks, sample_rows: int, seed: int) -> Survey:
    pilot = _pilot(blocks, sample_rows, seed)
    sketch = blocks.total("sketch", partial(block_sketch, pilot=pilot))
    if not sketch.cells.any():
        raise InputError("the data has no observed value: every cell is NaN or has depth 0")
    return survey(sketch, pilot, blocks.y.shape[0])


def labelling_survey_pass(
    blocks: Blocks, sample_rows: int, seed: int, labeller: Labeller, write: Writer | None
) -> tuple[Survey, Labelled | None]:
    """Also a labelling step; None if the data has gaps, and the fit is one of complete data."""
    pilot = _pilot(blocks, sample_rows, seed)
    both = blocks.total("sketch", partial(_sketch_and_step, pilot, labeller, write))
    return survey(both.sketch, pilot, blocks.y.shape[0]), both.labelled


def _pilot(blocks: Blocks, sample_rows: int, seed: int) -> Pilot:
    n, samples = blocks.y.shape
    rows = int(np.clip(_PILOT_CELLS // samples, *_PILOT_ROWS))
    head = replace(blocks, arrays={"y": blocks.y}).head("sketch", rows)
    return make_pilot(head.y, n, sample_rows, seed)


@dataclass(frozen=True)
class _Both:
    sketch: Sketch
    labelled: Labelled | None

    def __add__(self, other: "_Both") -> "_Both":
        labelled = self.labelled and other.labelled and self.labelled + other.labelled
        return _Both(self.sketch + other.sketch, labelled)


def _sketch_and_step(
    pilot: Pilot, labeller: Labeller, write: Writer | None, start: int, cells: Cells
) -> _Both:
    sketch = block_sketch(start, cells, pilot)
    suits = sketch.cells.min() == len(cells) or not labeller.mixture.family.complete
    return _Both(sketch, labelling_step(labeller, write, start, cells) if suits else None)
