"""What a fit is worth, and which number of components that chooses.

Under a correct model a component needs only to raise the evidence. Real data depart from the model,
and there a component can also gain by patching the noise. So every component has one price, which
is a share of that departure, and is 0 where the model holds.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np
from scipy.special import ndtr

from mabs_dask.model.mixture import State
from mabs_dask.model.sums import SparseMoments
from mabs_dask.model.support import Support
from mabs_dask.variables import CLEARLY_WORSE

# The share of the departure that a component might gain as a mere patch.
_UNPATCHED = 0.1
# One more component is less likely beforehand by this many nats.
_PRIOR_COST = 1.0
# Relative to its diagonal, this keeps a Gram matrix of float32 sums positive definite.
_RIDGE = 1e-5
# Steps of EM for the share of the weights that are not 0.
_SHARE_STEPS = 8


def evidence(state: State) -> float:
    """The log probability of the rows, with the patterns and the weights summed out."""
    if not (math.isfinite(state.score) and np.isfinite(state.moments.gram).all()):
        return -math.inf
    if state.mixture.family.hard:  # least squares has no probabilities, and is given its m
        return state.score
    return state.score - float(laplace(state).cost.sum()) - _PRIOR_COST * state.mixture.m


class Laplace(NamedTuple):
    """Each (m, M)."""

    squares: np.ndarray  # z²: twice what a weight gains beside the plainer ones of its sample
    cost: np.ndarray  # the nats that summing it out takes off the log likelihood


def laplace(state: State) -> Laplace:
    """Laplace's approximation under a spike and slab: a weight is 0, or else has a broad prior.

    A sample's weights are summed out in turn, the plainest first, by the Cholesky factor of their
    information. So of two that imitate each other, only the second may be 0.
    """
    mixture, moments = state.following, state.moments
    family, (m, samples) = mixture.family, mixture.weights.shape
    support = moments.support if isinstance(moments, SparseMoments) else Support.full(m, samples)
    weights = support.gathered(mixture.weights).T
    width = weights.shape[1]
    slab = max(np.sum(weights**2) / max(np.count_nonzero(weights), 1), family.least_variance)

    order = np.argsort(-(weights**2) * np.einsum("jaa->ja", moments.gram)[:, :-1], 1, "stable")
    weights = np.take_along_axis(weights, order, 1)
    # A bias has a flat prior, so it comes before them all.
    lines = np.column_stack([np.full((samples, int(family.with_bias)), width), order])
    gram = moments.gram[np.arange(samples)[:, None, None], lines[:, :, None], lines[:, None]]
    gram = gram * (1 + _RIDGE * np.eye(lines.shape[1]))
    first = int(family.with_bias)
    if tied := family.constraint == "simplex":  # the first weight is what the others leave
        gram[:, first:] -= gram[:, [first]]
        gram[:, :, first:] -= gram[:, :, [first]]
    factor = np.linalg.cholesky(gram + np.eye(lines.shape[1]) / slab)[:, first:, first:]
    squares = np.einsum("jab,ja->jb", factor, weights) ** 2
    precision = np.einsum("jaa->ja", factor)
    present = -np.log(precision * math.sqrt(slab)) - weights**2 / slab / 2
    if family.constraint != "none":  # half a normal
        present += np.log(2 * ndtr(weights * precision))
    present[order >= support.sizes[:, None]] = -np.inf

    charged, share = m * samples - tied * samples, 0.5
    for _ in range(_SHARE_STEPS):
        cost = -np.logaddexp(math.log1p(-share) - squares / 2, math.log(share) + present)
        chances = np.exp(math.log(share) + present + cost)[:, tied:]
        absent, share = -math.log1p(-share), (chances.sum() + 1) / (charged + 2)
    if tied:
        squares[:, 0], cost[:, 0] = np.inf, 0

    def spread(values: np.ndarray, otherwise: float) -> np.ndarray:
        in_support = np.take_along_axis(values, np.argsort(order, 1), 1).T
        return support.scattered(in_support, np.full((m, samples), otherwise))

    return Laplace(spread(squares, 0.0), spread(cost, absent))


class Weighed(Protocol):
    @property
    def evidence(self) -> float: ...

    @property
    def departure(self) -> float:
        """The nats by which the rows are not plain noise about this fit."""

    @property
    def redundant(self) -> bool:
        """Whether a component is empty, or equal to another."""


@dataclass(frozen=True)
class Choice:
    m: int
    evidence: dict[int, float]  # by rising m, before any price
    price: float  # of each component
    decided: bool = True  # whether the search ran out of moves, and not out of steps
    least: int = 1
    most: int | None = None  # the largest m that the data and the limits allow

    @property
    def net(self) -> dict[int, float]:
        """Less the prices, and relative to the chosen m."""
        chosen = self.evidence[self.m]
        return {m: x - chosen - self.price * (m - self.m) for m, x in self.evidence.items()}

    def explanation(self, doubted: bool) -> str:
        """Established means that both neighbours are clearly worse, and nothing is `doubted`."""
        m, evidence = self.m, self.evidence
        clear = all(
            self.net.get(x, 0.0) <= -CLEARLY_WORSE for x in {m - 1, m + 1} - {0, self.least - 1}
        )
        words = f"{m} component{'s are' if m > 1 else ' is'} established"
        if doubted or not clear:
            words = f"The evidence favours {m} component{'s' * (m > 1)}, but that is not certain"
        it = "the log evidence"
        if m - 1 in evidence:
            it, gain = "it", evidence[m] - evidence[m - 1]
            needed = f", where {self.price:,.0f} were needed" if self.price >= 1 else ""
            words += f": the last raised the log evidence by {gain:,.0f}{needed}"
        if m + 1 not in evidence:
            return f"{words}. Another was not tried, since the data or the limits allow no more."
        if (gain := evidence[m + 1] - evidence[m]) <= 0:
            return f"{words}. Another would lower {it} by {-gain:,.0f}."
        return (
            f"{words}. Another would raise {it} by {gain:,.0f}, but the data depart from the "
            f"noise model so far that a mere patch could gain {self.price:,.0f}."
        )


def choose(fits: Mapping[int, Weighed]) -> Choice:
    """`fits` has the best fit of each m that was tried.

    The price comes from the fit with the highest evidence. One that lacks a component departs
    further for that very reason, and would price it out.
    """
    evidence: dict[int, float] = {}
    for m in sorted(fits):
        evidence[m] = fits[m].evidence
        if evidence.keys() != {m} and fits[m].redundant:  # a smaller fit, with an idle component
            smaller = max(x for size, x in evidence.items() if size < m)
            evidence[m] = min(evidence[m], smaller - _PRIOR_COST)
    price = _UNPATCHED * fits[max(evidence, key=evidence.__getitem__)].departure
    return Choice(max(evidence, key=lambda m: evidence[m] - price * m), evidence, price)
