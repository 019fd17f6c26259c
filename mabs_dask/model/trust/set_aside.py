"""What the fit did not explain: whole variants, and single cells."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from mabs_dask.model.cells import Cells, Sample
from mabs_dask.model.mixture import Mixture
from mabs_dask.model.numbers import BEYOND_CHANCE
from mabs_dask.model.sums import Labels, Moments, Tally
from mabs_dask.model.trust.trees import breaking_groups
from mabs_dask.notices import Kind, Notice
from mabs_dask.variables import SetAside

# Shares of the variants that are worth a warning: as outliers, and as breaking a tree, which wrong
# copy numbers and lost variants do to a real one. Then of the varying ones: alike, or contradicted.
_MANY_OUTLIERS, _MANY_BREAKING, _MANY = 0.05, 0.15, 0.02
# Fewer variants than this are no group.
_GROUP = 3
# Rows are compared in about this many samples.
_COMPARED_SAMPLES = 100
# A cell contradicts its variant by this many deviations, and this share of a letter.
_FLATLY, _FAR = 6.0, 0.2


@dataclass(frozen=True)
class Leftovers:
    alike: int  # the largest group of variants that were set aside and resemble each other, or 0
    contradicted: int  # variants that were kept, though one of their cells rules their pattern out
    example: tuple[int, int, float, float] | None  # the worst cell: row, sample, value and centre


def leftovers(
    mixture: Mixture,
    moments: Moments,
    tally: Tally,
    outliers: Cells,  # a fair few
    rows: Sample,  # a fair few of all
    labels: Labels,
) -> Leftovers:
    # In few samples, any values would resemble each other.
    letters, rng = mixture.family.alphabet, np.random.default_rng(0)
    anything = rng.uniform(letters[0], letters[-1], outliers.y.shape).astype(np.float32)
    share, by_chance = (_share_alike(mixture, x) for x in (outliers, replace(outliers, y=anything)))
    alike = tally.set_aside[SetAside.OUTLIER] * share * (share > 2 * by_chance)
    alike = round(max(alike, breaking_groups(mixture, moments).max(initial=0)))
    cells, noise = rows.cells, mixture.noise
    centres = noise.mean(mixture.centres(labels))
    gaps = np.where(
        cells.seen & labels.ordinary[:, None] & noise.telling(centres), cells.y - centres, 0
    )
    squares = gaps**2 / (noise.variance(centres + gaps / 2, cells) + mixture.family.negligible**2)
    if noise.known:  # one such cell can widen the noise of its whole sample
        squares *= np.maximum(noise.levels / np.median(noise.levels), 1)
    squares *= np.abs(gaps) > _FAR * np.diff(mixture.family.alphabet).min()
    count = np.average((squares > _FLATLY**2).any(1), weights=rows.weight) * tally.rows
    i, j = np.unravel_index(squares.argmax(), squares.shape)
    example = int(rows.rows[i]), int(j), float(cells.y[i, j]), float(centres[i, j])
    return Leftovers(alike * (alike >= _GROUP), round(count), example if count else None)


def _share_alike(mixture: Mixture, cells: Cells) -> float:
    """The largest share of these rows that are within the noise of one of them."""
    if len(cells) < _GROUP:
        return 0.0
    columns = slice(None, None, cells.y.shape[1] // _COMPARED_SAMPLES + 1)
    y, variance = cells.values[:, columns], mixture.noise.variance(np.nan_to_num(cells.y), cells)
    variance = variance[:, columns] + mixture.family.negligible**2
    squares = (y[:, None] - y) ** 2 / (variance[:, None] + variance)
    shared = np.isfinite(squares).sum(2)
    near = np.nansum(squares, 2) < shared + BEYOND_CHANCE * np.sqrt(2 * shared)
    return float(near.mean(1).max()) * (near.sum(1).max() >= _GROUP)


def check_set_aside(
    mixture: Mixture, tally: Tally, left: Leftovers, samples: Sequence[str]
) -> Iterator[Notice]:
    shares = tally.set_aside / tally.rows
    many = _MANY * (mixture.patterns.varying(tally.counts) if tally.counts.size > 1 else tally.rows)
    remedy = "Look at the reads of these variants, in the report. Give or check the copy numbers."
    if mixture.family.known:
        remedy += " Check the known genotypes: one may be only a relative of what is there."
    alike = f", and {left.alike:,} of those set aside resemble each other" * bool(left.alike)
    if shares[SetAside.NO_TREE] > _MANY_BREAKING:
        facts = f"the data follow no tree: {shares[SetAside.NO_TREE]:.0%} of the variants lie in "
        facts += "groups that break the likeliest one"
        remedy += " Check that all samples are of one tumour, or use --structure clusters."
        yield Notice(Kind.POOR_FIT, facts, remedy)
    elif shares[SetAside.OUTLIER] > max(_MANY_OUTLIERS, _GROUP / (tally.rows + 1)):
        facts = f"{shares[SetAside.OUTLIER]:.0%} of the variants fit no pattern{alike}"
        yield Notice(Kind.POOR_FIT, facts, remedy, components=+1)
    elif left.alike > max(many, _GROUP):
        facts = f"{left.alike:,} variants that were set aside resemble each other, so they may be "
        yield Notice(Kind.POOR_FIT, facts + "a component that the fit lacks", remedy, components=+1)
    if left.example is not None and left.contradicted > many:
        row, j, value, centre = left.example
        facts = (
            f"in {left.contradicted:,} variant{'s' * (left.contradicted > 1)} a cell contradicts "
            f"the fit: row {row + 1:,} has {value:.2g} in {samples[j]}, where {centre:.2g} is due"
        )
        yield Notice(Kind.POOR_FIT, facts, remedy)
