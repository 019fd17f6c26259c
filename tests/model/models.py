"""The estimator's own records, made straight from arrays."""

import numpy as np

from mabs_dask.em.loop import EM
from mabs_dask.model.cells import Cells, Sample
from mabs_dask.model.likelihoods.choice import choose_likelihood, describe_family
from mabs_dask.model.mixture import Mixture
from mabs_dask.model.patterns.lattice import Lattice


def sample_of(truth):
    n = len(truth.y)
    depth = None if truth.depth is None else truth.depth.astype(np.float32)
    cells = Cells(truth.y.astype(np.float32), depth)
    return Sample(np.arange(n), cells, np.ones(n, np.float32), np.random.default_rng(0).random(n))


def mixture_of(truth, variance, weights=None, hard=False, bias=None):
    """The model that a fit would choose, at the true weights unless others are given."""
    sample, alphabet = sample_of(truth), np.array(truth.alphabet, float)
    family = describe_family(
        sample,
        alphabet,
        truth.constraint,
        hard=hard,
        with_bias=bias is not None,
        complete=bool(sample.cells.seen.all()),
    )
    offsets = np.full(truth.y.shape[1], bias or 0.0)
    patterns, noise = Lattice.even(len(alphabet), 0), choose_likelihood(sample, family)
    blank = Mixture(family, truth.weights[:0], offsets, patterns, noise)
    return blank.started(truth.weights if weights is None else weights, offsets, variance)


def evaluator(truth):
    return EM(sample_of(truth))
