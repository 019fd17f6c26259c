"""What a tumour's fit says of its tree and its purity, and whether a free fit looks like one."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import bdtrc

from mabs_dask.model.mixture import Mixture
from mabs_dask.model.numbers import BEYOND_CHANCE, ROUNDING
from mabs_dask.model.patterns.clones import Clones
from mabs_dask.model.sums import Labels, Moments
from mabs_dask.model.trust.shares import TRACE, Errors
from mabs_dask.notices import Kind, Notice, listed
from mabs_dask.variables import SetAside

# Patterns with a smaller share of the rows may be wrong calls, and do not speak against a tree.
_RARE = 0.01
# With fewer components, nearly any patterns fit a tree.
_LEAST_FOR_A_TREE = 3
# A purity is contradicted if the reads put it off by this factor, and every CCF with it.
_CONTRADICTED = 1.2
# A tree that moves a CCF by this much is worth a warning.
_MOVED = 0.2
# Of the tumours whose variants lie anywhere, this share is warned of a crowded chromosome.
_BY_CHANCE = 1e-3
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
    clones = isinstance(patterns := mixture.patterns, Clones)
    # Only a trunk shows that a purity is too high: nothing else need be in all tumour cells.
    trunk = isinstance(patterns, Clones) and patterns.clonal(mixture.weights).any()
    wrong = (share > np.maximum(purity * _CONTRADICTED, purity + slack)) | (
        trunk & (share < np.minimum(purity / _CONTRADICTED, purity - slack))
    )
    for j in np.flatnonzero(wrong & family.counted).tolist():
        facts = f"{names[j]} has a stated purity of {purity[j]:.2f}, but its reads support "
        remedy = "Correct the purity, since every CCF there depends on it, and check the ploidy."
        yield Notice(Kind.INPUT, f"{facts}{share[j]:.2f}", remedy)
    if clones and (empty := np.flatnonzero(tumour.absent & family.counted & (purity != 0))).size:
        facts = f"the reads show no tumour cells in {listed(names[j] for j in empty.tolist())}"
        yield Notice(Kind.INPUT, facts, "There are no CCFs there.")


def breaking_groups(mixture: Mixture, moments: Moments) -> np.ndarray:
    """The sizes of the groups of variants that no tree of the others can take."""
    if not isinstance(mixture.patterns, Clones):
        return np.empty(0)
    sizes: np.ndarray = moments.counts[mixture.patterns.reasons == SetAside.NO_TREE]
    return sizes


def free_prevalence(mixture: Mixture, moments: Moments) -> tuple[np.ndarray, np.ndarray]:
    """(m, M): what each clone's variants give without the tree, and its standard error."""
    assert isinstance(mixture.patterns, Clones)
    parts = np.linalg.inv(mixture.patterns.prevalence(np.eye(mixture.m)))
    information = np.einsum("ab,jac,cb->bj", parts, moments.gram[:, :-1, :-1], parts)
    shown = information > ROUNDING * information.max(0)
    information = np.where(shown, information, np.nan)
    return (parts.T @ moments.cross[:-1] / information).clip(0), information**-0.5


def check_clones(
    mixture: Mixture, moments: Moments, tumour: Tumour, names: Sequence[str]
) -> Iterator[Notice]:
    """What the tree, and the groups that are no clones, may have done to the answer."""
    patterns = mixture.patterns
    assert isinstance(patterns, Clones)
    free, error = free_prevalence(mixture, moments)
    fitted, whole = patterns.prevalence(mixture.weights), np.maximum(tumour.share, TRACE)
    far = np.abs(free - fitted) > np.maximum(_MOVED * whole, BEYOND_CHANCE * error)
    for a, j in np.argwhere(far & (fitted < mixture.family.ceilings - TRACE)).tolist():
        facts = f"the tree moves clone {a} in {names[j]} from {free[a, j] / whole[j]:.0%} of the "
        facts += f"tumour cells to {fitted[a, j] / whole[j]:.0%}"
        yield Notice(Kind.POOR_FIT, facts, "Check the copy numbers there, and compare free_ccf.")
    counts = np.bincount(patterns.reasons, np.maximum(moments.counts, 0), len(SetAside))
    if counts[SetAside.GERMLINE] > moments.counts[0]:
        facts = f"{counts[SetAside.GERMLINE]:,.0f} variants look germline, more than the trunk has"
        yield Notice(Kind.INPUT, facts, "Check the normal sample, and that no purity is too low.")
    for index, group in enumerate(patterns.groups):
        if group.reason is SetAside.DAMAGE:
            count = moments.counts[mixture.m :][patterns.owners == index].sum()
            facts = f"{names[group.centres[0].argmax()]} has {count:,.0f} faint C>T and G>A changes"
            remedy = "They look like damage by formalin, and were set aside."
            yield Notice(Kind.INPUT, facts, remedy)


def check_chromosomes(labels: Labels, contigs: np.ndarray) -> Iterator[Notice]:
    """A clone whose variants crowd on one chromosome is more likely a change of copy number."""
    names, places = np.unique(contigs[~labels.outlier].astype(str), return_inverse=True)
    clones = labels.pattern[~labels.outlier]
    counts = np.zeros((clones.max(initial=0) + 1, len(names)))
    np.add.at(counts, (clones, places), 1)
    sizes, usual = counts.sum(1, keepdims=True), counts.sum(0) / max(len(clones), 1)
    chance = bdtrc(counts - 1, sizes.astype(int), usual) * counts.size
    for a, c in np.argwhere((counts > sizes / 2) & (chance < _BY_CHANCE)).tolist():
        facts = f"{counts[a, c]:.0f} of {sizes[a, 0]:.0f} variants of clone {a} are on {names[c]}"
        remedy = "Check that chromosome's copy numbers, in normal cells too: it may be no clone."
        yield Notice(Kind.POOR_FIT, facts, remedy)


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
