"""Allelic bias: a variant is captured a little better or worse than its reference, in all samples.

Its offset in log odds is normal, and is summed out by Laplace's approximation.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from mabs_dask.kernels.reads.records import Pairs, Slopes
from mabs_dask.kernels.vector import f32
from mabs_dask.model.numbers import BEYOND_CHANCE


class Offsets(NamedTuple):
    """(pairs,)"""

    likeliest: np.ndarray
    known: np.ndarray  # the share of the prior's variance that the reads remove


def tilted(centres: np.ndarray, offsets: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The centres (rows, M) with each row's offset, and their slopes in the plain ones."""
    centres, factor = centres.clip(0, 1), np.exp(offsets)[:, None]
    total = 1 + centres * (factor - 1)
    return centres * factor / total, factor / total**2


def score_with_offsets(
    scoring: Callable[..., None], pairs: Pairs, variance: float, slopes: Slopes, score: np.ndarray
) -> Offsets:
    """As `score_pairs` does, which `scoring` is. One step of Fisher scoring finds each offset."""
    centres = pairs.centres[pairs.line].clip(0, 1)
    slope, weight = (x.reshape(centres.shape) for x in (slopes.centre, slopes.centre_weight))
    scoring(pairs, slopes=slopes, score=score.copy())
    u, reach = centres * (1 - centres), BEYOND_CHANCE * variance**0.5
    narrowing = 1 + f32(variance) * np.einsum("ij,ij,ij->i", weight, u, u)
    offsets = (f32(variance) * np.einsum("ij,ij->i", slope, u) / narrowing).clip(-reach, reach)

    centres, gain = tilted(centres, offsets)
    own = Pairs(pairs.row, np.arange(len(score), dtype=np.int32), centres)
    scoring(own, slopes=slopes, score=score)
    score -= (offsets**2 / f32(variance) + np.log(narrowing)) / 2
    slope *= gain
    weight *= gain**2
    return Offsets(offsets, 1 - 1 / narrowing)
