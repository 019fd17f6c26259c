"""The warnings of a fit, and of a prediction."""

import numpy as np

from mabs_dask.kernels.sketch import require_usable
from mabs_dask.kernels.step import block_step
from mabs_dask.model.mixture import Mixture
from mabs_dask.model.search.sketch import Survey
from mabs_dask.model.trust.inputs import check_input, check_scale
from mabs_dask.model.trust.misfit import check_fit, check_prediction, check_two_steps, noise_levels
from mabs_dask.model.trust.uniqueness import check_identifiable
from mabs_dask.notices import Kind, Notice
from mabs_dask.passes.blocks import Blocks
from mabs_dask.pipeline.refining import Refined
from mabs_dask.pipeline.run import Run
from mabs_dask.pipeline.searching import Found

# Enough to give each sample's noise level to about 1%.
_CHECKED_ROWS = 4000


def judge(
    run: Run, survey: Survey, found: Found, refined: Refined
) -> tuple[np.ndarray, list[Notice]]:
    """Each sample's noise level, and the warnings."""
    settings, mixture, sums = run.settings, refined.mixture, refined.sums
    rows = survey.sample.thinned(_CHECKED_ROWS)
    labels = block_step(rows.cells, mixture)[1]
    sigma = noise_levels(mixture, rows.cells, labels)
    notices = [
        *check_input(survey, run.n, settings.alphabet, settings.constraint),
        *check_identifiable(mixture, sums.moments, sums.tally, sigma, found.rival),
        *check_fit(mixture, rows.cells, labels, sums.tally),
    ]
    if not refined.converged:
        notices.append(
            Notice(
                Kind.NOT_CONVERGED,
                "the weights were still moving when the iteration stopped, as they do when centres "
                "overlap heavily",
                "Use fewer components, or raise --sample-rows.",
            )
        )
    if not found.decided:
        notices.append(
            Notice(
                Kind.NOT_CONVERGED,
                f"the evidence was still rising at {mixture.m} components when the search for "
                "their number stopped",
                "Set it with -m, and compare larger values.",
            )
        )
    if settings.method == "combimin":
        notices += check_two_steps(mixture, sums.moments, sums.tally)
    return sigma, notices


def check_new_rows(blocks: Blocks, mixture: Mixture) -> list[Notice]:
    """Whether the first rows are on the scale of the fit, and follow its patterns."""
    cells, family = blocks.head("check", _CHECKED_ROWS), mixture.family
    if not cells.seen.any():
        return []
    require_usable(0, cells)
    variances = np.ma.masked_invalid(cells.values).var(0).compressed()
    scale = list(check_scale(cells.values, variances, family.alphabet, family.constraint))
    return scale or list(check_prediction(block_step(cells, mixture)[1]))
