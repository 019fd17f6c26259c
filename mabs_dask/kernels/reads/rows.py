"""What a step on read counts does once for each row, whatever its patterns."""

import numpy as np

from mabs_dask.kernels.reads.density import uniform
from mabs_dask.kernels.reads.records import Counts
from mabs_dask.kernels.vector import exp, f32, log_ratio
from mabs_dask.model.compiled import compiled
from mabs_dask.model.likelihoods.outliers import MOST_GAIN


def count_reads(y: np.ndarray, depth: np.ndarray, counts: Counts, far: np.ndarray) -> None:
    """Fill `counts` with whole reads, and `far` with each row's log density as an outlier."""
    density, flat = np.empty_like(y), Counts(counts.alt.ravel(), counts.depth.ravel())
    count_cells(y.ravel(), depth.ravel(), flat, density.ravel())
    outlier_densities(density, len(y), far)


@compiled
def count_cells(values: np.ndarray, given: np.ndarray, counts: Counts, density: np.ndarray) -> None:
    """For cells taken flat: fill `counts`, and `density` with their log density in an outlier."""
    alt, reads = counts
    for c in range(len(values)):
        seen = (values[c] == values[c]) & (given[c] > 0)
        total = max(np.floor(given[c] + f32(0.5)), f32(1)) if seen else f32(0)
        count = np.floor(values[c] * total + f32(0.5)) if seen else f32(0)
        alt[c], reads[c] = min(max(count, f32(0)), total), total
    for c in range(len(values)):
        # A value that no count can give is no pattern's.
        impossible = (given[c] > 0) & (abs(values[c] - f32(0.5)) > 1)
        density[c] = f32(np.inf) if impossible else uniform(alt[c], reads[c])


@compiled
def outlier_densities(by_cell: np.ndarray, rows: int, far: np.ndarray) -> None:
    for i in range(rows):
        total = f32(0)
        for j in range(by_cell.shape[1]):
            total += by_cell[i, j]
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


def row_maxima(row: np.ndarray, score: np.ndarray, rows: int) -> np.ndarray:
    best = np.full(rows, -np.inf, f32)
    _raise_to(row, score, best)
    return best


@compiled
def _raise_to(row: np.ndarray, score: np.ndarray, best: np.ndarray) -> None:
    for pair in range(len(row)):
        best[row[pair]] = max(best[row[pair]], score[pair])


@compiled
def to_odds(row: np.ndarray, score: np.ndarray, best: np.ndarray, total: np.ndarray) -> None:
    """Each pair's score becomes its odds against its row's best, and is added to `total` by row."""
    for pair in range(len(row)):
        score[pair] = exp(score[pair] - best[row[pair]])
        total[row[pair]] += score[pair]


@compiled
def likeliest(
    row: np.ndarray,  # each row's pairs are side by side
    pattern: np.ndarray,
    odds: np.ndarray,
    summed: np.ndarray,  # (patterns,): work space, of 0s
    chosen: np.ndarray,  # out: each row's likeliest pattern over all classes
    top: np.ndarray,  # out: its odds
) -> None:
    first = 0
    while first < len(row):
        last, i = first, row[first]
        while last < len(row) and row[last] == i:
            summed[pattern[last]] += odds[last]
            last += 1
        top[i] = -1
        for pair in range(first, last):
            if not summed[pattern[pair]] <= top[i]:  # NaN too gives a pattern
                top[i], chosen[i] = summed[pattern[pair]], pattern[pair]
            summed[pattern[pair]] = 0
        first = last
