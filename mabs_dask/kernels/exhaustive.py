"""A step that scores every pattern, for complete data with one noise level a sample.

Scores need only the m numbers y·ωᵀ/σ² of a row. Residuals are formed directly, never as a
difference of large sums, so float32 serves down to noiseless data.
"""

import numpy as np

from mabs_dask.kernels.outliers import weigh_outliers
from mabs_dask.kernels.vector import PITCH, TILE, clear, correlate, exp, f32, multiply, turn
from mabs_dask.model.compiled import compiled


@compiled
def exhaustive_step(
    y: np.ndarray,  # (n, M)
    least_variance: float,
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
    """Returns what `general_step` does."""
    n, samples = y.shape
    size, m = table.shape
    scaled, negated = np.empty((m, samples), f32), np.empty((samples, m), f32)
    metric, offset = np.zeros((m, m), f32), np.empty(size, f32)
    sharpness, peak, outlier_peak = np.empty(samples, f32), 0.0, 0.0
    for j in range(samples):
        sharpness[j] = 1 / (columns[1, j] + least_variance)
        peak -= np.log(2 * np.pi / sharpness[j]) / 2
        outlier_peak -= np.log(2 * np.pi * columns[3, j]) / 2
    outlier_peak += outlier_prior - peak
    _prepare(table, weights, sharpness, log_prior, scaled, negated, metric, offset)

    counts, gram = np.zeros((1, size)), np.zeros((m + 1, m + 1))
    gradient, squares = np.zeros((m + 1, samples)), np.zeros(samples)
    totals = np.zeros(6)
    totals[5] = 1e-9 * n * (25 + 1.5 * samples + 1.2 * size)
    tile, posterior = np.empty((samples, PITCH), f32), np.empty((size, PITCH), f32)
    projected, mean = np.empty((m, PITCH), f32), np.ones((m + 1, PITCH), f32)
    chosen, weighted = np.empty((m, PITCH), f32), np.empty((m + 1, PITCH), f32)
    far, factor = np.empty((3, PITCH), f32), np.empty((1, PITCH), f32)
    near, total, share = np.empty(PITCH, f32), np.empty(PITCH, f32), np.empty(PITCH, f32)
    best, given = np.empty(PITCH, np.int32), np.ones(PITCH, f32)

    for start in range(0, n, TILE):
        rows = min(TILE, n - start)
        turn(y, start, rows, tile)
        clear(far, rows)
        for j in range(samples):
            origin, centre, precision = columns[0, j], columns[2, j], f32(1) / columns[3, j]
            for i in range(rows):
                value = tile[j, i]
                far[2, i] += precision * (value - centre) * (value - centre)
                tile[j, i] = value - origin
        clear(projected, rows)
        multiply(scaled, tile, projected, rows)
        _posterior(projected, table, offset, k, rows, posterior, best, total)

        for i in range(rows):
            code = np.uint32(best[i])
            codes[start + i] = code
            near[i] = log_prior[code]
            for a in range(m):
                chosen[a, i] = table[code, a]
        _expectation(posterior, table, total, chosen, hard, rows, mean)
        _nearest_density(projected, metric, mean, chosen, rows, near, share)
        multiply(negated, mean, tile, rows)
        for j in range(samples):
            precision = f32(0.5) * sharpness[j]
            for i in range(rows):
                near[i] -= precision * tile[j, i] * tile[j, i]

        if len(row_weight):
            for i in range(rows):
                given[i] = row_weight[start + i]
        for i in range(rows):
            far[0, i], far[1, i] = outlier_peak - f32(0.5) * far[2, i], samples
        weigh_outliers(near, far, total, given, hard, rows, share, totals)
        for i in range(rows):
            confidence[start + i] = share[i] / total[i]
            outlier[start + i] = share[i] < 0.5
        for i in range(rows):
            share[i] *= given[i]
            factor[0, i] = share[i] / total[i]

        if hard:
            for i in range(rows):
                counts[0, np.uint32(best[i])] += share[i]
        else:
            correlate(factor, posterior, counts, rows)
        for a in range(m + 1):
            for i in range(rows):
                weighted[a, i] = share[i] * mean[a, i]
            for b in range(a + 1):
                # In float64, since the posterior variance is this less a sum of its size.
                exact = 0.0
                for i in range(rows):
                    exact += np.float64(share[i]) * mean[a, i] * mean[b, i]
                gram[a, b] += exact
                gram[b, a] = gram[a, b]
        correlate(weighted, tile, gradient, rows)
        for j in range(samples):
            partial = f32(0)
            for i in range(rows):
                partial += share[i] * tile[j, i] * tile[j, i]
            squares[j] += partial
    totals[4] += peak * (gram[m, m] + totals[0])
    packed, sums = _finish(counts[0], gram, gradient, squares, table, weights, sharpness, hard)
    for j in range(samples):
        sums[6, j] = gram[m, m] * columns[1, j] * sharpness[j]
    return counts[0], packed, gradient, sums, totals


@compiled
def _finish(
    counts: np.ndarray,
    outer: np.ndarray,  # Σ e eᵀ, where e is E[f] followed by a 1
    gradient: np.ndarray,  # Σ e r, where r is y − E[f]·ω; becomes Σ E[f (y − f·ω)]/v
    squares: np.ndarray,  # Σ r²
    table: np.ndarray,
    weights: np.ndarray,
    sharpness: np.ndarray,
    hard: bool,
) -> tuple[np.ndarray, np.ndarray]:
    """Add the posterior's own spread to sums that were taken about its mean."""
    m, samples = weights.shape
    spread = np.zeros((m + 1, m + 1))
    for a in range(0 if hard else m):
        for b in range(m):
            spread[a, b] = -outer[a, b]
            for code in range(len(table)):
                spread[a, b] += counts[code] * table[code, a] * table[code, b]
    packed, sums = np.empty(((m + 1) * (m + 2) // 2, samples)), np.zeros((7, samples))
    for j in range(samples):
        extra = 0.0
        for a in range(m + 1):
            pull = 0.0
            for b in range(m):
                pull += spread[a, b] * weights[b, j]
            extra += pull * weights[a, j] if a < m else 0.0
            gradient[a, j] = (gradient[a, j] - pull) * sharpness[j]
            for b in range(a + 1):
                packed[a * (a + 1) // 2 + b, j] = (outer[a, b] + spread[a, b]) * sharpness[j]
        sums[0, j] = sums[3, j] = (squares[j] + max(extra, 0.0)) * sharpness[j]
    return packed, sums


@compiled
def _prepare(
    table: np.ndarray,
    weights: np.ndarray,
    precision: np.ndarray,
    log_prior: np.ndarray,
    scaled: np.ndarray,
    negated: np.ndarray,
    metric: np.ndarray,
    offset: np.ndarray,
) -> None:
    """Fill ω/σ², −ωᵀ, ω ωᵀ/σ², and the part of each pattern's score that no row changes."""
    m, samples = weights.shape
    for a in range(m):
        for j in range(samples):
            scaled[a, j] = weights[a, j] * precision[j]
            negated[j, a] = -weights[a, j]
        for b in range(m):
            product = 0.0
            for j in range(samples):
                product += np.float64(scaled[a, j]) * weights[b, j]
            metric[a, b] = product
    for code in range(len(table)):
        norm = 0.0
        for a in range(m):
            for b in range(m):
                norm += np.float64(table[code, a]) * metric[a, b] * table[code, b]
        offset[code] = log_prior[code] - norm / 2


@compiled
def _posterior(
    projected: np.ndarray,
    table: np.ndarray,
    offset: np.ndarray,
    k: int,
    rows: int,
    posterior: np.ndarray,
    best: np.ndarray,
    total: np.ndarray,
) -> None:
    """Each pattern's probability as a multiple of the best one's, and the sum of those."""
    top = np.empty(PITCH, f32)
    for i in range(rows):
        posterior[0, i], top[i], best[i], total[i] = 0, offset[0], 0, 0
    # A pattern is an earlier one plus one letter, so a score costs one product rather than m.
    known = 1
    for a in range(table.shape[1]):
        for code in range(known, known * k):
            earlier, line = posterior[code % known], posterior[code]
            letter, shift, label = table[code, a], offset[code], np.int32(code)
            for i in range(rows):
                line[i] = earlier[i] + letter * projected[a, i]
                better = line[i] + shift > top[i]
                best[i] = label if better else best[i]
                top[i] = line[i] + shift if better else top[i]
        known *= k
    for code in range(known):
        shift, label = offset[code], np.int32(code)
        for i in range(rows):
            below = min(posterior[code, i] + shift - top[i], f32(0))
            value = exp(f32(0) if best[i] == label else below)
            posterior[code, i] = value
            total[i] += value


@compiled
def _expectation(
    posterior: np.ndarray,
    table: np.ndarray,
    total: np.ndarray,
    chosen: np.ndarray,
    hard: bool,
    rows: int,
    mean: np.ndarray,
) -> None:
    """The posterior mean of each source; under hard assignment, the chosen pattern."""
    for a in range(table.shape[1]):
        for i in range(rows):
            mean[a, i] = chosen[a, i] if hard else f32(0)
        if hard:
            continue
        for code in range(len(table)):
            letter = table[code, a]
            if letter != 0:
                for i in range(rows):
                    mean[a, i] += letter * posterior[code, i]
        for i in range(rows):
            mean[a, i] /= total[i]


@compiled
def _nearest_density(
    projected: np.ndarray,
    metric: np.ndarray,
    mean: np.ndarray,
    chosen: np.ndarray,
    rows: int,
    near: np.ndarray,
    slope: np.ndarray,
) -> None:
    """Add to `near` the log density at the chosen pattern less that at the posterior mean."""
    for a in range(len(metric)):
        for i in range(rows):
            slope[i] = projected[a, i]
        for b in range(len(metric)):
            half = f32(0.5) * metric[a, b]
            for i in range(rows):
                slope[i] -= half * (mean[b, i] + chosen[b, i])
        for i in range(rows):
            near[i] += (chosen[a, i] - mean[a, i]) * slope[i]
