"""The first pass: the randomized SVD, column statistics and a bounded sample, in one read."""

from dataclasses import replace
from functools import partial

import numpy as np

from mabs_dask.errors import InputError
from mabs_dask.kernels.sketch import block_sketch
from mabs_dask.model.search.sketch import Survey, make_pilot, survey
from mabs_dask.passes.blocks import Blocks

# The pilot sees about this many cells, in rows within these bounds.
_PILOT_CELLS, _PILOT_ROWS = 2_000_000, (64, 2048)


def survey_pass(blocks: Blocks, sample_rows: int, seed: int) -> Survey:
    n, samples = blocks.y.shape
    rows = int(np.clip(_PILOT_CELLS // samples, *_PILOT_ROWS))
    head = replace(blocks, arrays={"y": blocks.y}).head("sketch", rows).y
    pilot = make_pilot(head, n, sample_rows, seed)
    sketch = blocks.total("sketch", partial(block_sketch, pilot=pilot))
    if not sketch.cells.any():
        raise InputError("the data has no observed value: every cell is NaN or has depth 0")
    return survey(sketch, pilot, n)
