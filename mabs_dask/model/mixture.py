"""The statistical model: what is fixed, what is fitted, and the sums that a step returns.

A row is drawn from one of K patterns, or else is an outlier. Given pattern f, cell j is Gaussian
with mean p = f·ω[:, j] + bias[j] and variance

    scale[j] · (terms[0]·u/d + terms[1]·u + terms[2]) + floor(d),

where d is the read depth, and u is p(1 − p) for allele fractions and 1 for other values. The three
terms are sampling noise, overdispersion and additive noise. An outlier's cells are Gaussian about
the sample means, with a fitted multiple of the sample variances.
"""

from collections.abc import Callable
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from mabs_dask.model.alphabet import is_mirrored, is_symmetric

CONSTRAINTS = ("simplex", "subsimplex", "none")
_TYPICAL_U = 0.15


@dataclass(frozen=True)
class Sums:
    """A summary whose fields all add, so that blocks combine in any grouping."""

    def _map(self, function: Callable[..., Any], *others: Self) -> Self:
        names = (field.name for field in fields(self))
        return type(self)(*(function(*(getattr(x, n) for x in (self, *others))) for n in names))

    def __add__(self, other: Self) -> Self:
        return self._map(lambda a, b: a + b, other)

    def __sub__(self, other: Self) -> Self:
        return self._map(lambda a, b: a - b, other)


@dataclass(frozen=True)
class Family:
    """What one fit never changes."""

    alphabet: np.ndarray  # (k,), rising
    constraint: str
    hard: bool  # least squares: nearest centres, one noise level, no outliers
    with_bias: bool
    fractions: bool  # the variance follows p(1 − p)
    depth: float  # a typical cell's, or 0 where cells have no depths
    complete: bool  # no cell is unobserved
    outlier_mean: np.ndarray  # (M,)
    outlier_variance: np.ndarray  # (M,)
    least_variance: float  # keeps noiseless data finite, just above float32 rounding

    @property
    def counted(self) -> bool:
        return self.depth > 0

    @cached_property
    def spread(self) -> float:
        """The data's mean variance within a sample."""
        return float(self.outlier_variance.mean())

    def typical_variance(self, terms: np.ndarray) -> float:
        """Of a typical cell, at a scale of 1."""
        u = _TYPICAL_U if self.fractions else 1.0
        sampling, overdispersion, additive = terms.tolist()
        return float(u * (sampling / (self.depth or 1) + overdispersion) + additive)

    @property
    def even(self) -> bool:
        """Whether all cells of a sample are observed and equally noisy."""
        return self.complete and not (self.fractions or self.counted)

    @property
    def reversible(self) -> bool:
        """Whether a component's sign is arbitrary."""
        symmetric = is_mirrored if self.with_bias else is_symmetric
        return self.constraint == "none" and symmetric(self.alphabet)


@dataclass(frozen=True)
class Mixture:
    """The fitted parameters."""

    family: Family
    weights: np.ndarray  # (m, M)
    bias: np.ndarray  # (M,)
    log_frequency: np.ndarray  # (K,)
    scale: np.ndarray  # (M,)
    terms: np.ndarray  # (3,), summing to 1
    outlier_share: float
    outlier_width: float

    @property
    def m(self) -> int:
        return len(self.weights)

    @property
    def coefficients(self) -> np.ndarray:
        """(m + 1, M): the weights, then the bias."""
        return np.concatenate([self.weights, self.bias[None]])

    @property
    def floor(self) -> tuple[float, float, float]:
        """Coefficients of 1/d², 1/d and 1 in the least variance of a cell.

        At p = 0 a stray read is common, and a Gaussian of variance p(1 − p)/d would call it
        impossible. Without depths, the overdispersion term stands in for 1/d.
        """
        family = self.family
        if not family.fractions:
            return 0.0, 0.0, family.least_variance
        if family.counted:
            return 0.3, 1e-3, family.least_variance
        overdispersion = self.terms[1] * self.scale.sum() / len(self.scale)
        return 0.0, 0.0, family.least_variance + 0.02 * overdispersion

    def variance(
        self, means: np.ndarray, depth: np.ndarray | None, floored: bool = True
    ) -> np.ndarray:
        """The variance of cells (rows, M) with these means and depths."""
        inverse = 0.0 if depth is None else 1 / np.where(depth > 0, depth, 1.0)
        clipped = np.clip(means, 0, 1)
        u = clipped * (1 - clipped) if self.family.fractions else np.ones_like(means)
        floor = self.floor if floored else (0.0, 0.0, 0.0)
        fitted = self.scale * (u * (self.terms[0] * inverse + self.terms[1]) + self.terms[2])
        return fitted + (floor[0] * inverse + floor[1]) * inverse + floor[2]

    def restarted(self, weights: np.ndarray, widen: float = 1.0) -> Self:
        """This noise, times `widen`, about other weights; all patterns are equally likely."""
        count = len(self.family.alphabet) ** len(weights)
        return replace(
            self,
            weights=np.ascontiguousarray(weights, np.float64),
            log_frequency=np.full(count, -np.log(count)),
            scale=self.scale * widen,
            outlier_share=0.0 if self.family.hard else 0.01,
        )

    def ordered(self) -> Self:
        """The same fit with arbitrary signs made positive, and by falling mean weight."""
        alphabet = self.family.alphabet
        flip = (self.weights.mean(1) < 0) & self.family.reversible
        weights = np.where(flip[:, None], -self.weights, self.weights)
        bias = self.bias
        if self.family.with_bias:
            bias = bias + (alphabet[0] + alphabet[-1]) * self.weights[flip].sum(0)
        table = self.log_frequency.reshape((len(alphabet),) * self.m, order="F")
        flipped = np.flip(table, tuple(np.flatnonzero(flip))).ravel("F")
        positive = replace(self, weights=weights, bias=bias, log_frequency=flipped)
        return positive.permuted(positive.order)

    @property
    def order(self) -> np.ndarray:
        return np.argsort(-self.weights.mean(1), kind="stable")

    def permuted(self, order: np.ndarray) -> Self:
        log_frequency = _by_pattern(self.log_frequency, order)
        return replace(self, weights=self.weights[order], log_frequency=log_frequency)


