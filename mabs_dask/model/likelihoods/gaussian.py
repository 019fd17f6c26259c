"""Gaussian noise. A cell of sample j with centre p and depth d has the variance

    scale[j] · (sampling·u/d + overdispersion·u + additive) + floor,

where u is p(1 − p) + 0.02 for allele fractions and 1 for other values. A fraction of exactly 0 or 1
stands for a bin at that limit, whose probability cannot pass 1. It scores as if v were v + edge in
the density's height, so any number of them cannot take the noise to 0.
An outlier's cells are Gaussian about the sample means, with a
fitted multiple of the sample variances.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self

import numpy as np
from numba.extending import register_jitable

from mabs_dask.model.cells import Cells
from mabs_dask.model.compiled import FAST_MATH
from mabs_dask.model.likelihoods.gaussian_update import next_levels, next_terms, unexplained
from mabs_dask.model.likelihoods.outliers import (
    FIRST_SHARE,
    MOST_GAIN,
    OutlierSums,
    first_share,
    majority_cost,
    next_share,
    rejected,
)
from mabs_dask.model.mixture import Family, Leap, Likelihood, Mixture, Stored
from mabs_dask.model.numbers import TINY, TYPICAL_U
from mabs_dask.model.sums import Labels, Moments, Sums

# How a first guess shares a fraction's variance among the terms, sampling noise being 1.
_FIRST_OVERDISPERSION, _FIRST_ADDITIVE = 0.3, 0.03
# At p = 0 a stray read is common, and a variance of p(1 − p) would call it impossible. So u
# is at least what it is at this error rate.
_ERROR_RATE = 0.02
# Stores of format 1 fitted read counts with this likelihood, and these coefficients in its floor.
_FORMAT_1_FLOOR = (0.3, 1e-3)
# Outliers' variance over the data's: at first, and for junk that hides among the patterns.
_FIRST_WIDTH, _LEAST_WIDTH = 1.5, 0.3
# Once outliers are this far towards the most that are allowed, the noise falls only slowly.
_BRAKING = 0.3
# Rows that are this much quieter or noisier than the rest show a departure from the model.
_ROW_LEVELS, _LEVEL_STEPS, _LEVEL_ROWS = np.array([0.25, 0.5, 1.0, 2.0, 4.0, 8.0]), 30, 3000
# Least squares ranks by the sum of squares until rounding is this share of the noise.
_NOISELESS = 0.01


class Shape(NamedTuple):
    """The coefficients of a cell's variance, other than its sample's scale."""

    sampling: Any
    overdispersion: Any
    additive: Any
    floor_reads: Any = 0.0  # of 1/d²
    floor_errors: Any = 0.0  # of 1/d
    floor: Any = 0.0
    least_u: Any = 0.0  # added to p(1 − p)
    edge: Any = 0.0  # the squared width of the bins at 0 and 1


@register_jitable(fastmath=FAST_MATH, forceinline=True)
def least_variance(shape: Shape, inverse_depth: Any) -> Any:
    return (shape.floor_reads * inverse_depth + shape.floor_errors) * inverse_depth + shape.floor


@register_jitable(fastmath=FAST_MATH, forceinline=True)
def cell_variance(shape: Shape, scale: Any, u: Any, inverse_depth: Any) -> Any:
    """The formula above, for NumPy and for the kernels."""
    fitted = (u + shape.least_u) * (
        shape.sampling * inverse_depth + shape.overdispersion
    ) + shape.additive
    return scale * fitted + least_variance(shape, inverse_depth)


@dataclass(frozen=True)
class GaussianSums(Sums):
    """With v a cell's variance, g its part above the floor and x a term's derivative of v, the
    score equation of a term is Σ x·(r² − floor)/v² = Σ x·g/v²: "seen" equals "due"."""

    squares: np.ndarray  # (M,): Σ r²/v
    seen: np.ndarray  # (3, M), by term
    due: np.ndarray  # (3, M)
    outliers: OutlierSums
    outlier_cells: float
    outlier_squares: float  # Σ (y − mean)²/variance of the data, over the outliers' cells


@dataclass(frozen=True)
class Gaussian(Likelihood):
    fractions: bool  # the variance follows p(1 − p)
    depth: float  # a typical cell's, or 0 where cells have no depths
    scale: np.ndarray  # (M,)
    terms: np.ndarray  # sampling, overdispersion and additive, summing to 1
    outlier_share: float = 0.0
    outlier_width: float = _FIRST_WIDTH
    rounding: float = 0.0  # the variance of the values' last decimal
    edge: float = 0.0
    format_1: bool = False  # it had a floor in place of `least_u`

    @property
    def even(self) -> bool:
        """Whether all observed cells of a sample are equally noisy."""
        return not (self.fractions or self.depth)

    def shape(self, family: Family) -> Shape:
        shape = self._fitted(self.terms)._replace(floor=max(family.least_variance, self.rounding))
        if not (self.format_1 and self.fractions):
            return shape._replace(edge=self.edge)
        if self.depth:
            return shape._replace(floor_reads=_FORMAT_1_FLOOR[0], floor_errors=_FORMAT_1_FLOOR[1])
        level = _ERROR_RATE * shape.overdispersion * self.scale.mean()
        return shape._replace(floor=shape.floor + level)

    def _fitted(self, terms: np.ndarray) -> Shape:
        least_u = _ERROR_RATE if self.fractions and not self.format_1 else 0.0
        return Shape(*terms.tolist())._replace(least_u=least_u)

    def _typical(self, terms: np.ndarray) -> float:
        """The variance of a typical cell, at a scale of 1."""
        u = TYPICAL_U if self.fractions else 1.0
        return float(cell_variance(self._fitted(terms), 1.0, u, 1 / (self.depth or 1)))

    def started(self, family: Family, variance: float) -> Self:
        terms = np.array([self.depth, 0.0, 1.0])
        if self.fractions:
            terms = np.array([self.depth, _FIRST_OVERDISPERSION, 0.0]) / TYPICAL_U
            terms[2] = _FIRST_ADDITIVE
        terms /= terms.sum()
        scale = max(variance, family.least_variance) / self._typical(terms)
        scales = np.full(len(family.means), scale)
        return replace(self, scale=scales, terms=terms, outlier_width=_FIRST_WIDTH)

    def restarted(self, family: Family, widen: float) -> Self:
        return replace(self, scale=self.scale * widen, outlier_share=first_share(family))

    def updated(
        self, mixture: Mixture, moments: Moments, step: np.ndarray, reshape: bool
    ) -> tuple[Self, float]:
        family, sums = mixture.family, moments.noise
        inliers = float(moments.counts.sum())
        # Rows with one extreme letter throughout are often exactly 0 or 1, and show no noise.
        varying = mixture.patterns.varying(moments.counts)
        push = math.sqrt(rejected(sums.outliers, varying))
        least = 0.0
        if push > _BRAKING:
            widest = family.spread / self._typical(self.terms) / self.scale.mean()
            least = min(push, max(widest, 1.0))

        # The weights have used up m of each sample's degrees of freedom.
        left = unexplained(moments.gram, moments.cross, mixture.coefficients, step, sums.squares)
        left *= max(inliers, 1.0) / max(inliers - mixture.m, inliers / 2, 0.5)
        terms, total = self.terms, 1.0
        if reshape and not self.even:
            terms, total = next_terms(terms, sums.seen, sums.due)
        seen, due = self.terms @ sums.seen, self.terms @ sums.due
        bounds = least, family.least_variance
        scale = next_levels(self.scale, seen, due, left, total, bounds, family.hard)
        if family.hard:
            following = replace(self, scale=scale, terms=terms, outlier_width=1.0)
            return following, self._profiled(family, sums.squares.sum(), due.sum())
        share = next_share(self.outlier_share, sums.outliers, inliers)
        # One row's worth of belief in the first width keeps it defined without outliers.
        squares = max(sums.outlier_squares, 0.0) + _FIRST_WIDTH * len(scale)
        width = max(squares / (max(sums.outlier_cells, 0.0) + len(scale)), _LEAST_WIDTH)
        following = replace(
            self, scale=scale, terms=terms, outlier_share=share, outlier_width=width
        )
        return following, -majority_cost(sums.outliers, varying, len(scale))

    def _profiled(self, family: Family, squares: float, cells: float) -> float:
        """Takes the noise level out of a score, so that it ranks by the sum of squares alone."""
        squares, cells = max(squares, TINY), max(cells, TINY)
        rounding = family.least_variance / (family.least_variance + self.scale[0])
        if rounding >= _NOISELESS:
            return 0.0
        return (squares - cells - cells * math.log(max(squares / cells, rounding))) / 2

    @property
    def levels(self) -> np.ndarray:
        return self.scale

    def excess(self, moments: Moments) -> float:
        """The mean squared residual over the variance that this noise expects."""
        return float(moments.noise.squares.sum() / (self.terms @ moments.noise.due).sum())

    def leapt(self, first: Self, second: Self, leap: Leap) -> Self:
        if (self.terms != first.terms).any():  # their scales are not comparable
            return self
        logs = (np.log(x.scale) for x in (first, second, self))
        return replace(self, scale=np.exp(leap(*logs)))

    def drift(self, other: Self) -> float:
        return float(np.abs(np.log(self.scale / other.scale)).max())

    def carried(self, moments: Moments, other: Self) -> Moments:
        factors, sums = self.scale / other.scale, moments.noise
        return replace(
            moments,
            gram=moments.gram * factors[:, None, None],
            cross=moments.cross * factors,
            noise=replace(sums, squares=sums.squares * factors, seen=sums.seen * factors),
        )

    def trials(self, family: Family) -> Iterator[Self]:
        # Junk that is no wider than the noise shows only when looked for.
        if family.outliers:
            yield replace(self, outlier_share=2 * FIRST_SHARE, outlier_width=_LEAST_WIDTH)

    def departure(self, mixture: Mixture, cells: Cells, labels: Labels) -> float:
        """What the rows would gain if each had a noise level of its own, as rows of unknown depth
        have."""
        stride = len(cells) // _LEVEL_ROWS + 1
        few = np.flatnonzero(~labels.outlier)[::stride]
        cells, centres = cells[few], mixture.centres(labels[few])
        shown = cells.seen & ~(self.fractions & ((cells.y == 0) | (cells.y == 1)))
        variance = self.variance(centres, cells) + self.shape(mixture.family).floor
        squares = np.where(shown, (cells.y - centres) ** 2 / variance, 0).sum(1)
        if not squares.any():
            return 0.0
        counted = shown.sum(1)
        squares *= counted.sum() / squares.sum()
        gains = squares[:, None] * (1 - 1 / _ROW_LEVELS) - counted[:, None] * np.log(_ROW_LEVELS)
        odds = np.exp(np.minimum(gains / 2, MOST_GAIN))
        shares = np.full(len(_ROW_LEVELS), 1 / len(_ROW_LEVELS))
        for _ in range(_LEVEL_STEPS):
            shares *= (odds / (odds @ shares)[:, None]).mean(0)
        gain = np.log(odds @ shares).sum() - len(_ROW_LEVELS)
        return max(float(gain), 0.0) * stride

    def variance(self, centres: np.ndarray, cells: Cells) -> np.ndarray:
        inverse = 0.0 if cells.depth is None else 1 / np.where(cells.depth > 0, cells.depth, 1.0)
        clipped = np.clip(centres, 0, 1)
        u = clipped * (1 - clipped) if self.fractions else np.ones_like(centres)
        variance: np.ndarray = cell_variance(self._fitted(self.terms), self.scale, u, inverse)
        return variance

    def simulate(self, centres: np.ndarray, like: Cells, rng: np.random.Generator) -> Cells:
        variance = self.variance(centres, like)
        y = centres + np.sqrt(variance) * rng.standard_normal(centres.shape, np.float32)
        return replace(like, y=np.where(np.isnan(like.y), np.nan, y).astype(np.float32))

    def stored(self, family: Family) -> Stored:
        variables = {
            "noise_scale": ("samples", self.scale),
            "outlier_variance": ("samples", family.variances * self.outlier_width),
        }
        attrs: dict[str, Any] = {
            "likelihood": "gaussian",
            "noise": {
                "rounding": self.rounding,
                "edge": self.edge,
                "terms": self.terms.tolist(),
                "fractions": self.fractions,
                "depth": self.depth,
                "outlier_prior": float(self.outlier_share),
            },
        }
        return Stored(dict(variables), attrs)

    @classmethod
    def restored(cls, attrs: dict[str, Any], arrays: dict[str, np.ndarray], counted: bool) -> Self:
        """From what `stored` gave, for rows that come with depths or without."""
        noise = attrs["noise"]
        if noise["depth"] and not counted:  # take every cell to be as noisy as is typical
            additive = np.array([0.0, 0.0, 1.0])
            return cls(False, 0.0, arrays["sigma"] ** 2, additive, noise["outlier_prior"], 1.0)
        return cls(
            fractions=noise["fractions"],
            depth=noise["depth"],
            scale=arrays["noise_scale"],
            terms=np.array(noise["terms"]),
            outlier_share=noise["outlier_prior"],
            outlier_width=1.0,
            rounding=noise.get("rounding", 0.0),
            edge=noise.get("edge", 0.0),
            format_1="rounding" not in noise,
        )
