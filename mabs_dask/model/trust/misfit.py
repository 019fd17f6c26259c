"""Whether the model describes the data."""

from collections.abc import Iterator

import numpy as np

from mabs_dask.model.cells import Cells
from mabs_dask.model.mixture import Mixture, State
from mabs_dask.model.patterns.clones import Clones
from mabs_dask.model.residuals import residuals_of
from mabs_dask.model.sums import BareTally, Labels, Tally
from mabs_dask.notices import Kind, Notice

_MANY_WRONG = 0.6
# New rows are of another kind if this share are outliers, which is more than a fit allows.
_FOREIGN = 0.2
# Residuals with a direction are worth a warning if variants disagree about a share by this much.
_DISAGREEING = 0.05
# An R² below this is negative beyond chance.
_NEGATIVE = -0.05
_OF_ANY = "Check the alphabet and the constraint. Give or check the copy numbers. Try --bias."
_OF_KNOWN = (
    "Check the known genotypes: one may have errors, or be only a relative of what is there."
)
_OF_CLONES = "Variants of one clone differ, as they do where copy numbers are unknown or wrong."
# CombiMin's weights are sound if least squares on their labels improves them by less than this.
_REFITTING_GAIN = 1.05


def noise_levels(mixture: Mixture, cells: Cells, labels: Labels) -> np.ndarray:
    """(M,): the root mean variance of each sample's observed cells."""
    variance, seen = mixture.noise.variance(mixture.centres(labels), cells), cells.seen
    return np.sqrt((variance * seen).sum(0) / np.maximum(seen.sum(0), 1))


def check_fit(mixture: Mixture, cells: Cells, labels: Labels, tally: Tally) -> Iterator[Notice]:
    clones, known = isinstance(mixture.patterns, Clones), mixture.family.known
    if (gap := residuals_of(mixture, cells, labels).disagreement) > _DISAGREEING:
        yield Notice(
            Kind.POOR_FIT,
            f"the residuals are not noise; variants with one pattern disagree about the shares by "
            f"{gap:.2g}",
            _OF_CLONES if clones else _OF_KNOWN if known else _OF_ANY,
            components=+1,
        )
    # Among a hundred letters one is often in doubt, so without a table components are judged.
    if tally.doubt - tally.outliers > _MANY_WRONG * tally.rows and not isinstance(tally, BareTally):
        yield Notice(
            Kind.POOR_FIT,
            f"the noise is so large that {tally.doubt / tally.rows:.0%} of the rows of the sources "
            "are expected to have a wrong entry",
            "Filter them by confidence, or add samples.",
        )


def check_explained(r_squared: float) -> Iterator[Notice]:
    if r_squared < _NEGATIVE:
        yield Notice(
            Kind.POOR_FIT,
            f"R² is {r_squared:.2g}, so each sample's mean describes the data better than the fit",
            "Check the alphabet, the constraint and the scale of the values.",
        )


def check_prediction(labels: Labels) -> Iterator[Notice]:
    if labels.outlier.sum() > max(_FOREIGN * len(labels.outlier), 2):
        yield Notice(
            Kind.POOR_FIT,
            f"{labels.outlier.mean():.0%} of the first {len(labels.outlier):,} new rows fit no "
            "pattern",
            "Check that they are from the fitted samples, in their order and on their scale.",
        )


def check_two_steps(state: State, tally: Tally) -> Iterator[Notice]:
    """Whether the clusters were the K patterns, as CombiMin takes them to be."""
    mixture = state.mixture
    refitted = tally.rmse(state.following.coefficients - mixture.coefficients)
    sound = tally.rmse() <= _REFITTING_GAIN * refitted + mixture.family.negligible
    if not (sound and tally.counts.all()):
        yield Notice(
            Kind.POOR_FIT,
            f"combimin needs all {len(tally.counts)} patterns to occur and to cluster cleanly, and "
            "here they do not",
            "Use method em.",
        )
