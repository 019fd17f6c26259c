"""One step on complex letters, by the Gaussian kernels.

A stream with the gains h is two real components with the weights h and i·h, on the grid that holds
its letters. Where all streams do not fit in one table, groups that do take turns, each with the
others' letters taken off the data.
"""

import math
from dataclasses import replace
from functools import lru_cache

import numpy as np

from mabs_dask.kernels.gaussian.step import gaussian_step
from mabs_dask.kernels.table import NO_WEIGHT
from mabs_dask.model.cells import Cells
from mabs_dask.model.constellation import Constellation, as_complex, as_pairs, constellation
from mabs_dask.model.likelihoods.gaussian import Gaussian
from mabs_dask.model.mixture import Mixture
from mabs_dask.model.numbers import SINGLE_ROUNDING
from mabs_dask.model.patterns.lattice import Lattice, all_letters, max_components
from mabs_dask.model.sums import Labels, Moments

# The log frequency of a place on the grid that has no letter. Float32 can still add a few.
_NEVER = -1e30
# Each round of decisions fills the gaps a little better.
_FILLING_ROUNDS = 3


def streams_step(
    cells: Cells, mixture: Mixture, weight: np.ndarray, by_entry: bool
) -> tuple[Moments, Labels]:
    """The Gram matrices lack the streams' products with each other, which are near 0. The slopes
    are exact, so steps still end at the optimum."""
    shape, (m, columns) = constellation(tuple(mixture.family.alphabet)), mixture.weights.shape
    gains, y, n = as_complex(mixture.weights), as_complex(cells.y), len(cells)
    groups = np.array_split(np.arange(m), -(-m // (max_components(shape.levels) // 2)))
    complete = not np.isnan(np.vdot(cells.y, cells.y))
    family = replace(mixture.family, alphabet=shape.levels, complete=complete)
    real = replace(mixture, family=family)
    if len(groups) == 1:
        moments, labels = _group_step(cells, real, shape, weight, by_entry)
    else:
        pattern = decide(y, gains, 2 * mixture.noise.levels[::2], shape)
        left, parts, entries = y - shape.letters[pattern] @ gains, [], []
        others, confidence = 0.0, np.ones(n, np.float32)
        for group in groups:
            left += shape.letters[pattern[:, group]] @ gains[group]
            alone = replace(real, weights=mixture.weights[group])
            part, labels = _group_step(Cells(as_pairs(left)), alone, shape, weight, by_entry)
            pattern[:, group] = labels.pattern
            left -= shape.letters[labels.pattern] @ gains[group]
            parts.append(part)
            entries.append(labels.extras.get("entry_confidence", np.empty((n, 0))))
            confidence *= labels.confidence
            if group is not groups[-1]:  # by Bayes' rule, from these letters to the sum over all
                odds = np.log(np.where(labels.outlier, 1, labels.confidence), dtype=float)
                odds += len(group) * math.log(len(shape.letters))
                others += float(weight @ odds if len(weight) else odds.sum())
        gram = np.zeros((columns, m + 1, m + 1))
        for group, part in zip(groups, parts, strict=True):
            gram[:, group[:, None], group] = part.gram[:, :-1, :-1]
        gram[:, -1, -1] = part.gram[:, -1, -1]
        cross = np.concatenate([*(x.cross[:-1] for x in parts), part.cross[-1:]])
        moments = replace(part, gram=gram, cross=cross, log_likelihood=part.log_likelihood - others)
        extras = {"entry_confidence": np.hstack(entries)} if by_entry else {}
        labels = Labels(pattern, confidence, labels.outlier, extras)
    if by_entry:
        return moments, labels
    return moments, replace(labels, shown=(shape.letters[labels.pattern] @ gains).view(float))


def _group_step(
    cells: Cells, real: Mixture, shape: Constellation, weight: np.ndarray, by_entry: bool
) -> tuple[Moments, Labels]:
    """`real` has the grid's levels for an alphabet, and a line of weights for each stream."""
    (m, columns), labels = real.weights.shape, Labels.blank(len(cells))
    lattice, spelling = _table(shape, m)
    tilted = as_complex(real.weights) / shape.tilt
    weights = np.stack([tilted, 1j * tilted], 1).view(float).reshape(2 * m, columns)
    split = replace(real, weights=weights, patterns=lattice)
    assert isinstance(real.noise, Gaussian)
    sums, labels = gaussian_step(real.noise, cells, split, weight, labels)

    slopes = as_complex(sums.cross - np.einsum("jab,bj->aj", sums.gram, split.coefficients))
    gram, cross = np.zeros((columns, m + 1, m + 1)), np.zeros((m + 1, columns))
    gram[:, :m, :m] = sums.gram[:, :-1:2, :-1:2] + sums.gram[:, 1::2, 1::2]
    gram[:, m, m] = sums.gram[:, -1, -1]
    cross[:m] = ((slopes[:-1:2] - 1j * slopes[1::2]) * shape.tilt).view(float)
    cross += np.einsum("jab,bj->aj", gram, real.coefficients)
    if by_entry:  # a letter is wrong at most as often as its row, or as its two parts together
        entries = labels.extras["entry_confidence"] = labels.confidence[:, None].repeat(m, 1)
        unsure = np.flatnonzero(labels.confidence < 1 - SINGLE_ROUNDING)  # as a rule, few
        parts = np.empty((len(unsure), 2 * m), np.float32)
        again = Labels.blank(len(unsure), entry_confidence=parts)
        gaussian_step(real.noise, cells[unsure], split, NO_WEIGHT, again)
        entries[unsure] = np.maximum(entries[unsure], parts[:, ::2] + parts[:, 1::2] - 1)
    moments = replace(sums, gram=gram, cross=cross, counts=sums.counts.sum(keepdims=True))
    return moments, replace(labels, pattern=spelling.take(labels.pattern, axis=0))


@lru_cache(maxsize=32)
def _table(shape: Constellation, m: int) -> tuple[Lattice, np.ndarray]:
    """The lattice of m streams, and each of its lines as (m,) indices into the letters."""
    levels, k = len(shape.levels), len(shape.letters)
    letter = np.full(levels**2, -1, np.int16)
    letter[shape.places] = np.arange(k)
    spelling = letter[all_letters(levels**2, m)]
    log_frequency = np.where((spelling >= 0).all(1), -m * math.log(k), _NEVER)
    return Lattice(levels, 2 * m, log_frequency), spelling.clip(0)


def decide(
    y: np.ndarray,  # (rows, M), complex, with gaps
    gains: np.ndarray,  # (m, M)
    variance: np.ndarray,  # (M,): of the noise
    shape: Constellation,
) -> np.ndarray:
    """(rows, m): letters from the best linear estimate, the surest stream first, each correcting
    the later ones."""
    letters, m, gaps = shape.letters, len(gains), np.isnan(y)
    weighted = gains.conj().T / variance[:, None]
    information = gains @ weighted
    ridge = 1 / letters.var() + SINGLE_ROUNDING * np.abs(information).max()
    spread = np.linalg.inv(information + ridge * np.eye(m))
    pattern, soft = np.empty((len(y), m), np.int16), np.full((len(y), m), letters.mean())
    for _ in range(_FILLING_ROUNDS if gaps.any() else 1):
        soft += np.where(gaps, 0, y - soft @ gains) @ (weighted @ spread)
        covariance, left = spread.copy(), list(range(m))
        while left:
            left.remove(a := min(left, key=lambda a: covariance[a, a].real))
            pattern[:, a], shared = shape.nearest(soft[:, a]), covariance[a] / covariance[a, a]
            soft += np.outer(letters[pattern[:, a]] - soft[:, a], shared)
            covariance -= np.outer(covariance[:, a], shared)
    return pattern
