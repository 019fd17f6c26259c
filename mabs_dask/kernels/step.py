"""One step on one block: label its rows and sum what the next parameters need."""

from functools import lru_cache

import numpy as np

from mabs_dask.kernels.exhaustive import exhaustive_step
from mabs_dask.kernels.general import general_step
from mabs_dask.kernels.tally import tally_sums
from mabs_dask.model.alphabet import patterns
from mabs_dask.model.mixture import Labels, Mixture, Moments, Sample, Tally

# Above this many patterns, walking the tree of patterns is quicker than scoring them all.
_MOST_SCORED = 512
_NO_WEIGHT = np.empty(0, np.float32)
_NO_DEPTH = np.empty((0, 0), np.float32)

# Counts; then, about the first centre, Σ f fᵀ/v and Σ f r/v; scale sums; term sums; totals.
_Raw = tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray, np.ndarray, np.ndarray]


def sample_step(sample: Sample, mixture: Mixture) -> tuple[Moments, Labels]:
    return block_step(sample.y, sample.depth, mixture, sample.weight)


def block_step(
    y: np.ndarray, depth: np.ndarray | None, mixture: Mixture, weight: np.ndarray = _NO_WEIGHT
) -> tuple[Moments, Labels]:
    """`y` and `depth` are C-ordered float32, and `weight` says how many rows each stands for."""
    n = len(y)
    labels = Labels(np.empty(n, np.uint16), np.empty(n, np.float32), np.empty(n, np.bool_))
    if mixture.family.even and len(mixture.log_frequency) <= _MOST_SCORED:
        raw = _exhaustive(y, weight, mixture, labels)
    else:
        raw = _general(y, _NO_DEPTH if depth is None else depth, weight, mixture, labels)
    counts, gram, gradient, scale_sums, term_sums, totals = raw

    gram, gradient = _in_letters(gram, gradient, mixture)
    cross = gradient + np.einsum("jab,bj->aj", gram, mixture.coefficients)
    totals[2] *= mixture.outlier_width
    return Moments(gram, cross, counts, scale_sums, term_sums, totals[:4], totals[4]), labels


def block_tally(y: np.ndarray, depth: np.ndarray | None, mixture: Mixture, labels: Labels) -> Tally:
    """Unweighted sums over a labelled block, outliers included."""
    table, origin = _shared(mixture)[:2]
    packed, gradient, squares, counts, doubt = tally_sums(
        y,
        _NO_DEPTH if depth is None else depth,
        mixture.family.complete,
        table,
        np.ascontiguousarray(-np.concatenate([mixture.weights, origin[None]]).T, np.float32),
        labels.codes,
        labels.confidence,
        labels.outlier,
    )
    size = mixture.m + 1
    gram = np.broadcast_to(packed.T[:, _triangle(size)], (y.shape[1], size, size))
    gram, gradient = _in_letters(gram, gradient, mixture)
    return Tally(gram, gradient, counts, squares, len(y) - int(counts.sum()), doubt)


def _in_letters(
    gram: np.ndarray, gradient: np.ndarray, mixture: Mixture
) -> tuple[np.ndarray, np.ndarray]:
    """Undo the kernels' counting of letters from the lowest."""
    lowest = mixture.family.alphabet[0]
    if lowest == 0:
        return gram, gradient
    back = np.eye(mixture.m + 1)
    back[:-1, -1] = lowest
    return back @ gram @ back.T, back @ gradient


@lru_cache(maxsize=32)
def _table(alphabet: tuple[float, ...], m: int) -> np.ndarray:
    return patterns((np.array(alphabet) - alphabet[0]).astype(np.float32), m)


@lru_cache(maxsize=32)
def _triangle(size: int) -> np.ndarray:
    """(size, size): where each entry of a symmetric matrix lies in its packed lower triangle."""
    row, column = np.indices((size, size))
    high = np.maximum(row, column)
    return high * (high + 1) // 2 + np.minimum(row, column)


def _shared(mixture: Mixture) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray, float]:
    """Patterns, first centre, outliers' variance, and the log priors of patterns and outliers."""
    family = mixture.family
    return (
        _table(tuple(family.alphabet.tolist()), mixture.m),
        mixture.bias + family.alphabet[0] * mixture.weights.sum(0),
        family.outlier_variance * mixture.outlier_width,
        mixture.log_frequency + np.log1p(-mixture.outlier_share),
        float(np.log(mixture.outlier_share or 1e-300)),
    )


def _exhaustive(y: np.ndarray, weight: np.ndarray, mixture: Mixture, labels: Labels) -> _Raw:
    family, m = mixture.family, mixture.m
    table, origin, broad, log_prior, outlier_prior = _shared(mixture)
    variance = mixture.scale + family.least_variance
    peak = -np.log(2 * np.pi * variance).sum() / 2
    counts, outer, gradient, squares, totals = exhaustive_step(
        y,
        weight,
        table,
        mixture.weights.astype(np.float32, order="C"),
        np.array([origin, 1 / variance, family.outlier_mean, 1 / broad], np.float32),
        log_prior.astype(np.float32),
        outlier_prior - np.log(2 * np.pi * broad).sum() / 2 - peak,
        len(family.alphabet),
        family.hard,
        labels.codes,
        labels.confidence,
        labels.outlier,
    )
    rows = outer[m, m]
    totals[4] += peak * (rows + totals[0])
    gram = outer.copy()
    if not family.hard:
        # The kernel's residuals are about the posterior means; add the posterior's own spread.
        gram[:m, :m] = (table.T * counts) @ table
        spread = (gram - outer)[:m, :m] @ mixture.weights
        gradient[:m] -= spread
        squares += np.maximum((spread * mixture.weights).sum(0), 0)
    scale_sums = np.array([squares / variance, squares / variance, rows * mixture.scale / variance])
    return (
        counts,
        gram / variance[:, None, None],
        gradient / variance,
        scale_sums,
        np.zeros((2, 3)),
        totals,
    )


def _general(
    y: np.ndarray, depth: np.ndarray, weight: np.ndarray, mixture: Mixture, labels: Labels
) -> _Raw:
    family = mixture.family
    table, origin, broad, log_prior, outlier_prior = _shared(mixture)
    counts, packed, gradient, sums, totals = general_step(
        y,
        depth,
        weight,
        table,
        mixture.weights.astype(np.float32, order="C"),
        np.array([origin, mixture.scale, family.outlier_mean, broad], np.float32),
        np.concatenate([mixture.terms, mixture.floor]).astype(np.float32),
        log_prior.astype(np.float32),
        outlier_prior,
        len(family.alphabet),
        family.hard,
        family.fractions,
        family.even,
        0.6 if family.hard else 1.0,
        labels.codes,
        labels.confidence,
        labels.outlier,
    )
    if family.even:
        packed = packed / (mixture.scale + family.least_variance)
    sides = sums[1:].reshape(2, 3, -1)
    scale_sums, term_sums = np.concatenate([sums[:1], mixture.terms @ sides]), sides.sum(2)
    return counts, packed.T[:, _triangle(mixture.m + 1)], gradient, scale_sums, term_sums, totals
