"""A sample seen in its m leading directions, with gaps filled and gross outliers left out."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mabs_dask.model.cells import Sample
from mabs_dask.model.mixture import Family
from mabs_dask.model.numbers import SINGLE_ROUNDING

# Up to this many columns, all of ZᵀZ costs about what a sketch of it would.
WIDEST_EXACT = 128
# The spare columns and power steps that Halko, Martinsson and Tropp advise for a sketch.
_SPARE_COLUMNS, _POWER_STEPS = 8, 3
# Rows are left out beyond a multiple of a quantile, which a tenth of junk does not reach: first by
# their distance from the median, then by their squared distance from the subspace.
_FAR, _FAR_QUANTILE = 4, 0.9
_OFF, _OFF_QUANTILE = 2.5, 0.85
# With a bias and weights of one sign, the rows with the lowest letters are about this far down.
_LOW_QUANTILE = 0.05
# Rounds of filling the gaps from the subspace, and finding it again.
_FILLING_ROUNDS = 6


@dataclass(frozen=True)
class Subspace:
    y: np.ndarray  # (rows, M), complete
    origin: np.ndarray  # (M,): a guess at the bias, or 0
    points: np.ndarray  # (rows, r) with r = min(m, M, rows)
    basis: np.ndarray  # (r, M): y ≈ origin + points @ basis

    @cached_property
    def residuals(self) -> np.ndarray:
        return self.y - self.origin - self.points @ self.basis


def leading_directions(z: np.ndarray, count: int, rng: np.random.Generator) -> np.ndarray:
    """(count, columns): the first right singular vectors of `z`."""
    if z.shape[1] <= WIDEST_EXACT:
        return np.linalg.eigh(z.T @ z)[1][:, ::-1][:, :count].T
    span = rng.standard_normal((z.shape[1], min(count + _SPARE_COLUMNS, WIDEST_EXACT)))
    for _ in range(_POWER_STEPS):
        span = np.linalg.qr(z.T @ (z @ span))[0]
    return leading_directions(z @ span, count, rng) @ span.T


def find_subspace(sample: Sample, family: Family, m: int, rng: np.random.Generator) -> Subspace:
    y = sample.cells.values
    y = y[~np.isnan(y).all(1)]
    missing = np.isnan(y)
    y = np.where(missing, family.means, y)
    distance = np.abs(y - np.median(y, axis=0)).max(1)
    keep = distance <= _FAR * np.quantile(distance, _FAR_QUANTILE) + 2 * np.ptp(family.alphabet)
    y, missing = y[keep], missing[keep]

    origin = np.zeros(y.shape[1])
    if family.with_bias:
        origin = y.mean(0) if family.constraint == "none" else np.quantile(y, _LOW_QUANTILE, axis=0)
    rank = min(m, *y.shape)
    # Only with directions to spare does the residual tell noisy samples and stray rows apart.
    spare = min(y.shape) >= 2 * m + 2
    unit = _bounded(y.std(0), family) if spare else np.ones(y.shape[1])
    keep = np.ones(len(y), bool)
    for _ in range(_FILLING_ROUNDS if missing.any() else 2):
        z = (y - origin) / unit
        directions = leading_directions(z[keep], rank, rng)
        points, basis = z @ directions.T, directions * unit
        fitted = origin + points @ basis
        y = np.where(missing, fitted, y)
        if spare:
            squares = (y - fitted) ** 2
            misfit = squares @ unit**-2
            keep = misfit <= _OFF * np.quantile(misfit, _OFF_QUANTILE) + SINGLE_ROUNDING
            unit = _bounded(np.sqrt(squares[keep].mean(0)), family)
    return Subspace(y[keep], origin, points[keep], basis)


def _bounded(deviations: np.ndarray, family: Family) -> np.ndarray:
    """Keep a quiet sample from outweighing all others."""
    return np.maximum(deviations, 0.5 * np.median(deviations) + family.negligible)
