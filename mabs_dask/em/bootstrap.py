"""The paper's parametric bootstrap: simulate from the fit, fit again, and see what changes."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import ndtri

from mabs_dask.em.e_step import sample_step
from mabs_dask.em.loop import EM, run_em
from mabs_dask.em.m_step import best_weights
from mabs_dask.model.cells import Sample
from mabs_dask.model.matching import match
from mabs_dask.model.mixture import Mixture
from mabs_dask.model.patterns.lattice import Lattice
from mabs_dask.model.sums import Labels, SparseMoments, Sums

QUANTILES = (0.05, 0.25, 0.75, 0.95)
# Replicates have at most this many rows. Their spread is scaled to n by the 1/√n law.
MOST_ROWS = 10_000
# A replicate starts a standard error from its optimum, and stops a twentieth of one from it.
_STEPS, _TOLERANCE = 60, 0.05


@dataclass(frozen=True)
class Replicates(Sums):
    deviations: tuple[np.ndarray, ...]  # each (m, M): a replicate's weights less the fit's
    agreeing: np.ndarray  # (rows, m): replicates that gave each entry of F again


@dataclass(frozen=True)
class Agreement:
    """How often replicates give an entry of F again."""

    kinds: np.ndarray  # of the entries of the replicated rows, rising
    by_kind: np.ndarray  # (len(kinds) + 1, m); the last line serves all other kinds
    by_row: np.ndarray | None  # where every row was replicated

    def of(self, start: int, labels: Labels, kinds: np.ndarray) -> np.ndarray:
        if self.by_row is not None:
            shares = self.by_row[start : start + len(kinds)]
        else:
            place = np.searchsorted(self.kinds, kinds).clip(max=len(self.kinds) - 1)
            place = np.where(self.kinds[place] == kinds, place, -1)
            shares = self.by_kind[place, np.arange(self.by_kind.shape[1])]
        return np.where(labels.outlier[:, None], np.float32(0), shares)


@dataclass(frozen=True)
class Spread:
    deviations: np.ndarray  # (B, m, M)
    agreement: Agreement

    def quantiles(self, mixture: Mixture, unseen: np.ndarray) -> np.ndarray:
        """`unseen` (m, M) is the variance that replicates miss, since they stay by the fit's tree
        and error rate, and do not move at all where the data leave a weight open."""
        normal = ndtri(QUANTILES)[:, None, None]
        widths = np.sqrt(quantiles_of(self.deviations) ** 2 + normal**2 * unseen)
        values = mixture.weights + np.copysign(widths, normal)
        return values if mixture.family.constraint == "none" else values.clip(0, 1)


def quantiles_of(deviations: np.ndarray) -> np.ndarray:
    """At the ranks q·(B + 1), between which a further draw falls as often as the levels say.

    They are taken about the median: a replicate's bias falls faster with its rows than its spread.
    """
    centred = deviations - np.median(deviations, axis=0)
    return np.quantile(centred, QUANTILES, axis=0, method="weibull")


def replicate(
    sample: Sample,
    mixture: Mixture,
    n: int,
    refit: Callable[[Sample], Mixture] | None,
    rng: np.random.Generator,
) -> Replicates:
    """One replicate, with the sample's gaps and depths. It is fitted by `refit`, or else by steps
    from the fit itself."""
    family, (moments, labels) = mixture.family, sample_step(sample, mixture)
    cells = mixture.noise.simulate(mixture.centres(labels), sample.cells, rng)
    weight = np.where(labels.outlier, np.float32(0), sample.weight)
    drawn = replace(sample, cells=cells, weight=weight)
    em = EM(drawn, reshape=False)
    shrink = np.sqrt(len(cells) / n)
    if refit is not None:
        fitted = refit(drawn)
        weights = fitted.weights
    elif shrink == 1 or isinstance(moments, SparseMoments):  # too many to fit them all freely
        fitted = run_em(em, em(mixture), _STEPS, _TOLERANCE)[0].following
        weights = fitted.weights
    else:
        # A bound that this small replicate would hit is not one that n rows would: fit freely,
        # shrink the deviation, and constrain only then.
        free = replace(mixture, family=replace(family, constraint="none"))
        state = run_em(em, em(free), _STEPS, _TOLERANCE)[0]
        fitted, gram = state.following, state.moments.gram
        target = mixture.coefficients + shrink * (fitted.coefficients - mixture.coefficients)
        cross = np.einsum("jab,bj->aj", gram, target)
        weights = best_weights(family, gram, cross, target[:-1])[0]
        shrink = 1.0

    found = match(mixture.weights, weights, signed=family.reversible)
    if not isinstance(mixture.patterns, Lattice):  # other components never change places
        found = replace(found, order=np.arange(mixture.m), signs=np.ones(mixture.m))
    indices = np.arange(len(family.alphabet))
    again = fitted.patterns.spelled(indices, sample_step(drawn, fitted)[1])[:, found.order]
    again = np.where(found.signs < 0, len(family.alphabet) - 1 - again, again)
    deviation = shrink * (weights[found.order] * found.signs[:, None] - mixture.weights)
    agreeing = again == mixture.patterns.spelled(indices, labels)
    return Replicates((deviation,), agreeing.astype(np.int32))


def summarise(replicates: Replicates, kinds: np.ndarray, every_row: bool) -> Spread:
    """`kinds` are those of `PatternSet.kinds`, for the replicated rows."""
    shares = (replicates.agreeing / len(replicates.deviations)).astype(np.float32)
    distinct, places = np.unique(kinds, return_inverse=True)
    places, size = np.broadcast_to(places.reshape(kinds.shape), shares.shape), len(distinct) + 1
    sums = np.column_stack([np.bincount(*x, size) for x in zip(places.T, shares.T, strict=True)])
    counts = np.column_stack([np.bincount(x, minlength=size) for x in places.T])
    by_kind = np.where(counts > 0, sums / np.maximum(counts, 1), shares.mean(0))
    agreement = Agreement(distinct, by_kind.astype(np.float32), shares if every_row else None)
    return Spread(np.array(replicates.deviations), agreement)
