"""One Lloyd or EM step over all rows, which can label and write them in the same read."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from mabs_dask.kernels.step import block_step, block_tally
from mabs_dask.model.mixture import Mixture, Moments, Sums, Tally
from mabs_dask.passes.blocks import Blocks
from mabs_dask.passes.label import Labeller, Writer


@dataclass(frozen=True)
class Labelled(Sums):
    moments: Moments
    tally: Tally


def step_pass(blocks: Blocks, stage: str, mixture: Mixture) -> Moments:
    return blocks.total(stage, partial(_step, mixture))


def labelling_pass(
    blocks: Blocks, stage: str, labeller: Labeller, write: Writer | None
) -> Labelled:
    return blocks.total(stage, partial(_labelling_step, labeller, write))


def _step(mixture: Mixture, start: int, y: np.ndarray, depth: np.ndarray | None) -> Moments:
    return block_step(y, depth, mixture)[0]


def _labelling_step(
    labeller: Labeller, write: Writer | None, start: int, y: np.ndarray, depth: np.ndarray | None
) -> Labelled:
    moments, labels = block_step(y, depth, labeller.mixture)
    if write is not None:
        write(start, labeller.rows(start, labels))
    return Labelled(moments, block_tally(y, depth, labeller.mixture, labels))
