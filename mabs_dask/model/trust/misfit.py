"""Whether the model describes the data."""

from collections.abc import Iterator, Sequence

import numpy as np

from mabs_dask.model.cells import Cells
from mabs_dask.model.mixture import Mixture
from mabs_dask.model.numbers import main_spread, noise_edge
from mabs_dask.model.patterns.clones import Clones
from mabs_dask.model.sums import BareTally, Labels, Moments, Tally
from mabs_dask.model.update import assess
from mabs_dask.notices import Kind, Notice, listed

_MANY_OUTLIERS, _MANY_WRONG = 0.05, 0.6
# New rows are of another kind if this share are outliers, which is more than a fit allows.
_FOREIGN = 0.2
# Each cell's variance gains this share of the mean one, so that all but exact cells do not count.
_QUIET = 0.1
# A residual counts as at most this many deviations, so that a few cells do not make a direction.
_CLIPPED = 4.0
# A direction is no noise at this multiple of the largest that noise has, unless the residuals are
# all but 0.
_EDGE_SLACK, _ALL_BUT_EXACT = 2.5, 0.01
# A sample fits far worse if its noise has this many times the variance of the median one's for
# like cells, and this many times the deviation for its own.
_WORSE_LEVEL, _WORSE_SIGMA = 9.0, 2.0
# An R² below this is negative beyond chance.
_NEGATIVE = -0.05
_OF_ANY = "Try another alphabet or constraint, or --bias."
_OF_OUTLIERS = "Try a larger alphabet, or give the copy numbers where they change."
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


def check_fit(
    mixture: Mixture, cells: Cells, labels: Labels, tally: Tally, breaking: float
) -> Iterator[Notice]:
    """`breaking` is the share of the rows that are outliers only because they break a tree."""
    n, clones, known = tally.rows, isinstance(mixture.patterns, Clones), mixture.family.known
    if tally.outliers - breaking * n > max(_MANY_OUTLIERS * n, 2):
        yield Notice(
            Kind.POOR_FIT,
            f"{tally.outliers / n:.0%} of the variants fit no pattern",
            "Check their copy numbers." if clones else _OF_KNOWN if known else _OF_OUTLIERS,
            components=+1,
        )
    scaled = _standardised(mixture, cells, labels)
    rows, samples = scaled.shape
    if rows and samples > 2:
        # One sample's cells may be fewer or noisier than another's, and that is no direction.
        levels = np.sqrt((scaled**2).mean(0))
        scaled = scaled / np.maximum(levels, _ALL_BUT_EXACT**0.5)
        leading, mean = (main_spread(scaled) ** 2).sum(), (scaled**2).mean()
        rest = (mean * samples - leading) / (samples - 1)
        if leading > _EDGE_SLACK * noise_edge(samples, rows) * rest and mean > _ALL_BUT_EXACT:
            yield Notice(
                Kind.POOR_FIT,
                f"the residuals are not noise; one direction holds "
                f"{leading / (mean * samples):.0%} of them",
                _OF_CLONES if clones else _OF_KNOWN if known else _OF_ANY,
                components=+1,
            )
    # Among a hundred letters one is often in doubt, so without a table components are judged.
    if tally.doubt - tally.outliers > _MANY_WRONG * n and not isinstance(tally, BareTally):
        yield Notice(
            Kind.POOR_FIT,
            f"the noise is so large that {tally.doubt / n:.0%} of the rows of the sources are "
            "expected to have a wrong entry",
            "Filter them by confidence, or add samples.",
        )


def _standardised(mixture: Mixture, cells: Cells, labels: Labels) -> np.ndarray:
    """The residuals of the ordinary rows, in deviations of their own cells."""
    centres = mixture.centres(labels)
    variance = mixture.noise.variance(centres, cells)
    deviation = np.sqrt(variance + _QUIET * variance.mean()) + mixture.family.negligible
    residuals = cells.values - mixture.noise.mean(centres)
    scaled = np.nan_to_num(residuals / deviation).clip(-_CLIPPED, _CLIPPED)
    ordinary: np.ndarray = (scaled * mixture.noise.telling(centres))[labels.ordinary]
    return ordinary


def check_samples(mixture: Mixture, sigma: np.ndarray, names: Sequence[str]) -> Iterator[Notice]:
    levels = mixture.noise.levels
    worse = (levels > _WORSE_LEVEL * np.median(levels)) & (sigma > _WORSE_SIGMA * np.median(sigma))
    if (worse := worse & (sigma > mixture.family.negligible)).any():
        several = bool(worse.sum() > 1)
        yield Notice(
            Kind.POOR_FIT,
            f"sample{'s' * several} {listed(names[j] for j in np.flatnonzero(worse).tolist())} "
            f"fit{'s' * (not several)} far worse than the rest, with {sigma[worse].max():.2g} of "
            f"noise against {np.median(sigma):.2g}",
            "Check for a swap or contamination, or use --samples to fit the others.",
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


def check_two_steps(mixture: Mixture, moments: Moments, tally: Tally) -> Iterator[Notice]:
    """Whether the clusters were the K patterns, as CombiMin takes them to be."""
    refitted = tally.rmse(assess(mixture, moments).following.coefficients - mixture.coefficients)
    sound = tally.rmse() <= _REFITTING_GAIN * refitted + mixture.family.negligible
    if not (sound and tally.counts.all()):
        yield Notice(
            Kind.POOR_FIT,
            f"combimin needs all {len(tally.counts)} patterns to occur and to cluster cleanly, and "
            "here they do not",
            "Use method em.",
        )
