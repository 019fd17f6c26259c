"""Signs that the values are not what the settings take them for."""

from collections.abc import Iterator

import numpy as np

from mabs_dask.model.spectral.sketch import Survey
from mabs_dask.notices import Kind, Notice

# A matrix with at least this many samples, and this many for each variant, looks transposed.
_MANY_SAMPLES, _SAMPLES_A_VARIANT = 50, 5
_CHECKED_ROWS = 2000
_MOST_ROWS = (0.1, 0.9)  # the quantiles between which they lie
# Values that all stay below this share of the smallest letter are on another scale.
_FAR_BELOW = 0.05
_PERCENT = 100
_HARDLY_SHARED = 0.1  # of the variants


def check_input(survey: Survey, n: int, alphabet: np.ndarray, constraint: str) -> Iterator[Notice]:
    samples = len(survey.cells)
    if samples >= max(_MANY_SAMPLES, _SAMPLES_A_VARIANT * n):
        yield Notice(
            Kind.INPUT,
            f"it has {n} variants and {samples} samples",
            "If the samples are in rows, use --transpose.",
        )
    y = survey.sample.thinned(_CHECKED_ROWS).cells.values
    observed = np.isfinite(y).sum(1)
    shared = (observed > 1).sum() / max((observed > 0).sum(), 1)
    if np.count_nonzero(survey.cells) > 1 and shared < _HARDLY_SHARED:
        yield Notice(
            Kind.INPUT,
            f"the samples share almost no variants: {shared:.0%} are observed in more than one, so "
            "nothing ties a component in one sample to the same in another",
            "If they are unrelated, fit each by itself with --samples.",
        )
    yield from check_scale(y, survey.variances, alphabet, constraint)


def check_scale(
    y: np.ndarray, variances: np.ndarray, alphabet: np.ndarray, constraint: str
) -> Iterator[Notice]:
    """Whether mixtures of this alphabet can give these rows, whose samples have these variances."""
    if constraint == "none" or np.isnan(y).all():
        return
    low, high = alphabet[0], alphabet[-1]
    if constraint == "subsimplex":
        low, high = min(low, 0), max(high, 0)
    # Row means lose the noise, and their quantiles the stray rows.
    levels = np.nanmean(y[~np.isnan(y).all(1)], axis=1)
    bottom, top = np.quantile(levels, _MOST_ROWS)
    slack = (high - low) / 2 + 2 * np.sqrt(np.median(variances) / y.shape[1])
    span = f"most rows lie between {bottom:.3g} and {top:.3g}"
    if top > high + slack or bottom < low - slack:
        whole = np.array_equal(y, y.round(), equal_nan=True)
        advice = "For counts of reads give their totals with --depth"
        if np.nanmax(y) <= _PERCENT:
            advice = f"{advice}, and for percentages use --percent"
        if not whole:
            advice = "For percentages use --percent"
        yield Notice(
            Kind.INPUT,
            f"{span}, but mixtures of this alphabet lie between {low:g} and {high:g}",
            f"{advice}; otherwise change the alphabet or the constraint.",
        )
    elif np.nanmax(np.abs(y)) < _FAR_BELOW * np.abs(alphabet[alphabet != 0]).min():
        yield Notice(
            Kind.INPUT,
            f"{span}, far below the alphabet's values, so the weights will be tiny",
            "Give the alphabet on the scale of the data.",
        )
