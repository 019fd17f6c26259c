"""The maximisation half of a step: better parameters from the sums of the other half."""

import numpy as np

from mabs_dask.model.mixture import Family, Mixture, State
from mabs_dask.model.sums import Moments
from mabs_dask.model.weights import solve_with_bias


def best_weights(
    family: Family, gram: np.ndarray, cross: np.ndarray, previous: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The weights and bias of least squares, under the family's constraint."""
    ceilings = family.ceilings
    if family.constraint == "box":  # clusters share no rows, so each weight stands alone
        information = np.einsum("jaa->aj", gram)[:-1]
        free = np.divide(cross[:-1], information, previous.copy(), where=information > 0)
        return free.clip(0, ceilings), np.zeros(len(ceilings))
    weights, bias = solve_with_bias(
        gram, cross / ceilings, previous / ceilings, family.constraint, family.with_bias
    )
    return weights * ceilings, bias * ceilings


def assess(mixture: Mixture, moments: Moments, reshape: bool = True) -> State:
    """Without `reshape` the noise keeps its shape, whose last slow drift changes nothing."""
    family = mixture.family
    weights, bias = best_weights(family, moments.gram, moments.cross, mixture.weights)
    step = np.concatenate([weights - mixture.weights, (bias - mixture.bias)[None]])
    noise, for_noise = mixture.noise.updated(mixture, moments, step, reshape)
    patterns, for_patterns = mixture.patterns, 0.0
    if not family.hard:
        patterns, for_patterns = patterns.updated(moments.counts)
    score = moments.log_likelihood + for_noise + for_patterns
    return State(mixture, moments, score, Mixture(family, weights, bias, patterns, noise))
