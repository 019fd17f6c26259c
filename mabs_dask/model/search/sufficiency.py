"""When a search may stop: thresholds that a wrong optimum seldom passes. They prove nothing."""

import numpy as np

from mabs_dask.model.cells import Cells, Sample
from mabs_dask.model.mixture import Likelihood, Mixture, State, Step
from mabs_dask.model.numbers import main_spread, noise_edge
from mabs_dask.model.patterns.identifiability import nested_pairs
from mabs_dask.model.search.subspace import Subspace

# With fewer rows than this for each component, the subspace fits the noise.
_ROWS_A_COMPONENT = 20
# Rows of this many samples each show their pattern beyond doubt, and then this many are enough.
_WIDE, _WIDE_ROWS_A_COMPONENT = 200, 4
# Where labels are less sure, they fit the noise, and a small residual says little.
_SURE = 0.99
# Sampling scatter: of the largest singular value of noise, and of the residual about the subspace.
# The latter misses the noise within it, which need not be like the rest.
_EDGE_SLACK, _FLOOR_SLACK, _SLACK_WITHIN = 1.5, 1.03, 0.3
# Counts are off by no more than this many times the variance that the fit gives them, and no sample
# is this many times as noisy as most, as one would be that alone had a missing component.
_MOST_VARIANCE, _MOST_LEVEL = 1.25, 2.0


def leaves_only_noise(state: State, rows: Sample, view: Subspace, step: Step) -> bool:
    """Whether a fit of these rows leaves only noise, on a lattice that has no other basis.

    No m weights can leave less than the residual about the best m-dimensional subspace.
    """
    mixture, m = state.mixture, state.mixture.m
    height, samples = view.y.shape
    least = _WIDE_ROWS_A_COMPONENT if samples >= _WIDE else _ROWS_A_COMPONENT
    if m == 1 and _exact(mixture, rows, step):
        return True
    if samples < m + 2 or height < least * m:
        return False
    labels = step(rows, mixture)[1]
    if labels.confidence.mean() < _SURE or nested_pairs(mixture, state.moments.counts):
        return False
    values, centres = rows.cells.values, mixture.centres(labels)
    # With fewer samples, misfit in all m directions of the fit would look as white as noise.
    if mixture.noise.known and samples >= 2 * m and _white(mixture.noise, rows.cells, centres):
        return True
    misfit = np.nanmean((values - centres) ** 2)
    freedom = max(samples * np.isfinite(values).mean() - m, 1)
    floor = (view.residuals**2).mean() * samples / freedom + mixture.family.least_variance
    # If the residual has a direction of its own, m is too small and the bound is slack.
    leading = (main_spread(view.residuals) ** 2).sum()
    white = leading <= _EDGE_SLACK * noise_edge(samples, height) * floor
    return bool(white and misfit <= floor * (_FLOOR_SLACK + _SLACK_WITHIN * m / samples))


def _exact(mixture: Mixture, rows: Sample, step: Step) -> bool:
    """Whether one component leaves nothing, where it can be written in no other way."""
    family = mixture.family
    if family.with_bias or len(family.alphabet) > 2:
        return False
    residuals = rows.cells.values - mixture.centres(step(rows, mixture)[1])
    return bool(np.abs(np.nan_to_num(residuals)).max() <= family.negligible)


def _white(noise: Likelihood, cells: Cells, centres: np.ndarray) -> bool:
    """Whether the residuals, each over its own deviation, have no direction. Where depths vary, a
    few shallow rows would make up most of the plain residual."""
    scaled = np.nan_to_num((cells.values - centres) / np.sqrt(noise.variance(centres, cells)))
    leading, square = (main_spread(scaled) ** 2).sum(), (scaled**2).mean()
    return bool(
        square <= _MOST_VARIANCE * cells.seen.mean()
        and leading <= _EDGE_SLACK * noise_edge(*scaled.shape[::-1]) * square
        and noise.levels.max() <= _MOST_LEVEL * np.median(noise.levels)
    )
