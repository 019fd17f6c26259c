"""One step on one block: label its rows and sum what the next parameters need."""

import math
from functools import lru_cache

import numpy as np

from mabs_dask.kernels.exhaustive import exhaustive_step
from mabs_dask.kernels.general import general_step
from mabs_dask.kernels.tally import tally_sums
from mabs_dask.model.alphabet import patterns
from mabs_dask.model.compiled import compiled
from mabs_dask.model.mixture import Labels, Mixture, Moments, Sample, Tally

# Above this many patterns, walking the tree of patterns is quicker than scoring them all.
_MOST_SCORED = 512
_NO_WEIGHT = np.empty(0, np.float32)
_NO_DEPTH = np.empty((0, 0), np.float32)


def sample_step(sample: Sample, mixture: Mixture) -> tuple[Moments, Labels]:
    return block_step(sample.y, sample.depth, mixture, sample.weight)


def block_step(
    y: np.ndarray, depth: np.ndarray | None, mixture: Mixture, weight: np.ndarray = _NO_WEIGHT
) -> tuple[Moments, Labels]:
    """`y` and `depth` are C-ordered float32, and `weight` says how many rows each stands for."""
    family, n = mixture.family, len(y)
    labels = Labels(np.empty(n, np.uint16), np.empty(n, np.float32), np.empty(n, np.bool_))
    table, weights, columns, log_prior = _inputs(mixture)
    model = (
        *(weight, table, weights, columns, log_prior, math.log(mixture.outlier_share or 1e-300)),
        *(len(family.alphabet), family.hard, labels.codes, labels.confidence, labels.outlier),
    )
    if family.even and len(table) <= _MOST_SCORED:
        sums = exhaustive_step(y, family.least_variance, *model)
    else:
        depth = _NO_DEPTH if depth is None else depth
        noise = np.array([*mixture.terms.tolist(), *mixture.floor], np.float32)
        sums = general_step(y, depth, noise, family.fractions, family.even, *model)
    counts, packed, gradient, noise_sums, totals = sums

    gram, cross = _unpack(packed, gradient, family.alphabet[0], mixture.weights, mixture.bias, True)
    scale_sums, term_sums = _sides(noise_sums, mixture.terms)
    totals[2] *= mixture.outlier_width
    moments = Moments(gram, cross, counts, scale_sums, term_sums, totals[:4], totals[4], totals[5])
    return moments, labels


def block_tally(y: np.ndarray, depth: np.ndarray | None, mixture: Mixture, labels: Labels) -> Tally:
    """Unweighted sums over a labelled block, outliers included."""
    table, weights, columns, _ = _inputs(mixture)
    packed, gradient, squares, counts, doubt = tally_sums(
        y,
        _NO_DEPTH if depth is None else depth,
        mixture.family.complete,
        table,
        np.ascontiguousarray(-np.concatenate([weights, columns[:1]]).T),
        labels.codes,
        labels.confidence,
        labels.outlier,
    )
    lowest = mixture.family.alphabet[0]
    gram, gradient = _unpack(packed, gradient, lowest, mixture.weights, mixture.bias, False)
    return Tally(gram, gradient, counts, squares, len(y) - int(counts.sum()), doubt)


def _inputs(mixture: Mixture) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """In float32: the patterns less the lowest letter; the weights; by sample, the first centre,
    the noise scale and the outliers' mean and variance; and the patterns' log priors."""
    family = mixture.family
    columns = np.empty((4, len(mixture.bias)), np.float32)
    lowest = family.alphabet[0]
    columns[0] = mixture.bias + lowest * mixture.weights.sum(0) if lowest else mixture.bias
    columns[1], columns[2] = mixture.scale, family.outlier_mean
    columns[3] = family.outlier_variance * mixture.outlier_width
    return (
        _table(tuple(family.alphabet.tolist()), mixture.m),
        mixture.weights.astype(np.float32, order="C"),
        columns,
        (mixture.log_frequency + math.log1p(-mixture.outlier_share)).astype(np.float32),
    )


@lru_cache(maxsize=32)
def _table(alphabet: tuple[float, ...], m: int) -> np.ndarray:
    return patterns((np.array(alphabet) - alphabet[0]).astype(np.float32), m)


@compiled
def _unpack(
    packed: np.ndarray,  # lower triangles of Σ w f fᵀ: one for each sample, or one for all
    gradient: np.ndarray,  # Σ w f r; changed in place
    lowest: float,
    weights: np.ndarray,
    bias: np.ndarray,
    to_values: bool,  # give Σ w f y rather than Σ w f r
) -> tuple[np.ndarray, np.ndarray]:
    """Whole matrices, with the lowest letter added back to f."""
    m, samples = weights.shape
    gram, last = np.empty((samples, m + 1, m + 1)), m * (m + 1) // 2
    for j in range(samples):
        column = min(j, packed.shape[1] - 1)
        for a in range(m + 1):
            up_a = lowest if a < m else 0.0
            for b in range(a + 1):
                up_b = lowest if b < m else 0.0
                value = packed[a * (a + 1) // 2 + b, column] + up_a * packed[last + b, column]
                value += up_b * (packed[last + a, column] + up_a * packed[last + m, column])
                gram[j, a, b] = gram[j, b, a] = value
            gradient[a, j] += up_a * gradient[m, j]
        for a in range(m + 1 if to_values else 0):
            gradient[a, j] += gram[j, a, m] * bias[j]
            for b in range(m):
                gradient[a, j] += gram[j, a, b] * weights[b, j]
    return gram, gradient


@compiled
def _sides(sums: np.ndarray, terms: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The noise's score equations by sample and by term, from those by both."""
    by_sample, by_term = np.zeros((3, sums.shape[1])), np.zeros((2, 3))
    for j in range(sums.shape[1]):
        by_sample[0, j] = sums[0, j]
        for side in range(2):
            for t in range(3):
                by_sample[1 + side, j] += terms[t] * sums[1 + 3 * side + t, j]
                by_term[side, t] += sums[1 + 3 * side + t, j]
    return by_sample, by_term
