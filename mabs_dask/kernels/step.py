"""One step on one block: label its rows and sum what the next parameters need."""

from collections.abc import Callable

import numpy as np

from mabs_dask.kernels.gaussian.step import gaussian_step
from mabs_dask.kernels.letters.step import letters_step
from mabs_dask.kernels.reads.step import reads_step
from mabs_dask.kernels.table import NO_WEIGHT
from mabs_dask.model.cells import Cells, Sample
from mabs_dask.model.likelihoods.gaussian import Gaussian
from mabs_dask.model.likelihoods.reads import Reads
from mabs_dask.model.mixture import Mixture
from mabs_dask.model.patterns.letters import Letters
from mabs_dask.model.sums import Labels, Moments

# Each likelihood's kernel for a table of patterns.
_KERNELS: dict[type, Callable[..., tuple[Moments, Labels]]] = {
    Gaussian: gaussian_step,
    Reads: reads_step,
}


def block_step(
    cells: Cells, mixture: Mixture, weight: np.ndarray = NO_WEIGHT
) -> tuple[Moments, Labels]:
    """`weight` says how many rows each stands for."""
    if isinstance(mixture.patterns, Letters):
        return letters_step(cells, mixture, weight)
    return _KERNELS[type(mixture.noise)](mixture.noise, cells, mixture, weight)


def sample_step(sample: Sample, mixture: Mixture) -> tuple[Moments, Labels]:
    return block_step(sample.cells, mixture, sample.weight)
