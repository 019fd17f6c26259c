"""Gaussian noise, for a step without a table."""

import math

import numpy as np

from mabs_dask.kernels.letters.field import Density
from mabs_dask.kernels.letters.noise import Scored, TileNoise
from mabs_dask.kernels.letters.posteriors import MeanField
from mabs_dask.kernels.vector import f32
from mabs_dask.model.cells import Cells
from mabs_dask.model.likelihoods.gaussian import (
    Gaussian,
    GaussianSums,
    Shape,
    cell_variance,
    least_variance,
)
from mabs_dask.model.likelihoods.outliers import OutlierSums
from mabs_dask.model.numbers import TINY

_LOG_2PI = f32(math.log(2 * math.pi))


class GaussianTile(TileNoise):
    def __init__(self, noise: Gaussian, field: MeanField, cells: Cells) -> None:
        super().__init__(field, cells)
        family, self.noise, self.seen = field.mixture.family, noise, cells.seen
        self.shape, self.scale = Shape(*np.array(noise.shape(family), f32)), noise.scale.astype(f32)
        self.y = np.where(self.seen, cells.y, family.means.astype(f32))
        self.inverse: np.ndarray = np.zeros((len(cells), 1), f32)
        if cells.depth is not None:
            self.inverse = 1 / np.where(self.seen, cells.depth, f32(1))
        wide = (family.variances * noise.outlier_width).astype(f32)
        self.distance = np.square(self.y - family.means.astype(f32)) @ (1 / wide)
        self.far = -(self.distance + self.seen @ (np.log(wide) + _LOG_2PI)).astype(float) / 2
        self.far += math.log(noise.outlier_share or TINY)
        self.squares = np.zeros(len(wide))
        self.terms = np.zeros((2, len(noise.terms), len(wide)))  # "seen" and "due"

    def scored(self) -> list[Scored]:
        field, shape, y = self.field, self.shape, self.y
        # Letters are weighed under a generous variance, since a fraction's own follows its centre.
        means = field.mixture.family.means.astype(f32)
        precision = self.seen / cell_variance(
            shape, self.scale, np.maximum(self._u(y), self._u(means)), self.inverse
        )
        density = Density(y - field.origin, precision.astype(f32), False, f32(0))
        posteriors = field.posteriors(
            density,
            np.arange(len(y)),
            self.given,
            field.guess(self.cells, self.given),
            (np.ones_like(means), np.zeros_like(means)),
        )
        row, offsets = posteriors.rows.row, posteriors.rows.centre
        residual, u = density.first[row] - offsets, self._u(offsets + field.origin)
        variance = cell_variance(shape, self.scale, u, self.inverse[row])
        edge = shape.edge * ((y[row] == 0) | (y[row] == 1)) if shape.edge else f32(0)
        w = self.seen[row] / variance
        cost = w * residual**2 + self.seen[row] * (np.log(variance + edge) + _LOG_2PI)
        score = posteriors.rows.elbo - cost.sum(1, dtype=float) / 2
        return [
            Scored(
                posteriors, score + math.log1p(-self.noise.outlier_share), (residual, w, u, edge)
            )
        ]

    def _u(self, centres: np.ndarray) -> np.ndarray:
        if self.noise.fractions:
            return np.maximum(centres * (1 - centres), f32(0))
        return np.ones(1, f32)

    def working(self, part: Scored, resp: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        residual, w, _, _ = part.own
        working = w * resp[:, None]
        return working, working * residual

    def add(
        self,
        part: Scored,
        resp: np.ndarray,
        working: np.ndarray,
        pull: np.ndarray,
        variance: np.ndarray,
    ) -> None:
        (residual, w, u, edge), shape = part.own, self.shape
        inverse, squares = self.inverse[part.posteriors.rows.row], residual**2 + variance
        inner, additive = 1 / (1 + edge * w), self.scale * w
        over = additive * (u + shape.least_u)
        slopes = over * inverse, over, additive  # each term's derivative of v, over v
        seen = working * (squares - inner * least_variance(shape, inverse))
        due = resp[:, None] * inner * sum(x * y for x, y in zip(shape, slopes, strict=False))
        self.squares += np.einsum("ij,ij->j", working, squares)
        self.terms += [[np.einsum("ij,ij->j", x, y) for y in slopes] for x in (seen, due)]

    def sums(self, outliers: OutlierSums, inside: np.ndarray, outside: np.ndarray) -> GaussianSums:
        cells, squares = outside @ self.seen.sum(1), outside @ self.distance
        return GaussianSums(
            self.squares,
            *(self.terms[0], self.terms[1], outliers),
            outlier_cells=float(cells),
            outlier_squares=float(squares) * self.noise.outlier_width,
        )
