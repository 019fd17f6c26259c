"""The maximisation half of a step: better parameters from the sums of the other half."""

import numpy as np

from mabs_dask.model.mixture import Mixture, State
from mabs_dask.model.sums import Moments
from mabs_dask.model.weights import solve_with_bias


def assess(mixture: Mixture, moments: Moments, reshape: bool = True) -> State:
    """Without `reshape` the noise keeps its shape, whose last slow drift changes nothing."""
    family = mixture.family
    weights, bias = solve_with_bias(
        moments.gram, moments.cross, mixture.weights, family.constraint, family.with_bias
    )
    step = np.concatenate([weights - mixture.weights, (bias - mixture.bias)[None]])
    noise, for_noise = mixture.noise.updated(mixture, moments, step, reshape)
    patterns, for_patterns = mixture.patterns, 0.0
    if not family.hard:
        patterns, for_patterns = patterns.updated(moments.counts)
    score = moments.log_likelihood + for_noise + for_patterns
    return State(mixture, moments, score, Mixture(family, weights, bias, patterns, noise))