def _by_pattern(values: np.ndarray, order: np.ndarray) -> np.ndarray:
    """One value for each pattern, renumbered for components in another order."""
    k = round(len(values) ** (1 / len(order)))
    return values.reshape((k,) * len(order), order="F").transpose(order).ravel("F")


@dataclass(frozen=True)
class PatternSums(Sums):
    """Sums over rows in which f is a pattern followed by a 1 for the bias, and w a weight."""

    gram: np.ndarray  # (M, m + 1, m + 1): Σ w f fᵀ
    cross: np.ndarray  # (m + 1, M): Σ w f y
    counts: np.ndarray  # (K,): rows with each pattern, outliers aside

    def permuted(self, order: np.ndarray) -> Self:
        wider = np.append(order, len(order))
        gram, counts = self.gram[:, wider][:, :, wider], _by_pattern(self.counts, order)
        return replace(self, gram=gram, cross=self.cross[wider], counts=counts)


def first_mixture(
    family: Family, weights: np.ndarray, bias: np.ndarray, variance: float
) -> Mixture:
    """A starting point with this variance in a typical cell, shared among the terms that apply."""
    u = _TYPICAL_U if family.fractions else 1.0
    terms = np.array(
        [family.depth / u, 0.3 * family.fractions / u, 0.03 if family.fractions else 1]
    )
    terms /= terms.sum()
    scale = max(variance, family.least_variance) / family.typical_variance(terms)
    unset = Mixture(family, weights, bias, np.empty(0), np.full(len(bias), scale), terms, 0.0, 1.5)
    return unset.restarted(weights)


@dataclass(frozen=True)
class Moments(PatternSums):
    """Sufficient statistics of one step: w is the posterior over a cell's variance v, and r is a
    residual."""

    # (3, M): Σ r²/v, then the observed and the expected side of the score equation for `scale`.
    scale_sums: np.ndarray
    term_sums: np.ndarray  # (2, 3): those two sides for `terms`
    # (4,): outlying rows, their cells, their squared standard scores, and Σ −log P(no outlier).
    outlier_sums: np.ndarray
    log_likelihood: float
    effort: float  # roughly the step's seconds, from counts of its work and not from a clock

    def reweighted(self, factors: np.ndarray) -> Self:
        """The same sums, had each sample's variance been smaller by its factor."""
        scale_sums = self.scale_sums.copy()
        scale_sums[:2] *= factors
        gram = self.gram * factors[:, None, None]
        return replace(self, gram=gram, cross=self.cross * factors, scale_sums=scale_sums)


@dataclass(frozen=True)
class Labels:
    """The verdict on each row of a block."""

    codes: np.ndarray  # (rows,), uint16
    confidence: np.ndarray  # (rows,), float32
    outlier: np.ndarray  # (rows,), bool


@dataclass(frozen=True)
class Tally(PatternSums):
    """Plain sums over labelled rows: w is 1 for an observed cell, and y is its residual r."""

    squares: float  # Σ r²
    outliers: int
    doubt: float  # Σ (1 − confidence)

    def rmse(self, labelled_by: Mixture, final: Mixture) -> float:
        """Root mean square residual of these labels under the weights of `final`."""
        step = final.coefficients - labelled_by.coefficients
        change = np.einsum("aj,jab,bj->", step, self.gram, step) - 2 * np.vdot(step, self.cross)
        return float(np.sqrt(max(self.squares + change, 0.0) / self.gram[:, -1, -1].sum()))


@dataclass(frozen=True)
class Sample:
    """Rows drawn from the whole matrix, in their order there."""

    rows: np.ndarray  # (s,): their positions in the matrix
    y: np.ndarray  # (s, M), float32
    depth: np.ndarray | None  # (s, M), float32
    weight: np.ndarray  # (s,), float32: how many rows each stands for
    priority: np.ndarray  # (s,): the rows below any threshold are a smaller, fair sample

    @property
    def seen(self) -> np.ndarray:
        """(s, M): the cells that have a value and, where there are depths, reads."""
        valued = ~np.isnan(self.y)
        return valued if self.depth is None else valued & (self.depth > 0)

    def take(self, which: np.ndarray) -> "Sample":
        depth = None if self.depth is None else self.depth[which]
        return Sample(
            self.rows[which], self.y[which], depth, self.weight[which], self.priority[which]
        )

    def thinned(self, size: int) -> "Sample":
        """At most `size` rows, with weights of mean 1, so that likelihoods count real rows."""
        part = self
        if size < len(self.rows):
            part = self.take(np.sort(np.argpartition(self.priority, size)[:size]))
        return replace(part, weight=(part.weight / part.weight.mean()).astype(np.float32))


# One step over a sample. The layers above supply it, from the kernels.
Step = Callable[[Sample, Mixture], tuple[Moments, Labels]]
