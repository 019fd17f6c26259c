"""The warnings of a fit, and of a prediction."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from mabs_dask.em.e_step import e_step
from mabs_dask.em.errors import errors_of
from mabs_dask.em.m_step import m_step
from mabs_dask.kernels.lattice import LONGEST
from mabs_dask.kernels.letters.posteriors import MeanField
from mabs_dask.kernels.sketch import require_usable
from mabs_dask.model.cells import Cells, Sample
from mabs_dask.model.likelihoods.reads import Reads
from mabs_dask.model.mixture import Mixture
from mabs_dask.model.patterns.clones import Clones
from mabs_dask.model.patterns.letters import Letters
from mabs_dask.model.spectral.sketch import Survey
from mabs_dask.model.sums import Labels
from mabs_dask.model.trust.inputs import check_input, check_scale
from mabs_dask.model.trust.letters import check_given, check_letters
from mabs_dask.model.trust.misfit import (
    check_explained,
    check_fit,
    check_prediction,
    check_two_steps,
    noise_levels,
)
from mabs_dask.model.trust.samples import check_samples
from mabs_dask.model.trust.set_aside import Leftovers, check_set_aside, leftovers
from mabs_dask.model.trust.shares import Errors, check_multiples, check_shares
from mabs_dask.model.trust.trees import (
    Tumour,
    check_chromosomes,
    check_clones,
    check_tumour,
    looks_like_a_tree,
    tumour_of,
)
from mabs_dask.model.trust.uniqueness import check_identifiable
from mabs_dask.notices import Kind, Notice, reconciled
from mabs_dask.passes.blocks import Blocks
from mabs_dask.pipeline.refining import Refined
from mabs_dask.pipeline.run import Run
from mabs_dask.pipeline.searching import Found
from mabs_dask.variables import SetAside

# Enough to give each sample's noise level to about 1%.
_CHECKED_ROWS = 4000
# Where this share of the rows has a confidence below it, shortlists are being cut short.
_CROWDED = 0.1


@dataclass(frozen=True)
class Shares:
    """What a whole fit and a window both say of their weights."""

    sigma: np.ndarray  # each sample's noise level
    errors: Errors
    notices: list[Notice]  # on whether other weights would do as well


@dataclass(frozen=True)
class Judgement:
    shares: Shares
    tumour: Tumour
    leftovers: Leftovers
    rmse: float
    r_squared: float
    calibrated: bool  # whether confidences can be read as probabilities
    notices: list[Notice]


def judge(run: Run, survey: Survey, found: Found, refined: Refined) -> Judgement:
    settings, mixture, sums = run.settings, refined.mixture, refined.sums
    rows, samples = survey.sample.thinned(_CHECKED_ROWS), _sample_names(run)
    labels = e_step(rows.cells, mixture)[1]
    shares = judge_shares(run, refined, rows, labels, found.rival)
    rmse = sums.tally.rmse(mixture.coefficients - refined.labeller.mixture.coefficients)
    variance = float(survey.variances @ survey.cells / survey.cells.sum())
    r_squared = 1 - rmse**2 / variance if variance > mixture.family.negligible**2 else 0.0
    tumour = tumour_of(_without_purity(refined), shares.errors)
    outliers = sums.unexplained.rows.cells[sums.unexplained.reasons == SetAside.OUTLIER]
    outliers = outliers.used(mixture.family.counted)
    left = leftovers(mixture, sums.moments, sums.tally, outliers, rows, labels)
    notices = [
        *check_input(survey, run.n, settings.alphabet, settings.constraint),
        *check_samples(mixture, shares.sigma, samples),
        *check_tumour(mixture, tumour, samples),
        *_unused_copies(mixture, rows.cells),
        *shares.notices,
        *check_given(mixture, survey.sample.cells, settings.names(mixture.m)),
        *check_fit(mixture, rows.cells, labels, sums.tally),
        *mixture.noise.doubts(shares.sigma),
        *check_explained(r_squared),
        *check_set_aside(mixture, sums.tally, left, samples),
    ]
    if isinstance(mixture.patterns, Clones):
        notices += check_clones(mixture, sums.moments, tumour, samples)
    if run.contigs is not None and (contigs := run.contigs(rows.rows)) is not None:
        notices += check_chromosomes(labels, contigs)
    if found.lacking:
        facts = "the known components leave a part of the data unexplained, which another would fit"
        notices.append(Notice(Kind.POOR_FIT, facts, "Use -m auto, or give more known genotypes."))
    if not refined.converged:
        notices.append(
            Notice(
                Kind.NOT_CONVERGED,
                "the weights were still moving when the iteration stopped, as they do when centres "
                "overlap heavily",
                "Raise --sample-rows." if len(survey.sample) < run.n else "Try another seed.",
                components=-1,
            )
        )
    if found.choice is not None and not found.choice.decided:
        notices.append(
            Notice(
                Kind.NOT_CONVERGED,
                f"the evidence was still rising at {mixture.m} components when the search for "
                "their number stopped",
                "Set it with -m, and compare larger values.",
            )
        )
    if settings.method == "combimin":
        notices += check_two_steps(m_step(mixture, sums.moments), sums.tally)
    # Confidences take the model and the weights as right, and a row's other patterns as all listed.
    doubtful = float(np.mean(labels.confidence < _CROWDED))
    crowded = mixture.patterns.size > LONGEST and doubtful > _CROWDED
    if isinstance(mixture.patterns, Letters):  # mean field is too sure where letters can stand in
        crowded = not MeanField(mixture).exact
    sound = all(notice.kind is Kind.NOT_CONVERGED for notice in notices)
    calibrated = sound and not (crowded or mixture.family.hard)
    if found.choice is not None and not found.choice.decided:
        notices = [replace(notice, components=0) for notice in notices]
    chosen = found.choice is not None and found.choice.m != found.choice.most
    notices = reconciled(notices, chosen)
    return Judgement(shares, tumour, left, rmse, r_squared, calibrated, notices)


def judge_shares(
    run: Run, refined: Refined, rows: Sample, labels: Labels, rival: float | None
) -> Shares:
    """`labels` are those of `rows`, a fair few."""
    mixture, sums, names = refined.mixture, refined.sums, run.settings.names(refined.mixture.m)
    sigma = noise_levels(mixture, rows.cells, labels)
    errors = errors_of(mixture, refined.labeller.mixture, sums.moments, rows, labels, run.n)
    notices = list(check_shares(mixture, errors, names, _sample_names(run)))
    if isinstance(mixture.patterns, Clones):
        return Shares(sigma, errors, notices)
    if isinstance(mixture.patterns, Letters):
        notices += check_letters(mixture, sums.moments, names)
    else:
        notices += check_identifiable(mixture, sums.moments, sums.tally, sigma, rival)
    notices += check_multiples(mixture, errors, names)
    if notices and looks_like_a_tree(mixture, sums.tally.counts):
        advice = (
            "The patterns look like a tree of clones, which settles this: use --structure tree."
        )
        notices = [replace(x, remedy=advice, components=0) for x in notices]
    return Shares(sigma, errors, notices)


def _sample_names(run: Run) -> list[str]:
    return list(run.blocks.samples) or [f"column {j + 1}" for j in range(run.blocks.y.shape[1])]


def _without_purity(refined: Refined) -> Mixture:
    """One step on, with no purity to hold the weights down."""
    taken_at = refined.labeller.mixture
    if taken_at.family.purity is None:
        return refined.mixture
    free = replace(taken_at, family=replace(taken_at.family, purity=None))
    return m_step(free, refined.sums.moments, reshape=False).following


def _unused_copies(mixture: Mixture, cells: Cells) -> Iterator[Notice]:
    if cells.copy_width and isinstance(mixture.patterns, Letters):
        facts = "it has copy numbers, which a fit with known or this many components does not use"
        yield Notice(Kind.INPUT, facts, "For a tumour use --structure tree.")
    elif cells.copy_width and not isinstance(mixture.noise, Reads):
        yield Notice(
            Kind.INPUT,
            "it has copy numbers, which only method em uses, for fractions under a constraint",
            "Use those settings, or --no-copy-number.",
        )


def check_new_rows(blocks: Blocks, mixture: Mixture) -> list[Notice]:
    """Whether the first rows are on the scale of the fit, and follow its patterns."""
    cells, family = blocks.head("check", _CHECKED_ROWS), mixture.family
    if not cells.seen.any():
        return []
    require_usable(0, cells)
    variances = np.ma.masked_invalid(cells.values).var(0).compressed()
    scale = list(check_scale(cells.values, variances, family.alphabet, family.constraint))
    return scale or list(check_prediction(e_step(cells.used(family.counted), mixture)[1]))
