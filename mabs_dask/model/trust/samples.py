"""Samples that are not what they seem: blank, repeated, without tumour, or of another purity."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from mabs_dask.model.mixture import BLANK, Mixture
from mabs_dask.model.spectral.sketch import Survey
from mabs_dask.notices import Kind, Notice, listed

# A sample is blank with under one read a site, if these are also fewer than could fix a share to
# 0.02, and under this part of the median sample's.
_FEW_READS, _FAR_FEWER = 625, 0.01
# Two samples are not the same by chance if they have this many different values.
_DISTINCT = 10
# A sample fits far worse if its noise has this many times the variance of the median one's for
# like cells, and this many times the deviation for its own.
_WORSE_LEVEL, _WORSE_SIGMA = 9.0, 2.0


def examined(survey: Survey, n: int) -> Survey:
    """Without the cells that a fit does not use, and with the sample that each counts as."""
    sample, cells = survey.sample, survey.sample.cells
    counted_as, blank = np.arange(len(survey.cells)), survey.cells == 0
    if cells.depth is not None and (cells.depth % 1 == 0)[seen := cells.seen].all():
        reads = np.maximum(sample.weight @ np.where(seen, cells.depth, 0), survey.cells)
        blank |= reads < min(n, _FEW_READS, _FAR_FEWER * np.median(reads))
    # Equal samples have equal sums, which leaves few to compare.
    keys = np.column_stack([survey.cells, survey.means, survey.variances]).astype(np.float32)
    _, firsts, kinds = np.unique(keys, axis=0, return_index=True, return_inverse=True)
    for j, first in enumerate(firsts[kinds.ravel()].tolist()):
        if first != j and len(np.unique(cells.y[:, j])) >= _DISTINCT:
            arrays = (x for x in (cells.y, cells.depth) if x is not None)
            if all(np.array_equal(x[:, j], x[:, first], equal_nan=True) for x in arrays):
                counted_as[j] = first
    counted_as[blank] = BLANK
    counted = counted_as == np.arange(len(counted_as))
    return replace(
        survey,
        sample=replace(sample, cells=cells.used(counted)),
        cells=survey.cells * counted,
        counted_as=None if counted.all() else counted_as,
    )


def check_samples(mixture: Mixture, sigma: np.ndarray, names: Sequence[str]) -> Iterator[Notice]:
    family = mixture.family
    if (counted_as := family.counted_as) is not None:
        if blank := [names[j] for j in np.flatnonzero(counted_as == BLANK).tolist()]:
            has = "has" if len(blank) == 1 else "have"
            facts = f"next to nothing is observed in {listed(blank)}, which {has} no shares"
            yield Notice(Kind.INPUT, facts, "Leave blank samples out with --samples.")
        for j in np.flatnonzero(~family.counted & (counted_as != BLANK)).tolist():
            facts = f"{names[j]} has the very same reads as {names[counted_as[j]]}, and counts once"
            yield Notice(Kind.INPUT, facts, "Check that the right files were given.")
    levels, usual = mixture.noise.levels, np.median(sigma[family.counted])
    worse = (levels > _WORSE_LEVEL * np.median(levels[family.counted])) & family.counted
    if (worse := worse & (sigma > max(_WORSE_SIGMA * usual, family.negligible))).any():
        several = bool(worse.sum() > 1)
        yield Notice(
            Kind.POOR_FIT,
            f"sample{'s' * several} {listed(names[j] for j in np.flatnonzero(worse).tolist())} "
            f"fit{'s' * (not several)} far worse than the rest, with {sigma[worse].max():.2g} of "
            f"noise against {usual:.2g}",
            "Check for a swap or contamination. To fit the others, use --samples.",
        )
