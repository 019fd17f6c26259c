"""The next noise of read counts, from the sums of a step."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from mabs_dask.model.likelihoods.outliers import OutlierSums
from mabs_dask.model.numbers import TINY
from mabs_dask.model.sums import Moments, Sums

# Each class stands for the stray shares within a factor of about 1.5 of its own...
STRAY = np.array([0.012, 0.035, 0.09, 0.2, 0.42])
# ...so its reads scatter by at least half of that share. A source's do not, which tells them apart.
LEAST_EXTRA = STRAY / 4
# Stray sites are the exception. With more of them, they would stand in for a missing source.
FIRST_STRAY, MOST_STRAY = 0.02, 0.3
# The prior of the error rate is this many reads' worth of a short-read sequencer's. Beyond the
# largest, errors would stand in for a source.
USUAL_ERROR, _ERROR_PRIOR, MOST_ERROR = 0.002, 300.0, 0.05
# Below this, float32 could hardly tell 1 − p from 0.
LEAST_ERROR = 2e-6
# Weights near 0 explain the same reads in the same step, so the error takes this part of its own.
_ERROR_STEP = 0.6
# Overdispersion that adds this share to a typical cell's variance is as good as none.
NO_EXCESS = 1e-3
MOST_OVERDISPERSION = 0.5
# Cells' worth of belief that a sample is as overdispersed as the others.
_POOLING = 20.0
# The variance of the variants' offsets in log odds: at first, and at most. A unit of it costs as
# many nats as the overdispersion that would look the same in one sample.
FIRST_CAPTURE, _MOST_CAPTURE, CAPTURE_COST = 0.15**2, 0.3**2, 70.0
# The sums hold near the parameters that they were taken at, so a step changes these by this factor.
MOST_CHANGE = 5.0


@dataclass(frozen=True)
class Scoring(Sums):
    """The log likelihood's slope in some numbers, and the information about them."""

    slope: np.ndarray
    information: np.ndarray


@dataclass(frozen=True)
class ReadSums(Sums):
    """Classes are the clean one, then `STRAY`."""

    rows: np.ndarray  # (classes,)
    histories: np.ndarray  # (2, histories): rows, as in `Copies.shares`
    cells: np.ndarray  # (M,): observed, at clean sites
    overdispersion: Scoring  # (classes, M)
    error: Scoring  # (1,): from the cells at clean sites that show little but errors
    outliers: OutlierSums
    zeros: Any  # `ZERO_NODES`, or 0 without erasure: cells with no alternative read
    survivors: Any  # at `SHARES`, or 0 likewise: the other cells
    capture: Any = 0.0  # (2,) where it is on: Σ offset², and Σ of the share of each that is known


def bounded(overdispersion: np.ndarray, depth: float) -> np.ndarray:
    """`depth` is a typical cell's."""
    return np.minimum(np.maximum(overdispersion, NO_EXCESS / depth), MOST_OVERDISPERSION)


def next_overdispersion(
    before: np.ndarray, depth: float, moments: Moments, step: np.ndarray, m: int
) -> np.ndarray:
    """Fisher scoring for each sample, from the clean sites."""
    sums: ReadSums = moments.noise
    cells, levels = np.maximum(sums.cells, 0), 1 + before * depth
    information = np.maximum(sums.overdispersion.information[0], 0) + 1
    # The sums are about the old centres. The new ones explain part of the squared residuals, of
    # which m are their own degrees of freedom.
    explained = np.einsum("aj,jab,bj->j", step, moments.gram, step)
    correction = (np.minimum(m, cells / 2) - explained) * np.sqrt(information / (2 * cells + 1))
    own = before + (sums.overdispersion.slope[0] + correction) / information
    own = np.maximum(own, (levels / MOST_CHANGE - 1) / depth)
    # Cells that show one allele alone, as all of a pure sample's do, say next to nothing.
    telling = 2 * (information - 1) * (levels / depth) ** 2
    pooled = information @ own / information.sum()
    pooled *= telling.sum() / (telling.sum() + 1)
    believed = bounded((telling * own + _POOLING * pooled) / (telling + _POOLING), depth)
    return np.maximum(believed, before / MOST_CHANGE**2)


def next_error(error: float, sums: Scoring) -> float:
    pull = float(sums.slope[0]) * error + _ERROR_PRIOR * (USUAL_ERROR - error)
    reads = max(float(sums.information[0]), 0) * error + _ERROR_PRIOR
    scored = error + _ERROR_STEP * pull / reads
    return min(max(scored, error / MOST_CHANGE, LEAST_ERROR), error * MOST_CHANGE, MOST_ERROR)


def next_capture(before: float, sums: np.ndarray) -> float:
    """MacKay's update, which does not slow down where each row says little of its offset."""
    squares, known = np.maximum(sums, TINY)
    after = squares / (known + 2 * CAPTURE_COST * before)
    return float(np.clip(after, before / MOST_CHANGE, _MOST_CAPTURE))


def next_stray(sums: ReadSums, reshape: bool) -> tuple[float, ...]:
    rows = np.maximum(sums.rows, 0)
    # A class that keeps less than a row is off.
    return few_stray(np.where((rows[1:] >= 1) | (not reshape), rows[1:], 0) / max(rows.sum(), TINY))


def few_stray(shares: np.ndarray) -> tuple[float, ...]:
    """These shares of the stray classes, scaled down to the most that they may have together."""
    return tuple((shares * min(MOST_STRAY / max(shares.sum(), TINY), 1.0)).tolist())


def next_extra(before: tuple[float, ...], scoring: Scoring) -> tuple[float, ...]:
    """Each stray class's overdispersion beyond a sample's."""
    extra = np.array(before)
    change = scoring.slope[1:].sum(1) / (np.maximum(scoring.information[1:].sum(1), 0) + 1)
    extra = (extra + change.clip(-extra / 2, extra)).clip(LEAST_EXTRA, MOST_OVERDISPERSION)
    return tuple(extra.tolist())
