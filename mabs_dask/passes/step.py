"""One Lloyd or EM step over all rows, which can label and write them in the same read."""

from dataclasses import dataclass
from functools import partial

from mabs_dask.kernels.step import block_step
from mabs_dask.kernels.tally import block_tally
from mabs_dask.model.cells import Cells
from mabs_dask.model.mixture import Mixture
from mabs_dask.model.sums import Moments, Sums, Tally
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
    return blocks.total(stage, partial(labelling_step, labeller, write))


def _step(mixture: Mixture, start: int, cells: Cells) -> Moments:
    return block_step(cells, mixture)[0]


def labelling_step(labeller: Labeller, write: Writer | None, start: int, cells: Cells) -> Labelled:
    moments, labels = labeller.step(cells)
    if write is not None:
        write(start, labeller.rows(start, labels))
    return Labelled(moments, block_tally(cells, labeller.mixture, labels))
