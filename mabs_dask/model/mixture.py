"""The statistical model, and the two seams that its parts plug into.

A row has a pattern f from a `PatternSet`, or else is an outlier. Its cells then scatter about
f·ω + bias as a `Likelihood` says. The search, the passes, the bootstrap and the diagnostics know
no more of either than is declared here.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple, Self, TypeVar

import numpy as np

from mabs_dask.model.alphabet import is_mirrored, is_symmetric
from mabs_dask.model.cells import Cells
from mabs_dask.model.sums import Labels, Moments, PatternSums
from mabs_dask.notices import Notice

CONSTRAINTS = ("simplex", "subsimplex", "none")
BLANK = -1
# Misfit within this many times the rounding of the data is not worth a word.
_NEGLIGIBLE = 1e3
# Purities are estimates, which may be too low by this factor and this share of the cells.
_PURITY_SLACK, _LEAST_TUMOUR = 1.1, 0.005

_NO_LABELS = Labels.blank(0)
_S = TypeVar("_S", bound=PatternSums)
# Extrapolates from three successive values of a parameter on a log scale.
Leap = Callable[[np.ndarray, np.ndarray, np.ndarray], np.ndarray]


class Stored(NamedTuple):
    """What a result keeps of a part of the model."""

    variables: dict[str, tuple[Any, ...]]  # dimensions and values
    attrs: dict[str, Any]


@dataclass(frozen=True)
class Family:
    """What one fit never changes: its settings, and plain facts of the data."""

    alphabet: np.ndarray  # (k,), rising
    constraint: str  # one of `CONSTRAINTS`, or "box": each weight by itself is 0 to 1
    hard: bool  # least squares: nearest centres, and one noise level
    with_bias: bool
    complete: bool  # no cell is unobserved
    outliers: bool  # a row may follow no pattern
    means: np.ndarray  # (M,)
    variances: np.ndarray  # (M,), above 0
    least_variance: float  # keeps noiseless data finite, just above float32 rounding
    purity: np.ndarray | None = None  # (M,), NaN where unknown
    copy_width: int = 0  # as in `Cells`
    known: int = 0  # the first components have given letters, and keep their places
    counted_as: np.ndarray | None = None  # (M,): a sample's own place, that of its twin, or `BLANK`

    @cached_property
    def counted(self) -> np.ndarray:
        """(M,): the samples that are neither blank nor repeats."""
        own = np.arange(len(self.means))
        counted: np.ndarray = own == (own if self.counted_as is None else self.counted_as)
        return counted

    @cached_property
    def spread(self) -> float:
        """The data's mean variance within a sample."""
        return float(self.variances.mean())

    @cached_property
    def ceilings(self) -> np.ndarray:
        """(M,): what stands for 1 in the constraint."""
        if self.purity is None or self.constraint not in ("subsimplex", "box"):
            return np.ones(len(self.means))
        return np.fmin(_PURITY_SLACK * self.purity + _LEAST_TUMOUR, 1)

    @property
    def negligible(self) -> float:
        """A residual that is as good as none."""
        return float(_NEGLIGIBLE * self.least_variance**0.5)

    @property
    def reversible(self) -> bool:
        """Whether a component's sign is arbitrary."""
        symmetric = is_mirrored if self.with_bias else is_symmetric
        return self.constraint == "none" and symmetric(self.alphabet)


