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
    """As `score_pairs` does, which `scoring` is. Two steps of Fisher scoring find each offset."""
    plain = pairs.centres[pairs.line].clip(0, 1)
    slope, weight = (x.reshape(plain.shape) for x in (slopes.centre, slopes.centre_weight))

    def step(centres: np.ndarray, offsets: np.ndarray | float) -> tuple[np.ndarray, np.ndarray]:
        """The change of each offset, and by what factor the reads narrow its variance."""
        u = centres * (1 - centres)
        narrowing = 1 + f32(variance) * np.einsum("ij,ij,ij->i", weight, u, u)
        return (f32(variance) * np.einsum("ij,ij->i", slope, u) - offsets) / narrowing, narrowing

    scoring(pairs, slopes=slopes, score=score.copy())
    reach = BEYOND_CHANCE * variance**0.5
    offsets = step(plain, 0.0)[0].clip(-reach, reach)
    centres, gain = tilted(plain, offsets)
    own = Pairs(pairs.row, np.arange(len(score), dtype=np.int32), centres)
    scoring(own, slopes=slopes, score=score)

    # The second is short enough to follow on the parabola. Without it the centres would drift.
    rest, narrowing = step(centres, offsets)
    change = rest.clip(-reach - offsets, reach - offsets)
    gained = narrowing * change * (2 * rest - change) - offsets**2
    score += (gained / f32(variance) - np.log(narrowing)) / 2
    slope -= weight * centres * (1 - centres) * change[:, None]
    slope *= gain
    weight *= gain**2
    return Offsets(offsets + change, 1 - 1 / narrowing)
