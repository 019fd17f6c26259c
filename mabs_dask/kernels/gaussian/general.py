"""A step for any noise and any number of patterns: gaps, depths, variances that follow the mean.

Each row's patterns are shortlisted under variances that do not depend on the pattern. The
(row, pattern) pairs that remain are then scored exactly, a tile of pairs at a time.
"""

from typing import NamedTuple

import numpy as np

from mabs_dask.kernels.entries import from_pairs
from mabs_dask.kernels.gaussian.outliers import outlying_rows, weigh_outliers
from mabs_dask.kernels.gaussian.records import Block, Noise, Outlying, StepSums, Totals, Verdicts
from mabs_dask.kernels.lattice import GENEROUS_U, empty_shortlists, make_decoder, shortlist
from mabs_dask.kernels.table import Centres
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
from mabs_dask.model.likelihoods.gaussian import cell_variance, least_variance

_LOG_2PI = np.float32(np.log(2 * np.pi))

# Least squares needs only the best pattern, so it keeps this share of the shortlist's margin.
_HARD_MARGIN = 0.6


class _Rows(NamedTuple):
    """A tile, as (M, rows)."""

    y: np.ndarray  # with the sample's mean where unobserved
    inverse: np.ndarray  # 1/depth; 0 without depths; −1 where unobserved
    precision: np.ndarray  # 1/v, with a generous v
    weighted: np.ndarray  # (y − origin)/v


class _Pairs(NamedTuple):
    """A batch of (row, pattern) pairs, as (M, pairs) or (pairs,)."""

    residual: np.ndarray  # y, less its centre once that is known
    inverse: np.ndarray  # as in `_Rows`
    edge: np.ndarray  # the shape's for a value of 0 or 1, else 0
    offset: np.ndarray  # the centre less the origin
    u: np.ndarray  # p(1 − p), or 1
    precision: np.ndarray  # 1/v
    score: np.ndarray  # the log density, with the prior
    posterior: np.ndarray  # (1, pairs), times the row's weight
    weight: np.ndarray  # posterior/v
    pull: np.ndarray  # posterior · r/v


@compiled
def _empty_rows(samples: int) -> _Rows:
    size = (samples, PITCH)
    return _Rows(np.empty(size, f32), np.empty(size, f32), np.empty(size, f32), np.empty(size, f32))


@compiled
def _empty_pairs(samples: int) -> _Pairs:
    return _Pairs(
        residual=np.empty((samples, PITCH), f32),
        inverse=np.empty((samples, PITCH), f32),
        edge=np.empty((samples, PITCH), f32),
        offset=np.empty((samples, PITCH), f32),
        u=np.empty((samples, PITCH), f32),
        precision=np.empty((samples, PITCH), f32),
        score=np.empty(PITCH, f32),
        posterior=np.empty((1, PITCH), f32),
        weight=np.empty((samples, PITCH), f32),
        pull=np.empty((samples, PITCH), f32),
    )


