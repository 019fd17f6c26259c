"""One fit that gains and loses components, several at a time, while its evidence rises."""

import math
from dataclasses import replace
from itertools import pairwise

import numpy as np

from mabs_dask.model.cells import Sample
from mabs_dask.model.letters import moves
from mabs_dask.model.letters.moves import Draft, Fit
from mabs_dask.model.letters.polishing import Budget, Polisher, Steps
from mabs_dask.model.letters.starts import SWAMPED, fit_blind, fit_known, given_rows
from mabs_dask.model.mixture import Mixture, Step
from mabs_dask.model.search.bulk import informative, standing_out
from mabs_dask.model.search.evidence import COARSENESS, Choice, Report, Weighed, choose

# Enough rows to show a strain of a few percent in one sample; and for the others, this many cells.
_ROWS, _CELLS = (3000, 8000), 2**19
# Where most rows are alike, this many of them show their centre and its noise.
_BULK_ROWS = 200
# Before the noise has its shape, a component must be worth this share of a typical one.
_PLAINLY = 0.1
# Within this many estimated seconds, a failed component is tried again from other samples.
_SPARE_EFFORT, _ATTEMPTS = 0.3, 3
# Components that the spectrum does not show are tried in batches of at most this share of a fit's.
_BOLDEST = 0.05


