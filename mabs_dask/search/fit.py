"""A fit that the search holds, and what a pattern set's moves must offer."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from mabs_dask.em.loop import EM
from mabs_dask.model.cells import Sample
from mabs_dask.model.mixture import Mixture, State
from mabs_dask.model.residuals import Residuals, residuals_of
from mabs_dask.search.evidence import evidence

# Enough for the overdispersion to take up what it can of the shapes that were switched off.
_PLAIN_STEPS = 4

# Candidates of one m, which race each other. The most promising come first.
Heat = list[Mixture]


@dataclass(frozen=True, eq=False)
class Fit:
    state: State
    em: EM  # on the rows that the state is of

    @property
    def mixture(self) -> Mixture:
        return self.state.following

    @property
    def m(self) -> int:
        return self.mixture.m

    @cached_property
    def evidence(self) -> float:
        return evidence(self.state)

    @cached_property
    def departure(self) -> float:
        """What the noise's shapes gain over plain noise, or what others would gain."""
        state, noise = self.state, self.mixture.noise
        departure = noise.departure(state.mixture, self.em.rows.cells, state.labels)
        if not noise.shaped:
            return departure
        plain = [self.em(self.mixture.under(noise.plain()))]
        while len(plain) < _PLAIN_STEPS:
            plain.append(self.em(plain[-1].following))
        return max(state.score - max(x.score for x in plain), departure)

    @cached_property
    def redundant(self) -> bool:
        """Whether an unknown component has the letters of another, or of the background."""
        family, labels = self.mixture.family, self.state.labels
        letters = self.mixture.patterns.spelled(np.arange(len(family.alphabet)), labels)
        keys = np.random.default_rng(0).integers(2**30, size=len(letters)) * ~labels.outlier
        columns = (keys @ letters).tolist()
        taken = set(columns[: family.known])
        if family.constraint != "simplex":
            taken |= {keys.sum() * zero for zero in np.flatnonzero(family.alphabet == 0)}
        return len(taken | set(columns)) < len(taken) + self.m - family.known

    def residuals(self, set_aside: bool = False) -> Residuals:
        return residuals_of(self.state.mixture, self.em.rows.cells, self.state.labels, set_aside)


class Moves(ABC):
    """How the search gets from one fit of a pattern set to others that no step of EM would reach.

    Each move gives heats, the boldest first, and the search stops asking once one succeeds.
    Candidates keep their parent's shapes of noise.
    """

    blank: Mixture  # the family, noise and pattern set, without components
    least: int  # components
    most: int
    rows: int  # that the evidence is taken on, at most

    @abstractmethod
    def starts(self, rows: Sample, m: int | None, rng: np.random.Generator) -> Iterator[Heat]:
        """First fits of this m, or of as many components as seem to be there."""

    @abstractmethod
    def add(self, fit: Fit, room: int, rng: np.random.Generator) -> Iterator[Heat]:
        """New components or splits: at most `room` more, and one more in the last heat."""

    @abstractmethod
    def drop(self, fit: Fit, room: int, price: float) -> Iterator[Heat]:
        """Drops or merges, likewise. A component is worth keeping for `price` nats."""

    def jump(self, fit: Fit, rng: np.random.Generator) -> Iterator[Heat]:
        """Other optima of the same m."""
        yield from ()

    def is_final(self, fit: Fit) -> bool:
        """Whether the fit leaves only noise, so that no other optimum need be looked for."""
        return False

    def adopted(self, other: Mixture) -> Mixture:
        """A fit that may be under another pattern set, as one under this."""
        if type(other.patterns) is type(self.blank.patterns):
            return other
        return replace(other, patterns=self.blank.patterns.restarted(other.m), promise=None)

    def handover(self, fit: Fit, done: bool) -> "Moves | None":
        """Another pattern set that should go on from the best fit, now or once these are `done`."""
        return None

    def finish(self, fit: Fit, rng: np.random.Generator) -> Mixture:
        """The best fit, as the result is to have it."""
        return fit.mixture
