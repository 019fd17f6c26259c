"""Taking a draft to its optimum on some rows, each step from the last one's sources."""

from dataclasses import dataclass, replace

import numpy as np

from mabs_dask.model.cells import Sample
from mabs_dask.model.climb import climb
from mabs_dask.model.letters.moves import Draft, Fit
from mabs_dask.model.letters.worth import appraise
from mabs_dask.model.mixture import Mixture, State, Step
from mabs_dask.model.search.shapes import try_shapes
from mabs_dask.model.sums import Labels
from mabs_dask.model.update import assess

# A fit takes rounds of this many steps, and at most this many rounds.
_STEPS, _ROUNDS = 3, 10
_TOLERANCE = 0.1  # in standard errors
# A round that gains less than this many nats, this many for each weight, or this share of a
# component's price, ends them.
_GAIN, _GAIN_A_WEIGHT, _GAIN_OF_PRICE = 1.0, 0.01, 0.03
# A trial is given up when it is behind by this many times what its last round gained.
_HOPE = 3
# Cells that show the shape of the noise, in at least this many rows.
_SHAPE_CELLS, _SHAPE_ROWS = 2**16, 100
# A search ends after this many estimated seconds, unless it has taken fewer steps than this.
_MOST_EFFORT, _LEAST_STEPS = 40.0, 300


@dataclass
class Budget:
    effort: float = 0.0
    steps: int = 0

    @property
    def spent(self) -> bool:
        return self.effort > _MOST_EFFORT and self.steps > _LEAST_STEPS


@dataclass(frozen=True)
class Polisher:
    rows: Sample
    step: Step
    budget: Budget  # shared by all of one search
    price: float = 0.0  # of a component, as far as that is known

    def least_gain(self, fit: Fit) -> float:
        weights = np.count_nonzero(fit.mixture.weights)
        return max(_GAIN, _GAIN_A_WEIGHT * weights, _GAIN_OF_PRICE * self.price)

    def polished(self, draft: Draft, bar: float | None = None) -> Fit:
        """Near its optimum, unless its evidence is not going to reach the bar."""
        evaluate, fit = Steps(self, draft.sources), None
        # The first two steps take up what the draft got wrong, and say nothing of later gains.
        state = evaluate(evaluate(evaluate(draft.mixture).following).following)
        for _ in range(_ROUNDS):
            before = state.score
            state = climb(evaluate, state, _STEPS, _TOLERANCE)[0]
            fit, gain = Fit(state, evaluate.labels(state), appraise(state)), state.score - before
            if gain < self.least_gain(fit):
                break
            if bar is not None and fit.worth.evidence + _HOPE * gain < bar:
                break
        assert fit is not None
        return fit

    def renewed(self, fit: Fit, outliers: bool) -> Fit:
        """With or without outliers, from a noise that is wide enough for all rows."""
        mixture = replace(fit.mixture, family=replace(fit.mixture.family, outliers=outliers))
        variance = np.nanmean((self.rows.cells.values - mixture.centres(fit.labels)) ** 2)
        mixture = mixture.started(mixture.weights, mixture.bias, variance)
        return self.polished(replace(fit.draft, mixture=mixture))

    def shaped(self, fit: Fit) -> Fit:
        """Under another shape of the noise, if one suits it better."""
        mixture, sources = fit.mixture, fit.draft.sources
        assert sources is not None
        size = max(_SHAPE_CELLS // len(mixture.bias), _SHAPE_ROWS)
        few = np.sort(np.argsort(self.rows.priority)[:size])
        frozen = 2 * len(few) < len(self.rows)  # few rows would fit the weights too closely
        evaluate = Steps(replace(self, rows=self.rows.take(few)), sources[few], frozen)
        plain = climb(evaluate, evaluate(mixture), 2, _TOLERANCE)[0]
        if (best := try_shapes(plain, evaluate, last=False)) is plain:
            return fit
        shaped = self.polished(Draft(best.following, sources))
        return max(fit, shaped, key=lambda x: x.worth.evidence)


class Steps:
    """An `Evaluate` on the polisher's rows. With `frozen`, only the noise changes."""

    def __init__(
        self, polisher: Polisher, sources: np.ndarray | None, frozen: bool = False
    ) -> None:
        self.polisher, self.sources, self.frozen = polisher, sources, frozen
        self.recent: list[tuple[State, Labels]] = []

    def __call__(self, mixture: Mixture) -> State:
        rows, budget = self.polisher.rows, self.polisher.budget
        rows = replace(rows, cells=replace(rows.cells, guess=self.sources))
        moments, labels = self.polisher.step(rows, mixture)
        budget.effort += moments.effort
        budget.steps += not self.frozen
        self.sources, state = mixture.sources(labels).astype(np.float32), assess(mixture, moments)
        if self.frozen:
            state = replace(state, following=replace(mixture, noise=state.following.noise))
        self.recent = [*self.recent[-2:], (state, labels)]  # a climb may go back by a leap
        return state

    def labels(self, state: State) -> Labels:
        return next(labels for seen, labels in self.recent if seen is state)