@compiled
def general_step(
    block: Block, centres: Centres, noise: Noise, verdicts: Verdicts, sums: StepSums
) -> Totals:
    """Fill `verdicts` and `sums`."""
    n, samples = block.y.shape
    m, wider, hard = len(centres.weights), len(sums.gram), noise.hard
    across = np.empty((samples, m), f32)
    for a in range(m):
        for j in range(samples):
            across[j, a] = centres.weights[a, j]
    decoder, lists = make_decoder(centres), empty_shortlists()
    margin = _HARD_MARGIN if hard else 1.0
    totals = Totals(0.0, 0.0, 0.0, 0.0, 0.0)
    shared_gram = np.zeros((wider, 1))  # Σ f fᵀ, where all rows have the same variances

    tile, batch, far = _empty_rows(samples), _empty_pairs(samples), outlying_rows()
    # By row of one batch of pairs:
    best, total, inlier = np.empty(PITCH, f32), np.empty(PITCH, f32), np.empty(PITCH, f32)
    given, share, batch_far = np.ones(PITCH, f32), np.empty(PITCH, f32), outlying_rows()
    # By pair:
    owner, pattern = np.empty(PITCH, np.uint32), np.empty(PITCH, np.uint32)
    sources, crossed = np.ones((m + 1, PITCH), f32), np.empty((wider, PITCH), f32)
    score, posterior, odds = batch.score, batch.posterior, np.empty(PITCH, f32)

    for start in range(0, n, TILE):
        rows = min(TILE, n - start)
        _observe(block, start, rows, noise, tile, far)
        _approximate(centres.origin, noise, rows, tile)
        shortlist(decoder, tile.precision, tile.weighted, noise.even, margin, rows, lists)

        first = 0
        while first < rows:
            last, pairs = first, int(np.intp(0))  # a literal 0 would compile each callee twice
            while last < rows and pairs + lists.lengths[last] <= TILE:
                for slot in range(lists.lengths[last]):
                    line = np.uint32(lists.found[last, slot])
                    owner[pairs], pattern[pairs] = last, line
                    score[pairs] = centres.log_prior[line]
                    for a in range(m):
                        sources[a, pairs] = centres.table[line, a]
                    pairs += 1
                last += 1
            for j in range(samples):
                for p in range(pairs):
                    batch.residual[j, p] = tile.y[j, owner[p]]
                    batch.inverse[j, p] = tile.inverse[j, owner[p]]
            clear(batch.offset, pairs)
            multiply(across, sources, batch.offset, pairs)
            _score(centres.origin, noise, pairs, batch)

            p = 0
            for i in range(last - first):
                end, top = p + lists.lengths[first + i], p
                for q in range(p, end):
                    if score[q] > score[top]:
                        top = q
                best[i], total[i] = score[top], 0
                verdicts.pattern[start + first + i] = pattern[top]
                for q in range(p, end):
                    odds[q] = f32(1) if q == top else exp(score[q] - best[i])
                    total[i] += odds[q]
                batch_far.density[i] = far.density[first + i]
                batch_far.cells[i] = far.cells[first + i]
                batch_far.squares[i] = far.squares[first + i]
                if len(block.row_weight):
                    given[i] = block.row_weight[start + first + i]
                p = end
            height = last - first
            totals = weigh_outliers(best, total, batch_far, given, hard, height, inlier, totals)
            for i in range(height):
                verdicts.confidence[start + first + i] = inlier[i] / total[i]
                verdicts.outlier[start + first + i] = inlier[i] < 0.5
                share[i] = inlier[i] * (given[i] if hard else given[i] / total[i])
            chosen = verdicts.pattern[start:]
            if len(verdicts.entries):
                confidence, entries = verdicts.confidence[start:], verdicts.entries[start:]
                from_pairs(owner[:pairs], pattern, odds, centres.table, chosen, confidence, entries)
            for p in range(pairs):
                counts = not hard or pattern[p] == chosen[owner[p]]
                posterior[0, p] = odds[p] * share[owner[p] - first] if counts else f32(0)
                sums.counts[pattern[p]] += posterior[0, p]

            _noise_sums(noise, pairs, batch, sums)
            pairwise(sources, crossed, pairs)
            if noise.even:
                correlate(crossed, posterior, shared_gram, pairs)
            else:
                correlate(crossed, batch.weight, sums.gram, pairs)
            correlate(sources, batch.pull, sums.gradient, pairs)
            first = last
    for entry in range(wider if noise.even else 0):
        for j in range(samples):
            sums.gram[entry, j] = shared_gram[entry, 0] / (noise.scale[j] + noise.shape.floor)
    return totals


@compiled
def _observe(block: Block, start: int, rows: int, noise: Noise, tile: _Rows, far: Outlying) -> None:
    """Fill the tile's values and inverse depths, and score each row as an outlier."""
    y, inverse, counted = tile.y, tile.inverse, len(block.depth) > 0
    turn(block.y, start, rows, y)
    if counted:
        turn(block.depth, start, rows, inverse)  # inverted in place just below
    for i in range(rows):
        far.density[i], far.cells[i], far.squares[i] = noise.outlier_prior, 0, 0
    for j in range(len(y)):
        centre, sharpness = noise.outlier_mean[j], f32(1) / noise.outlier_variance[j]
        peak = f32(-0.5) * (log(noise.outlier_variance[j]) + _LOG_2PI)
        for i in range(rows):
            seen = (y[j, i] == y[j, i]) & ((inverse[j, i] > 0) | (not counted))
            y[j, i] = y[j, i] if seen else centre
            reciprocal = f32(1) / inverse[j, i] if counted else f32(0)
            inverse[j, i] = reciprocal if seen else f32(-1)
        for i in range(rows):
            square = sharpness * (y[j, i] - centre) * (y[j, i] - centre)
            observed = f32(1) if inverse[j, i] >= 0 else f32(0)
            far.density[i] += observed * peak - f32(0.5) * square
            far.cells[i] += observed
            far.squares[i] += square


