"""The stages of one fit, in order."""

from dataclasses import dataclass, replace
from functools import partial

from mabs_dask.em.bootstrap import Spread
from mabs_dask.errors import InputError
from mabs_dask.model.cells import Sample
from mabs_dask.model.mixture import Mixture
from mabs_dask.model.spectral.sketch import Survey
from mabs_dask.model.trust.samples import examined
from mabs_dask.notices import Notice
from mabs_dask.passes.bootstrap import bootstrap_pass
from mabs_dask.passes.label import Labeller
from mabs_dask.pipeline.guessing import Early, first_read
from mabs_dask.pipeline.judging import Judgement, judge
from mabs_dask.pipeline.refining import LabellerOf, Refined, label, refine
from mabs_dask.pipeline.run import Run
from mabs_dask.pipeline.searching import Found, find, find_again
from mabs_dask.pipeline.two_steps import refit, two_steps
from mabs_dask.search.absent import without_absent


@dataclass(frozen=True)
class Estimate:
    survey: Survey
    found: Found
    refined: Refined
    spread: Spread | None
    judgement: Judgement

    @property
    def notices(self) -> list[Notice]:
        return self.judgement.notices


def estimate(run: Run) -> Estimate:
    settings = run.settings
    settings.require_rows(run.n)
    survey, early = first_read(run)
    if settings.method != "combimin":
        survey = examined(survey, run.n)
    _require_observed(survey, settings.n_components or 1)

    if settings.method == "combimin":
        found = two_steps(run, survey)
    else:
        found = run.stage("search", find, run, survey)

    bootstrap = _Bootstrap(run, survey)
    refined = _refined(run, survey.sample, found, bootstrap.labeller, early)
    if settings.method == "em" and (
        again := run.stage("search again", find_again, run, survey, refined.mixture, refined.sums)
    ):
        sample, found = again[0], replace(again[1], passes=refined.passes)
        refined = _refined(replace(run, prefix="again "), sample, found, bootstrap.labeller, None)
    if refined.mixture.family.known:
        present = without_absent(refined.labeller.mixture, refined.sums.moments, refined.mixture)
        refined = replace(refined, mixture=present)

    return Estimate(survey, found, refined, bootstrap.spread, judge(run, survey, found, refined))


def _refined(
    run: Run, sample: Sample, found: Found, labeller_of: LabellerOf, early: Early | None
) -> Refined:
    if run.settings.method == "combimin" or len(sample) == run.n:
        labeller = labeller_of(found.mixture)
        return Refined(found.mixture, labeller, label(run, labeller), found.converged, 1)
    if early is not None and early.agrees(run, found.mixture, sample):
        return refine(run, sample, early.mixture, labeller_of, early)
    return refine(run, sample, found.mixture, labeller_of)


class _Bootstrap:
    """Rows are written with their agreement, so the bootstrap runs just before labelling."""

    def __init__(self, run: Run, survey: Survey) -> None:
        self.run, self.sample = run, survey.sample
        self.spread: Spread | None = None
        self.runs = 0

    def labeller(self, mixture: Mixture) -> Labeller:
        run, settings = self.run, self.run.settings
        if not settings.bootstrap:
            return Labeller(mixture)
        again = partial(refit, mixture, mixture.m, settings.seed)
        self.runs += 1
        self.spread = run.stage(
            f"bootstrap {self.runs}",
            bootstrap_pass,
            *(run.blocks, self.sample, mixture, settings.bootstrap, settings.seed),
            again if settings.method == "combimin" else None,
        )
        return Labeller(mixture, self.spread.agreement)


def _require_observed(survey: Survey, m: int) -> None:
    seen = survey.sample.cells.seen
    if (rows := int(seen.any(1).sum())) < m:
        raise InputError(
            f"only {rows} of {len(seen)} variants looked at have an observed value, too few for "
            f"{m} components; leave the empty ones out"
        )
