"""Whether the data follow a tree, under a fit that assumes one or a fit that does not."""

from collections.abc import Iterator

import numpy as np

from mabs_dask.model.mixture import Mixture
from mabs_dask.model.patterns.clones import Clones
from mabs_dask.model.sums import Moments
from mabs_dask.notices import Kind, Notice, listed

# Wrong copy numbers and lost variants break a real tree with up to this share of the variants.
_MANY_BREAKING = 0.15
# Patterns with a smaller share of the rows may be wrong calls, and do not speak against a tree.
_RARE = 0.01
# With fewer components, nearly any patterns fit a tree.
_LEAST_FOR_A_TREE = 3
# The tumour's share is at its ceiling within this.
_AT_CEILING = 1e-6


def breaking_share(mixture: Mixture, moments: Moments) -> float:
    """The share of the variants that lie in groups which no tree of the others can take."""
    if not isinstance(mixture.patterns, Clones):
        return 0.0
    return float(moments.counts[mixture.m :].sum() / max(moments.counts.sum(), 1))


def check_tree(mixture: Mixture, moments: Moments) -> Iterator[Notice]:
    if (share := breaking_share(mixture, moments)) > _MANY_BREAKING:
        yield Notice(
            Kind.POOR_FIT,
            f"the data follow no tree: {share:.0%} of the variants lie in groups that break the "
            "likeliest one, and are flagged as outliers",
            "Check the copy numbers and that all samples are of one tumour, or use --structure "
            "clusters.",
        )


def check_purity(mixture: Mixture, names: list[str]) -> Iterator[Notice]:
    ceilings = mixture.family.ceilings
    boxed = mixture.family.constraint == "box"
    tumour = mixture.weights.max(0) if boxed else mixture.weights.sum(0)
    if (full := np.flatnonzero((ceilings < 1) & (tumour > ceilings - _AT_CEILING))).size:
        yield Notice(
            Kind.INPUT,
            f"the variants need more tumour cells than the purity allows in "
            f"{listed(names[j] for j in full.tolist())}",
            "Check the purity and the copy numbers there, or fit without them: --no-copy-number.",
        )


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
