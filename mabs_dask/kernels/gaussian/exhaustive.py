"""A step that scores every pattern, for complete data with one noise level a sample.

Scores need only the m numbers y·ωᵀ/σ² of a row. Residuals are formed directly, never as a
difference of large sums, so float32 serves down to noiseless data.
"""

from typing import NamedTuple

import numpy as np

from mabs_dask.kernels.entries import from_all_odds
from mabs_dask.kernels.gaussian.outliers import outlying_rows, weigh_outliers
from mabs_dask.kernels.gaussian.records import Block, Noise, StepSums, Totals, Verdicts
from mabs_dask.kernels.lattice import score_all
from mabs_dask.kernels.table import Centres
from mabs_dask.kernels.vector import PITCH, TILE, clear, correlate, f32, multiply, turn
from mabs_dask.model.compiled import compiled

_ADDITIVE = 2  # its place among the terms of the variance, of which it is the only one here


class _Geometry(NamedTuple):
    precision: np.ndarray  # (M,): 1/σ²
    scaled: np.ndarray  # (m, M): ω/σ²
    negated: np.ndarray  # (M, m): −ωᵀ
    metric: np.ndarray  # (m, m): ω ωᵀ/σ²
    offset: np.ndarray  # (K,): the part of each pattern's score that no row changes


@compiled
def exhaustive_step(
    block: Block, centres: Centres, noise: Noise, verdicts: Verdicts, sums: StepSums
) -> Totals:
    """Fill `verdicts` and `sums`."""
    n, samples = block.y.shape
    table, hard = centres.table, noise.hard
    size, m = table.shape
    geometry = _geometry(centres, noise)
    # Densities are taken relative to `peak`, that of a row on its centre.
    peak = outlier_peak = 0.0
    for j in range(samples):
        peak -= np.log(2 * np.pi / geometry.precision[j]) / 2
        outlier_peak -= np.log(2 * np.pi * noise.outlier_variance[j]) / 2
    outlier_peak += noise.outlier_prior - peak

    # With e for E[f] followed by a 1, and r for y − E[f]·ω: Σ e eᵀ, Σ e r and Σ r².
    outer, pull, squares = np.zeros((m + 1, m + 1)), np.zeros((m + 1, samples)), np.zeros(samples)
    counts, totals = np.zeros((1, size)), Totals(0.0, 0.0, 0.0, 0.0, 0.0)
    # By row of the tile:
    left = np.empty((samples, PITCH), f32)  # y, less the parts of its centre taken off so far
    projected = np.empty((m, PITCH), f32)  # (y − origin)·ωᵀ/σ²
    odds, total = np.empty((size, PITCH), f32), np.empty(PITCH, f32)  # against the best; their sum
    best, chosen = np.empty(PITCH, np.int32), np.empty((m, PITCH), f32)  # its line and letters
    density, far = np.empty(PITCH, f32), outlying_rows()
    mean, weighted = np.ones((m + 1, PITCH), f32), np.empty((m + 1, PITCH), f32)  # e, and share·e
    given, inlier = np.ones(PITCH, f32), np.empty(PITCH, f32)
    share = np.empty(PITCH, f32)  # the product of those two
    share_of_best = np.empty((1, PITCH), f32)

    for start in range(0, n, TILE):
        rows = min(TILE, n - start)
        turn(block.y, start, rows, left)
        for i in range(rows):
            far.squares[i] = 0
        for j in range(samples):
            origin, centre = centres.origin[j], noise.outlier_mean[j]
            precision = f32(1) / noise.outlier_variance[j]
            for i in range(rows):
                value = left[j, i]
                far.squares[i] += precision * (value - centre) * (value - centre)
                left[j, i] = value - origin
        clear(projected, rows)
        multiply(geometry.scaled, left, projected, rows)
        score_all(projected, centres, geometry.offset, rows, odds, best, total)

        for i in range(rows):
            line = np.uint32(best[i])
            verdicts.pattern[start + i] = line
            density[i] = centres.log_prior[line]
            for a in range(m):
                chosen[a, i] = table[line, a]
        _expectation(odds, table, total, chosen, hard, rows, mean)
        _nearest_density(projected, geometry.metric, mean, chosen, rows, density)
        multiply(geometry.negated, mean, left, rows)
        for j in range(samples):
            half = f32(0.5) * geometry.precision[j]
            for i in range(rows):
                density[i] -= half * left[j, i] * left[j, i]

        if len(block.row_weight):
            for i in range(rows):
                given[i] = block.row_weight[start + i]
        for i in range(rows):
            far.density[i], far.cells[i] = outlier_peak - f32(0.5) * far.squares[i], samples
        totals = weigh_outliers(density, total, far, given, hard, rows, inlier, totals)
        for i in range(rows):
            verdicts.confidence[start + i] = inlier[i] / total[i]
            verdicts.outlier[start + i] = inlier[i] < 0.5
        if len(verdicts.entries):
            tile = slice(start, start + rows)
            from_all_odds(odds, table, best, verdicts.confidence[tile], verdicts.entries[tile])
        for i in range(rows):
            share[i] = inlier[i] * given[i]
            share_of_best[0, i] = share[i] / total[i]

        if hard:
            for i in range(rows):
                counts[0, np.uint32(best[i])] += share[i]
        else:
            correlate(share_of_best, odds, counts, rows)
        for a in range(m + 1):
            for i in range(rows):
                weighted[a, i] = share[i] * mean[a, i]
            for b in range(a + 1):
                # In float64, since the posterior variance is this less a sum of its size.
                exact = 0.0
                for i in range(rows):
                    exact += np.float64(share[i]) * mean[a, i] * mean[b, i]
                outer[a, b] += exact
                outer[b, a] = outer[a, b]
        correlate(weighted, left, pull, rows)
        for j in range(samples):
            partial = f32(0)
            for i in range(rows):
                partial += share[i] * left[j, i] * left[j, i]
            squares[j] += partial

    for index in range(size):
        sums.counts[index] = counts[0, index]
    _finish(outer, pull, squares, centres, noise, geometry.precision, sums)
    log_likelihood = totals.log_likelihood + peak * (float(outer[m, m]) + totals.outliers)
    return Totals(totals.outliers, totals.cells, totals.squares, totals.gain, log_likelihood)


