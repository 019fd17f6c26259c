"""Plain residual sums of labelled rows: what the fit's figures are computed from."""

import numpy as np

from mabs_dask.kernels.vector import PITCH, TILE, correlate, f32, multiply, pairwise, turn
from mabs_dask.model.compiled import compiled


@compiled
def tally_sums(
    y: np.ndarray,  # (n, M)
    depth: np.ndarray,  # (n, M), or empty
    complete: bool,
    table: np.ndarray,  # (K, m)
    negated: np.ndarray,  # (M, m + 1): minus the weights, then minus the first centre
    codes: np.ndarray,
    confidence: np.ndarray,
    outlier: np.ndarray,
) -> tuple[np.ndarray, np.ndarray, float, np.ndarray, float]:
    """Packed Σ f fᵀ, Σ f r, Σ r², the inliers' pattern counts and Σ (1 − confidence)."""
    n, samples = y.shape
    size, m = table.shape
    wider = (m + 1) * (m + 2) // 2
    gram, gradient = np.zeros((wider, 1 if complete else samples)), np.zeros((m + 1, samples))
    counts, squares, doubt = np.zeros(size, np.int64), 0.0, 0.0
    tile, seen = np.empty((samples, PITCH), f32), np.ones((gram.shape[1], PITCH), f32)
    sources, crossed = np.ones((m + 1, PITCH), f32), np.empty((wider, PITCH), f32)
    for start in range(0, n, TILE):
        rows = min(TILE, n - start)
        for i in range(rows):
            code = codes[start + i]
            counts[code] += not outlier[start + i]
            doubt += 1.0 - confidence[start + i]
            for a in range(m):
                sources[a, i] = table[code, a]
        turn(y, start, rows, tile)
        multiply(negated, sources, tile, rows)
        if not complete:
            counted = len(depth) > 0
            if counted:
                turn(depth, start, rows, seen)
            for j in range(samples):
                for i in range(rows):
                    observed = (tile[j, i] == tile[j, i]) & ((seen[j, i] > 0) | (not counted))
                    tile[j, i] = tile[j, i] if observed else f32(0)
                    seen[j, i] = f32(1) if observed else f32(0)
        for j in range(samples):
            partial = f32(0)
            for i in range(rows):
                partial += tile[j, i] * tile[j, i]
            squares += float(partial)
        pairwise(sources, crossed, rows)
        correlate(crossed, seen, gram, rows)
        correlate(sources, tile, gradient, rows)
    return gram, gradient, squares, counts, doubt
