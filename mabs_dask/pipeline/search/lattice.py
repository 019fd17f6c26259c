"""The local stage: m and the best optimum, from the sample alone."""

from dataclasses import dataclass

import numpy as np

from mabs_dask.kernels.step import sample_step
from mabs_dask.model.cells import Sample
from mabs_dask.model.climb import climb
from mabs_dask.model.likelihoods.choice import choose_likelihood, describe_family
from mabs_dask.model.likelihoods.reads import Reads
from mabs_dask.model.mixture import Evaluate, Mixture
from mabs_dask.model.patterns.lattice import Lattice, max_components
from mabs_dask.model.search.evidence import Choice, Report
from mabs_dask.model.search.racing import Search
from mabs_dask.model.search.rank import estimate_rank, factor_rank
from mabs_dask.model.search.selection import choose_components
from mabs_dask.model.search.shapes import try_shapes
from mabs_dask.model.search.sketch import Survey
from mabs_dask.model.trust.uniqueness import find_rival
from mabs_dask.model.update import assess
from mabs_dask.pipeline.run import Run

# The last climb takes this many estimated seconds at most, in steps within these bounds.
_MOST_EFFORT, _STEPS = 10.0, (30, 600)
# In standard errors. If the sample is the whole matrix, it has the last word; otherwise the first.
_FINAL_TOLERANCE, _START_TOLERANCE = 0.002, 0.2
# Shortlists and tables make the likelihood of reads rough on a smaller scale than this.
_READS_TOLERANCE = 0.03
_RANK_ROWS = 4000


@dataclass(frozen=True)
class Found:
    mixture: Mixture
    converged: bool
    choice: Choice | None = None  # where m was not given
    rival: float | None = None
    passes: int = 0
    support: np.ndarray | None = None  # of each parent, in a tree
    lacking: bool = False  # with known components and a given m: the evidence would add another


def blank_mixture(run: Run, survey: Survey, hard: bool) -> Mixture:
    """The kind of model that suits the data and the settings, with no components yet."""
    settings, samples = run.settings, len(survey.cells)
    family = describe_family(
        survey.sample,
        settings.alphabet,
        settings.constraint,
        hard=hard,
        with_bias=settings.bias,
        complete=bool((survey.cells == run.n).all()),
        purity=run.blocks.purity,
    )
    patterns, noise = (
        Lattice.even(len(family.alphabet), 0),
        choose_likelihood(survey.sample, family, settings.structure != "free"),
    )
    return Mixture(family, np.empty((0, samples)), np.zeros(samples), patterns, noise)


def proposed_components(run: Run, survey: Survey) -> int:
    rank = estimate_rank(
        survey.singular_values, run.blocks.y.shape, sum_of_squares=survey.sum_of_squares
    )
    rank = factor_rank(survey.sample.thinned(_RANK_ROWS).cells.values, rank)
    return max(rank - run.settings.bias, 1)


def search_lattice(run: Run, survey: Survey, report: Report) -> Found:
    settings, sample = run.settings, survey.sample
    m, choice = settings.n_components, None
    search = Search(
        sample, blank_mixture(run, survey, settings.method != "em"), sample_step, settings.seed
    )
    if m is None:
        # A sum of squares always prefers more centres, so the likelihood chooses m for both.
        judge = search
        if search.family.hard:
            judge = Search(sample, blank_mixture(run, survey, False), sample_step, settings.seed)
        # Each component can fit one row exactly, and some must be left to show the noise.
        allowed = len(sample) if judge.blank.noise.known else len(sample) * 2 // 3
        most = max(min(max_components(settings.alphabet), allowed), 1)
        choice = choose_components(judge, proposed_components(run, survey), most, report)
        m = choice.m
        if judge is not search:
            search.offer(judge.found[m][0].following)
    if choice is None or search.family.hard:
        search.explore(m)
    finalists = search.finalists(m)

    mixture, converged = settle(run, sample, finalists[0].following)
    return Found(mixture.ordered(), converged, choice, find_rival(finalists))


def evaluator(rows: Sample, reshape: bool = True) -> Evaluate:
    return lambda mixture: assess(mixture, sample_step(rows, mixture)[0], reshape)


def settle(run: Run, sample: Sample, mixture: Mixture) -> tuple[Mixture, bool]:
    """The optimum of the whole sample, with its rows weighted, and whether it was reached."""
    rows = sample.thinned(len(sample))
    evaluate = evaluator(rows, reshape=False)
    tolerance = _FINAL_TOLERANCE if len(sample) == run.n else _START_TOLERANCE
    if isinstance(mixture.noise, Reads):
        tolerance = max(tolerance, _READS_TOLERANCE)
    state = try_shapes(evaluate(mixture), evaluate, last=True)
    steps = int(np.clip(_MOST_EFFORT / state.moments.effort, *_STEPS))
    state, converged = climb(evaluate, state, steps, tolerance)
    return state.following, converged
