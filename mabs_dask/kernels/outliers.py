"""Weighing each row's best pattern against its being an outlier."""

import numpy as np

from mabs_dask.kernels.vector import exp, f32, log
from mabs_dask.model.compiled import compiled


@compiled
def weigh_outliers(
    near: np.ndarray,  # log density of the row and its best pattern
    far: np.ndarray,  # (3, rows): as an outlier, its log density, cells and squared scores
    total: np.ndarray,  # all patterns' density over the best one's
    given: np.ndarray,  # row weights
    hard: bool,
    rows: int,
    share: np.ndarray,  # out: probability that the row is no outlier
    totals: np.ndarray,  # added to: the sums of `Moments.outlier_sums`, then the log likelihood
) -> None:
    likelihood = 0.0
    if hard:
        for i in range(rows):
            share[i] = 1
            likelihood += np.float64(given[i]) * near[i]
    else:
        count = cells = squares = gain = f32(0)
        for i in range(rows):
            inside = near[i] + log(total[i])
            odds = exp(-abs(inside - far[0, i]))
            share[i] = (f32(1) if inside >= far[0, i] else odds) / (f32(1) + odds)
            outside = given[i] * (f32(1) - share[i])
            count += outside
            cells += outside * far[1, i]
            squares += outside * far[2, i]
            both = log(f32(1) + odds)
            gain += given[i] * (min(max(far[0, i] - inside, f32(0)), f32(100)) + both)
            likelihood += np.float64(given[i]) * (max(inside, far[0, i]) + both)
        totals[0] += count
        totals[1] += cells
        totals[2] += squares
        totals[3] += gain
    totals[4] += likelihood
