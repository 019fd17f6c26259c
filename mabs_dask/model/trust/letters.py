"""What can be trusted of a fit without a table of patterns, component by component."""

from collections.abc import Iterator, Sequence

import numpy as np

from mabs_dask.model.cells import Cells
from mabs_dask.model.mixture import Mixture
from mabs_dask.model.sums import Moments
from mabs_dask.model.trust.shares import TRACE
from mabs_dask.notices import Kind, Notice, listed

# A component is genotyped if no more than this share of its letters are expected to be wrong, at
# the variants that differ between components.
_MOST_WRONG = 0.05


def genotyped(mixture: Mixture, moments: Moments, doubt: np.ndarray | None = None) -> np.ndarray:
    """A fit with a table supplies each component's `doubt`, which `LetterSums` have."""
    varying = max(mixture.patterns.varying(moments.counts), 1.0)
    sure: np.ndarray = (moments.counts.doubt if doubt is None else doubt) <= _MOST_WRONG * varying
    return sure


def check_letters(mixture: Mixture, moments: Moments, names: Sequence[str]) -> Iterator[Notice]:
    if nested := _nested(mixture, moments):
        yield Notice(
            Kind.NOT_IDENTIFIABLE,
            f"component {names[nested[0]]} has no variant that {names[nested[1]]} lacks, as when "
            "clones form a chain, so other weights can explain the data as well",
            "For a tumour use --structure tree. Otherwise rely on the sum of the two.",
        )
    known = mixture.family.known
    if 0 < known < mixture.m and np.abs(mixture.weights[:known]).sum(0).max() < 2 * TRACE:
        yield Notice(
            Kind.INPUT,
            "none of the known components is in any sample",
            "If some should be, check that their rows are those of the data, and that they count "
            "the alternative allele.",
        )
    unknown = ~genotyped(mixture, moments)[known:]
    if 2 * unknown.sum() > mixture.m:
        yield Notice(
            Kind.POOR_FIT,
            f"the noise is so large that {unknown.sum()} of the {mixture.m} components cannot be "
            "genotyped",
            "Filter the sources by entry_confidence, or add samples.",
            components=-1,
        )


def check_given(mixture: Mixture, cells: Cells, names: Sequence[str]) -> Iterator[Notice]:
    """Whether each known component that has a weight has any letter to tie its name to."""
    if cells.known is not None:
        weighty = np.abs(mixture.weights[: mixture.family.known]).max(1) > TRACE
        if nameless := np.flatnonzero(np.isnan(cells.known).all(0) & weighty).tolist():
            yield Notice(
                Kind.NOT_IDENTIFIABLE,
                f"no genotype is given here for {listed(names[a] for a in nameless)}, so any "
                "component may be under that name",
                "Give more genotypes, or use larger windows.",
            )


def _nested(mixture: Mixture, moments: Moments) -> tuple[int, int] | None:
    """A pair (a, b) for which b could give up a's variants, and a take on b's weights."""
    family, weights = mixture.family, mixture.weights
    if len(family.alphabet) > 2 or family.alphabet[0] != 0 or family.constraint == "simplex":
        return None
    counts = moments.counts
    shared = counts.products[:-1, :-1] / family.alphabet[1] ** 2
    private = shared.diagonal()[:, None] - shared
    room = family.ceilings - weights.sum(0) + TRACE
    possible = genotyped(mixture, moments) & (
        (weights <= room).all(1) | (family.constraint == "none")
    )
    possible[: family.known] = False
    nested = (private < 0.5 + counts.doubt) & possible & (shared.diagonal() > 1)[:, None]
    pairs = np.argwhere(
        nested & genotyped(mixture, moments)[:, None] & ~np.eye(mixture.m, dtype=bool)
    )
    return (int(pairs[0, 0]), int(pairs[0, 1])) if len(pairs) else None
