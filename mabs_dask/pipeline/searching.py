"""The stage on the sample: the search, and then the sample's own optimum."""

from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass, replace
from functools import partial

import dask
import numpy as np
from dask.system import cpu_count

from mabs_dask.em.loop import EM, run_em
from mabs_dask.model.cells import Cells, Sample
from mabs_dask.model.likelihoods.choice import choose_likelihood, describe_family
from mabs_dask.model.mixture import Mixture
from mabs_dask.model.patterns.lattice import Lattice
from mabs_dask.model.spectral.sketch import Survey
from mabs_dask.model.threads import lending
from mabs_dask.passes.blocks import blas
from mabs_dask.passes.step import Labelled
from mabs_dask.pipeline.run import Run
from mabs_dask.search.driver import Best, Report, holds_more, search
from mabs_dask.search.evidence import Choice
from mabs_dask.search.moves import moves_for
from mabs_dask.search.rows import including

# The last loop takes steps on about this many cells, in a number within these bounds.
_CELLS, _STEPS = 2**27, (30, 600)
# In standard errors. If the sample is the whole matrix, it has the last word; otherwise the first.
_FINAL_TOLERANCE, _START_TOLERANCE = 0.002, 0.2
# A step on a sample has no more pieces, and the client may be a login node that others share.
_MOST_THREADS = 8


@dataclass(frozen=True)
class Found:
    mixture: Mixture
    converged: bool
    choice: Choice | None = None  # where m was not given
    rival: float | None = None  # how far away other weights are that are nearly as likely
    passes: int = 0
    lacking: bool = False  # with known components and a given m: the evidence would add another


def find(run: Run, survey: Survey, start: Mixture | None = None) -> Found:
    settings, sample, given = run.settings, survey.sample, run.settings.n_components

    def searched(blank: Mixture, m: int | None, start: Mixture | None) -> Best:
        moves = moves_for(sample, blank, settings.structure, m, start)
        return search(sample, moves, m, settings.seed, report, start)

    with _searching(run) as report:
        # A sum of squares always prefers more centres, so the likelihood chooses m for it too.
        best = searched(blank_mixture(run, survey, hard=False), given, start)
        mixture, choice = best.mixture, best.choice
        if settings.method != "em":
            hard = blank_mixture(run, survey, hard=True)
            means = hard.family.means[None]
            variance = float(mixture.noise.variance(means, Cells(means)).mean())
            hard = replace(hard, family=replace(hard.family, constraint=mixture.family.constraint))
            hard = replace(hard, patterns=mixture.patterns).started(
                mixture.weights, mixture.bias, variance
            )
            best = searched(hard, mixture.m, hard)
        mixture, converged = _settled(run, sample, best.mixture)
    lacking = bool(settings.known) and choice.m > mixture.m
    return Found(mixture, converged, None if given else choice, best.rival, lacking=lacking)


def find_again(
    run: Run, survey: Survey, mixture: Mixture, sums: Labelled
) -> tuple[Sample, Found] | None:
    """A better fit and its sample, if what all rows' labels set aside holds a component that the
    search's own rows did not show."""
    settings, sample = run.settings, survey.sample
    if len(aside := sums.unexplained.rows) < 2:
        return None
    blank = blank_mixture(run, survey, hard=False)
    moves = moves_for(sample, blank, settings.structure, settings.n_components, mixture)
    if np.median(aside.priority) <= min(moves.rows, len(sample)) / run.n:
        return None  # the search saw about as many of them
    aside = replace(aside, cells=aside.cells.used(mixture.family.counted))
    sample = including(sample, aside, moves.rows)
    with on_all_cores(run):
        if not holds_more(sample, moves, settings.seed, mixture):
            return None
    return sample, find(run, replace(survey, sample=sample), mixture)


def blank_mixture(run: Run, survey: Survey, hard: bool) -> Mixture:
    """The kind of model that suits the data and the settings, with no components yet."""
    settings, samples = run.settings, len(survey.cells)
    family = describe_family(
        survey.sample,
        settings.alphabet,
        settings.constraint,
        hard=hard,
        with_bias=settings.bias,
        complete=bool((survey.cells == run.n).all()) and survey.sample.cells.major_cn is None,
        purity=run.blocks.purity,
    )
    family = replace(family, known=len(settings.known), counted_as=survey.counted_as)
    noise = choose_likelihood(survey.sample, family, settings.structure != "free")
    patterns = Lattice.even(len(family.alphabet), 0)
    return Mixture(family, np.empty((0, samples)), np.zeros(samples), patterns, noise)


def _settled(run: Run, sample: Sample, mixture: Mixture) -> tuple[Mixture, bool]:
    """The optimum of the whole sample, with its rows weighted, and whether it was reached."""
    em = EM(sample.thinned(len(sample)), reshape=False)
    tolerance = _FINAL_TOLERANCE if len(sample) == run.n else _START_TOLERANCE
    steps = int(np.clip(_CELLS // sample.cells.y.size, *_STEPS))
    state, converged = run_em(em, em(mixture), steps, tolerance)
    return state.following.ordered(), converged


def on_all_cores(run: Run) -> AbstractContextManager[None]:
    """As many threads as Dask's own scheduler would take; within a task, that task's alone."""
    threads = 1 if run.blocks.inline else dask.config.get("num_workers", None) or cpu_count()
    return lending(min(threads, _MOST_THREADS), partial(blas().limit, limits=1, user_api="blas"))


@contextmanager
def _searching(run: Run) -> Iterator[Report]:
    """The search's news comes as stages of one step, named "search: …"."""
    progress = run.blocks.progress

    def report(m: int, evidence: float) -> None:
        for done in (0, 1):
            progress(f"search: m = {m}, log evidence {evidence:,.0f}", done, 1)

    progress("search", 0, 1)
    with on_all_cores(run):
        yield report
    progress("search", 1, 1)
