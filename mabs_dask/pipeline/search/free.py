"""The local stage of a free fit: with a table of patterns, or letter by letter.

A table is exact, and its search is thorough, but both cost k^m. So many components are found
without one, and are given one at the end if it fits. Known components never have one.
"""

from dataclasses import replace

import numpy as np

from mabs_dask.errors import InputError
from mabs_dask.kernels.step import sample_step
from mabs_dask.model.cells import Sample
from mabs_dask.model.climb import climb
from mabs_dask.model.letters.search import LetterSearch
from mabs_dask.model.likelihoods.reads import Reads
from mabs_dask.model.mixture import Mixture
from mabs_dask.model.patterns.lattice import Lattice, max_components
from mabs_dask.model.patterns.letters import MAX_SAMPLES, Letters
from mabs_dask.model.search.evidence import Report, choose, weigh_fit
from mabs_dask.model.search.shapes import try_shapes
from mabs_dask.model.search.sketch import Survey
from mabs_dask.pipeline.run import Run
from mabs_dask.pipeline.search.lattice import (
    Found,
    blank_mixture,
    evaluator,
    proposed_components,
    search_lattice,
    settle,
)
from mabs_dask.pipeline.search.local import searching
from mabs_dask.variables import MAX_COMPONENTS

# Up to this many patterns, the search with a table is as quick as the one without.
_FEW_PATTERNS = 256
_SAMPLES_A_COMPONENT = 2
# Where m is given, the search may pass it by this share, since a surplus helps it to a good fit.
_SURPLUS = 0.2
# Steps that let the noise and the frequencies follow a change of the pattern set, on these rows.
_STEPS, _TOLERANCE, _ROWS = 3, 0.2, 5000


def search_free(run: Run, survey: Survey) -> Found:
    settings, samples = run.settings, len(survey.cells)
    tabled = max_components(settings.alphabet)
    with searching(run) as report:
        if settings.known:
            return _search_letters(run, survey, report)[0]
        m = settings.n_components or proposed_components(run, survey)
        possible = samples <= MAX_SAMPLES and not survey.sample.cells.copy_width
        # With few samples for each component, a row has several likely patterns, and needs a table.
        suited = _mixed(run) and samples >= _SAMPLES_A_COMPONENT * m
        few = max_components(settings.alphabet, _FEW_PATTERNS) if suited else tabled
        if not (m > few if possible else (settings.n_components or 0) > tabled):
            found = search_lattice(run, survey, report)
            if possible and found.choice is not None and found.mixture.m == tabled:
                larger = _search_letters(run, survey, report)[0]
                return larger if larger.mixture.m > tabled else found
            return found
        found, final = _search_letters(run, survey, report)
        if final:
            return found
        return _better(survey.sample, search_lattice(run, survey, report), found)


def _mixed(run: Run) -> bool:
    """Whether samples are mixtures. Otherwise independent components start the table's search."""
    return run.settings.constraint != "none" and not run.settings.bias


def _search_letters(run: Run, survey: Survey, report: Report) -> tuple[Found, bool]:
    """The fit, and whether it is final: it has no table, or leaves nothing but noise."""
    settings, sample, known = run.settings, survey.sample, len(run.settings.known)
    blank, m = _blank(run, survey, hard=False), settings.n_components
    if sample.cells.known is not None and np.isnan(sample.cells.known).all():
        raise InputError(
            f"known has no genotype for any of the {len(sample):,} variants that the search sees"
        )
    # Each component can fit one row exactly, and some must be left to show the noise.
    most = max(min(MAX_COMPONENTS, len(sample) * 2 // 3), known, 1)
    if m is not None:
        most = max(min(most, m + 1 + int(_SURPLUS * (m - known))), m)
    search = LetterSearch(sample, blank, sample_step, settings.seed, report)
    fit, choice = search.find(m, most)
    mixture = fit.mixture
    if settings.method != "em":
        variance = mixture.noise.variance(mixture.centres(fit.labels), search.rows.cells).mean()
        mixture = _blank(run, survey, hard=True).started(mixture.weights, mixture.bias, variance)
    if not known and mixture.m <= max_components(settings.alphabet):
        mixture = _with_a_table(sample, mixture)
    mixture, converged = settle(run, sample, mixture)
    lacking = bool(known and choice.m > fit.m)
    found = Found(mixture.ordered(), converged, choice if m is None else None, lacking=lacking)
    return found, isinstance(mixture.patterns, Letters) or search.explains(mixture)


def _blank(run: Run, survey: Survey, hard: bool) -> Mixture:
    blank, known = blank_mixture(run, survey, hard), survey.sample.cells.known
    family = replace(blank.family, known=len(run.settings.known), copy_width=0)
    if known is not None and family.constraint == "subsimplex" and family.purity is None:
        # A component without a variant, such as the reference, is the background by another name.
        given = ~np.isnan(known)
        if (given.any(0) & ~(given & (known != 0)).any(0)).any():
            family = replace(family, constraint="simplex")
    noise = replace(blank.noise, copies=None) if isinstance(blank.noise, Reads) else blank.noise
    return replace(
        blank, family=family, patterns=Letters.even(len(family.alphabet), 0), noise=noise
    )


def _with_a_table(sample: Sample, mixture: Mixture) -> Mixture:
    rows, k = sample.thinned(_ROWS), len(mixture.family.alphabet)
    evaluate = evaluator(rows)
    tabled = replace(mixture, patterns=Lattice.even(k, mixture.m))
    plain = tabled.restarted(tabled.weights)
    state = climb(evaluate, evaluate(plain), _STEPS, _TOLERANCE)[0]
    # Rows that the mean field got wrong can look like a shape of the noise, so it is tried anew.
    if isinstance(mixture.noise, Reads) and (any(mixture.noise.stray) or mixture.noise.erasure):
        state = try_shapes(state, evaluate, last=False)
    return state.following


def _better(sample: Sample, *both: Found) -> Found:
    """Of two fits with tables. The first wins a tie."""
    rows = sample.thinned(len(sample))
    evaluate = evaluator(rows)
    weighed = [weigh_fit(evaluate(x.mixture), rows, sample_step, evaluate) for x in both]
    sizes = [x.mixture.m for x in both]
    if sizes[0] == sizes[1]:
        return both[int(weighed[1].evidence > weighed[0].evidence + 1)]
    return both[sizes.index(choose(dict(zip(sizes, weighed, strict=True)), len(rows)).m)]
