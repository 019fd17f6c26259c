"""The local stage: m and the best optimum, from the sample alone."""

from dataclasses import dataclass, replace

import numpy as np

from mabs_dask.kernels.step import sample_step
from mabs_dask.model.alphabet import max_components
from mabs_dask.model.climb import climb
from mabs_dask.model.diagnostics import find_rival
from mabs_dask.model.family import choose_family
from mabs_dask.model.mixture import Family, Mixture
from mabs_dask.model.rank import estimate_rank, factor_rank
from mabs_dask.model.search import Search
from mabs_dask.model.selection import choose_components
from mabs_dask.model.sketch import Survey
from mabs_dask.model.subspace import observed_values
from mabs_dask.model.update import State, assess
from mabs_dask.pipeline.run import Run

_MOST_STEPS = 600
_MOST_EFFORT = 10.0
_CLEARLY = 8.0  # nats


@dataclass(frozen=True)
class Found:
    mixture: Mixture
    converged: bool
    evidence: dict[int, float]
    rival: float | None = None
    decided: bool = True  # whether the evidence had stopped rising
    passes: int = 0


def family_of(run: Run, survey: Survey, hard: bool) -> Family:
    settings = run.settings
    return choose_family(
        survey.sample,
        settings.alphabet,
        settings.constraint,
        hard=hard,
        with_bias=settings.bias,
        complete=bool((survey.cells == run.n).all()),
    )


def proposed_components(run: Run, survey: Survey) -> int:
    rank = estimate_rank(
        survey.singular_values, run.blocks.y.shape, sum_of_squares=survey.sum_of_squares
    )
    rank = factor_rank(observed_values(survey.sample.thinned(4000)), rank)
    return max(rank - run.settings.bias, 1)


def search_sample(run: Run, survey: Survey) -> Found:
    settings, sample, progress = run.settings, survey.sample, run.blocks.progress
    progress("search", 0, 1)
    m, decided = settings.n_components, True
    evidence: dict[int, float] = {}
    search = Search(
        sample, family_of(run, survey, settings.method != "em"), sample_step, settings.seed
    )
    if m is None:
        # A sum of squares always prefers more centres, so the likelihood chooses m for both.
        judge = search
        if search.family.hard:
            judge = Search(sample, family_of(run, survey, False), sample_step, settings.seed)
        most = max(min(max_components(settings.alphabet), len(sample.rows) // 3), 1)
        evidence, decided = choose_components(judge, proposed_components(run, survey), most)
        m = max(evidence, key=evidence.__getitem__)
        if judge is not search:
            search.offer(judge.found[m][0].following)
    if not evidence or search.family.hard:
        search.explore(m)
    finalists = search.finalists(m)

    rows = sample.thinned(len(sample.rows))

    def evaluate(mixture: Mixture) -> State:
        return assess(mixture, sample_step(rows, mixture)[0], reshape=False)

    # If the sample is the whole matrix, this is the last word; otherwise only a start.
    tolerance = 0.002 if len(sample.rows) == run.n else 0.05
    state = evaluate(finalists[0].following)
    if not state.mixture.family.hard:
        # Junk that is no wider than the noise shows only in many rows, and only when looked for.
        narrow = replace(state.mixture, outlier_share=0.02, outlier_width=0.3)
        trial = climb(evaluate, evaluate(narrow), 3, tolerance)[0]
        state = trial if trial.score > state.score + _CLEARLY else state
    steps = int(np.clip(_MOST_EFFORT / state.moments.effort, 30, _MOST_STEPS))
    state, converged = climb(evaluate, state, steps, tolerance)
    progress("search", 1, 1)
    return Found(state.following.ordered(), converged, evidence, find_rival(finalists), decided)
