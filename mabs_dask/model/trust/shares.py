"""How well the data fix each share, and which shares they leave open."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mabs_dask.model.mixture import Mixture
from mabs_dask.model.numbers import BEYOND_CHANCE, TINY
from mabs_dask.model.support import Support
from mabs_dask.notices import Kind, Notice, listed

# A weight below this is of no interest, if noise explains it.
TRACE = 0.01
# The data leave a share open if they alone would give it a wider error than a uniform draw has.
_OPEN = 12**-0.5
# Components whose shares differ by less than this part of them are found as one.
_NEARLY = 0.05
# Two open shares trade with each other if their correlation is beyond this.
_TRADING = 0.2


@dataclass(frozen=True)
class Errors:
    """Each sample's covariance of the weights in its support."""

    m: int
    support: Support
    bounded: np.ndarray  # (M, s, s)
    unbounded: np.ndarray  # from the data, and a fixed sum, alone
    scale: float  # of a large weight
    shared: np.ndarray  # (s, M): the part of the variances that the noise's own numbers add

    def of(self, sums: np.ndarray) -> np.ndarray:
        """(r, M): the errors of these combinations (M, r, s); infinite where they are open."""
        bounded, unbounded = (
            np.sqrt(np.maximum(np.sum(sums @ x * sums, -1), 0)).T
            for x in (self.bounded, self.unbounded)
        )
        open_ = (unbounded > _OPEN * self.scale) & (bounded > TRACE * self.scale)
        return np.where(open_, np.inf, bounded)

    @cached_property
    def weights(self) -> np.ndarray:
        """(m, M). A weight outside the support is 0, as surely as the surest within it."""
        errors = self.of(np.eye(self.bounded.shape[1])[None])
        surest = np.where(self.support.meant, errors, np.inf).min(0)
        return self.support.scattered(errors, np.tile(surest, (self.m, 1)))

    def open_groups(self) -> dict[tuple[int, ...], list[int]]:
        """Components among which weight can move unseen, and the samples where it can."""
        groups: dict[tuple[int, ...], list[int]] = {}
        open_ = np.isinf(self.support.gathered(self.weights)).T
        for j in np.flatnonzero(open_.any(1)).tolist():
            covariance = self.unbounded[j][open_[j]][:, open_[j]]
            deviations = np.sqrt(covariance.diagonal() + TINY)
            linked = np.abs(covariance) > _TRADING * np.outer(deviations, deviations)
            for _ in range(len(linked).bit_length()):
                linked = linked @ linked
            for line in np.unique(linked, axis=0):
                members = self.support.components[j][open_[j]][line]
                groups.setdefault(tuple(sorted(members.tolist())), []).append(j)
        return groups


def check_shares(
    mixture: Mixture, errors: Errors, names: Sequence[str], samples: Sequence[str]
) -> Iterator[Notice]:
    counted = mixture.family.counted
    for group, columns in errors.open_groups().items():
        if not (columns := [j for j in columns if counted[j]]):
            continue
        who = f"component{'s' * (len(group) > 1)} {listed(names[a] for a in group)}"
        where = listed(samples[j] for j in columns)
        where = "any sample" if len(columns) == counted.sum() > 1 else where
        facts = f"the data do not fix the share of {who} in {where}"
        if len(group) > 1:
            sums = listed(f"{x:.2f}" for x in mixture.weights[list(group)].sum(0)[columns])
            facts = f"{who} cannot be told apart in {where}, where their shares sum to {sums}"
        remedy = "Rely only on such sums, or add reads or variants that set these components apart."
        yield Notice(Kind.NOT_IDENTIFIABLE, facts, remedy)


def check_multiples(mixture: Mixture, errors: Errors, names: Sequence[str]) -> Iterator[Notice]:
    """With k even letters, a component with k times another's weights in all samples has the same
    centres as k with the other's: one sample of 2 : 1 may be three strains in thirds."""
    family, k = mixture.family, len(mixture.family.alphabet)
    gaps = np.diff(family.alphabet)
    if not np.allclose(gaps, gaps[0]):
        return
    weights, spread = mixture.weights[:, family.counted], errors.weights[:, family.counted]
    for a in range(family.known, mixture.m):
        slack = BEYOND_CHANCE * np.hypot(spread[a], k * spread) + _NEARLY * np.abs(weights[a])
        clear = (np.abs(weights) > slack + TRACE * errors.scale).any(1) & (
            np.abs(weights[a] - k * weights) < slack
        ).all(1)
        for b in np.flatnonzero(clear & (np.arange(mixture.m) != a))[:1].tolist():
            yield Notice(
                Kind.NOT_IDENTIFIABLE,
                f"component {names[a]} has {k} times the share of {names[b]} throughout, so it may "
                f"be {k} components with equal shares",
                "Add samples in which their proportions differ.",
            )
