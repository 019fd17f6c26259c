"""How many directions stand above the noise, in the data or in what a fit leaves of them."""

from dataclasses import dataclass

import numpy as np

from mabs_dask.model.cells import Cells
from mabs_dask.model.mixture import Family
from mabs_dask.model.numbers import SINGLE_ROUNDING, noise_edge

# A sketch has this many spare columns and power steps. It pays once a matrix is this much wider.
_SPARE_COLUMNS, _POWER_STEPS, _WIDER = 10, 2, 4
# The largest singular value of a finite matrix of noise scatters about its limit, and more so where
# the noise differs from cell to cell, as that of counts does.
_MARGIN = 1.5
# A fall by this factor ends the signal, unless it is among the last directions, which scatter.
_CLIFF, _MOST_SHARE = 2.0, 0.9
# No row or sample is taken to be quieter than this share of the median one.
_QUIETEST = 0.5
# A first fit with at most this share of the directions leaves a fair picture of the noise.
_FIRST_SHARE = 0.4


@dataclass(frozen=True)
class Spectrum:
    """z ≈ rows · samples, in its leading directions."""

    rows: np.ndarray  # (rows, r)
    samples: np.ndarray  # (r, M)
    rank: int  # how many of them stand above the noise


def spectrum_of(z: np.ndarray, count: int, rng: np.random.Generator) -> Spectrum:
    """Of a matrix with about equal noise in all cells."""
    short, long = sorted(z.shape)
    count, tall = min(count, short), len(z) >= z.shape[1]
    span = z
    if short > _WIDER * count:
        span = z @ rng.standard_normal((z.shape[1], count + _SPARE_COLUMNS), np.float32)
        for _ in range(_POWER_STEPS):
            span = z @ (z.T @ _orthonormal(span))
    rows = _orthonormal(span) if span is not z or tall else np.eye(short, dtype=z.dtype)
    loadings = (rows.T @ z).astype(float)
    squares, axes = np.linalg.eigh(loadings @ loadings.T)
    squares, axes = squares[::-1][:count], axes[:, ::-1][:, :count]

    taken = np.arange(1, min(count, short - 1) + 1)
    rest = np.einsum("ij,ij->", z, z, dtype=float) - squares.cumsum()[taken - 1]
    edges = [_MARGIN * noise_edge(short - r + 1, long - r + 1) for r in taken.tolist()]
    bar = np.maximum(edges * rest / (short - taken), SINGLE_ROUNDING * squares[0])
    above = squares[taken - 1] > bar
    # The noise level is too high while directions are left, so a later cliff overrules a miss.
    cliffs = taken[:-1][above[:-1] & (squares[taken[:-1] - 1] > _CLIFF * squares[taken[:-1]])]
    rank = max(int(above.cumprod().sum()), int(cliffs[cliffs < _MOST_SHARE * short].max(initial=0)))
    return Spectrum(rows @ axes.astype(z.dtype), axes.T @ loadings, rank)


def _orthonormal(span: np.ndarray) -> np.ndarray:
    """By way of the Gram matrix, which is several times quicker than QR."""
    wide = span.astype(float)
    squares, axes = np.linalg.eigh(wide.T @ wide)
    floor = SINGLE_ROUNDING**2 * squares[-1] + np.finfo(np.float32).tiny
    basis: np.ndarray = (wide @ (axes / np.sqrt(np.maximum(squares, floor)))).astype(span.dtype)
    return basis


def data_spectrum(cells: Cells, family: Family, most: int, rng: np.random.Generator) -> Spectrum:
    """Of the values, found with rows and samples scaled to equal noise, and then scaled back."""
    seen = cells.seen
    means = family.means.astype(np.float32)
    y = np.where(seen, cells.y - means, np.float32(0))
    y = np.where(seen, y, y.sum(1, keepdims=True) / np.maximum(seen.sum(1, keepdims=True), 1))
    y = y.astype(np.float32) + means * (not family.with_bias)
    first = spectrum_of(y, max(min(most, int(_FIRST_SHARE * min(y.shape))), 1), rng)
    fitted = first.rows @ first.samples.astype(np.float32)
    y, squares = np.where(seen, y, fitted), np.where(seen, y - fitted, np.float32(0)) ** 2
    by_row = _bounded(np.sqrt(squares.mean(1, keepdims=True)), family)
    by_sample = _bounded(np.sqrt((squares / by_row**2).mean(0)), family)
    whitened = spectrum_of(y / by_row / by_sample, most + 1, rng)
    rank = min(max(whitened.rank, 1), most)
    return Spectrum(whitened.rows * by_row, whitened.samples * by_sample, rank)


def _bounded(deviations: np.ndarray, family: Family) -> np.ndarray:
    least = _QUIETEST * np.median(deviations) + family.negligible
    return np.maximum(deviations, np.float32(least))


def extremes(points: np.ndarray, count: int) -> list[int]:
    """Columns that span the cone of the others, by successive projection."""
    left, chosen = points.copy(), []
    for _ in range(count):
        norms = np.einsum("aj,aj->j", left, left)
        chosen.append(j := int(norms.argmax()))
        left -= np.outer(left[:, j] / (norms[j] + np.finfo(np.float32).tiny), left[:, j] @ left)
    return chosen
