"""A sample seen in its m leading directions, with gaps filled and gross outliers left out."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mabs_dask.model.mixture import Family, Sample


@dataclass(frozen=True)
class Subspace:
    y: np.ndarray  # (rows, M), complete
    origin: np.ndarray  # (M,): a guess at the bias, or 0
    points: np.ndarray  # (rows, r) with r = min(m, M, rows)
    basis: np.ndarray  # (r, M): y ≈ origin + points @ basis

    @cached_property
    def residuals(self) -> np.ndarray:
        return self.y - self.origin - self.points @ self.basis


def observed_values(sample: Sample) -> np.ndarray:
    """The sample in float64, with NaN where there are no reads too."""
    return np.where(sample.seen, sample.y.astype(np.float64), np.nan)


def leading_directions(z: np.ndarray, count: int, rng: np.random.Generator) -> np.ndarray:
    """(count, columns): the first right singular vectors of `z`."""
    if z.shape[1] <= 128:
        return np.linalg.eigh(z.T @ z)[1][:, ::-1][:, :count].T
    span = rng.standard_normal((z.shape[1], min(count + 8, 128)))
    for _ in range(3):
        span = np.linalg.qr(z.T @ (z @ span))[0]
    return leading_directions(z @ span, count, rng) @ span.T


def find_subspace(sample: Sample, family: Family, m: int, rng: np.random.Generator) -> Subspace:
    y = observed_values(sample)
    y = y[~np.isnan(y).all(1)]
    missing = np.isnan(y)
    y = np.where(missing, family.outlier_mean, y)
    distance = np.abs(y - np.median(y, axis=0)).max(1)
    keep = distance <= 4 * np.quantile(distance, 0.9) + 2 * np.ptp(family.alphabet)
    y, missing = y[keep], missing[keep]

    origin = np.zeros(y.shape[1])
    if family.with_bias:
        origin = y.mean(0) if family.constraint == "none" else np.quantile(y, 0.05, axis=0)
    rank = min(m, *y.shape)
    # Only with directions to spare does the residual tell noisy samples and stray rows apart.
    spare = min(y.shape) >= 2 * m + 2
    unit = _bounded(y.std(0), family) if spare else np.ones(y.shape[1])
    keep = np.ones(len(y), bool)
    for _ in range(6 if missing.any() else 2):
        z = (y - origin) / unit
        directions = leading_directions(z[keep], rank, rng)
        points, basis = z @ directions.T, directions * unit
        fitted = origin + points @ basis
        y = np.where(missing, fitted, y)
        if spare:
            squares = (y - fitted) ** 2
            misfit = squares @ unit**-2
            keep = misfit <= 2.5 * np.quantile(misfit, 0.85) + 1e-6
            unit = _bounded(np.sqrt(squares[keep].mean(0)), family)
    return Subspace(y[keep], origin, points[keep], basis)


def _bounded(deviations: np.ndarray, family: Family) -> np.ndarray:
    """Keep a quiet sample from outweighing all others."""
    return np.maximum(deviations, 0.5 * np.median(deviations) + 1e3 * family.least_variance**0.5)
