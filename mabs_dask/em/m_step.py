"""The M-step: better parameters from the sums of an E-step."""

from dataclasses import replace

import numpy as np

from mabs_dask.model.mixture import Family, Mixture, State
from mabs_dask.model.numbers import ROUNDING
from mabs_dask.model.sums import Moments, SparseMoments
from mabs_dask.model.weights import solve_with_bias

# Among many components, one joins a sample only for this many nats. Noise alone would put half of
# them in every sample, where together they would pass for a part of the error rate.
_ENTRY_COST = 1.5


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


def m_step(mixture: Mixture, moments: Moments, reshape: bool = True) -> State:
    """Without `reshape` the noise keeps its shape, whose last slow drift changes nothing."""
    family, local, sums, promise = mixture.family, mixture, moments, None
    if isinstance(moments, SparseMoments):
        local, sums = on_support(mixture, moments)
        weights, bias = _best_on_support(mixture, local.weights, sums, moments.support.sizes)
    else:
        weights, bias = best_weights(family, moments.gram, moments.cross, mixture.weights)
    step = np.concatenate([weights - local.weights, (bias - mixture.bias)[None]])
    step[:, ~family.counted] = 0
    noise, for_noise = mixture.noise.updated(local, sums, step, reshape)
    if isinstance(moments, SparseMoments):
        weights = moments.support.scattered(weights, mixture.weights)
        promise = _promise(mixture, moments.cross[:-1])
    if family.counted_as is not None:  # a blank sample holds the mean, which changes no order
        mean = weights[:, family.counted].mean(1, keepdims=True)
        weights = np.ascontiguousarray(np.hstack([weights, mean])[:, family.counted_as])
        bias = np.append(bias, bias[family.counted].mean())[family.counted_as]
    patterns, for_patterns = mixture.patterns, 0.0
    if not family.hard:
        patterns, for_patterns = patterns.updated(moments.counts)
    score = moments.log_likelihood + for_noise + for_patterns
    return State(mixture, moments, score, Mixture(family, weights, bias, patterns, noise, promise))


def on_support(mixture: Mixture, moments: SparseMoments) -> tuple[Mixture, Moments]:
    """The fit and its sums, as if each sample had no other components than its support."""
    held, gram = moments.within(mixture.coefficients), moments.gram
    cross = moments.within(moments.cross) + np.einsum("jab,bj->aj", gram, held)
    rest = moments.counts, moments.noise, moments.log_likelihood
    return replace(mixture, weights=held[:-1]), Moments(gram, cross, *rest)


def _best_on_support(
    mixture: Mixture, held: np.ndarray, sums: Moments, sizes: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    family = mixture.family
    room = family.ceilings
    if family.constraint != "none":
        room = np.maximum(room - (mixture.weights.sum(0) - held.sum(0)), ROUNDING)
    weights, bias = solve_with_bias(
        sums.gram,
        sums.cross / room,
        held / room,
        family.constraint,
        family.with_bias,
        sizes,
        _ENTRY_COST / room**2,
    )
    return weights * room, bias * room


def _promise(mixture: Mixture, slopes: np.ndarray) -> np.ndarray:
    """Each weight's slope when it grows at the expense of all the others."""
    if mixture.family.constraint == "none":
        return slopes
    relative: np.ndarray = slopes - (mixture.weights * slopes).sum(0) / mixture.family.ceilings
    return relative
