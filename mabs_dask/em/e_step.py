"""The E-step on one block: label its rows, and sum what the M-step needs."""

from collections.abc import Callable

import numpy as np

from mabs_dask.kernels.gaussian.step import gaussian_step
from mabs_dask.kernels.letters.step import letters_step
from mabs_dask.kernels.reads.step import reads_step
from mabs_dask.kernels.streams import streams_step
from mabs_dask.kernels.table import NO_WEIGHT
from mabs_dask.model.cells import Cells, Sample
from mabs_dask.model.likelihoods.gaussian import Gaussian
from mabs_dask.model.likelihoods.reads import Reads
from mabs_dask.model.mixture import Mixture
from mabs_dask.model.patterns.lattice import Lattice
from mabs_dask.model.patterns.letters import Letters
from mabs_dask.model.patterns.streams import Streams
from mabs_dask.model.sums import Labels, Moments

# Each likelihood's kernel for a table of patterns. It fills the labels, and may add its own.
_KERNELS: dict[type, Callable[..., tuple[Moments, Labels]]] = {
    Gaussian: gaussian_step,
    Reads: reads_step,
}


def e_step(
    cells: Cells, mixture: Mixture, weight: np.ndarray = NO_WEIGHT, by_entry: bool = False
) -> tuple[Moments, Labels]:
    """`weight` says how many rows each stands for. `by_entry` asks for each entry's confidence,
    which a step without a table has anyway, or for a clone's row its chance of being clonal."""
    if isinstance(mixture.patterns, Letters):
        return letters_step(cells, mixture, weight)
    if isinstance(mixture.patterns, Streams):
        return streams_step(cells, mixture, weight, by_entry)
    labels = Labels.blank(len(cells))
    if by_entry and isinstance(mixture.patterns, Lattice):
        labels.extras["entry_confidence"] = np.empty((len(cells), mixture.m), np.float32)
    elif by_entry:
        labels.extras["clonal"] = np.empty(len(cells), np.float32)
    return _KERNELS[type(mixture.noise)](mixture.noise, cells, mixture, weight, labels)


def sample_step(sample: Sample, mixture: Mixture) -> tuple[Moments, Labels]:
    return e_step(sample.cells, mixture, sample.weight)
