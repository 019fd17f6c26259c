"""Run as a program, this compiles what every fit needs after its first step, into the cache.

Numba compiles on one core. So a first `mabs fit` starts this beside it, and compiles the step.
"""

import gc

import numpy as np

from mabs_dask.kernels.tally import block_tally
from mabs_dask.model.cells import Cells, Sample
from mabs_dask.model.likelihoods.choice import choose_likelihood, describe_family
from mabs_dask.model.matching import shift
from mabs_dask.model.mixture import Mixture
from mabs_dask.model.patterns.lattice import Lattice
from mabs_dask.model.sums import Labels, Moments
from mabs_dask.model.weights import project


def rehearse() -> None:
    """Call each on two rows, in the order in which a fit comes to need them."""
    cells, ones = Cells(np.eye(2, dtype=np.float32)), np.ones(2, np.float32)
    sample = Sample(np.arange(2), cells, ones, ones)
    family = describe_family(
        sample, np.array([0.0, 1.0]), "simplex", hard=False, with_bias=False, complete=True
    )
    weights = project(np.ones((1, 2)), family.constraint)
    patterns = Lattice.even(2, 1).updated(np.ones(2))[0]
    mixture = Mixture(family, weights, np.zeros(2), patterns, choose_likelihood(sample, family))
    shift(mixture, mixture, Moments(np.ones((2, 2, 2)), np.ones((2, 2)), np.ones(2), None, 0))
    block_tally(cells, mixture, Labels(np.zeros(2, np.uint16), ones, np.zeros(2, bool)))


if __name__ == "__main__":
    gc.disable()  # compiling makes many objects, and this process is short-lived
    rehearse()
