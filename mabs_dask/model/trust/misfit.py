"""Whether the model describes the data."""

from collections.abc import Iterator

import numpy as np

from mabs_dask.model.cells import Cells
from mabs_dask.model.mixture import Mixture
from mabs_dask.model.numbers import main_spread, noise_edge
from mabs_dask.model.sums import Labels, Moments, Tally
from mabs_dask.model.update import assess
from mabs_dask.notices import Kind, Notice

_MANY_OUTLIERS, _MANY_WRONG = 0.05, 0.6
# New rows are of another kind if this share are outliers, which is more than a fit allows.
_FOREIGN = 0.2
# Residuals are scaled by their sample's level plus this share of the mean, so that a sample that is
# fitted exactly does not count.
_QUIET = 0.1
# A direction is no noise at this multiple of the largest that noise has, unless the scaled
# residuals' mean square is all but 0.
_EDGE_SLACK, _ALL_BUT_EXACT = 2.5, 0.01
# CombiMin's weights are sound if least squares on their labels improves them by less than this.
_REFITTING_GAIN = 1.05


def noise_levels(mixture: Mixture, cells: Cells, labels: Labels) -> np.ndarray:
    """(M,): the root mean variance of each sample's observed cells."""
    variance, seen = mixture.noise.variance(mixture.centres(labels), cells), cells.seen
    return np.sqrt((variance * seen).sum(0) / np.maximum(seen.sum(0), 1))


def check_fit(mixture: Mixture, cells: Cells, labels: Labels, tally: Tally) -> Iterator[Notice]:
    n = tally.rows
    if tally.outliers > max(_MANY_OUTLIERS * n, 2):
        yield Notice(
            Kind.POOR_FIT,
            f"{tally.outliers / n:.0%} of the variants fit no pattern",
            "Try more components or a larger alphabet, or leave out sites with copy-number "
            "changes.",
        )
    residuals = np.nan_to_num(cells.values - mixture.centres(labels))[~labels.outlier]
    rows, samples = residuals.shape
    if rows and samples > 2:
        levels = np.sqrt((residuals**2).mean(0))
        scaled = residuals / (levels + _QUIET * levels.mean() + mixture.family.negligible)
        leading, mean = (main_spread(scaled) ** 2).sum(), (scaled**2).mean()
        rest = (mean * samples - leading) / (samples - 1)
        if leading > _EDGE_SLACK * noise_edge(samples, rows) * rest and mean > _ALL_BUT_EXACT:
            yield Notice(
                Kind.POOR_FIT,
                f"the residuals are not noise; one direction holds "
                f"{leading / (mean * samples):.0%} of them",
                "Try more components, another alphabet or constraint, or --bias.",
            )
    if tally.doubt - tally.outliers > _MANY_WRONG * n:
        yield Notice(
            Kind.POOR_FIT,
            f"the noise is so large that {tally.doubt / n:.0%} of the rows of the sources are "
            "expected to have a wrong entry",
            "Filter them by confidence, or add samples.",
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
