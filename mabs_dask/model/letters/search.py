"""One fit that gains and loses components, several at a time, while its evidence rises."""

import math
from collections.abc import Iterator
from dataclasses import replace
from itertools import cycle

import numpy as np

from mabs_dask.model.cells import Sample
from mabs_dask.model.climb import climb
from mabs_dask.model.letters import moves
from mabs_dask.model.letters.moves import Draft, Fit
from mabs_dask.model.letters.spectrum import Spectrum, data_spectrum
from mabs_dask.model.letters.worth import appraise
from mabs_dask.model.mixture import Mixture, State, Step
from mabs_dask.model.search.bulk import informative, standing_out
from mabs_dask.model.search.evidence import COARSENESS, Choice, Report, Weighed, choose
from mabs_dask.model.search.shapes import try_shapes
from mabs_dask.model.search.starts import informed_starts
from mabs_dask.model.search.subspace import find_subspace
from mabs_dask.model.sums import Labels
from mabs_dask.model.update import assess

# Enough rows to show a strain of a few percent in one sample; and for the others, this many cells.
_ROWS, _CELLS = (3000, 8000), 2**19
# Where most rows are alike, this many of them show their centre and its noise.
_BULK_ROWS = 200
# Starts race on this many rows, or this many for each component.
_RACE_ROWS, _RACE_ROWS_A_COMPONENT = 2500, 100
# Cells that show the shape of the noise.
_SHAPE_CELLS = 2**16
# A fit takes rounds of this many steps, and at most this many rounds.
_STEPS, _ROUNDS = 3, 10
_TOLERANCE = 0.1  # in standard errors
# A round that gains less than this many nats, this many for each weight, or this share of a
# component's price, ends them.
_GAIN, _GAIN_A_WEIGHT, _GAIN_OF_PRICE = 1.0, 0.01, 0.03
# A trial is given up when it is behind by this many times what its last round gained.
_HOPE = 3
# Before the noise has its shape, a component must be worth this share of a typical one.
_PLAINLY = 0.1
# No sound fit has this share of outliers.
_SWAMPED = 0.15
# This share of the components, each with half of some sample, make a cohort.
_MOSTLY = 0.75
# The search ends after this many estimated seconds, unless it has taken fewer steps than this.
_MOST_EFFORT, _LEAST_STEPS = 40.0, 300
# Within this many estimated seconds, a failed component is tried again from other samples.
_SPARE_EFFORT, _ATTEMPTS = 0.3, 3
_MOST_BATCHES = 9
# The subspace of `informed_starts` has no more directions.
_MOST_INFORMED = 128


