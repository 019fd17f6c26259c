"""CombiMin, Algorithm 1 of Behr and Munk: the weights from the K cluster centres."""

import numpy as np

from mabs_dask.model.alphabet import is_mirrored
from mabs_dask.model.patterns.lattice import all_letters
from mabs_dask.model.spectral.kmeans import squared_distances
from mabs_dask.model.weights import project

# The matching is quadratic in K, and clustering finds no more centres than this reliably.
MAX_CENTRES = 4096


def combimin(
    centres: np.ndarray, alphabet: np.ndarray, m: int, constraint: str, with_bias: bool = False
) -> tuple[np.ndarray, np.ndarray]:
    """Weights (m, M) and bias (M,) whose k^m centres are the given ones, in any order.

    Seen from a corner of the lattice of centres, the lowest centre not yet explained is one step
    along a new component. With weights of one sign, "lowest" is the paper's smallest norm. With
    signed weights it is height along a fixed direction, and a component may be entered from its
    last letter.
    """
    signed = constraint == "none"
    if signed:
        direction = centres[((centres - centres.mean(0)) ** 2).sum(1).argmax()] - centres.mean(0)
        height = centres @ direction
    else:
        height = centres.sum(1)
    # Where the all-lowest pattern's centre is known in advance, it beats its estimate.
    known = not (signed or with_bias) and (alphabet[0] == 0 or constraint == "simplex")
    corner = np.full(centres.shape[1], alphabet[0]) if known else centres[height.argmin()]
    offsets = centres - corner
    if not signed:
        height = (offsets**2).sum(1)

    ladders = [alphabet - alphabet[0]]
    if signed and not is_mirrored(alphabet):
        ladders.append(alphabet[::-1] - alphabet[-1])
    free = np.ones(len(centres), bool)
    free[height.argmin()] = False
    explained = np.zeros((1, centres.shape[1]))
    rows, backwards = [], []
    for _ in range(m):
        step = offsets[np.where(free, height, np.inf).argmin()]
        options = [_claim(offsets, free, explained, step / x[1], x[1:]) for x in ladders]
        which = int(np.argmin([option[0] for option in options]))
        _, free, explained = options[which]
        rows.append(step / ladders[which][1])
        backwards.append(which == 1)
    weights = np.array(rows)

    if signed and is_mirrored(alphabet) and not with_bias:
        # Either end of a component fits the gaps; only the corner's position tells them apart.
        flips = all_letters(2, m).astype(bool)
        misses = ((np.where(flips, -alphabet[-1], alphabet[0]) @ weights - corner) ** 2).sum(1)
        weights[flips[misses.argmin()]] *= -1
    weights = project(weights, constraint)
    if not with_bias:
        return weights, np.zeros(len(corner))
    return weights, corner - np.where(backwards, alphabet[-1], alphabet[0]) @ weights


def _claim(
    offsets: np.ndarray, free: np.ndarray, explained: np.ndarray, row: np.ndarray, rungs: np.ndarray
) -> tuple[float, np.ndarray, np.ndarray]:
    """Give each point that a new component adds its nearest free centre; return the total miss."""
    added = np.concatenate([explained + rung * row for rung in rungs])
    free, miss = free.copy(), 0.0
    for distances in squared_distances(added, offsets):
        nearest = np.where(free, distances, np.inf).argmin()
        free[nearest] = False
        miss += distances[nearest]
    return miss, free, np.concatenate([explained, added])