class Likelihood(ABC):
    """A cell's density about its centre, and the outliers. `em/e_step.py` has its kernel."""

    resolution = 0.0  # in standard errors: it is rough on a smaller scale than this

    @property
    def known(self) -> bool:
        """Whether a cell says by itself about how noisy it is."""
        return False

    @abstractmethod
    def started(self, family: Family, variance: float) -> Self:
        """A starting point with this variance in a typical cell."""

    @abstractmethod
    def restarted(self, family: Family, widen: float) -> Self:
        """This noise, `widen` times as large, with room for outliers again: for other weights."""

    @abstractmethod
    def updated(
        self, mixture: "Mixture", moments: Moments, step: np.ndarray, reshape: bool
    ) -> tuple[Self, float]:
        """The next noise, given that the weights and bias move by `step`, and what to add to the
        log likelihood for a score. Without `reshape` only its level changes."""

    @abstractmethod
    def leapt(self, first: Self, second: Self, leap: Leap) -> Self:
        """Extrapolated from two earlier iterates and this one."""

    @abstractmethod
    def drift(self, other: Self) -> float:
        """The largest relative change of a cell's variance between the two."""

    @abstractmethod
    def carried(self, moments: Moments, other: Self) -> Moments:
        """Sums that were taken under this noise, as they would roughly be under the other."""

    @abstractmethod
    def trials(self, family: Family) -> Iterator[Self]:
        """This noise with one of its shapes switched on or off, which no step would do."""

    @property
    def shaped(self) -> bool:
        """Whether a shape is on that can take up a component's rows, as stray reads can."""
        return False

    def plain(self) -> Self:
        """Without such shapes, or outliers that stand in for them; itself where it has none."""
        return self

    def shaped_like(self, other: Self) -> Self:
        """With the other's shapes started anew, and no more noise: its fit may have lacked much."""
        return self

    @abstractmethod
    def departure(self, mixture: "Mixture", cells: Cells, labels: Labels) -> float:
        """The nats by which these rows depart from the noise in ways that it has no shape for."""

    @property
    @abstractmethod
    def levels(self) -> np.ndarray:
        """(M,): in proportion to the variance that one cell would have in each sample."""

    def mean(self, centres: np.ndarray) -> np.ndarray:
        """What cells with these centres show on average."""
        return centres

    def row_deviation(self, centres: np.ndarray) -> np.ndarray:
        """How far a whole row may be off these centres, alike in all samples."""
        return np.zeros_like(centres)

    def telling(self, centres: np.ndarray) -> np.ndarray:
        """Which cells with these centres have residuals that should average 0."""
        return np.ones(centres.shape, bool)

    def doubts(self, sigma: np.ndarray) -> Iterator[Notice]:
        """What the fitted noise itself says against a fit with these deviations by sample."""
        yield from ()

    def without_copies(self) -> Self:
        """For a pattern set that cannot use copy numbers."""
        return self

    @abstractmethod
    def variance(self, centres: np.ndarray, cells: Cells) -> np.ndarray:
        """(rows, M): of these cells, about these centres."""

    @abstractmethod
    def simulate(self, centres: np.ndarray, like: Cells, rng: np.random.Generator) -> Cells:
        """New values about these centres, with the gaps and depths of `like`."""

    @abstractmethod
    def stored(self, family: Family) -> Stored:
        """What `predict` and the user need of it."""


@dataclass(frozen=True)
class Census:
    """Patterns with how many rows have each. Any that is not listed has none."""

    letters: np.ndarray  # (patterns, m): indices into the alphabet
    counts: np.ndarray  # (patterns,)


class PatternSet(ABC):
    """Which patterns exist and how likely each is. It alone reads `Labels.pattern` and the `counts`
    of sums, so a set need not have a table."""

    resolution = 0.0  # in standard errors: its steps never settle more finely

    @property
    @abstractmethod
    def size(self) -> int:
        """How many numbers its prior has."""

    @abstractmethod
    def restarted(self, m: int) -> Self:
        """The same kind of set for m components, with a prior that prefers nothing."""

    @abstractmethod
    def updated(self, counts: Any) -> tuple[Self, float]:
        """The next prior, and what to add to the log likelihood to sum the prior out."""

    @abstractmethod
    def leapt(self, first: Self, second: Self, leap: Leap) -> Self:
        """Extrapolated from two earlier iterates and this one."""

    @abstractmethod
    def spelled(self, alphabet: np.ndarray, labels: Labels) -> np.ndarray:
        """(rows, m): each row's pattern, written with these letters."""

    def kinds(self, labels: Labels) -> np.ndarray:
        """(rows, 1) or (rows, m): whole numbers, equal where entries are about equally sure."""
        return labels.pattern[:, None]

    def census(self, counts: Any) -> Census:
        """Empty without a table."""
        return Census(np.empty((0, 0), np.uint16), np.empty(0))

    @abstractmethod
    def varying(self, counts: Any) -> float:
        """The rows that do not have one extreme letter in all components."""

    def order(self, weights: np.ndarray) -> np.ndarray:
        """Of the components in a result."""
        return np.argsort(-weights.mean(1), kind="stable")

    def doubt(self, weights: np.ndarray) -> np.ndarray:
        """(m, M): the weights' mean squared change, were another such set the right one."""
        return np.zeros_like(weights)

    def set_aside(self, labels: Labels) -> np.ndarray:
        """(rows,), int8: each row's `SetAside`."""
        return labels.outlier.astype(np.int8)

    def rows(self, labels: Labels) -> dict[str, np.ndarray]:
        """What a result holds for each row under this set alone."""
        return {}

    @abstractmethod
    def permuted(self, order: np.ndarray) -> Self:
        """For components in another order."""

    @abstractmethod
    def permuted_counts(self, counts: Any, order: np.ndarray) -> Any: ...

    @abstractmethod
    def flipped(self, which: np.ndarray) -> Self:
        """With the alphabet read backwards in the components that `which` marks."""

    @abstractmethod
    def stored(self) -> Stored:
        """What `predict` needs of it."""