class LetterSearch:
    def __init__(
        self, sample: Sample, blank: Mixture, step: Step, seed: int, report: Report
    ) -> None:
        self.blank, self.family, self.step, self.report = blank, blank.family, step, report
        self.rng = np.random.default_rng(seed)
        whole = replace(sample, weight=np.ones_like(sample.weight))
        size = int(np.clip(_CELLS // len(blank.bias), *_ROWS))
        apart = standing_out(whole, self.family.alphabet)
        if (given := _given(whole)) is not None:
            apart = given if apart is None else given & apart
        self.rows = informative(whole, apart, size, _BULK_ROWS if given is None else size // 3)
        self.fits: dict[int, Fit] = {}
        self.weighed: dict[int, Weighed] = {}
        self.effort, self.steps = 0.0, 0

    def find(self, m: int | None, most: int) -> tuple[Fit, Choice]:
        """The best fit with m components, or with up to `most`; and what the evidence chooses."""
        fit = self._first(m, most)
        if fit.labels.outlier.mean() < _SWAMPED:
            fit = self._roughly(fit, most, least=2)
        else:  # outliers stand in for the missing components, and would keep them from growing
            fit = self._roughly(self._renewed(fit, outliers=False), most, least=1)
            fit = self._renewed(fit, outliers=True)
        fit = self._keep(self._shaped(fit))
        failed = 0
        for growing in cycle((False, True)):
            if (decided := failed == 2) or self._spent:
                break
            before, fit = fit, self._grow(fit, most) if growing else self._shrink(fit)
            failed = failed + 1 if fit is before else 0
            if fit.m > before.m:
                fit = self._keep(self._shaped(fit))
        choice = replace(self._choice(), decided=decided, most=most)
        return (fit if m is None else self._forced(fit, m)), choice

    def explains(self, mixture: Mixture, labels: Labels | None = None) -> bool:
        """Whether a fit leaves no direction in its residuals."""
        labels = labels or self.step(self.rows, mixture)[1]
        return not moves.leftover(mixture, labels, self.rows.cells, self.rng).spectrum.rank

    @property
    def _spent(self) -> bool:
        return self.effort > _MOST_EFFORT and self.steps > _LEAST_STEPS

    def _first(self, m: int | None, most: int) -> Fit:
        blank, family = self.blank, self.family
        if family.known:
            weights = np.full((family.known, len(blank.bias)), 1 / family.known)
            mixture = blank.started(weights, blank.bias, family.spread / 4)
            # Where most rows have no given letter, they would settle who is who by themselves.
            if (given := _given(self.rows)) is not None:
                evaluate = _Steps(self, self.rows.take(np.flatnonzero(given)), None)
                state = climb(evaluate, evaluate(mixture), _STEPS * _ROUNDS, _TOLERANCE)[0]
                mixture = state.following
            return self._polished(Draft(mixture))
        spectrum = data_spectrum(self.rows.cells, family, most, self.rng)
        m = min(m or spectrum.rank, len(spectrum.samples))
        self.report(m, None)
        everything, size = self.rows, max(_RACE_ROWS, _RACE_ROWS_A_COMPONENT * m)
        if 2 * size < len(everything):
            self.rows = everything.thinned(size)
            spectrum = data_spectrum(self.rows.cells, family, most, self.rng)
        best: Fit | None = None
        for draft in self._starts(spectrum, min(m, len(spectrum.samples))):
            fit = self._polished(draft, best.worth.evidence if best else None)
            best = fit if best is None or fit.worth.evidence > best.worth.evidence else best
            if _nearly_pure(best) or self.explains(best.mixture, best.labels) or self._spent:
                break
        assert best is not None
        if self.rows is everything:
            return best
        self.rows = everything
        return self._polished(Draft(best.mixture))

    def _starts(self, spectrum: Spectrum, m: int) -> Iterator[Draft]:
        blank, family = self.blank, self.family
        if family.constraint != "none" and not family.with_bias:
            yield moves.from_extreme_samples(blank, spectrum, m)
        view = find_subspace(self.rows, family, min(m, _MOST_INFORMED), self.rng)
        variance = 1.5 * (view.residuals**2).mean() + family.spread / (4 + m * m)
        for weights, bias in informed_starts(view, family, min(m, _MOST_INFORMED), self.rng):
            yield Draft(blank.started(weights, bias, float(variance)))

    def _renewed(self, fit: Fit, outliers: bool) -> Fit:
        """With or without outliers, from a noise that is wide enough for all rows."""
        mixture, family = fit.mixture, replace(self.family, outliers=outliers)
        variance = np.nanmean((self.rows.cells.values - mixture.centres(fit.labels)) ** 2)
        mixture = replace(mixture, family=family).started(mixture.weights, mixture.bias, variance)
        return self._polished(replace(fit.draft, mixture=mixture))

    def _roughly(self, fit: Fit, most: int, least: int) -> Fit:
        """With every component that is plainly there, and none that plainly is not. They are added
        in batches of at least `least`."""
        while not self._spent:
            before = fit
            price = max(_PLAINLY * np.median(fit.worth.components), COARSENESS * len(self.rows))
            gone, worth = moves.dispensable(fit)
            for batch in _batches(gone[worth < 0]):
                trial = self._polished(moves.without(fit, batch), fit.worth.evidence)
                if trial.worth.evidence > fit.worth.evidence:
                    fit = trial
                    break
            if fit is not before:
                continue
            left = moves.leftover(fit.mixture, fit.labels, self.rows.cells, self.rng)
            if (count := min(left.lacking, most - fit.m)) >= least:
                trial = self._polished(moves.grown(fit, left, count), fit.worth.evidence + price)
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

    def _grow(self, fit: Fit, most: int) -> Fit:
        if fit.m >= most:
            return fit
        left, begun = (
            moves.leftover(fit.mixture, fit.labels, self.rows.cells, self.rng),
            self.effort,
        )
        counts = _halved(min(max(left.lacking, 1), most - fit.m))
        attempts = min(_ATTEMPTS, len(left.spectrum.samples))
        for count, skipped in [*((x, 0) for x in counts), *((1, x) for x in range(1, attempts))]:
            if skipped and self.effort > begun + _SPARE_EFFORT:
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
                left = moves.leftover(fit.mixture, fit.labels, self.rows.cells, self.rng)
                draft = moves.grown(fit, left, min(m - fit.m, len(left.spectrum.samples)))
            fit = self._polished(draft)
        return max(fit, self.fits.get(m, fit), key=lambda x: x.worth.evidence)

    def _tried(self, draft: Draft, bar: float) -> Fit:
        """The leading fit, once this one has been weighed too."""
        self.report(draft.mixture.m, None)
        return self._keep(self._polished(draft, bar))

    def _keep(self, fit: Fit) -> Fit:
        earlier = self.fits.get(fit.m)
        if earlier is None or fit.worth.evidence > earlier.worth.evidence + self._least_gain(fit):
            evaluate = _Steps(self, self.rows, fit.draft.sources)
            departure = fit.mixture.noise.departure(fit.state, self.rows, self.step, evaluate)
            self.fits[fit.m], self.weighed[fit.m] = fit, Weighed(fit.worth.evidence, departure)
            self.report(fit.m, fit.worth.evidence)
        return self.fits[self._choice().m]

    def _choice(self) -> Choice:
        return choose(self.weighed, len(self.rows))

    def _price(self, fit: Fit) -> float:
        """What a component beside this fit must be worth."""
        weighed = self.weighed[fit.m]
        return choose({0: weighed, 1: weighed}, len(self.rows)).prices[1]

    def _least_gain(self, fit: Fit) -> float:
        price = self._price(self.fits[self._choice().m]) if self.fits else 0.0
        weights = np.count_nonzero(fit.mixture.weights)
        return max(_GAIN, _GAIN_A_WEIGHT * weights, _GAIN_OF_PRICE * price)

    def _polished(self, draft: Draft, bar: float | None = None) -> Fit:
        """Near its optimum, unless its evidence is not going to reach the bar."""
        evaluate, fit = _Steps(self, self.rows, draft.sources), None
        # The first two steps take up what the draft got wrong, and say nothing of later gains.
        state = evaluate(evaluate(evaluate(draft.mixture).following).following)
        for _ in range(_ROUNDS):
            before = state.score
            state = climb(evaluate, state, _STEPS, _TOLERANCE)[0]
            fit, gain = Fit(state, evaluate.labels(state), appraise(state)), state.score - before
            if gain < self._least_gain(fit):
                break
            if bar is not None and fit.worth.evidence + _HOPE * gain < bar:
                break
            if (thinner := moves.sparser(fit).mixture) is not state.following:
                state = replace(state, following=thinner)
        assert fit is not None
        return fit

    def _shaped(self, fit: Fit) -> Fit:
        """Under another shape of the noise, if one suits it better."""
        mixture, sources = fit.mixture, fit.draft.sources
        assert sources is not None
        few = np.sort(np.argsort(self.rows.priority)[: max(_SHAPE_CELLS // len(mixture.bias), 100)])
        # Few rows would fit the weights too closely.
        evaluate = _Steps(self, self.rows.take(few), sources[few], 2 * len(few) < len(self.rows))
        plain = climb(evaluate, evaluate(mixture), 2, _TOLERANCE)[0]
        if (best := try_shapes(plain, evaluate, last=False)) is plain:
            return fit
        shaped = self._polished(Draft(best.following, sources))
        return max(fit, shaped, key=lambda x: x.worth.evidence)


class _Steps:
    """An `Evaluate` in which each step starts from the sources of the last."""

    def __init__(
        self, search: LetterSearch, rows: Sample, sources: np.ndarray | None, frozen: bool = False
    ) -> None:
        """With `frozen`, only the noise changes."""
        self.search, self.rows, self.sources, self.frozen = search, rows, sources, frozen
        self.recent: list[tuple[State, Labels]] = []

    def __call__(self, mixture: Mixture) -> State:
        rows = replace(self.rows, cells=replace(self.rows.cells, guess=self.sources))
        moments, labels = self.search.step(rows, mixture)
        self.search.effort += moments.effort
        self.search.steps += not self.frozen
        self.sources, state = mixture.sources(labels).astype(np.float32), assess(mixture, moments)
        if self.frozen:
            state = replace(state, following=replace(mixture, noise=state.following.noise))
        self.recent = [*self.recent[-2:], (state, labels)]  # a climb may go back by a leap
        return state

    def labels(self, state: State) -> Labels:
        return next(labels for seen, labels in self.recent if seen is state)


def _nearly_pure(fit: Fit) -> bool:
    """Whether most components have a sample to themselves, so that no other start is needed."""
    mixture, real = fit.mixture, fit.worth.components > 0
    dominant = mixture.weights.max(1) > mixture.weights.sum(0).mean() / 2
    sound = mixture.family.constraint != "none" and fit.labels.outlier.mean() < _SWAMPED
    return bool(sound and (dominant & real).sum() > _MOSTLY * real.sum())


def _given(rows: Sample) -> np.ndarray | None:
    """The rows that have at least the usual number of known letters, if many have far fewer."""
    if rows.cells.known is None:
        return None
    counts = (~np.isnan(rows.cells.known)).sum(1)
    if not counts.any() or counts.mean() > _MOSTLY * rows.cells.known.shape[1]:
        return None
    given: np.ndarray = counts >= np.median(counts[counts > 0])
    return None if given.all() else given


def _batches(components: np.ndarray) -> list[np.ndarray]:
    """All of them, then each half and so on, since one that must stay spoils its batch."""
    batches = [components] if len(components) else []
    for batch in batches:
        if len(batch) > 1 and len(batches) < _MOST_BATCHES:
            batches += np.array_split(batch, 2)
    return batches


def _halved(count: int) -> list[int]:
    """The sizes in which a batch of moves is tried."""
    return [math.ceil(count / 2**x) for x in range((count - 1).bit_length() + 1)] if count else []
