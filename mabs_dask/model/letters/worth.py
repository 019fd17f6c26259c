"""What a fit's weights and components are worth, from the curvature at its optimum."""

import math
from dataclasses import dataclass

import numpy as np

from mabs_dask.model.mixture import State
from mabs_dask.model.sums import Moments, SparseMoments
from mabs_dask.model.support import Support

# A sum within this of its ceiling is held there.
_AT_CEILING = 1e-6
# Steps that find the share of the weights that are not 0, and how near it may come to 0 or 1.
_SHARE_STEPS, _LEAST_SHARE = 8, 1e-4
# A weight is plain at this many squared standard errors.
_PLAIN = 25.0
# What a weight of 0 gains from noise, on average, by being free to rise. Letters that follow the
# noise earn about that in every sample, beyond what the curvature shows.
_NOISE_GAIN = 0.25
# One more component is less likely beforehand by this many nats, so that an empty one never wins.
_PRIOR_COST = 1.0


@dataclass(frozen=True)
class Worth:
    evidence: float  # the log probability of the data, with the weights integrated out
    components: np.ndarray  # (m,): about how far that would fall without each


@dataclass(frozen=True)
class _Errors:
    """Of the weights that are not 0, given the constraint and a broad prior, on the support."""

    support: Support
    covariance: np.ndarray  # (M, s, s)
    alone: np.ndarray  # (M, s): each one's information, were it traded with all others alike


def _errors(state: State) -> _Errors:
    mixture, family = state.following, state.mixture.family
    support, gram = _support(state.moments), state.moments.gram
    weights = support.gathered(mixture.weights).T
    free = np.column_stack([weights != 0, np.full(len(weights), family.with_bias)])
    information = gram * (free[:, None] & free[..., None])
    information += np.eye(free.shape[1]) / _width(state) ** 2
    covariance, inner = np.linalg.inv(information)[:, :-1, :-1], information[:, :-1, :-1]
    alone = np.einsum("jaa->ja", inner)
    least = 1 / (alone.max(1) * free.shape[1])
    if family.constraint != "none":
        held = mixture.weights.sum(0) > family.ceilings - _AT_CEILING
        with_sum = np.einsum("jab,jb->ja", covariance, free[:, :-1])
        of_sum = np.maximum(with_sum.sum(1), np.finfo(np.float32).tiny)
        covariance -= (held / of_sum)[:, None, None] * with_sum[:, None] * with_sum[..., None]
        shared = np.einsum("jab,jb->ja", inner, weights)
        alone = alone - 2 * shared + (shared * weights).sum(1, keepdims=True)
    return _Errors(support, covariance + least[:, None, None] * np.eye(len(inner[0])), alone)


def weight_variances(state: State, errors: _Errors | None = None) -> np.ndarray:
    """(m, M); the prior's where a weight is 0."""
    errors = errors or _errors(state)
    unseen = np.full(state.mixture.weights.shape, _width(state) ** 2)
    return errors.support.scattered(np.abs(np.einsum("jaa->aj", errors.covariance)), unseen)


def appraise(state: State) -> Worth:
    """Each weight is 0 or else has a broad prior, and Laplace's approximation weighs the two."""
    weights, family, errors = state.following.weights, state.mixture.family, _errors(state)
    variance, support = weight_variances(state, errors), errors.support
    squares = weights**2 / variance
    odds = squares / 2 + np.log(np.minimum(np.sqrt(2 * math.pi * variance) / _width(state), 1))
    odds[weights == 0] = -np.inf
    charged = np.ones(weights.shape, bool)
    if family.constraint == "simplex":  # one weight is what the others leave
        charged[weights.argmax(0), np.arange(weights.shape[1])] = False
    share = 0.5
    for _ in range(_SHARE_STEPS):
        gains = np.logaddexp(math.log1p(-share), math.log(share) + odds)
        present = np.exp(math.log(share) + odds - gains)[charged]
        share = float(np.clip(present.sum() / max(present.size, 1), _LEAST_SHARE, 1 - _LEAST_SHARE))

    # Of two components that imitate each other, either weight could be 0 but not both. So weights
    # that are plain when the others stay put count as present, and are charged together.
    plain = support.gathered(weights * charged).T ** 2 * errors.alone > _PLAIN
    deviation = np.sqrt(support.gathered(variance).T) + ~plain
    correlation = errors.covariance * (plain / deviation)[:, None] * (plain / deviation)[..., None]
    correlation += ~plain[:, None] * np.eye(plain.shape[1])
    together = -np.linalg.slogdet(correlation)[1].sum() / 2
    sure = support.scattered(plain.T, np.zeros(weights.shape)) > 0
    costs = (squares / 2 - np.where(sure, math.log(share) + odds, gains))[charged]

    counts = state.moments.counts
    each = _PRIOR_COST + (len(family.alphabet) - 1) * math.log(counts.rows + 1) / 2  # for its tilt
    each += _NOISE_GAIN * weights.shape[1]
    evidence = state.score - costs.sum() - together - each * len(weights)
    return Worth(float(evidence), gains.sum(1) - counts.surprise - each)


def _width(state: State) -> float:
    """Of a weight's prior."""
    mixture = state.mixture
    if mixture.family.constraint != "none":
        return 1.0
    spread = mixture.family.spread / mixture.family.alphabet.var() / mixture.m
    return math.sqrt(2 * math.pi * math.e * spread)


def _support(moments: Moments) -> Support:
    if isinstance(moments, SparseMoments):
        return moments.support
    return Support.full(moments.gram.shape[1] - 1, len(moments.gram))
