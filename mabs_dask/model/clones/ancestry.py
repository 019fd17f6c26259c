"""Which trees the prevalences of some clusters allow, and how likely each is.

A clone's own share of a sample is its prevalence less its children's. The shares have a Dirichlet
prior, whose concentration is fitted: where clones are often absent, a parent that its children fill
is likelier than one with room to spare. Each share is known to within its clusters' errors, so a
tree's probability is a product over clones and samples of one-dimensional integrals.
"""

import math
from dataclasses import dataclass, replace
from functools import cache

import numpy as np
from scipy.special import softmax

from mabs_dask.model.patterns.clones import Trees, lineage, own_shares

_CONCENTRATIONS = (1.0, 0.7, 0.5, 0.3, 0.15)
# A tumour nearly always has one origin, so each further root costs this many nats: more than
# one sample in which a clone is too large for its parent.
_ROOT_COST = 25.0
# The integrals are tabled within this many errors of 0, at this many points to an error.
_REACH, _FINENESS = 8, 8
# Real clusters have errors beyond their sampling noise. So past this many errors below 0, the
# probability falls as a power, from the same slope.
_TAIL = 3
# The first tree keeps this many partial trees at a time.
_BEAM = 8
_MOST_SWEEPS = 8
# At most this many whole trees are listed.
_LISTED = 10
# Sampling scores about this many clone, parent and sample triples, in sweeps within these bounds.
_SAMPLED_TRIPLES, _SWEEPS = 1e7, (20, 200)
# If no clone has had this chance of another parent in the first sweeps, none will move.
_SETTLED = 1e-3
# A tree that is this many nats likelier makes the sampling before it worthless.
_MOST_SAMPLINGS, _FAR_LIKELIER = 4, 3.0
# A share this small of a sample is within the error of any count of cells.
_LEAST_ERROR = 1e-3


@cache
def _integrals(concentration: float) -> np.ndarray:
    """log ∫ t^(α − 1)·N(t − z) dt over t > 0, on a grid of z. With t = s^(1/α) it has no pole."""
    z = np.linspace(-_REACH, _REACH, 2 * _REACH * _FINENESS + 1)[:, None]
    s = np.linspace(0, (2 * _REACH) ** concentration, (_REACH * _FINENESS) ** 2)
    density = np.exp(-((s ** (1 / concentration) - z) ** 2) / 2) / math.sqrt(2 * math.pi)
    integrals: np.ndarray = np.log(np.trapezoid(density, s) / concentration)
    return integrals


def _fits(share: np.ndarray, variance: np.ndarray, concentration: float) -> np.ndarray:
    """The log probability of estimates of an own share, summed over the last axis."""
    error, table = np.sqrt(variance), _integrals(concentration)
    z = share / error
    place = (z.clip(-_TAIL, _REACH) + _REACH) * _FINENESS
    below = np.minimum(place.astype(np.intp), len(table) - 2)
    value = table[below] + (place - below) * np.diff(table)[below]
    value += (concentration - 1) * np.log(error * np.maximum(z / _REACH, 1))
    value -= (_TAIL**2 + 1) * np.log(np.maximum(-z / _TAIL, 1))
    total: np.ndarray = value.sum(-1)
    return total


