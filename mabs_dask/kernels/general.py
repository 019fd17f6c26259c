"""A step for any noise and any number of patterns: gaps, depths, variances that follow the mean.

Each row's patterns are shortlisted under variances that do not depend on the pattern. The
(row, pattern) pairs that remain are then scored exactly, a tile of pairs at a time.
"""

import numpy as np

from mabs_dask.kernels.outliers import weigh_outliers
from mabs_dask.kernels.shortlist import LONGEST, factorise, prior_costs, shortlist
from mabs_dask.kernels.vector import (
    PITCH,
    TILE,
    clear,
    correlate,
    exp,
    f32,
    log,
    multiply,
    pairwise,
    turn,
)
from mabs_dask.model.compiled import compiled

_LOG_2PI = np.float32(np.log(2 * np.pi))


@compiled
def general_step(
    y: np.ndarray,  # (n, M), NaN where unobserved
    depth: np.ndarray,  # (n, M), or empty
    noise: np.ndarray,  # (6,): the variance's three terms and its floor's three
    fractions: bool,
    even: bool,  # all rows have the same variances
    row_weight: np.ndarray,  # (n,), or empty for 1
    table: np.ndarray,  # (K, m): the patterns, less the lowest letter
    weights: np.ndarray,  # (m, M)
    columns: np.ndarray,  # (4, M): the first centre, scale, outliers' mean and variance
    log_prior: np.ndarray,  # (K,)
    outlier_prior: float,
    k: int,
    hard: bool,
    codes: np.ndarray,  # out, (n,)
    confidence: np.ndarray,  # out, (n,)
    outlier: np.ndarray,  # out, (n,)
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """With f followed by a 1: counts, lower triangles of Σ f fᵀ/v, Σ f r/v, noise sums, totals."""
    n, samples = y.shape
    size, m = table.shape
    triangle, wider = m * (m + 1) // 2, (m + 1) * (m + 2) // 2
    products, across = np.empty((triangle, samples), f32), np.empty((samples, m), f32)
    for a in range(m):
        for j in range(samples):
            across[j, a] = weights[a, j]
            for b in range(a + 1):
                products[a * (a + 1) // 2 + b, j] = weights[a, j] * weights[b, j]
    letters = np.empty(k, f32)
    for letter in range(k):
        letters[letter] = table[letter, 0]
    margin = 0.6 if hard else 1.0
    per_row = 30 + samples * (3 + wider / 20)  # nanoseconds, for a row or a pair
    costs, starts = prior_costs(log_prior, k, m)

    counts, gram = np.zeros(size), np.zeros((wider, 1 if even else samples))
    gradient, sums, totals = np.zeros((m + 1, samples)), np.zeros((7, samples)), np.zeros(6)
    # By row of the tile:
    tile, inverse = np.empty((samples, PITCH), f32), np.empty((samples, PITCH), f32)
    metric, projected = np.empty((triangle, PITCH), f32), np.empty((m, PITCH), f32)
    far, ridge = np.empty((3, PITCH), f32), np.empty(PITCH, f32)
    found, lengths = np.empty((TILE, LONGEST), np.int32), np.empty(TILE, np.int32)
    # By row of one batch of pairs:
    near, total, share = np.empty(PITCH, f32), np.empty(PITCH, f32), np.empty(PITCH, f32)
    given, batch_far = np.ones(PITCH, f32), np.empty((3, PITCH), f32)
    # By pair:
    owner, pattern = np.empty(PITCH, np.uint32), np.empty(PITCH, np.uint32)
    residual, sparse = np.empty((samples, PITCH), f32), np.empty((samples, PITCH), f32)
    precision, spread = np.empty((samples, PITCH), f32), np.empty((samples, PITCH), f32)
    sources, crossed = np.ones((m + 1, PITCH), f32), np.empty((wider, PITCH), f32)
    posterior = np.empty((1, PITCH), f32)
    score = posterior[0]

    for start in range(0, n, TILE):
        rows = min(TILE, n - start)
        turn(y, start, rows, tile)
        if len(depth):
            turn(depth, start, rows, inverse)
        _observe(tile, inverse, len(depth) > 0, columns, outlier_prior, rows, far)
        _approximate(tile, inverse, columns, noise, fractions, rows, precision, residual)
        width = 1 if even else rows
        clear(metric, width)
        multiply(products, precision, metric, width)
        clear(projected, rows)
        multiply(weights, residual, projected, rows)
        factorise(metric, projected, ridge, letters[k - 1], width, rows)
        branches = shortlist(
            metric, projected, ridge, letters, costs, starts, margin, rows, found, lengths
        )
        totals[5] += 1e-9 * (rows * per_row + branches * (12 + 4 * k))

        first = 0
        while first < rows:
            last, pairs = first, int(np.intp(0))  # a literal 0 would compile each callee twice
            while last < rows and pairs + lengths[last] <= TILE:
                for slot in range(lengths[last]):
                    code = np.uint32(found[last, slot])
                    owner[pairs], pattern[pairs], score[pairs] = last, code, log_prior[code]
                    for a in range(m):
                        sources[a, pairs] = table[code, a]
                    pairs += 1
                last += 1
            for j in range(samples):
                for p in range(pairs):
                    residual[j, p] = tile[j, owner[p]]
                    sparse[j, p] = inverse[j, owner[p]]
            clear(spread, pairs)
            multiply(across, sources, spread, pairs)
            _score(residual, sparse, spread, columns, noise, fractions, pairs, precision, score)

            p = 0
            for i in range(last - first):
                end, top = p + lengths[first + i], p
                for q in range(p, end):
                    if score[q] > score[top]:
                        top = q
                near[i], total[i] = score[top], 0
                codes[start + first + i] = pattern[top]
                for q in range(p, end):
                    value = f32(1) if q == top else exp(score[q] - near[i])
                    total[i] += value
                    score[q] = f32(0) if hard and q != top else value
                for line in range(3):
                    batch_far[line, i] = far[line, first + i]
                if len(row_weight):
                    given[i] = row_weight[start + first + i]
                p = end
            weigh_outliers(near, batch_far, total, given, hard, last - first, share, totals)
            for i in range(last - first):
                confidence[start + first + i] = share[i] / total[i]
                outlier[start + first + i] = share[i] < 0.5
                share[i] *= given[i] if hard else given[i] / total[i]
            for p in range(pairs):
                score[p] *= share[owner[p] - first]
                counts[pattern[p]] += score[p]

            _noise_sums(residual, sparse, spread, precision, score, columns, noise, pairs, sums)
            pairwise(sources, crossed, pairs)
            correlate(crossed, posterior if even else precision, gram, pairs)
            correlate(sources, residual, gradient, pairs)
            totals[5] += 1e-9 * pairs * per_row
            first = last
    if even:
        shared, gram = gram, np.empty((wider, samples))
        for line in range(wider):
            for j in range(samples):
                gram[line, j] = shared[line, 0] / (columns[1, j] + noise[5])
    return counts, gram, gradient, sums, totals


@compiled
def _observe(
    tile: np.ndarray,
    inverse: np.ndarray,
    counted: bool,
    columns: np.ndarray,
    outlier_prior: float,
    rows: int,
    far: np.ndarray,
) -> None:
    """Turn depths into 1/depth, or −1 for an unobserved cell; score each row as an outlier."""
    for i in range(rows):
        far[0, i], far[1, i], far[2, i] = outlier_prior, 0, 0
    for j in range(len(tile)):
        centre, sharpness = columns[2, j], f32(1) / columns[3, j]
        peak = f32(-0.5) * (log(columns[3, j]) + _LOG_2PI)
        for i in range(rows):
            seen = (tile[j, i] == tile[j, i]) & ((inverse[j, i] > 0) | (not counted))
            tile[j, i] = tile[j, i] if seen else centre
            reciprocal = f32(1) / inverse[j, i] if counted else f32(0)
            inverse[j, i] = reciprocal if seen else f32(-1)
        for i in range(rows):
            square = sharpness * (tile[j, i] - centre) * (tile[j, i] - centre)
            observed = f32(1) if inverse[j, i] >= 0 else f32(0)
            far[0, i] += observed * peak - f32(0.5) * square
            far[1, i] += observed
            far[2, i] += square


@compiled
def _approximate(
    tile: np.ndarray,
    inverse: np.ndarray,
    columns: np.ndarray,
    noise: np.ndarray,
    fractions: bool,
    rows: int,
    precision: np.ndarray,
    weighted: np.ndarray,
) -> None:
    """1/v and (y − first centre)/v, with a generous v, so that no likely pattern is missed."""
    t0, t1, t2, f0, f1, f2 = noise[0], noise[1], noise[2], noise[3], noise[4], noise[5]
    for j in range(len(tile)):
        origin, scale = columns[0, j], columns[1, j]
        least = max(columns[2, j] * (f32(1) - columns[2, j]), f32(0.05)) if fractions else f32(1)
        for i in range(rows):
            value, d = tile[j, i], inverse[j, i]
            u = max(value * (f32(1) - value), least)
            variance = scale * (u * (t0 * d + t1) + t2) + (f0 * d + f1) * d + f2
            precision[j, i] = f32(1) / variance if d >= 0 else f32(0)
            weighted[j, i] = precision[j, i] * (value - origin)


@compiled
def _score(
    residual: np.ndarray,  # y; becomes y less the centre
    inverse: np.ndarray,
    spread: np.ndarray,  # the centre less the first centre; becomes u
    columns: np.ndarray,
    noise: np.ndarray,
    fractions: bool,
    pairs: int,
    precision: np.ndarray,  # out
    score: np.ndarray,  # gains each pair's log density
) -> None:
    t0, t1, t2, f0, f1, f2 = noise[0], noise[1], noise[2], noise[3], noise[4], noise[5]
    for j in range(len(residual)):
        origin, scale = columns[0, j], columns[1, j]
        for p in range(pairs):
            centre = spread[j, p] + origin
            residual[j, p] -= centre
            spread[j, p] = max(centre * (f32(1) - centre), f32(0)) if fractions else f32(1)
        for p in range(pairs):
            d, r = inverse[j, p], residual[j, p]
            variance = scale * (spread[j, p] * (t0 * d + t1) + t2) + (f0 * d + f1) * d + f2
            w = f32(1) / variance
            cost = f32(0.5) * (w * r * r + log(variance) + _LOG_2PI)
            precision[j, p] = w if d >= 0 else f32(0)
            score[p] -= cost if d >= 0 else f32(0)


@compiled
def _noise_sums(
    residual: np.ndarray,  # becomes posterior · r/v
    inverse: np.ndarray,
    spread: np.ndarray,
    precision: np.ndarray,  # becomes posterior/v
    posterior: np.ndarray,
    columns: np.ndarray,
    noise: np.ndarray,
    pairs: int,
    sums: np.ndarray,
) -> None:
    """Add Σ r²/v; then, with x each term's derivative of v and g the part of v above its floor,
    Σ x·(r² − floor)/v² and its expectation Σ x·g/v²."""
    t0, t1, t2, f0, f1, f2 = noise[0], noise[1], noise[2], noise[3], noise[4], noise[5]
    for j in range(len(residual)):
        scale = columns[1, j]
        squares = seen0 = seen1 = seen2 = due0 = due1 = due2 = f32(0)
        for p in range(pairs):
            d, r, w, q = inverse[j, p], residual[j, p], precision[j, p], posterior[p]
            x2 = scale * w
            x1 = x2 * spread[j, p]
            x0 = x1 * d
            seen = q * w * (r * r - (f0 * d + f1) * d - f2)
            due = q * (t0 * x0 + t1 * x1 + t2 * x2)
            squares += q * w * r * r
            seen0 += seen * x0
            seen1 += seen * x1
            seen2 += seen * x2
            due0 += due * x0
            due1 += due * x1
            due2 += due * x2
        for line, value in enumerate((squares, seen0, seen1, seen2, due0, due1, due2)):
            sums[line, j] += value
        for p in range(pairs):
            precision[j, p] *= posterior[p]
            residual[j, p] *= precision[j, p]
