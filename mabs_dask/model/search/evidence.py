"""What each number of components is worth, and what one more must gain to be a source.

Under a correct model a component needs only to raise the evidence. Real data always departs from
the model, and there a component can also gain by patching the noise. So it has a price, which is
set by how far the data are seen to depart, and is 0 where they do not.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from mabs_dask.model.cells import Sample
from mabs_dask.model.mixture import Evaluate, State, Step

# Data that depart from the model are taken to be known to this many nats a row, and no better. It
# tempers the likelihood as Miller and Dunson do, at a few thousand rows.
COARSENESS = 0.005
# The share of the departure that a better patch might still gain.
_UNPATCHED = 0.1
# This many gains in a row, each this far below the last large one, are a tail of false components.
_TAIL, _CLIFF = 3, 10
# The price is then twice their slope, as in the heuristic of Birgé and Massart.
_SLOPES = 2
# A weight within two standard errors of 0 may be 0.
_ABSENT = 2**2
# One more component is less likely beforehand by this many nats, so that an empty one never wins.
_PRIOR_COST = 1.0
# A row that stands alone may just be this many times as noisy as the others.
_NOISIER = 2.0

# Told the m in hand: with None when work on it begins, and then with its evidence.
Report = Callable[[int, float | None], None]


@dataclass(frozen=True)
class Weighed:
    evidence: float
    departure: float  # the nats by which the data are not the plain noise model's


@dataclass(frozen=True)
class Choice:
    m: int
    evidence: dict[int, float]  # by m, less the prices up to there
    prices: dict[int, float]  # of the step to each m from the one before it
    decided: bool = True  # whether the evidence had stopped rising
    most: int | None = None  # the largest m that the data and the limits allow
    too_small: bool = False  # one more would have been worth it, but had too few variants

    def falls_at(self, m: int) -> bool:
        return self.evidence[m] < self.evidence.get(m - 1, -math.inf)

    def gain(self, m: int) -> float:
        """The evidence of m over m − 1, before its price."""
        return self.evidence[m] - self.evidence[m - 1] + self.prices[m]

    def explanation(self) -> str:
        m = self.m
        words = f"{m} component{'s are' if m > 1 else ' is'} established"
        it = "the log evidence"
        if m - 1 in self.evidence:
            it = "it"
            needed = f", where {self.prices[m]:,.0f} were needed" if self.prices[m] >= 1 else ""
            words += f": the last raised the log evidence by {self.gain(m):,.0f}{needed}"
        if self.too_small:
            return f"{words}. Another would have too few variants of its own."
        if m + 1 not in self.evidence:
            cause = "the data or the limits allow no more" if m == self.most else "the search ended"
            return f"{words}. Another was not tried, since {cause}."
        if (gain := self.gain(m + 1)) <= 0:
            return f"{words}. Another would lower {it} by {-gain:,.0f}."
        return (
            f"{words}. Another would raise {it} by {gain:,.0f}, but the data depart from the "
            f"noise model so far that a mere patch could gain {self.prices[m + 1]:,.0f}."
        )


def evidence(state: State) -> float:
    """The log probability of the data under this m, with the weights integrated out.

    The score has summed out the patterns and their frequencies. Laplace's approximation charges
    each weight by how much more closely the data fix it than a broad prior does.
    """
    m = state.mixture.m
    return state.score - weights_cost(state, np.arange(m)) - _PRIOR_COST * m


def weights_cost(state: State, which: np.ndarray) -> float:
    """Laplace's charge for the weights of these components."""
    weights, gram = state.mixture.weights[which], state.moments.gram[:, which][:, :, which]
    family = state.mixture.family
    m = len(weights)

    def charge(variance: float, free: np.ndarray) -> float:
        information = variance * gram * (free.T[:, None] & free.T[..., None]) + np.eye(m)
        return float(np.linalg.slogdet(information)[1].sum() + free.sum()) / 2

    everything = np.ones(weights.shape, bool)
    if family.constraint == "none":
        return charge(float((weights**2).mean()), everything)
    # A Gaussian prior with the entropy of a uniform one on the subsimplex, whose volume is 1/m!.
    width = 1.0 if family.constraint == "box" else math.exp(-math.lgamma(m + 1) / m)
    variance = float((width * family.ceilings.mean()) ** 2 / (2 * math.pi * math.e))
    # Or else some components are absent from some samples, at the price of saying which.
    squares = weights**2 * np.einsum("jaa->aj", gram)
    absent = squares < _ABSENT
    naming = math.log(absent.size + 1) + _log_choices(absent.size, int(absent.sum()))
    sparse = charge(variance, ~absent) + naming + float(squares[absent].sum()) / 2
    return min(charge(variance, everything), sparse)


def _log_choices(total: int, chosen: int) -> float:
    return math.lgamma(total + 1) - math.lgamma(chosen + 1) - math.lgamma(total - chosen + 1)


def weigh_fit(state: State, rows: Sample, step: Step, evaluate: Evaluate) -> Weighed:
    """`state` is of these rows, as is `evaluate`."""
    departure = state.mixture.noise.departure(state, rows, step, evaluate)
    mixture = state.mixture
    cost = 0.0
    if not mixture.noise.known:
        cost = lone_cost(state)
    return Weighed(evidence(state) - cost, departure)


def lone_cost(state: State) -> float:
    """The charge for rows that are fitted exactly, because a component rests on them alone."""
    mixture = state.mixture
    census = mixture.patterns.census(state.moments.counts)
    occurring = census.counts > 0.5
    f, counts = mixture.family.alphabet[census.letters[occurring]], census.counts[occurring].round()
    leverage = np.einsum("ka,ab,kb->k", f, np.linalg.pinv(f.T * counts @ f), f)
    return int(np.isclose(leverage, 1).sum()) * len(mixture.bias) * math.log(_NOISIER)


def choose(
    fits: dict[int, Weighed], rows: int, decided: bool = True, most: int | None = None
) -> Choice:
    tried = sorted(fits)
    gains, prices = {}, {tried[0]: 0.0}
    for low, high in pairwise(tried):
        smaller, larger = fits[low], fits[high]
        coarseness = min(max(smaller.departure, larger.departure), COARSENESS * rows)
        prices[high] = (high - low) * (coarseness + _UNPATCHED * larger.departure)
        gains[high] = larger.evidence - smaller.evidence
    for first in gains:
        tail = [gains.get(m, 0.0) for m in range(first, tried[-1] + 1)]
        height = min(gains.get(first - 1, 0.0) / _CLIFF, fits[tried[-1]].departure)
        if len(tail) >= _TAIL and max(tail) / _CLIFF < min(tail) and max(tail) < height:
            prices |= dict.fromkeys(range(first, tried[-1] + 1), _SLOPES * max(tail))
            break
    paid = np.cumsum([prices[m] for m in tried])
    net = {m: fits[m].evidence - float(price) for m, price in zip(tried, paid, strict=True)}
    return Choice(max(net, key=net.__getitem__), net, prices, decided, most)
