"""One Lloyd or EM step over all rows, which can label and write them in the same read."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from mabs_dask.em.e_step import e_step
from mabs_dask.kernels.sketch import uniform_keys
from mabs_dask.kernels.tally import block_tally
from mabs_dask.model.cells import Cells, Sample
from mabs_dask.model.mixture import Mixture
from mabs_dask.model.sums import Labels, Moments, Sums, Tally
from mabs_dask.passes.blocks import Blocks
from mabs_dask.passes.label import Labeller, Writer
from mabs_dask.variables import SetAside

# Of the rows that the noise took, a pass brings back this many.
_UNEXPLAINED_ROWS = 256


@dataclass(frozen=True)
class Unexplained:
    """A fair few of the rows that were set aside, and then of those with stray reads."""

    rows: Sample
    reasons: np.ndarray  # each one's `SetAside`

    def __add__(self, other: "Unexplained") -> "Unexplained":
        rows, reasons = self.rows + other.rows, np.append(self.reasons, other.reasons)
        few = _first(rows.priority, reasons)
        return Unexplained(rows.take(few), reasons[few])

    @staticmethod
    def of(start: int, cells: Cells, labels: Labels) -> "Unexplained":
        rows = np.flatnonzero(~labels.ordinary)
        keys, reasons = uniform_keys(start, len(cells), 0), labels.extras["set_aside"]
        rows = rows[_first(keys[rows], reasons[rows])]
        sample = Sample(start + rows, cells[rows], np.ones(len(rows), np.float32), keys[rows])
        return Unexplained(sample, reasons[rows])


def _first(keys: np.ndarray, reasons: np.ndarray) -> np.ndarray:
    return np.lexsort((keys, reasons == SetAside.KEPT))[:_UNEXPLAINED_ROWS]


@dataclass(frozen=True)
class Labelled(Sums):
    moments: Moments
    tally: Tally
    unexplained: Unexplained


def step_pass(blocks: Blocks, stage: str, mixture: Mixture) -> Moments:
    return blocks.total(stage, partial(_step, mixture))


def labelling_pass(
    blocks: Blocks, stage: str, labeller: Labeller, write: Writer | None
) -> Labelled:
    return blocks.total(stage, partial(labelling_step, labeller, write))


def _step(mixture: Mixture, start: int, cells: Cells) -> Moments:
    return e_step(cells.used(mixture.family.counted), mixture)[0]


def labelling_step(labeller: Labeller, write: Writer | None, start: int, cells: Cells) -> Labelled:
    used, moments, labels = labeller.step(cells)
    if write is not None:
        write(start, labeller.rows(start, labels))
    tally = block_tally(used, labeller.mixture, labels)
    return Labelled(moments, tally, Unexplained.of(start, cells, labels))
