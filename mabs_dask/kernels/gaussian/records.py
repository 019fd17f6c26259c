"""What the two Gaussian kernels are given and return."""

from typing import NamedTuple

import numpy as np

from mabs_dask.model.likelihoods.gaussian import Shape


class Block(NamedTuple):
    y: np.ndarray  # (n, M), NaN where unobserved
    depth: np.ndarray  # (n, M), or empty
    row_weight: np.ndarray  # (n,), or empty for 1


class Noise(NamedTuple):
    shape: Shape
    scale: np.ndarray  # (M,)
    outlier_mean: np.ndarray  # (M,)
    outlier_variance: np.ndarray  # (M,)
    outlier_prior: float  # a logarithm
    fractions: bool  # the variance follows p(1 − p)
    even: bool  # all rows have the same variances
    hard: bool  # a row counts for its best pattern alone, and none is an outlier


class Verdicts(NamedTuple):
    """Filled for each row."""

    pattern: np.ndarray  # its line of the table
    confidence: np.ndarray
    outlier: np.ndarray
    entries: np.ndarray  # (n, m): the confidence of each letter; or empty


class Outlying(NamedTuple):
    """Each row of a tile, taken as an outlier."""

    density: np.ndarray  # a logarithm, with the prior
    cells: np.ndarray  # how many are observed
    squares: np.ndarray  # of their standard scores


class Totals(NamedTuple):
    """Sums over rows. The first three weigh each by its chance of being an outlier."""

    outliers: float
    cells: float
    squares: float
    gain: float  # Σ −log P(no outlier)
    log_likelihood: float


class StepSums(NamedTuple):
    """f is a line of the table followed by a 1. `GaussianSums` explains the last three."""

    counts: np.ndarray  # (K,)
    gram: np.ndarray  # ((m + 1)(m + 2)/2, M): lower triangles of Σ f fᵀ/v
    gradient: np.ndarray  # (m + 1, M): Σ f r/v
    squares: np.ndarray  # (M,)
    seen: np.ndarray  # (3, M)
    due: np.ndarray  # (3, M)
