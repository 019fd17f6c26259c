"""The local stage under "tree" and "clusters", and what such a result holds besides."""

from dataclasses import replace
from typing import Any

import numpy as np

from mabs_dask.errors import InputError
from mabs_dask.kernels.step import sample_step
from mabs_dask.model.clones.growing import CloneSearch
from mabs_dask.model.likelihoods.reads import Reads
from mabs_dask.model.mixture import Mixture
from mabs_dask.model.patterns.clones import Clones
from mabs_dask.model.search.evidence import Report
from mabs_dask.model.search.sketch import Survey
from mabs_dask.model.trust.bootstrap import quantiles_of
from mabs_dask.pipeline.run import Run
from mabs_dask.pipeline.search.lattice import Found, blank_mixture, settle
from mabs_dask.pipeline.search.local import searching

_BY_CLONE = ("components", "samples")


def search_clones(run: Run, survey: Survey) -> Found:
    with searching(run) as report:
        return _search_clones(run, survey, report)


def _search_clones(run: Run, survey: Survey, report: Report) -> Found:
    settings = run.settings
    blank = blank_mixture(run, survey, hard=False)
    if not isinstance(blank.noise, Reads):
        raise InputError(
            f"structure {settings.structure} needs allele fractions, and these values go beyond 0 "
            "to 1; for percentages use --percent, and for counts give --depth"
        )
    blank = replace(blank, patterns=Clones.clusters(np.empty(0)))
    search = CloneSearch(survey.sample, blank, sample_step, settings.structure == "tree", report)
    state, placed, choice = search.find(settings.n_components, np.random.default_rng(settings.seed))
    mixture, converged = settle(run, survey.sample, state.following)
    if placed is None:
        mixture = mixture.permuted(np.argsort(-mixture.weights.mean(1), kind="stable"))
    return Found(mixture, converged, choice, support=placed.support if placed else None)


def clone_variables(
    mixture: Mixture, support: np.ndarray | None, counts: np.ndarray, deviations: np.ndarray | None
) -> dict[str, tuple[Any, ...]]:
    """`deviations` are the bootstrap's, of the weights."""
    patterns, family = mixture.patterns, mixture.family
    assert isinstance(patterns, Clones)
    prevalence = patterns.prevalence(mixture.weights)
    # A purity is an estimate too, so no fraction of cancer cells is made to pass 1 by it.
    fitted = prevalence.max(0) if family.constraint == "box" else mixture.weights.sum(0)
    tumour = fitted if family.purity is None else np.fmax(family.purity, fitted)
    variables: dict[str, tuple[Any, ...]] = {
        "prevalence": (_BY_CLONE, prevalence),
        "ccf": (
            _BY_CLONE,
            np.divide(prevalence, tumour, np.zeros_like(prevalence), where=tumour > 0),
        ),
        "clone_size": ("components", counts[: mixture.m]),
    }
    if support is not None:
        variables["parent"] = ("components", patterns.parents)
        variables["parent_support"] = (("components", "parents"), support)
    if deviations is not None:
        spread = quantiles_of(patterns.prevalence(deviations))
        variables["prevalence_quantiles"] = (
            ("quantiles", *_BY_CLONE),
            (prevalence + spread).clip(0, 1),
        )
    return variables
