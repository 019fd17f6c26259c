"""The share of rows that follow no pattern, under any likelihood."""

import math
from dataclasses import dataclass

from mabs_dask.model.mixture import Family
from mabs_dask.model.sums import Sums

FIRST_SHARE = 0.01
# In a smaller table, a row that is unlike the others cannot be told from a rare pattern.
LEAST_ROWS = 30
# Beyond this, outliers would stand in for components that are missing.
_MOST_SHARE = 0.1
# Where noise is large, outliers can mimic ordinary rows at a cost in precision. They keep their
# share only while they raise the log likelihood by this much; otherwise a step cuts it down to as
# little as `_STEEPEST_CUT`.
_EARNING_GAIN, _STEEPEST_CUT = 8.0, 0.3
# One row that gains this many nats as an outlier settles it; more would cost the sum digits.
MOST_GAIN = 100
# A few rows could be fitted closely by calling the rest outliers. So the noise widens while more
# than this share of the varying rows are.
_MOST_REJECTED = 0.3
# Each outlier beyond half of them costs a fit this many nats a cell: all that float32 lets a
# cell gain by being fitted exactly.
_MAJORITY_COST = 15.0


@dataclass(frozen=True)
class OutlierSums(Sums):
    rows: float
    gain: float  # Σ −log P(the row is no outlier)


def rejected(sums: OutlierSums, varying: float) -> float:
    """The outliers' share of the varying rows, over the most that it may be."""
    outliers = max(sums.rows, 0.0)
    return outliers / (outliers + varying + 1) / _MOST_REJECTED


def majority_cost(sums: OutlierSums, varying: float, samples: int) -> float:
    return _MAJORITY_COST * samples * max(sums.rows - varying - 1, 0.0) / 2


def first_share(family: Family) -> float:
    return FIRST_SHARE if family.outliers else 0.0


def next_share(share: float, sums: OutlierSums, inliers: float) -> float:
    if not share:
        return 0.0
    outliers = max(sums.rows, 0.0)
    rows = inliers + outliers
    gain = max(sums.gain, 0.0) + rows * math.log1p(-share)
    earned = min(max(gain / _EARNING_GAIN, _STEEPEST_CUT), 1.0)
    return min((earned * outliers + FIRST_SHARE) / (rows + 1), _MOST_SHARE)