@dataclass(frozen=True)
class Estimates:
    prevalence: np.ndarray  # (m, M)
    variance: np.ndarray  # (m, M)
    ceiling: np.ndarray  # (M,): the most that all roots together may have
    concentration: float = 0.5

    def take(self, which: np.ndarray) -> "Estimates":
        return replace(self, prevalence=self.prevalence[which], variance=self.variance[which])

    def room(self, parents: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """(m + 1, M): each clone's own share, then what the roots leave; and their variances."""
        above = np.append(np.where(parents < 0, len(parents), parents), -1)
        share = own_shares(np.vstack([self.prevalence, self.ceiling]), above)
        variance = np.vstack([self.variance, np.zeros_like(self.ceiling)]) + _LEAST_ERROR**2
        np.add.at(variance, above[:-1], self.variance)
        return share, variance

    def scores(self, share: np.ndarray, variance: np.ndarray) -> np.ndarray:
        """Each line's part of a tree's log probability, but for the prior's constant."""
        clones = _fits(share[..., :-1, :], variance[..., :-1, :], self.concentration)
        # The tumour's share is uniform, and the Dirichlet is scaled to it.
        left, unsure = share[..., -1:, :], variance[..., -1:, :]
        tumour = np.maximum(
            self.ceiling - left, np.maximum(np.sqrt(unsure), self.prevalence.max(0))
        )
        power = len(self.prevalence) * self.concentration - 1
        return np.concatenate(
            [clones, _fits(left, unsure, 1.0) - power * np.log(tumour).sum(-1)], -1
        )

    def score(self, parents: np.ndarray) -> float:
        m, alpha = len(parents), self.concentration
        constant = len(self.ceiling) * (math.lgamma(m * alpha) - m * math.lgamma(alpha))
        return float(
            self.scores(*self.room(parents)).sum() + constant - _ROOT_COST * (sum(parents < 0) - 1)
        )

    def adoptions(self, share: np.ndarray, variance: np.ndarray, child: int) -> np.ndarray:
        """What each line gains by taking a child that none has."""
        taken = self.scores(share - self.prevalence[child], variance + self.variance[child])
        gains: np.ndarray = taken - self.scores(share, variance)
        gains[..., -1] -= _ROOT_COST
        return gains


def tree_cost(parents: np.ndarray) -> float:
    """In nats. All m^(m − 1) trees with one root are as likely beforehand."""
    m = len(parents)
    return (m - 1) * math.log(m) + _ROOT_COST * (np.count_nonzero(parents < 0) - 1)


def concentrated(estimates: Estimates, parents: np.ndarray) -> Estimates:
    """With the concentration that suits this tree."""
    fitted = (replace(estimates, concentration=alpha) for alpha in _CONCENTRATIONS)
    return max(fitted, key=lambda other: other.score(parents))


def likeliest_tree(estimates: Estimates) -> tuple[np.ndarray, Estimates]:
    """Each cluster's parent, and the estimates with the concentration that suits that tree."""
    parents = _improved(estimates, _beam(estimates))
    best = concentrated(estimates, parents)
    if best.concentration != estimates.concentration:
        parents = _improved(best, parents)
    return parents, best


def _beam(estimates: Estimates) -> np.ndarray:
    """Add the clusters in order of falling prevalence, keeping the best few trees."""
    m = len(estimates.prevalence)
    share = np.vstack([estimates.prevalence, estimates.ceiling])[None]
    variance = np.vstack([estimates.variance, 0 * estimates.ceiling])[None] + _LEAST_ERROR**2
    parents, totals, placed = np.full((1, m), -1), np.zeros(1), [m]
    for child in np.argsort(-estimates.prevalence.mean(1), kind="stable").tolist():
        gains = totals[:, None] + estimates.adoptions(share[:, placed], variance[:, placed], child)
        trees, slots = np.divmod(np.argsort(-gains, axis=None, kind="stable")[:_BEAM], len(placed))
        chosen, kept = np.array(placed)[slots], np.arange(len(trees))
        share, variance, parents = share[trees], variance[trees], parents[trees]
        share[kept, chosen] -= estimates.prevalence[child]
        variance[kept, chosen] += estimates.variance[child]
        parents[:, child], totals = np.where(chosen == m, -1, chosen), gains[trees, slots]
        placed.insert(0, child)
    first: np.ndarray = parents[0]
    return first


def _choices(estimates: Estimates, parents: np.ndarray, child: int) -> np.ndarray:
    """(m + 1,): the log odds of each parent, and of none, with the rest of the tree as it is."""
    share, variance = estimates.room(parents)
    share[parents[child]] += estimates.prevalence[child]
    variance[parents[child]] -= estimates.variance[child]
    odds = estimates.adoptions(share, variance, child)
    odds[:-1][lineage(parents)[child]] = -np.inf
    return odds - odds.max()


def without(estimates: Estimates, parents: np.ndarray, clone: int) -> tuple[np.ndarray, Estimates]:
    """The tree less one clone, whose children go where they then fit best."""
    orphans = np.delete(parents == clone, clone)
    parents = np.delete(np.where(parents == clone, parents[clone], parents), clone)
    parents -= parents > clone
    estimates = estimates.take(np.delete(np.arange(len(parents) + 1), clone))
    for child in np.flatnonzero(orphans).tolist():
        best = int(_choices(estimates, parents, child).argmax())
        parents[child] = -1 if best == len(parents) else best
    return parents, estimates


def _swapped(parents: np.ndarray, a: int, b: int) -> np.ndarray:
    """The tree in which two clones have changed places."""
    names = np.append(np.arange(len(parents)), -1)
    names[[a, b]] = b, a
    swapped: np.ndarray = names[parents[names[:-1]]]
    return swapped


def _improved(estimates: Estimates, parents: np.ndarray) -> np.ndarray:
    """Move one clone with its descendants, or exchange it with its parent, while that helps."""
    parents, m = parents.copy(), len(parents)
    for _ in range(_MOST_SWEEPS):
        before = parents.copy()
        for child in range(m):
            best = int(_choices(estimates, parents, child).argmax())
            parents[child] = -1 if best == m else best
        variance = estimates.room(parents)[1]
        # Only a parent that a child all but fills can change places with it.
        for child in np.flatnonzero(parents >= 0).tolist():
            parent = parents[child]
            if parent < 0:
                continue
            gap = estimates.prevalence[parent] - estimates.prevalence[child]
            if (gap**2 / variance[parent]).mean() < _REACH:
                parents = max(parents, _swapped(parents, child, parent), key=estimates.score)
        if np.array_equal(parents, before):
            break
    return parents


def likely_trees(estimates: Estimates, parents: np.ndarray, rng: np.random.Generator) -> Trees:
    """The trees that sampling from this one meets. Half the belief is under the fitted prior, and
    half under a flat one, so that it is split where only a prior could choose."""
    for _ in range(_MOST_SAMPLINGS):  # again for as long as that finds a far likelier tree
        support, met = _sampled(estimates, parents, rng)
        before, parents = parents, _improved(estimates, max(met, key=estimates.score))
        if estimates.score(parents) < estimates.score(before) + _FAR_LIKELIER:
            break
    flat = replace(estimates, concentration=1.0)
    flat_support, flat_met = _sampled(flat, parents, rng)
    trees = np.unique([parents, *met, *flat_met], axis=0)
    probability = np.zeros(len(trees))
    for prior, draws in ((estimates, met), (flat, flat_met)):
        scores = np.array([prior.score(tree) for tree in trees])
        # The share of draws that came only once is about that of the trees never met (Good, 1953).
        once = np.count_nonzero(np.unique(draws, axis=0, return_counts=True)[1] == 1)
        probability += softmax(scores) * (1 - once / (len(draws) + 1)) / 2
    ranked = np.argsort(-probability, kind="stable")[:_LISTED]
    ranked = ranked[probability[ranked] >= _SETTLED * probability.max()]
    return Trees((support + flat_support) / 2, trees[ranked], probability[ranked])


def _sampled(
    estimates: Estimates, parents: np.ndarray, rng: np.random.Generator
) -> tuple[np.ndarray, list[np.ndarray]]:
    """The support by Gibbs sampling, and the tree after each sweep."""
    parents, m = parents.copy(), len(parents)
    support, met = np.zeros((m, m + 1)), []
    sweeps = int(np.clip(_SAMPLED_TRIPLES / (m * estimates.prevalence.size), *_SWEEPS))
    for sweep in range(sweeps):
        if sweep == _SWEEPS[0] // 2 and support.max(1).min() > (1 - _SETTLED) * sweep:
            break
        for child in range(m):
            chances = np.exp(_choices(estimates, parents, child))
            support[child] += (chances := chances / chances.sum())
            drawn = min(int(np.searchsorted(chances.cumsum(), rng.random())), m)
            parents[child] = -1 if drawn == m else drawn
        # Moves of one clone cannot turn a parent and child round, or two clones of like prevalence.
        score = estimates.score(parents)
        for a, b in rng.integers(m, size=(m, 2)).tolist():
            other = _swapped(parents, a, b)
            if math.log(1 - rng.random()) < (proposed := estimates.score(other)) - score:
                parents, score = other, proposed
        met.append(parents.copy())
    return support / support.sum(1, keepdims=True), met
