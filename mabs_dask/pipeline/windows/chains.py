"""One task's work: consecutive windows, each fitted from the one before it or else by a search."""

from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from mabs_dask.em.bootstrap import Spread
from mabs_dask.errors import InputError
from mabs_dask.model.cells import Cells, Sample
from mabs_dask.notices import Notice
from mabs_dask.passes.bootstrap import bootstrap_pass
from mabs_dask.passes.label import Labeller
from mabs_dask.pipeline.estimation import estimate
from mabs_dask.pipeline.judging import Shares
from mabs_dask.pipeline.refining import Refined
from mabs_dask.pipeline.result import Variables, sample_variables
from mabs_dask.pipeline.run import Run
from mabs_dask.pipeline.windows.following import Neighbour, as_neighbour, follow

# Fewer rows cannot show both a pattern and its noise.
_LEAST_ROWS = 5


@dataclass(frozen=True)
class WindowFit:
    failure: str = ""
    notices: tuple[Notice, ...] = ()
    labeller: Labeller | None = None
    variables: Variables | None = None
    cells: float = 0.0
    rmse: float = np.nan
    doubt: float = np.nan
    outliers: int = 0
    converged: bool = True

    @property
    def message(self) -> str:
        return self.failure or "\n".join(map(str, self.notices))


def fit_chain(
    like: Run,
    edges: np.ndarray,  # of all windows
    neighbour: Neighbour | None,
    offset: int,  # of the row that `start` counts from
    start: int,
    cells: Cells,
) -> tuple[WindowFit, ...]:
    cuts = edges - offset - start
    fits = []
    for first, last in pairwise([0, *cuts[(cuts > 0) & (cuts < len(cells))], len(cells)]):
        fit, neighbour = _fit_window(like, cells[first:last], neighbour)
        fits.append(fit)
    return tuple(fits)


def as_start(like: Run, start: int, cells: Cells) -> Neighbour | None:
    """The fit of one window, for others to start from."""
    return _fit_window(replace(like, settings=replace(like.settings, bootstrap=0)), cells, None)[1]


def _fit_window(
    like: Run, cells: Cells, neighbour: Neighbour | None
) -> tuple[WindowFit, Neighbour | None]:
    """The fit, and what the next window starts from."""
    run = Run(like.blocks.holding(cells), like.settings)
    if len(cells) < (least := max(_LEAST_ROWS, 2 * (run.settings.n_components or 1))):
        failure = f"it has {len(cells)} variants, and a fit needs at least {least}"
        return WindowFit(failure), neighbour
    try:
        if neighbour is not None and (followed := _followed(run, cells, neighbour)):
            return followed
        found = estimate(run)
    except (InputError, np.linalg.LinAlgError) as error:
        return WindowFit(str(error)), neighbour
    fit = _summary(cells, found.refined, found.judgement.shares, found.spread)
    if found.notices or run.settings.method == "combimin":  # which is no iteration to go on with
        return replace(fit, notices=tuple(found.notices)), neighbour
    return fit, as_neighbour(found.refined)


def _followed(run: Run, cells: Cells, neighbour: Neighbour) -> tuple[WindowFit, Neighbour] | None:
    settings, n = run.settings, len(cells)
    keys = np.random.default_rng([settings.seed, n]).random(n)
    sample = Sample(np.arange(n), cells, np.ones(n, np.float32), keys)
    if (followed := follow(neighbour, sample, run)) is None:
        return None
    (refined, shares), spread = followed, None
    if settings.bootstrap:
        mixture = refined.labeller.mixture
        spread = bootstrap_pass(
            run.blocks, sample, mixture, settings.bootstrap, settings.seed, None
        )
        refined = replace(refined, labeller=Labeller(mixture, spread.agreement))
    return _summary(cells, refined, shares, spread), replace(neighbour, mixture=refined.mixture)


def _summary(cells: Cells, refined: Refined, shares: Shares, spread: Spread | None) -> WindowFit:
    labeller, tally = refined.labeller, refined.sums.tally
    if labeller.agreement is not None:  # all windows' rows together would be of size n
        labeller = replace(labeller, agreement=replace(labeller.agreement, by_row=None))
    return WindowFit(
        labeller=labeller,
        variables=sample_variables(refined.mixture, shares, spread),
        cells=int(np.count_nonzero(cells.seen)),
        rmse=tally.rmse(refined.mixture.coefficients - labeller.mixture.coefficients),
        doubt=tally.doubt / len(cells),
        outliers=tally.outliers,
        converged=refined.converged,
    )
