"""Standard errors of the weights, from the observed information and the bounds.

The sums of a step hold the information that the data would have if every pattern were known. What
doubt about the patterns takes from it is found by moving the fit a little (Louis, 1982). The bounds
then cut the normal distribution, which expectation propagation follows (Minka, 2001).
"""

from dataclasses import replace

import numpy as np
from scipy.linalg import block_diag
from scipy.special import erfcx

from mabs_dask.em.e_step import sample_step
from mabs_dask.em.m_step import on_support
from mabs_dask.model.cells import Sample
from mabs_dask.model.mixture import Mixture
from mabs_dask.model.numbers import BEYOND_CHANCE, ROUNDING, SINGLE_ROUNDING, TINY
from mabs_dask.model.patterns.clones import Clones
from mabs_dask.model.patterns.tabled import Tabled
from mabs_dask.model.sums import Labels, Moments, SparseMoments
from mabs_dask.model.support import Support
from mabs_dask.model.trust.shares import Errors

# Less doubt than this, among the rows that vary, adds under a twentieth to an error.
_LITTLE_DOUBT = 0.01
# The missing information is found on so many doubtful rows, in about so many steps for the weights,
# and at most as many for the frequencies. From so few, no more than this share of it is believed.
_ROWS, _STEPS, _MOST_MISSING = 600, 48, 0.95
_FREQUENCY_STEP = 0.1
_SWEEPS = 3


def errors_of(
    fitted: Mixture, taken_at: Mixture, moments: Moments, rows: Sample, labels: Labels, n: int
) -> Errors:
    """`moments` are those of all n rows under `taken_at`; `labels` are those of a fair few."""
    family, (m, samples) = fitted.family, fitted.weights.shape
    support, sparse = Support.full(m, samples), isinstance(moments, SparseMoments)
    if isinstance(moments, SparseMoments):
        support, moments = moments.support, on_support(taken_at, moments)[1]
    scale = float(np.abs(fitted.weights).max() or 1) if family.constraint == "none" else 1.0
    weights = support.gathered(fitted.weights)
    moving = np.vstack([support.meant, np.full(samples, family.with_bias)]).T
    slopes = _slopes(moments, np.vstack([weights, fitted.bias])).T * moving

    information, slopes = _beyond_rounding(
        moments.gram * moving[:, None] * moving[:, :, None], slopes
    )
    information += np.eye(len(weights) + 1) / scale**2  # a faint prior
    doubt = np.where(labels.outlier, 0, 1 - labels.confidence)
    varying = fitted.patterns.varying(moments.counts)
    if sparse:  # too many steps; a component's uncertain letters count as if they were not there
        counts = moments.counts
        unsure = counts.doubt * np.diff(family.alphabet).min() ** 2
        kept = 1 - unsure / (counts.products.diagonal()[:-1] + unsure + TINY)
        kept = np.maximum(kept[support.components], 1 - _MOST_MISSING)
        wider = np.pad(kept, ((0, 0), (0, 1)), constant_values=1)[:, :, None] ** -0.5
        covariance = np.linalg.inv(information) * wider * wider.swapaxes(1, 2)
    elif family.hard or np.average(doubt, weights=rows.weight) * n <= _LITTLE_DOUBT * varying:
        covariance = np.linalg.inv(information)
    else:
        rows = replace(rows, weight=rows.weight * np.float32(n / rows.weight.sum()))
        covariance = _with_doubt(fitted, information, moments, rows, doubt)

    covariance = covariance * moving[:, None] * moving[:, :, None]
    mean = np.einsum("jab,jb->ja", covariance, slopes)[:, :-1]
    covariance = covariance[:, :-1, :-1]
    if family.constraint == "simplex":
        mean, covariance = _moved(mean, covariance, np.ones(len(weights)), 0.0, 0.0)
    room = family.ceilings - fitted.weights.sum(0)
    bounded = _within_bounds(mean, covariance, weights, room, family.constraint)
    shared = _of_error_rate(fitted, moments.gram, weights, bounded)
    if isinstance(patterns := fitted.patterns, Clones):  # its variants' own offsets move a clone
        unit, parts = family.alphabet[-1], np.linalg.inv(patterns.prevalence(np.eye(m)))
        off = fitted.noise.row_deviation(unit * patterns.prevalence(fitted.weights)).T / unit
        shared += parts * (off**2 / np.maximum(moments.counts[:m], 1))[:, None] @ parts.T
    return Errors(m, support, bounded + shared, covariance, scale, np.einsum("jaa->aj", shared))


