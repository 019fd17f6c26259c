"""A Lloyd step with free centres: assign a block's rows, and sum them by cluster."""

from dataclasses import dataclass

import numpy as np

from mabs_dask.model.cells import Cells
from mabs_dask.model.compiled import compiled
from mabs_dask.model.sums import Sums

# Tiles stay in the second-level cache, unless that leaves too few rows for a matrix product.
_TILE_CELLS, _LEAST_ROWS = 65_536, 32


@dataclass(frozen=True)
class ClusterSums(Sums):
    counts: np.ndarray  # (K, M): observed cells, or their depths
    sums: np.ndarray  # (K, M)


def block_clusters(cells: Cells, centres: np.ndarray, complete: bool) -> ClusterSums:
    y, depth = cells.y, cells.depth
    size, samples = centres.shape
    counts, sums = np.zeros((size, samples)), np.zeros((size, samples))
    # About the centres' mean, scores keep their digits whatever the data's offset.
    middle = centres.mean(0)
    across = (centres - middle).astype(np.float32)
    halves = across**2 / 2
    offsets = (halves.sum(1) + across @ middle).astype(np.float32)
    height = max(_LEAST_ROWS, _TILE_CELLS // max(size, samples))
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
    for cluster in range(len(scores)):
        for i in range(rows):
            score = scores[cluster, i] - offsets[cluster]
            best[i] = np.uint32(cluster) if score > top[i] else best[i]
            top[i] = score if score > top[i] else top[i]
    sizes = np.zeros(len(scores))
    for i in range(rows):
        cluster = best[i]
        for j in range(samples):
            sums[cluster, j] += tile[i, j]
        if len(weight):
            for j in range(samples):
                counts[cluster, j] += weight[i, j]
        else:
            sizes[cluster] += 1
    for cluster in range(len(scores)):
        for j in range(samples):
            counts[cluster, j] += sizes[cluster]
