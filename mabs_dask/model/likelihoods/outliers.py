"""The share of rows that follow no pattern, under any likelihood."""

import math
from dataclasses import dataclass

from mabs_dask.model.sums import Sums

FIRST_SHARE = 0.01
# Beyond this, outliers would stand in for components that are missing.
_MOST_SHARE = 0.1
# Where noise is large, outliers can mimic ordinary rows at a cost in precision. They keep their
# share only while they raise the log likelihood by this much; otherwise a step cuts it down to as
# little as `_STEEPEST_CUT`.
_EARNING_GAIN, _STEEPEST_CUT = 8.0, 0.3


@dataclass(frozen=True)
class OutlierSums(Sums):
    rows: float
    gain: float  # Σ −log P(the row is no outlier)


def next_share(share: float, sums: OutlierSums, inliers: float) -> float:
    outliers = max(sums.rows, 0.0)
    rows = inliers + outliers
    gain = max(sums.gain, 0.0) + rows * math.log1p(-share)
    earned = min(max(gain / _EARNING_GAIN, _STEEPEST_CUT), 1.0)
    return min((earned * outliers + FIRST_SHARE) / (rows + 1), _MOST_SHARE)
