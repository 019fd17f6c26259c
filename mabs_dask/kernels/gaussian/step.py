"""One Gaussian step on one block, by whichever kernel is quicker."""

import math

import numpy as np

from mabs_dask.kernels.entries import entries_of
from mabs_dask.kernels.gaussian.exhaustive import exhaustive_step
from mabs_dask.kernels.gaussian.general import general_step
from mabs_dask.kernels.gaussian.records import Block, Noise, StepSums, Verdicts
from mabs_dask.kernels.table import NO_DEPTH, centres_of, unpack
from mabs_dask.model.cells import Cells
from mabs_dask.model.likelihoods.gaussian import Gaussian, GaussianSums, Shape
from mabs_dask.model.likelihoods.outliers import OutlierSums
from mabs_dask.model.mixture import Mixture
from mabs_dask.model.numbers import TINY
from mabs_dask.model.sums import Labels, Moments

# Above this many patterns, walking the tree of patterns is quicker than scoring them all.
_MOST_SCORED = 512


def gaussian_step(
    noise: Gaussian, cells: Cells, mixture: Mixture, weight: np.ndarray, labels: Labels
) -> tuple[Moments, Labels]:
    family, (m, samples), terms = mixture.family, mixture.weights.shape, len(noise.terms)
    block = Block(cells.y, NO_DEPTH if cells.depth is None else cells.depth, weight)
    centres = centres_of(mixture, math.log1p(-noise.outlier_share))
    given = Noise(
        shape=Shape(*np.array(noise.shape(family), np.float32)),
        scale=noise.scale.astype(np.float32),
        outlier_mean=family.means.astype(np.float32),
        outlier_variance=(family.variances * noise.outlier_width).astype(np.float32),
        outlier_prior=math.log(noise.outlier_share or TINY),
        fractions=noise.fractions,
        even=family.complete and noise.even,
        hard=family.hard,
    )
    sums = StepSums(
        counts=np.zeros(len(centres.table)),
        gram=np.zeros(((m + 1) * (m + 2) // 2, samples)),
        gradient=np.zeros((m + 1, samples)),
        squares=np.zeros(samples),
        seen=np.zeros((terms, samples)),
        due=np.zeros((terms, samples)),
    )
    kernel = exhaustive_step if given.even and len(sums.counts) <= _MOST_SCORED else general_step
    verdicts = Verdicts(labels.pattern, labels.confidence, labels.outlier, entries_of(labels))
    totals = kernel(block, centres, given, verdicts, sums)

    gram, cross = unpack(sums.gram, sums.gradient, family.alphabet[0], mixture.coefficients)
    own = GaussianSums(
        squares=sums.squares,
        seen=sums.seen,
        due=sums.due,
        outliers=OutlierSums(totals.outliers, totals.gain),
        outlier_cells=totals.cells,
        outlier_squares=totals.squares * noise.outlier_width,
    )
    return Moments(gram, cross, sums.counts, own, totals.log_likelihood), labels