@dataclass(frozen=True)
class Mixture:
    """The fitted parameters."""

    family: Family
    weights: np.ndarray  # (m, M)
    bias: np.ndarray  # (M,)
    patterns: PatternSet
    noise: Likelihood
    promise: np.ndarray | None = None  # (m, M): the last slopes, which choose the next `Support`

    @property
    def m(self) -> int:
        return len(self.weights)

    @property
    def coefficients(self) -> np.ndarray:
        """(m + 1, M): the weights, then the bias."""
        return np.concatenate([self.weights, self.bias[None]])

    def sources(self, labels: Labels) -> np.ndarray:
        return self.patterns.spelled(self.family.alphabet, labels)

    def centres(self, labels: Labels) -> np.ndarray:
        """(rows, M): the values that these rows would have without noise."""
        if labels.shown is not None:
            return labels.shown.astype(np.float64)
        return self.sources(labels) @ self.weights + self.bias

    def started(self, weights: np.ndarray, bias: np.ndarray, variance: float) -> Self:
        """A fit of this kind that keeps nothing fitted, with this variance in a typical cell."""
        noise = self.noise.started(self.family, variance)
        return replace(self, bias=bias, noise=noise).restarted(weights)

    def restarted(self, weights: np.ndarray, widen: float = 1.0) -> Self:
        """This noise, times `widen`, about other weights; all patterns are equally likely."""
        return replace(
            self,
            weights=np.ascontiguousarray(weights, np.float64),
            patterns=self.patterns.restarted(len(weights)),
            noise=self.noise.restarted(self.family, widen),
            promise=None,
        )

    def under(self, noise: Likelihood) -> Self:
        return replace(self, noise=noise)

    def plain(self) -> Self:
        """Without the shapes of the noise that can take up a component's rows."""
        if not self.noise.shaped:
            return self
        return self.under(self.noise.plain().restarted(self.family, 1.0))

    def ordered(self) -> Self:
        """The same fit with arbitrary signs made positive, and by falling mean weight."""
        alphabet = self.family.alphabet
        flip = (self.weights.mean(1) < 0) & self.family.reversible
        flip[: self.family.known] = False
        weights = np.where(flip[:, None], -self.weights, self.weights)
        bias = self.bias
        if self.family.with_bias:
            bias = bias + (alphabet[0] + alphabet[-1]) * self.weights[flip].sum(0)
        positive = replace(self, weights=weights, bias=bias, patterns=self.patterns.flipped(flip))
        return positive.permuted(positive.order)

    @property
    def order(self) -> np.ndarray:
        known = self.family.known
        return np.append(np.arange(known), known + self.patterns.order(self.weights[known:]))

    def permuted(self, order: np.ndarray) -> Self:
        return replace(
            self,
            weights=self.weights[order],
            patterns=self.patterns.permuted(order),
            promise=None if self.promise is None else self.promise[order],
        )

    def permuted_sums(self, sums: _S, order: np.ndarray) -> _S:
        """Sums that were taken under this fit, as they are under `permuted(order)`."""
        return sums.permuted(order, self.patterns.permuted_counts)


@dataclass(frozen=True)
class State:
    """One step of EM: parameters, their sums and score, and the next parameters."""

    mixture: Mixture
    moments: Moments
    score: float  # a log likelihood, less the priors' charges; comparable on the same rows
    following: Mixture
    labels: Labels = _NO_LABELS  # under `mixture`; none where the sums came from a pass
