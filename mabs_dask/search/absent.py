"""Known components that are in no sample, and have weights only from noise."""

from dataclasses import replace

import numpy as np

from mabs_dask.em.m_step import m_step
from mabs_dask.model.mixture import Mixture
from mabs_dask.model.numbers import BEYOND_CHANCE
from mabs_dask.model.sums import Moments
from mabs_dask.model.trust.shares import TRACE
from mabs_dask.search.evidence import laplace

# Noise leaves an absent component half a squared standard error in each sample, with this variance.
_NULL_VARIANCE = 1.25
# A slope that no sum of squares can match, which holds a weight at 0.
_FORBIDDING = 1e6


def without_absent(taken_at: Mixture, moments: Moments, fitted: Mixture) -> Mixture:
    """`fitted`, with weights of exactly 0 for the known components that noise alone gave any."""
    family, samples = fitted.family, len(fitted.bias)
    state = replace(m_step(taken_at, moments, reshape=False), following=fitted)
    squares = laplace(state).squares.sum(1)
    bound = samples / 2 + BEYOND_CHANCE * (np.sqrt(_NULL_VARIANCE * samples) + 1)
    scale = np.abs(fitted.weights).max() if family.constraint == "none" else 1.0
    absent = (squares < bound) & (np.abs(fitted.weights).max(1) < TRACE * scale)
    absent[family.known :] = False
    if not fitted.weights[absent].any():
        return fitted
    if family.constraint != "none":
        cross = moments.cross.copy()
        cross[:-1][absent] -= _FORBIDDING * np.abs(moments.gram).max()
        again = m_step(taken_at, replace(moments, cross=cross), reshape=False).following
        fitted = replace(fitted, weights=again.weights, bias=again.bias)
    return replace(fitted, weights=np.where(absent[:, None], 0.0, fitted.weights))
