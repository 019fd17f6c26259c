"""The one test of residuals: whether what a fit leaves has a direction across the samples.

A missing component, a wrong optimum and a wrong model all leave one. The search stops by it, grows
along it, and warns of it.
"""

from dataclasses import dataclass

import numpy as np

from mabs_dask.model.cells import Cells
from mabs_dask.model.mixture import Mixture
from mabs_dask.model.numbers import SINGLE_ROUNDING
from mabs_dask.model.spectral.kmeans import squared_distances
from mabs_dask.model.spectral.spectrum import Spectrum, spectrum_of
from mabs_dask.model.sums import Labels

# The test sees about this many cells, in at least this many rows, and looks for so many directions.
_CELLS, _ROWS, _DIRECTIONS = 2**18, 4000, 24
# Each cell's variance gains this share of the mean one, and a residual counts as at most this many
# deviations, so that a few cells do not make a direction.
_QUIET, _CLIPPED = 0.2, 4.0
# Residuals with this share of the variance that the fit allows are all but exact.
_ALL_BUT_EXACT = 0.01
# Two rows miss in the same way if their squared distance is below this share of the squared miss.
_ALIKE, _COMPARED_ROWS = 0.75, 500


@dataclass(frozen=True)
class Residuals:
    values: np.ndarray  # (rows, M), 0 where unobserved or not counted
    deviation: np.ndarray  # (M,): of a sample's typical cell
    spectrum: Spectrum  # of the standardised values; its rank is 0 where they are noise
    disagreement: float  # along its first direction, of a varying row from its shares; 0 for noise


def residuals_of(
    mixture: Mixture, cells: Cells, labels: Labels, set_aside: bool = False
) -> Residuals:
    """Of the ordinary rows, or with `set_aside` of outliers and rows with stray reads too."""
    rows = slice(None, None, len(cells) // max(_CELLS // cells.y.shape[1], _ROWS) + 1)
    noise, cells, labels = mixture.noise, cells[rows], labels[rows]
    centres, seen = mixture.centres(labels), cells.seen & (labels.ordinary | set_aside)[:, None]
    variance = noise.variance(centres, cells) + mixture.family.negligible**2
    deviation = np.sqrt(variance + _QUIET * variance.mean())
    values = np.where(seen, cells.y - noise.mean(centres), 0).astype(np.float32)
    counted = seen * noise.telling(centres) / deviation
    scaled, due = (values * counted).clip(-_CLIPPED, _CLIPPED), variance * counted**2
    for axis in (0, 1):  # so that noise alone would be as large in every row and every sample
        level = due.mean(axis, keepdims=True) + _QUIET * due.mean() + SINGLE_ROUNDING
        scaled, due = scaled / np.sqrt(level), due / level
    spectrum = spectrum_of(scaled.astype(np.float32), _DIRECTIONS, _ALL_BUT_EXACT)
    disagreement = 0.0
    if spectrum.rank and len(mixture.bias) > 2:
        family, lowest = mixture.family, mixture.family.alphabet[0]
        varying = (mixture.sources(labels) != lowest).any(1) & labels.ordinary
        along = (
            spectrum.rows[:, 0] @ values.clip(-_CLIPPED * deviation, _CLIPPED * deviation)
        ) ** 2 * (1 - 1 / spectrum.excess)
        unit = np.ptp(family.alphabet) * (
            np.abs(mixture.weights).max() if family.constraint == "none" else 1
        )
        disagreement = float(
            np.sqrt(along.max() / (varying.sum() + 1)) / (unit + family.negligible)
        )
    return Residuals(values, np.sqrt(variance.mean(0)), spectrum, disagreement)


def alike(residuals: np.ndarray, row: int | None = None) -> np.ndarray:
    """Which rows miss in the same way as this one, or as the one that has the most such."""
    centres = residuals[:_COMPARED_ROWS] if row is None else residuals[[row]]
    near = (
        squared_distances(residuals, centres) <= _ALIKE * (centres**2).sum(1) + SINGLE_ROUNDING**2
    )
    group: np.ndarray = near[:, near.sum(0).argmax()]
    return group
