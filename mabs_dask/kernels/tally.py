"""Plain residual sums of labelled rows: what the fit's figures are computed from."""

import numpy as np

from mabs_dask.kernels.entries import entries_of
from mabs_dask.kernels.table import NO_DEPTH, centres_of, unpack
from mabs_dask.kernels.vector import PITCH, TILE, correlate, f32, multiply, pairwise, turn
from mabs_dask.model.cells import Cells
from mabs_dask.model.compiled import compiled
from mabs_dask.model.mixture import Mixture
from mabs_dask.model.patterns.tabled import Tabled
from mabs_dask.model.sums import BareTally, Labels, Tally
from mabs_dask.variables import SetAside


def block_tally(cells: Cells, mixture: Mixture, labels: Labels) -> Tally:
    """Unweighted sums over a labelled block, outliers included."""
    if not isinstance(mixture.patterns, Tabled):
        return _bare_tally(cells, mixture, labels)
    centres, family = centres_of(mixture), mixture.family
    negated = np.ascontiguousarray(-np.concatenate([centres.weights, centres.origin[None]]).T)
    depth = NO_DEPTH if cells.depth is None else cells.depth
    y = cells.y
    if labels.shown is not None:  # so that the residuals are those about what copy numbers show
        plain = centres.table[labels.pattern] @ centres.weights + centres.origin
        y = y + (plain - labels.shown)
    packed, gradient, squares = _residual_sums(
        y, depth, family.complete, centres.table, negated, labels.pattern
    )
    gram, cross = unpack(packed, gradient, family.alphabet[0], np.zeros_like(gradient))
    counts, doubt = _count(labels.pattern, labels.confidence, labels.outlier, len(centres.table))
    return Tally(gram, cross, counts, squares, _reasons(labels), doubt, _right(labels, mixture.m))


def _bare_tally(cells: Cells, mixture: Mixture, labels: Labels) -> BareTally:
    alphabet, weights = mixture.family.alphabet, mixture.weights
    sources = mixture.patterns.spelled((alphabet - alphabet[0]).astype(f32), labels)
    residuals, seen = sources @ -weights.astype(f32), cells.seen
    residuals += cells.y - (mixture.bias + alphabet[0] * weights.sum(0)).astype(f32)
    residuals[~seen] = 0
    outliers = int(labels.outlier.sum())
    return BareTally(
        gram=seen.sum(0, dtype=float)[:, None, None],
        cross=residuals.sum(0, dtype=float)[None],
        counts=np.array([len(cells) - outliers]),
        squares=float(np.einsum("ij,ij->i", residuals, residuals).sum(dtype=float)),
        set_aside=_reasons(labels),
        doubt=float((1 - labels.confidence).sum(dtype=float)),
        right=_right(labels, mixture.m),
    )


def _reasons(labels: Labels) -> np.ndarray:
    reasons = labels.extras.get("set_aside", labels.outlier)[labels.outlier]
    counts = np.bincount(reasons, minlength=len(SetAside))
    counts[SetAside.KEPT] = len(labels.outlier) - len(reasons)
    return counts


def _right(labels: Labels, m: int) -> np.ndarray:
    entries = entries_of(labels)
    return np.einsum("ia->a", entries, dtype=float) if len(entries) else np.zeros(m)


@compiled
def _count(
    pattern: np.ndarray, confidence: np.ndarray, outlier: np.ndarray, size: int
) -> tuple[np.ndarray, float]:
    """The inliers with each pattern, and Σ (1 − confidence)."""
    counts, doubt = np.zeros(size, np.int64), 0.0
    for i in range(len(pattern)):
        counts[pattern[i]] += not outlier[i]
        doubt += 1.0 - confidence[i]
    return counts, doubt


@compiled
def _residual_sums(
    y: np.ndarray,  # (n, M)
    depth: np.ndarray,  # (n, M), or empty
    complete: bool,
    table: np.ndarray,  # (K, m)
    negated: np.ndarray,  # (M, m + 1): minus the weights, then minus the origin
    pattern: np.ndarray,  # (n,): each row's line of the table
) -> tuple[np.ndarray, np.ndarray, float]:
    """Packed Σ f fᵀ, Σ f r and Σ r²."""
    n, samples = y.shape
    m = table.shape[1]
    wider = (m + 1) * (m + 2) // 2
    gram, gradient = np.zeros((wider, 1 if complete else samples)), np.zeros((m + 1, samples))
    squares = 0.0
    tile, seen = np.empty((samples, PITCH), f32), np.ones((gram.shape[1], PITCH), f32)
    sources, crossed = np.ones((m + 1, PITCH), f32), np.empty((wider, PITCH), f32)
    for start in range(0, n, TILE):
        rows = min(TILE, n - start)
        for i in range(rows):
            for a in range(m):
                sources[a, i] = table[pattern[start + i], a]
        turn(y, start, rows, tile)
        multiply(negated, sources, tile, rows)
        if not complete:
            counted = len(depth) > 0
            if counted:
                turn(depth, start, rows, seen)
            for j in range(samples):
                for i in range(rows):
                    observed = (tile[j, i] == tile[j, i]) & ((seen[j, i] > 0) | (not counted))
                    tile[j, i] = tile[j, i] if observed else f32(0)
                    seen[j, i] = f32(1) if observed else f32(0)
        for j in range(samples):
            partial = f32(0)
            for i in range(rows):
                partial += tile[j, i] * tile[j, i]
            squares += float(partial)
        pairwise(sources, crossed, rows)
        correlate(crossed, seen, gram, rows)
        correlate(sources, tile, gradient, rows)
    return gram, gradient, squares