class LetterSearch:
    def __init__(
        self, sample: Sample, blank: Mixture, step: Step, seed: int, report: Report
    ) -> None:
        self.blank, self.family, self.step, self.report = blank, blank.family, step, report
        self.rng = np.random.default_rng(seed)
        whole = replace(sample, weight=np.ones_like(sample.weight))
        size = int(np.clip(_CELLS // len(blank.bias), *_ROWS))
        apart = standing_out(whole, self.family.alphabet)
        if (given := given_rows(whole)) is not None:
            apart = given if apart is None else given & apart
        self.rows = informative(whole, apart, size, _BULK_ROWS if given is None else size // 3)
        self.fits: dict[int, Fit] = {}
        self.weighed: dict[int, Weighed] = {}
        self.budget = Budget()
        self.polisher = Polisher(self.rows, step, self.budget)

    def find(self, m: int | None, most: int) -> tuple[Fit, Choice]:
        """The best fit with m components, or with up to `most`; and what the evidence chooses."""
        if self.family.known:
            fit = fit_known(self.polisher, self.blank)
        else:
            fit = fit_blind(self.polisher, self.blank, m, most, self.rng)
        self.report(fit.m, None)
        if fit.labels.outlier.mean() < SWAMPED:
            fit = self._roughly(fit, most, least=2)
        else:  # outliers stand in for the missing components, and would keep them from growing
            fit = self._roughly(self.polisher.renewed(fit, outliers=False), most, least=1)
            fit = self.polisher.renewed(fit, outliers=True)
        fit = self._keep(self.polisher.shaped(fit))
        failed, growing, gained = 0, False, 0
        while not ((decided := failed == 2) or self.budget.spent):
            before, fit = fit, self._grow(fit, most, gained) if growing else self._shrink(fit)
            failed, growing = (failed + 1, not growing) if fit is before else (0, growing)
            if (gained := fit.m - before.m) > 0:
                fit = self._keep(self.polisher.shaped(fit))
        choice = replace(self._choice(), decided=decided, most=most)
        return (fit if m is None else self._forced(fit, m)), choice

    def explains(self, mixture: Mixture) -> bool:
        """Whether a fit leaves no direction in its residuals."""
        labels = self.step(self.rows, mixture)[1]
        return not moves.leftover(mixture, labels, self.rows.cells, self.rng).spectrum.rank

    def _leftover(self, fit: Fit, strays: bool = False) -> moves.Leftover:
        return moves.leftover(fit.mixture, fit.labels, self.rows.cells, self.rng, strays)

    def _roughly(self, fit: Fit, most: int, least: int) -> Fit:
        """With every component that is plainly there, and none that plainly is not. They are added
        in batches of at least `least`."""
        while not self.budget.spent:
            before = fit
            price = max(_PLAINLY * np.median(fit.worth.components), COARSENESS * len(self.rows))
            gone, worth = moves.dispensable(fit)
            for batch in _batches(gone[worth < 0]):
                trial = self.polisher.polished(moves.without(fit, batch), fit.worth.evidence)
                if trial.worth.evidence > fit.worth.evidence:
                    fit = trial
                    break
            if fit is not before:
                continue
            left = self._leftover(fit)
            if (count := min(left.lacking, most - fit.m)) >= least:
                trial = self.polisher.polished(
                    moves.grown(fit, left, count), fit.worth.evidence + price
                )
                fit = trial if trial.worth.evidence > fit.worth.evidence + price else fit
            if fit is before:
                break
        return fit

    def _shrink(self, fit: Fit) -> Fit:
        gone, worth = moves.dispensable(fit)
        price = self._price(fit)
        if (draft := moves.recognised(fit, self.rows.cells)) is not None:
            leader = self._tried(draft, fit.worth.evidence - price)
            if leader is not fit:
                return leader
        for batch in _batches(gone[: max(int((worth < price).sum()), 1)]):
            bar = fit.worth.evidence - len(batch) * price
            if (leader := self._tried(moves.without(fit, batch), bar)) is not fit:
                return leader
        return fit

    def _grow(self, fit: Fit, most: int, gained: int) -> Fit:
        """Stray reads have directions of their own, which can hide a missing component's. But its
        variants can also pass for sites with stray reads, so those rows have the second turn."""
        if fit.m >= most:
            return fit
        leader = self._grow_from(self._leftover(fit), fit, most, gained)
        if leader is fit and moves.has_strays(fit.labels):
            return self._grow_from(self._leftover(fit, strays=True), fit, most, gained)
        return leader

    def _grow_from(self, left: moves.Leftover, fit: Fit, most: int, gained: int) -> Fit:
        """The spectrum misses faint components, so a batch may also be twice the last that paid."""
        begun = self.budget.effort
        bolder = min(2 * gained, int(_BOLDEST * fit.m))
        counts = _halved(min(max(left.lacking, bolder, 1), most - fit.m))
        attempts = min(_ATTEMPTS, len(left.spectrum.samples))
        for count, skipped in [*((x, 0) for x in counts), *((1, x) for x in range(1, attempts))]:
            if skipped and self.budget.effort > begun + _SPARE_EFFORT:
                break
            draft = moves.grown(fit, left, count, skipped)
            if (leader := self._tried(draft, fit.worth.evidence + self._price(fit))) is not fit:
                return leader
        return fit

    def _forced(self, fit: Fit, m: int) -> Fit:
        while fit.m != m:
            if fit.m > m:
                draft = moves.without(fit, moves.dispensable(fit)[0][: fit.m - m])
            else:
                left = self._leftover(fit)
                draft = moves.grown(fit, left, min(m - fit.m, len(left.spectrum.samples)))
            fit = self.polisher.polished(draft)
        return max(fit, self.fits.get(m, fit), key=lambda x: x.worth.evidence)

    def _tried(self, draft: Draft, bar: float) -> Fit:
        """The leading fit, once this one has been weighed too."""
        self.report(draft.mixture.m, None)
        return self._keep(self.polisher.polished(draft, bar))

    def _keep(self, fit: Fit) -> Fit:
        earlier = self.fits.get(fit.m)
        if (
            earlier is None
            or fit.worth.evidence > earlier.worth.evidence + self.polisher.least_gain(fit)
        ):
            evaluate = Steps(self.polisher, fit.draft.sources)
            departure = fit.mixture.noise.departure(fit.state, self.rows, self.step, evaluate)
            self.fits[fit.m], self.weighed[fit.m] = fit, Weighed(fit.worth.evidence, departure)
            self.report(fit.m, fit.worth.evidence)
        leader = self.fits[self._choice().m]
        self.polisher = replace(self.polisher, price=self._price(leader))
        return leader

    def _choice(self) -> Choice:
        return choose(self.weighed, len(self.rows))

    def _price(self, fit: Fit) -> float:
        """What a component beside this fit must be worth."""
        weighed = self.weighed[fit.m]
        return choose({0: weighed, 1: weighed}, len(self.rows)).prices[1]


def _batches(components: np.ndarray) -> list[np.ndarray]:
    """All of them, and then ever fewer, since one that must stay spoils its batch. The first of
    them go down to one, before the others have their turn."""
    sizes = _halved(len(components))
    later = [components[start:stop] for stop, start in pairwise(sizes)]
    return [components[:size] for size in sizes] + later[::-1]


def _halved(count: int) -> list[int]:
    """The sizes in which a batch of moves is tried."""
    return [math.ceil(count / 2**x) for x in range((count - 1).bit_length() + 1)] if count else []