def _of_error_rate(
    mixture: Mixture, gram: np.ndarray, weights: np.ndarray, covariance: np.ndarray
) -> np.ndarray:
    """What doubt about the rate of wrong reads adds. Where every cell has some of both alleles, a
    higher rate and smaller shares are all but the same, and the rate is 0 to twice the fit's."""
    if not (rate := float(mixture.noise.mean(np.zeros(1))[0])):
        return np.zeros_like(covariance)
    effect = np.vstack([-2 * weights, 1 - 2 * mixture.bias]).T  # on a centre: 1 − 2·centre
    shared = np.einsum("jab,jb->ja", gram, effect)
    following = np.einsum("jab,jb->ja", covariance, shared[:, :-1])
    information = max(np.vdot(shared, effect) - np.vdot(shared[:, :-1], following), 0.0)
    added: np.ndarray = following[:, None] * following[:, :, None] / (information + 3 / rate**2)
    return added


def _slopes(moments: Moments, coefficients: np.ndarray) -> np.ndarray:
    """(m + 1, M): of the log likelihood."""
    slopes: np.ndarray = moments.cross - np.einsum("jab,bj->aj", moments.gram, coefficients)
    return slopes


def _beyond_rounding(information: np.ndarray, slopes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Both, without the directions in which they hold only the rounding of float32 sums."""
    lengths = np.sqrt(np.einsum("jaa->ja", information).clip(0) + ROUNDING)
    values, axes = np.linalg.eigh(information / lengths[:, None] / lengths[:, :, None])
    axes *= (values > np.finfo(np.float32).eps)[:, None]
    along, axes = np.einsum("jab,ja->jb", axes, slopes / lengths), axes * lengths[:, :, None]
    return axes * values[:, None] @ axes.swapaxes(1, 2), np.einsum("jab,jb->ja", axes, along)


def _with_doubt(
    mixture: Mixture,
    information: np.ndarray,  # (M, m + 1, m + 1)
    moments: Moments,
    rows: Sample,
    doubt: np.ndarray,  # (rows,)
) -> np.ndarray:
    """Each sample's covariance. Doubt ties samples together, so they are taken in small groups."""
    samples, size = information.shape[:2]
    chance = np.minimum(np.sqrt(doubt) * _ROWS / np.sqrt(doubt).sum(), 1)
    drawn = np.flatnonzero(np.random.default_rng(0).random(len(rows)) < chance)
    few = replace(rows.take(drawn), weight=(rows.weight[drawn] / chance[drawn]).astype(np.float32))
    at, coefficients = sample_step(few, mixture)[0], mixture.coefficients
    slopes = _slopes(at, coefficients)

    # A step is a standard error of the few rows. It moves one sample of each group at once.
    steps = np.sqrt(rows.weight.mean() / np.einsum("jaa->aj", information))
    free = (coefficients > steps) | (mixture.family.constraint == "none")
    free[-1] = mixture.family.with_bias
    steps *= free * np.random.default_rng(0).choice([-1, 1], steps.shape)
    span = int(np.clip(_STEPS // mixture.m, 1, samples))
    missing = np.zeros((samples, size, span, size))
    for place, a in np.ndindex(span, size):
        step = np.zeros_like(steps)
        step[a, place::span] = steps[a, place::span]
        if step.any():
            moved = coefficients + step
            there = sample_step(few, replace(mixture, weights=moved[:-1], bias=moved[-1]))[0]
            change = _slopes(there, moved) - slopes
            change += np.einsum("jab,bj->aj", at.gram + there.gram, step) / 2
            own = np.pad(step[a, place::span], (0, 1)).repeat(span)[:samples]
            missing[:, :, place, a] = np.divide(change, own, 0 * change, where=own != 0).T
    missing *= free.T[:, :, None, None]
    tied, of_counts, unsure = _of_frequencies(mixture, few, at, moments)

    if mixture.family.constraint == "simplex":  # a stiff spring holds each sample's sum
        ones = np.append(np.ones(mixture.m), 0)
        information = information + np.einsum("jaa->j", information)[:, None, None] * np.outer(
            ones, ones
        )
    blocks = []
    for first in range(0, samples, span):
        group, count = slice(first, first + span), min(span, samples - first)
        lost = missing[group, :, :count].reshape(count * size, -1)
        beside = (tied[:, group] * free.T[group]).reshape(len(tied), count * size)
        lost = np.block([[lost, beside.T], [beside, unsure]])
        root = np.linalg.inv(np.linalg.cholesky(block_diag(*information[group], of_counts)))
        shares, axes = np.linalg.eigh(root @ (lost + lost.T) @ root.T / 2)
        factor = root.T @ axes / np.sqrt(1 - shares.clip(0, _MOST_MISSING))
        blocks += [x @ x.T for x in factor[: count * size].reshape(count, size, -1)]
    return np.array(blocks)


def _of_frequencies(
    mixture: Mixture, few: Sample, at: Moments, moments: Moments
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """For the log frequencies of the K patterns in most doubt: the missing information between them
    and the weights (K, M, m + 1), their own complete information, and their own missing one."""
    patterns, coefficients = mixture.patterns, mixture.coefficients
    if not isinstance(patterns, Tabled):
        return np.empty((0, *coefficients.T.shape)), np.empty((0, 0)), np.empty((0, 0))
    lines = np.argsort(-at.counts, kind="stable")[: min(_STEPS, np.count_nonzero(at.counts > 1))]
    tied, unsure = np.empty((len(lines), *coefficients.T.shape)), np.empty((len(lines),) * 2)
    for index, line in enumerate(lines):
        tilted = patterns.tilted(_FREQUENCY_STEP * (np.arange(patterns.size) == line))
        there = sample_step(few, replace(mixture, patterns=tilted))[0]
        tied[index] = _slopes(there - at, coefficients).T / _FREQUENCY_STEP
        unsure[index] = (there.counts - at.counts)[lines] / _FREQUENCY_STEP
    counts = np.maximum(moments.counts, 0)
    complete = np.diag(counts[lines] + 1) - np.outer(counts[lines], counts[lines]) / counts.sum()
    return tied, complete, unsure


def _within_bounds(
    mean: np.ndarray,  # (M, s): of the change of the weights
    covariance: np.ndarray,  # (M, s, s)
    weights: np.ndarray,  # (s, M)
    room: np.ndarray,  # (M,): by how much their sum may rise
    constraint: str,
) -> np.ndarray:
    """The covariance of the part of the distribution that the constraint allows."""
    if constraint == "none":
        return covariance
    bounds = list(zip(np.eye(len(weights)), weights, strict=True))
    bounds += [(-np.ones(len(weights)), room)] * (constraint == "subsimplex")
    # Each bound is stood in for by a normal factor, with this precision and precision times mean.
    factors = np.zeros((len(bounds), 2, len(mean)))
    for _ in range(_SWEEPS):
        for (normal, slack), (precision, pull) in zip(bounds, factors, strict=True):
            variance, centre = covariance @ normal @ normal + ROUNDING**2, mean @ normal + slack
            if not precision.any() and (centre > BEYOND_CHANCE * np.sqrt(variance)).all():
                continue
            wide = variance / np.maximum(1 - precision * variance, SINGLE_ROUNDING)
            before = wide * (centre / variance - pull)
            z = np.clip(before / np.sqrt(wide), -(SINGLE_ROUNDING**-0.5), BEYOND_CHANCE**2)
            hazard = np.sqrt(2 / np.pi) / erfcx(-z / np.sqrt(2))
            cut = wide * np.maximum(1 - hazard * (hazard + z), SINGLE_ROUNDING)
            after = np.maximum(before, z * np.sqrt(wide)) + np.sqrt(wide) * hazard
            precision[:], pull[:] = 1 / cut - 1 / wide, after / cut - before / wide
            mean, covariance = _moved(mean, covariance, normal, after - slack, cut)
    return covariance


def _moved(
    mean: np.ndarray,
    covariance: np.ndarray,
    normal: np.ndarray,
    centre: np.ndarray | float,
    variance: np.ndarray | float,
) -> tuple[np.ndarray, np.ndarray]:
    """The normal distributions with this centre and variance along `normal`, and else unchanged."""
    along = covariance @ normal
    was = along @ normal + ROUNDING**2
    gain = along / was[:, None]
    mean = mean + gain * (centre - mean @ normal)[:, None]
    return mean, covariance + gain[:, None] * gain[:, :, None] * (variance - was)[:, None, None]
