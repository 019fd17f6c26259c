"""How many directions stand above the noise, in the data or in what a fit leaves of them."""

from dataclasses import dataclass

import numpy as np

from mabs_dask.model.cells import Cells
from mabs_dask.model.mixture import Family
from mabs_dask.model.numbers import SINGLE_ROUNDING, TINY, noise_edge

# A sketch has this many spare columns and power steps. It pays once a matrix is this much wider.
_SPARE_COLUMNS, _POWER_STEPS, _WIDER = 10, 2, 4
# The largest singular value of a finite matrix of noise scatters about its limit, and more so where
# the noise differs from cell to cell, as that of counts does.
_MARGIN = 1.5
# A fall by this factor ends the signal, unless it is among the last directions, which scatter.
_CLIFF, _MOST_SHARE = 2.0, 0.9
# No row or sample is taken to be quieter than this share of the median one.
_QUIETEST = 0.5
# A regression of samples on each other needs this many rows for each.
_ROWS_A_SAMPLE = 4
_ROUNDS = 2


@dataclass(frozen=True)
class Spectrum:
    """z ≈ rows · samples, in its leading directions."""

    rows: np.ndarray  # (rows, r)
    samples: np.ndarray  # (r, M)
    rank: int  # how many of them stand above the noise
    excess: float  # the first one's square, over the largest that noise alone would have


def spectrum_of(z: np.ndarray, count: int, least_noise: float = 0.0) -> Spectrum:
    """Of a matrix with about equal noise in all cells, whose variance is at least `least_noise`."""
    short, long = sorted(z.shape)
    count, tall = min(count, short), len(z) >= z.shape[1]
    span = z
    if short > _WIDER * count:
        rng = np.random.default_rng(0)
        span = z @ rng.standard_normal((z.shape[1], count + _SPARE_COLUMNS), np.float32)
        for _ in range(_POWER_STEPS):
            span = z @ (z.T @ _orthonormal(span))
    rows = _orthonormal(span) if span is not z or tall else np.eye(short, dtype=z.dtype)
    loadings = (rows.T @ z).astype(float)
    squares, axes = np.linalg.eigh(loadings @ loadings.T)
    squares, axes = squares[::-1][:count], axes[:, ::-1][:, :count]

    taken = np.arange(1, min(count, short - 1) + 1)
    rest = np.einsum("ij,ij->", z, z, dtype=float) - squares.cumsum()[taken - 1]
    edges = [noise_edge(short - r + 1, long - r + 1) for r in taken.tolist()]
    noise = np.maximum(
        rest / (short - taken), max(SINGLE_ROUNDING * squares[0], least_noise * long)
    )
    excess = squares[taken - 1] / (edges * noise + TINY)
    above = excess > _MARGIN
    # The noise level is too high while directions are left, so a later cliff overrules a miss.
    cliffs = taken[:-1][above[:-1] & (squares[taken[:-1] - 1] > _CLIFF * squares[taken[:-1]])]
    rank = max(int(above.cumprod().sum()), int(cliffs[cliffs < _MOST_SHARE * short].max(initial=0)))
    return Spectrum(rows @ axes.astype(z.dtype), axes.T @ loadings, rank, float(excess[:1].sum()))


def _orthonormal(span: np.ndarray) -> np.ndarray:
    """By way of the Gram matrix, which is several times quicker than QR."""
    wide = span.astype(float)
    squares, axes = np.linalg.eigh(wide.T @ wide)
    floor = SINGLE_ROUNDING**2 * squares[-1] + np.finfo(np.float32).tiny
    basis: np.ndarray = (wide @ (axes / np.sqrt(np.maximum(squares, floor)))).astype(span.dtype)
    return basis


def data_spectrum(cells: Cells, family: Family, most: int) -> Spectrum:
    """Of the values, found with rows and samples scaled to equal noise, and then scaled back."""
    seen = cells.seen
    means = family.means.astype(np.float32)
    y = np.where(seen, cells.y - means, np.float32(0))
    y = np.where(seen, y, y.sum(1, keepdims=True) / np.maximum(seen.sum(1, keepdims=True), 1))
    y = y.astype(np.float32) + means * (not family.with_bias)
    by_row = np.ones((len(y), 1), np.float32)
    for _ in range(_ROUNDS):  # each fills the gaps and sees the rows' noise for the next
        scale, by_sample = by_row, _bounded(_unexplained(y / by_row), family)
        found = spectrum_of(y / scale / by_sample, most + 1)
        rank = min(max(found.rank, 1), most)
        rows, samples = found.rows * scale, found.samples * by_sample
        fitted = rows[:, :rank] @ samples[:rank].astype(np.float32)
        y = np.where(seen, y, fitted)
        by_row = _bounded(np.sqrt((((y - fitted) / by_sample) ** 2).mean(1, keepdims=True)), family)
    return Spectrum(rows, samples, rank, found.excess)


def _unexplained(y: np.ndarray) -> np.ndarray:
    """(M,): each sample's deviation about its regression on others, as factor analysis starts."""
    deviations = []
    for part in np.array_split(
        y.astype(float), -(-y.shape[1] // max(len(y) // _ROWS_A_SAMPLE, 1)), axis=1
    ):
        gram = part.T @ part / len(y)
        ridge = SINGLE_ROUNDING * gram.diagonal().mean() + SINGLE_ROUNDING**2
        deviations.append(np.linalg.inv(gram + ridge * np.eye(len(gram))).diagonal() ** -0.5)
    return np.concatenate(deviations).astype(np.float32)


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
