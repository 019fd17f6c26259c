"""The read counts of one sample, about centres that a panel of known lineages gives.

Nearly all of a panel's sites show only errors, and those say nothing about how the others scatter.
So a cell's fraction has the variance ρ·c(1 − c) + e² before it is read, for a centre c and a rate
of errors e. Some amplicons had far fewer templates than most, and a wider ρ.
"""

import numpy as np

from mabs_dask.kernels.reads.density import beta_binomial, uniform
from mabs_dask.kernels.vector import exp, f32, log
from mabs_dask.model.compiled import compiled

# This share of the sites has an overdispersion that is so many times as large.
_WIDE_SHARE, _WIDER = f32(0.15), f32(6)
_ONE, _TWO, _WIDEST = f32(1), f32(2), f32(0.5)


@compiled
def site_terms(
    alt: np.ndarray,  # (n,), float32 like the other two
    depth: np.ndarray,  # (n,)
    centres: np.ndarray,  # (K, n)
    noise: tuple[float, float, float],  # ρ, e and the share of outliers
) -> np.ndarray:
    """(6, K, n): the log density; the probability of being no outlier; a slope and a working weight
    for the centre; and the same two for ρ."""
    rho, error, outliers = f32(noise[0]), f32(noise[1]), f32(noise[2])
    priors = log((_ONE - outliers) * (_ONE - _WIDE_SHARE)), log((_ONE - outliers) * _WIDE_SHARE)
    rare = log(outliers)
    terms = np.empty((6, *centres.shape), np.float32)
    for k in range(len(centres)):
        for i in range(len(alt)):
            c = min(max(centres[k, i], f32(0)), _ONE)
            p = error + (_ONE - _TWO * error) * c
            part, floor = c * (_ONE - c) / (p * (_ONE - p)), error * error / (p * (_ONE - p))
            near, far = min(rho * part + floor, _WIDEST), min(_WIDER * rho * part + floor, _WIDEST)
            usual = beta_binomial(alt[i], depth[i], p, _ONE / near - _ONE)
            wide = beta_binomial(alt[i], depth[i], p, _ONE / far - _ONE)
            a, b, o = usual[0] + priors[0], wide[0] + priors[1], uniform(alt[i], depth[i]) + rare
            top = max(a, b, o)
            a, b, o = exp(a - top), exp(b - top), exp(o - top)
            terms[0, k, i] = top + log(a + b + o)
            a, b = a / (a + b + o), b / (a + b + o)
            terms[1, k, i] = a + b
            terms[2, k, i] = a * usual[1] + b * wide[1]
            terms[3, k, i] = a * usual[2] + b * wide[2]
            terms[4, k, i] = part * (a * usual[3] + b * _WIDER * wide[3])
            terms[5, k, i] = part * part * (a * usual[4] + b * _WIDER * _WIDER * wide[4])
    return terms
