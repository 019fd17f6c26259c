"""The paper's parametric bootstrap: simulate from the fit, fit again, and see what changes."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from mabs_dask.model.alphabet import digits, patterns
from mabs_dask.model.climb import climb
from mabs_dask.model.matching import match
from mabs_dask.model.mixture import Labels, Mixture, Sample, Step, Sums
from mabs_dask.model.update import State, assess
from mabs_dask.model.weights import solve_with_bias

QUANTILES = (0.05, 0.25, 0.75, 0.95)
# Replicates have at most this many rows. Their spread is scaled to n by the 1/√n law.
MOST_ROWS = 10_000


@dataclass(frozen=True)
class Replicates(Sums):
    deviations: tuple[np.ndarray, ...]  # each (m, M): a replicate's weights less the fit's
    agreeing: np.ndarray  # (rows, m): replicates that gave each entry of F again


@dataclass(frozen=True)
class Agreement:
    """How often replicates give an entry of F again."""

    codes: np.ndarray  # the patterns among the replicated rows, rising
    by_pattern: np.ndarray  # (len(codes) + 1, m); the last line serves all other patterns
    by_row: np.ndarray | None  # where every row was replicated

    def of(self, start: int, labels: Labels) -> np.ndarray:
        if self.by_row is not None:
            shares = self.by_row[start : start + len(labels.codes)]
        else:
            place = np.searchsorted(self.codes, labels.codes).clip(max=len(self.codes) - 1)
            shares = self.by_pattern[np.where(self.codes[place] == labels.codes, place, -1)]
        return np.where(labels.outlier[:, None], np.float32(0), shares)


@dataclass(frozen=True)
class Spread:
    deviations: np.ndarray  # (B, m, M)
    agreement: Agreement

    def quantiles(self, mixture: Mixture) -> np.ndarray:
        values = mixture.weights + np.quantile(self.deviations, QUANTILES, axis=0)
        return values if mixture.family.constraint == "none" else values.clip(0, 1)


def replicate(
    sample: Sample,
    mixture: Mixture,
    n: int,
    step: Step,
    refit: Callable[[Sample], Mixture] | None,
    rng: np.random.Generator,
) -> Replicates:
    """One replicate, with the sample's gaps and depths. It is fitted by `refit`, or else by steps
    from the fit itself."""
    family, labels = mixture.family, step(sample, mixture)[1]
    sources = patterns(family.alphabet, mixture.m, labels.codes)
    means = sources @ mixture.weights + mixture.bias
    variance = mixture.variance(means, sample.depth, floored=False)
    if family.fractions and sample.depth is not None:
        # The floor stood in for part of the reads' own scatter, which is never less than this.
        variance = np.maximum(variance, means * (1 - means) / np.fmax(sample.depth, 1))
    y = means + np.sqrt(variance) * rng.standard_normal(means.shape, np.float32)
    y = np.where(np.isnan(sample.y), np.nan, y).astype(np.float32)
    drawn = replace(sample, y=y, weight=np.where(labels.outlier, np.float32(0), sample.weight))

    def evaluate(candidate: Mixture) -> State:
        return assess(candidate, step(drawn, candidate)[0], reshape=False)

    shrink = np.sqrt(len(y) / n)
    if refit is not None:
        fitted = refit(drawn)
        weights = fitted.weights
    elif shrink == 1:
        fitted = climb(evaluate, evaluate(mixture), 60, 0.05)[0].following
        weights = fitted.weights
    else:
        # A bound that this small replicate would hit is not one that n rows would: fit freely,
        # shrink the deviation, and constrain only then.
        free = replace(mixture, family=replace(family, constraint="none"))
        state = climb(evaluate, evaluate(free), 60, 0.05)[0]
        fitted, gram = state.following, state.moments.gram
        target = mixture.coefficients + shrink * (fitted.coefficients - mixture.coefficients)
        cross = np.einsum("jab,bj->aj", gram, target)
        weights = solve_with_bias(gram, cross, target[:-1], family.constraint, family.with_bias)[0]
        shrink = 1.0

    found = match(mixture.weights, weights, signed=family.reversible)
    letters = digits(len(family.alphabet), mixture.m)
    again = letters[step(drawn, fitted)[1].codes][:, found.order]
    again = np.where(found.signs < 0, len(family.alphabet) - 1 - again, again)
    deviation = shrink * (weights[found.order] * found.signs[:, None] - mixture.weights)
    return Replicates((deviation,), (again == letters[labels.codes]).astype(np.int32))


def summarise(replicates: Replicates, labels: Labels, every_row: bool) -> Spread:
    shares = (replicates.agreeing / len(replicates.deviations)).astype(np.float32)
    codes, place, sizes = np.unique(labels.codes, return_inverse=True, return_counts=True)
    sums = np.column_stack([np.bincount(place, column) for column in shares.T])
    by_pattern = np.concatenate([sums / sizes[:, None], shares.mean(0, keepdims=True)])
    agreement = Agreement(codes, by_pattern.astype(np.float32), shares if every_row else None)
    return Spread(np.array(replicates.deviations), agreement)