@compiled
def _finish(
    outer: np.ndarray,
    pull: np.ndarray,
    squares: np.ndarray,
    centres: Centres,
    noise: Noise,
    precision: np.ndarray,
    sums: StepSums,
) -> None:
    """Add the posterior's own spread to sums that were taken about its mean."""
    table, weights = centres.table, centres.weights
    m, samples = weights.shape
    spread = np.zeros((m + 1, m + 1))
    for a in range(0 if noise.hard else m):
        for b in range(m):
            spread[a, b] = -outer[a, b]
            for line in range(len(table)):
                spread[a, b] += sums.counts[line] * table[line, a] * table[line, b]
    for j in range(samples):
        extra = 0.0
        for a in range(m + 1):
            drag = 0.0
            for b in range(m):
                drag += spread[a, b] * weights[b, j]
            extra += drag * weights[a, j] if a < m else 0.0
            sums.gradient[a, j] = (pull[a, j] - drag) * precision[j]
            for b in range(a + 1):
                sums.gram[a * (a + 1) // 2 + b, j] = (outer[a, b] + spread[a, b]) * precision[j]
        sums.squares[j] = sums.seen[_ADDITIVE, j] = (squares[j] + max(extra, 0.0)) * precision[j]
        sums.due[_ADDITIVE, j] = outer[m, m] * noise.scale[j] * precision[j]


@compiled
def _geometry(centres: Centres, noise: Noise) -> _Geometry:
    table, weights = centres.table, centres.weights
    m, samples = weights.shape
    precision, offset = np.empty(samples, f32), np.empty(len(table), f32)
    scaled, negated = np.empty((m, samples), f32), np.empty((samples, m), f32)
    metric = np.zeros((m, m), f32)
    for j in range(samples):
        precision[j] = 1 / (np.float64(noise.scale[j]) + noise.shape.floor)
    for a in range(m):
        for j in range(samples):
            scaled[a, j] = weights[a, j] * precision[j]
            negated[j, a] = -weights[a, j]
        for b in range(m):
            product = 0.0
            for j in range(samples):
                product += np.float64(scaled[a, j]) * weights[b, j]
            metric[a, b] = product
    for line in range(len(table)):
        norm = 0.0
        for a in range(m):
            for b in range(m):
                norm += np.float64(table[line, a]) * metric[a, b] * table[line, b]
        offset[line] = centres.log_prior[line] - norm / 2
    return _Geometry(precision, scaled, negated, metric, offset)


@compiled
def _expectation(
    odds: np.ndarray,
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
        for line in range(len(table)):
            letter = table[line, a]
            if letter != 0:
                for i in range(rows):
                    mean[a, i] += letter * odds[line, i]
        for i in range(rows):
            mean[a, i] /= total[i]


@compiled
def _nearest_density(
    projected: np.ndarray,
    metric: np.ndarray,
    mean: np.ndarray,
    chosen: np.ndarray,
    rows: int,
    density: np.ndarray,
) -> None:
    """Add to `density` the log density at the chosen pattern less that at the posterior mean."""
    slope = np.empty(PITCH, f32)
    for a in range(len(metric)):
        for i in range(rows):
            slope[i] = projected[a, i]
        for b in range(len(metric)):
            half = f32(0.5) * metric[a, b]
            for i in range(rows):
                slope[i] -= half * (mean[b, i] + chosen[b, i])
        for i in range(rows):
            density[i] += (chosen[a, i] - mean[a, i]) * slope[i]
