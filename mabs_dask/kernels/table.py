"""A fit's centres as the kernels take them, and their packed sums as the model does."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from mabs_dask.model.compiled import compiled
from mabs_dask.model.mixture import Mixture
from mabs_dask.model.patterns.lattice import Lattice, all_letters
from mabs_dask.model.patterns.tabled import Tabled

NO_WEIGHT = np.empty(0, np.float32)
NO_DEPTH = np.empty((0, 0), np.float32)


class Centres(NamedTuple):
    """In float32. A centre is `origin + table[line] @ weights`. The lowest letter is in the origin,
    so that an alphabet far from 0 costs no digits."""

    letters: np.ndarray  # (k,), less the lowest
    table: np.ndarray  # (K, m): the patterns, in those letters
    log_prior: np.ndarray  # (K,), of being no outlier and having the pattern
    weights: np.ndarray  # (m, M)
    origin: np.ndarray  # (M,)


def centres_of(mixture: Mixture, log_inlier: float = 0.0) -> Centres:
    patterns, alphabet = mixture.patterns, mixture.family.alphabet
    assert isinstance(patterns, Tabled)
    letters = (alphabet - alphabet[0]).astype(np.float32)
    if isinstance(patterns, Lattice):
        table = _lattice(tuple(letters.tolist()), mixture.m)
    else:
        table = letters[patterns.table]
    origin = mixture.bias + alphabet[0] * mixture.weights.sum(0) if alphabet[0] else mixture.bias
    return Centres(
        letters,
        table,
        (patterns.log_frequency + log_inlier).astype(np.float32),
        mixture.weights.astype(np.float32, order="C"),
        origin.astype(np.float32),
    )


@lru_cache(maxsize=32)
def _lattice(letters: tuple[float, ...], m: int) -> np.ndarray:
    return np.array(letters, np.float32)[all_letters(len(letters), m)]


@compiled
def unpack(
    packed: np.ndarray,  # lower triangles of Σ w f fᵀ: one for each sample, or one for all
    gradient: np.ndarray,  # (m + 1, M): Σ w f r
    lowest: float,
    coefficients: np.ndarray,  # (m + 1, M): the weights and bias, or 0
) -> tuple[np.ndarray, np.ndarray]:
    """Σ w f fᵀ whole, and Σ w f (r + f·coefficients), with the lowest letter added back to f."""
    m, samples = len(gradient) - 1, gradient.shape[1]
    gram, cross = np.empty((samples, m + 1, m + 1)), np.empty((m + 1, samples))
    last = m * (m + 1) // 2
    for j in range(samples):
        column = min(j, packed.shape[1] - 1)
        for a in range(m + 1):
            up_a = lowest if a < m else 0.0
            for b in range(a + 1):
                up_b = lowest if b < m else 0.0
                value = packed[a * (a + 1) // 2 + b, column] + up_a * packed[last + b, column]
                value += up_b * (packed[last + a, column] + up_a * packed[last + m, column])
                gram[j, a, b] = gram[j, b, a] = value
            cross[a, j] = gradient[a, j] + up_a * gradient[m, j]
        for a in range(m + 1):
            for b in range(m + 1):
                cross[a, j] += gram[j, a, b] * coefficients[b, j]
    return gram, cross
