"""Weighing each row's patterns against its being an outlier."""

import numpy as np

from mabs_dask.kernels.gaussian.records import Outlying, Totals
from mabs_dask.kernels.vector import PITCH, exp, f32, log
from mabs_dask.model.compiled import compiled
from mabs_dask.model.likelihoods.outliers import MOST_GAIN


@compiled
def outlying_rows() -> Outlying:
    return Outlying(np.empty(PITCH, f32), np.empty(PITCH, f32), np.empty(PITCH, f32))


@compiled
def weigh_outliers(
    best: np.ndarray,  # log density of the row and its best pattern
    total: np.ndarray,  # all patterns' density over the best one's
    far: Outlying,
    given: np.ndarray,  # row weights
    hard: bool,
    rows: int,
    inlier: np.ndarray,  # out: probability that the row is no outlier
    before: Totals,
) -> Totals:
    """`before`, with these rows added."""
    likelihood = 0.0
    outliers = cells = squares = gain = f32(0)
    if hard:
        for i in range(rows):
            inlier[i] = 1
            likelihood += np.float64(given[i]) * best[i]
    else:
        for i in range(rows):
            inside = best[i] + log(total[i])
            odds = exp(-abs(inside - far.density[i]))
            inlier[i] = (f32(1) if inside >= far.density[i] else odds) / (f32(1) + odds)
            outside = given[i] * (f32(1) - inlier[i])
            outliers += outside
            cells += outside * far.cells[i]
            squares += outside * far.squares[i]
            both = log(f32(1) + odds)
            gain += given[i] * (min(max(far.density[i] - inside, f32(0)), f32(MOST_GAIN)) + both)
            likelihood += np.float64(given[i]) * (max(inside, far.density[i]) + both)
    return Totals(
        before.outliers + float(outliers),
        before.cells + float(cells),
        before.squares + float(squares),
        before.gain + float(gain),
        before.log_likelihood + likelihood,
    )
