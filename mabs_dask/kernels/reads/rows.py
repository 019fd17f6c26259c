"""What a step on read counts does once for each row, whatever its patterns."""

import numpy as np

from mabs_dask.kernels.reads.density import uniform
from mabs_dask.kernels.reads.records import Counts
from mabs_dask.kernels.vector import exp, f32, log_ratio
from mabs_dask.model.compiled import compiled
from mabs_dask.model.likelihoods.outliers import MOST_GAIN


@compiled
def count_reads(y: np.ndarray, depth: np.ndarray, counts: Counts, far: np.ndarray) -> None:
    """Fill `counts` with whole reads, and `far` with each row's log density as an outlier."""
    values, given, density = y.ravel(), depth.ravel(), np.empty(y.size, f32)
    alt, reads = counts.alt.ravel(), counts.depth.ravel()
    for c in range(len(values)):
        seen = (values[c] == values[c]) & (given[c] > 0)
        total = max(np.floor(given[c] + f32(0.5)), f32(1)) if seen else f32(0)
        count = np.floor(values[c] * total + f32(0.5)) if seen else f32(0)
        alt[c], reads[c] = min(max(count, f32(0)), total), total
    for c in range(len(values)):
        # A value that no count can give is no pattern's.
        impossible = (given[c] > 0) & (abs(values[c] - f32(0.5)) > 1)
        density[c] = f32(np.inf) if impossible else uniform(alt[c], reads[c])
    by_row = density.reshape(y.shape)
    for i in range(len(y)):
        total = f32(0)
        for j in range(y.shape[1]):
            total += by_row[i, j]
        far[i] = min(total, f32(MOST_GAIN))


@compiled
def against_outliers(
    inside: np.ndarray,  # (rows,): the log joint density of each row and of its being an inlier
    far: np.ndarray,  # and an outlier
    weight: np.ndarray,
    inlier: np.ndarray,  # out: the probability of the first
) -> tuple[float, float, float]:
    """The log likelihood, and the fields of `OutlierSums`."""
    log_likelihood = outliers = gain = 0.0
    for i in range(len(inside)):
        gap = far[i] - inside[i]
        odds = exp(-abs(gap))
        likelier, more = f32(1) / (f32(1) + odds), log_ratio(f32(1) + odds, f32(1), odds)
        inlier[i] = odds * likelier if gap > 0 else likelier
        log_likelihood += np.float64(weight[i]) * (max(far[i], inside[i]) + more)
        outliers += weight[i] * (likelier if gap > 0 else odds * likelier)
        gain += weight[i] * min(max(gap, f32(0)) + more, f32(MOST_GAIN))
    return log_likelihood, outliers, gain


@compiled
def survive(
    counts: Counts,
    shares: np.ndarray,  # the nodes of the curve, even in their square roots
    log_kept: np.ndarray,  # log(1 − E) at them
    weight: np.ndarray,  # (rows,)
    survivors: np.ndarray,  # gains the weighted cells at each node
) -> np.ndarray:
    """Each row's log probability that its cells with alternative reads were not erased."""
    rows, samples = counts.alt.shape
    kept = np.zeros(rows, f32)
    for i in range(rows):
        for j in range(samples):
            if 0 < counts.alt[i, j] < shares[-1] * counts.depth[i, j]:
                share = counts.alt[i, j] / counts.depth[i, j]
                node = min(int(np.sqrt(share / shares[1])), len(shares) - 2)
                along = (share - shares[node]) / (shares[node + 1] - shares[node])
                kept[i] += (1 - along) * log_kept[node] + along * log_kept[node + 1]
                survivors[node] += weight[i] * (1 - along)
                survivors[node + 1] += weight[i] * along
    return kept


@compiled
def row_maxima(row: np.ndarray, score: np.ndarray, rows: int) -> np.ndarray:
    best = np.full(rows, -np.inf, f32)
    for pair in range(len(row)):
        best[row[pair]] = max(best[row[pair]], score[pair])
    return best


@compiled
def relative_odds(
    row: np.ndarray, score: np.ndarray, best: np.ndarray, total: np.ndarray
) -> np.ndarray:
    """Each pair's probability over that of its row's best; they are added to `total` by row."""
    odds = np.empty(len(row), f32)
    for pair in range(len(row)):
        odds[pair] = exp(score[pair] - best[row[pair]])
        total[row[pair]] += odds[pair]
    return odds


@compiled
def likeliest(
    row: np.ndarray, pattern: np.ndarray, odds: np.ndarray, size: int, chosen: np.ndarray
) -> np.ndarray:
    """Fill `chosen` with each row's likeliest pattern over all classes, and return its odds.

    Each row's pairs are side by side, and `size` is the number of patterns.
    """
    summed, top = np.zeros(size, f32), np.full(len(chosen), -1, f32)
    first = 0
    while first < len(row):
        last, i = first, row[first]
        while last < len(row) and row[last] == i:
            summed[pattern[last]] += odds[last]
            last += 1
        for pair in range(first, last):
            if not summed[pattern[pair]] <= top[i]:  # NaN too gives a pattern
                top[i], chosen[i] = summed[pattern[pair]], pattern[pair]
        for pair in range(first, last):
            summed[pattern[pair]] = 0
        first = last
    return top
