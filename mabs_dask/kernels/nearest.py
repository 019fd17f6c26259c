"""A Lloyd step with free centres: assign a block's rows, and sum them by cluster."""

from dataclasses import dataclass

import numpy as np

from mabs_dask.model.compiled import compiled
from mabs_dask.model.mixture import Sums

_TILE_CELLS = 65_536


@dataclass(frozen=True)
class ClusterSums(Sums):
    counts: np.ndarray  # (K, M): observed cells, or their depths
    sums: np.ndarray  # (K, M)


def block_clusters(
    y: np.ndarray, depth: np.ndarray | None, centres: np.ndarray, complete: bool
) -> ClusterSums:
    size, samples = centres.shape
    counts, sums = np.zeros((size, samples)), np.zeros((size, samples))
    # About the centres' mean, scores keep their digits whatever the data's offset.
    middle = centres.mean(0)
    across = (centres - middle).astype(np.float32)
    halves = across**2 / 2
    offsets = (halves.sum(1) + across @ middle).astype(np.float32)
    height = max(32, _TILE_CELLS // max(size, samples))
    for first in range(0, len(y), height):
        tile = y[first : first + height]
        if complete and depth is None:
            _add_nearest(across @ tile.T, offsets, tile, tile[:0], counts, sums)
            continue
        weight = np.float32(1) if depth is None else depth[first : first + height]
        weight = np.where(~np.isnan(tile) & (weight > 0), weight, np.float32(0))
        tile = np.nan_to_num(tile) * weight
        scores = across @ tile.T - (halves + across * middle.astype(np.float32)) @ weight.T
        _add_nearest(scores, np.zeros_like(offsets), tile, weight, counts, sums)
    return ClusterSums(counts, sums)


@compiled
def _add_nearest(
    scores: np.ndarray,  # (K, rows): the best centre has the highest score less offset
    offsets: np.ndarray,
    tile: np.ndarray,  # (rows, M), times the weights
    weight: np.ndarray,  # (rows, M), or empty for 1
    counts: np.ndarray,
    sums: np.ndarray,
) -> None:
    rows, samples = tile.shape
    top, best = np.full(rows, -np.inf, np.float32), np.zeros(rows, np.uint32)
    for code in range(len(scores)):
        for i in range(rows):
            score = scores[code, i] - offsets[code]
            best[i] = np.uint32(code) if score > top[i] else best[i]
            top[i] = score if score > top[i] else top[i]
    sizes = np.zeros(len(scores))
    for i in range(rows):
        code = best[i]
        for j in range(samples):
            sums[code, j] += tile[i, j]
        if len(weight):
            for j in range(samples):
                counts[code, j] += weight[i, j]
        else:
            sizes[code] += 1
    for code in range(len(scores)):
        for j in range(samples):
            counts[code, j] += sizes[code]
