"""One Lloyd or EM step over all rows, which can label and write them in the same read."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from mabs_dask.em.e_step import e_step
from mabs_dask.kernels.sketch import uniform_keys
from mabs_dask.kernels.tally import block_tally
from mabs_dask.model.cells import Cells, Sample
from mabs_dask.model.mixture import Mixture
from mabs_dask.model.sums import Labels, Moments, Tally
from mabs_dask.passes.blocks import Blocks
from mabs_dask.passes.label import Labeller, Writer

# Of the rows that the noise took, a pass brings back this many.
_SET_ASIDE_ROWS = 256


@dataclass(frozen=True)
class Labelled:
    moments: Moments
    tally: Tally
    set_aside: Sample  # a fair few of the rows that are not plain noise about their centres

    @staticmethod
    def of(
        start: int, cells: Cells, mixture: Mixture, moments: Moments, labels: Labels
    ) -> "Labelled":
        rows = np.flatnonzero(~labels.ordinary)
        keys = uniform_keys(start, len(cells), 0)[rows]
        few = np.argsort(keys, kind="stable")[:_SET_ASIDE_ROWS]
        aside = Sample(start + rows[few], cells[rows[few]], np.ones(len(few), "f4"), keys[few])
        return Labelled(moments, block_tally(cells, mixture, labels), aside)

    def __add__(self, other: "Labelled") -> "Labelled":
        aside = (self.set_aside + other.set_aside).first(_SET_ASIDE_ROWS)
        return Labelled(self.moments + other.moments, self.tally + other.tally, aside)


def step_pass(blocks: Blocks, stage: str, mixture: Mixture) -> Moments:
    return blocks.total(stage, partial(_step, mixture))


def labelling_pass(
    blocks: Blocks, stage: str, labeller: Labeller, write: Writer | None
) -> Labelled:
    return blocks.total(stage, partial(labelling_step, labeller, write))


def _step(mixture: Mixture, start: int, cells: Cells) -> Moments:
    return e_step(cells, mixture)[0]


def labelling_step(labeller: Labeller, write: Writer | None, start: int, cells: Cells) -> Labelled:
    moments, labels = labeller.step(cells)
    if write is not None:
        write(start, labeller.rows(start, labels))
    return Labelled.of(start, cells, labeller.mixture, moments, labels)
