"""What a tumour's fit says of its tree and its purity, and whether a free fit looks like one."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from mabs_dask.model.mixture import Mixture
from mabs_dask.model.numbers import BEYOND_CHANCE
from mabs_dask.model.patterns.clones import Clones
from mabs_dask.model.sums import Moments
from mabs_dask.model.trust.shares import TRACE, Errors
from mabs_dask.notices import Kind, Notice, listed

# Patterns with a smaller share of the rows may be wrong calls, and do not speak against a tree.
_RARE = 0.01
# With fewer components, nearly any patterns fit a tree.
_LEAST_FOR_A_TREE = 3
# A purity is contradicted if the reads put it off by this factor, and every CCF with it.
_CONTRADICTED = 1.2
# A sample with this share of tumour cells has some, however unsure that share is.
_SOME = 0.05


@dataclass(frozen=True)
class Tumour:
    """The share of each sample's cells that have any variant."""

    parts: np.ndarray  # (M, m): which weights add up to it
    share: np.ndarray  # (M,): as the reads have it, whatever the purity
    error: np.ndarray  # (M,)

    @property
    def absent(self) -> np.ndarray:
        absent: np.ndarray = self.share <= np.minimum(BEYOND_CHANCE * self.error, _SOME)
        return absent


def tumour_of(unbounded: Mixture, errors: Errors) -> Tumour:
    """`unbounded` has the weights that the reads would give without a purity."""
    weights, family = unbounded.weights.T, unbounded.family
    parts = np.ones_like(weights)
    if family.constraint == "box":
        parts = np.eye(unbounded.m)[weights.argmax(1)]
    within = errors.support.gathered(parts.T).T[:, None]
    # The reads of errors cannot be told from those of so many tumour cells.
    floor = float(unbounded.noise.mean(np.zeros(1))[0]) / family.alphabet[-1]
    error = replace(errors, bounded=errors.unbounded).of(within)[0]
    return Tumour(parts, (parts * weights).sum(1), np.hypot(error, floor))


def check_tumour(mixture: Mixture, tumour: Tumour, names: Sequence[str]) -> Iterator[Notice]:
    family, share, slack = mixture.family, tumour.share, BEYOND_CHANCE * tumour.error + TRACE
    purity = np.full(len(share), np.nan) if family.purity is None else family.purity
    clones = isinstance(mixture.patterns, Clones)
    # Free components need not include one that all tumour cells have.
    wrong = (share > np.maximum(purity * _CONTRADICTED, purity + slack)) | (
        clones & (share < np.minimum(purity / _CONTRADICTED, purity - slack))
    )
    for j in np.flatnonzero(wrong & family.counted).tolist():
        facts = f"{names[j]} has a stated purity of {purity[j]:.2f}, but its reads support "
        remedy = "Correct the purity, since every CCF there depends on it, and check the ploidy."
        yield Notice(Kind.INPUT, f"{facts}{share[j]:.2f}", remedy)
    if clones and (empty := np.flatnonzero(tumour.absent & family.counted & (purity != 0))).size:
        facts = f"the reads show no tumour cells in {listed(names[j] for j in empty.tolist())}"
        yield Notice(Kind.INPUT, f"{facts}, so there are no CCFs there")


def breaking_groups(mixture: Mixture, moments: Moments) -> np.ndarray:
    """The sizes of the groups of variants that no tree of the others can take."""
    return moments.counts[mixture.m :] if isinstance(mixture.patterns, Clones) else np.empty(0)


def looks_like_a_tree(mixture: Mixture, counts: np.ndarray) -> bool:
    """Whether, in a free fit, any two common patterns are nested or apart."""
    family = mixture.family
    two_letters = len(family.alphabet) == 2 and family.alphabet[0] == 0 and family.alphabet[1] <= 1
    if isinstance(mixture.patterns, Clones) or not two_letters or family.constraint == "none":
        return False
    census = mixture.patterns.census(counts)
    present = (census.letters[census.counts > _RARE * census.counts.sum()] > 0).astype(int)
    shared, sizes = present @ present.T, present.sum(1)
    laminar = (shared == 0) | (shared == np.minimum(sizes, sizes[:, None]))
    return bool(mixture.m >= _LEAST_FOR_A_TREE and laminar.all() and sizes.max(initial=0) > 1)