@compiled
def _approximate(origins: np.ndarray, noise: Noise, rows: int, tile: _Rows) -> None:
    """Fill what the shortlist needs, with a generous v, so that no likely pattern is missed."""
    y, inverse, precision, weighted = tile
    shape = noise.shape
    for j in range(len(y)):
        origin, scale, mean = origins[j], noise.scale[j], noise.outlier_mean[j]
        least = max(mean * (f32(1) - mean), f32(GENEROUS_U)) if noise.fractions else f32(1)
        for i in range(rows):
            value, d = y[j, i], inverse[j, i]
            variance = cell_variance(shape, scale, max(value * (f32(1) - value), least), d)
            precision[j, i] = f32(1) / variance if d >= 0 else f32(0)
            weighted[j, i] = precision[j, i] * (value - origin)


@compiled
def _score(origins: np.ndarray, noise: Noise, pairs: int, batch: _Pairs) -> None:
    """Take the centres off the residuals, fill `edge`, `u` and `precision`, and add to `score`."""
    residual, inverse, offset, u = batch.residual, batch.inverse, batch.offset, batch.u
    precision, score, shape, fractions = batch.precision, batch.score, noise.shape, noise.fractions
    edge = batch.edge
    for j in range(len(residual)):
        origin, scale = origins[j], noise.scale[j]
        for p in range(pairs):
            edge[j, p] = shape.edge if (residual[j, p] == 0) | (residual[j, p] == 1) else f32(0)
        for p in range(pairs):
            centre = offset[j, p] + origin
            residual[j, p] -= centre
            u[j, p] = max(centre * (f32(1) - centre), f32(0)) if fractions else f32(1)
        for p in range(pairs):
            d, r = inverse[j, p], residual[j, p]
            variance = cell_variance(shape, scale, u[j, p], d)
            w = f32(1) / variance
            cost = f32(0.5) * (w * r * r + log(variance + edge[j, p]) + _LOG_2PI)
            precision[j, p] = w if d >= 0 else f32(0)
            score[p] -= cost if d >= 0 else f32(0)


@compiled
def _noise_sums(noise: Noise, pairs: int, batch: _Pairs, sums: StepSums) -> None:
    """Add to the noise's sums, and fill `weight` and `pull`."""
    residual, inverse, u, precision = batch.residual, batch.inverse, batch.u, batch.precision
    posterior, weight, pull, shape = batch.posterior[0], batch.weight, batch.pull, noise.shape
    edge = batch.edge
    for j in range(len(residual)):
        scale = noise.scale[j]
        squares = f32(0)
        seen_sampling = seen_over = seen_additive = due_sampling = due_over = due_additive = f32(0)
        for p in range(pairs):
            d, r, w, q = inverse[j, p], residual[j, p], precision[j, p], posterior[p]
            # Each term's derivative of v, over v.
            additive = scale * w
            over = additive * (u[j, p] + shape.least_u)
            sampling = over * d
            inner = f32(1) / (f32(1) + edge[j, p] * w)  # v/(v + edge)
            seen = q * w * (r * r - inner * least_variance(shape, d))
            due = (q * inner) * (
                shape.sampling * sampling + shape.overdispersion * over + shape.additive * additive
            )
            squares += q * w * r * r
            seen_sampling += seen * sampling
            seen_over += seen * over
            seen_additive += seen * additive
            due_sampling += due * sampling
            due_over += due * over
            due_additive += due * additive
        sums.squares[j] += squares
        for term, value in enumerate((seen_sampling, seen_over, seen_additive)):
            sums.seen[term, j] += value
        for term, value in enumerate((due_sampling, due_over, due_additive)):
            sums.due[term, j] += value
        for p in range(pairs):
            weight[j, p] = precision[j, p] * posterior[p]
            pull[j, p] = residual[j, p] * weight[j, p]
