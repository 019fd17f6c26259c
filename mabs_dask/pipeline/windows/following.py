"""A window's fit from its neighbour's, in a few steps and without a search.

Such a fit stands only if a search would stop at it, there is nothing to warn of, and it is no
noisier than the last fit that was searched for.
"""

from dataclasses import dataclass, replace

import numpy as np

from mabs_dask.em.loop import EM, run_em
from mabs_dask.kernels.sketch import require_usable
from mabs_dask.kernels.tally import block_tally
from mabs_dask.model.cells import Sample
from mabs_dask.model.likelihoods.choice import describe_family
from mabs_dask.model.likelihoods.outliers import LEAST_ROWS
from mabs_dask.model.mixture import Mixture
from mabs_dask.model.numbers import BEYOND_CHANCE
from mabs_dask.passes.label import Labeller
from mabs_dask.passes.step import Labelled, Unexplained
from mabs_dask.pipeline.judging import Shares, judge_shares
from mabs_dask.pipeline.refining import Refined
from mabs_dask.pipeline.run import Run
from mabs_dask.search.absent import without_absent
from mabs_dask.search.fit import Fit
from mabs_dask.search.moves import moves_for

# Sure labels settle in three steps, to a tenth of this many standard errors.
_MOST_STEPS, _TOLERANCE = 12, 1.0


@dataclass(frozen=True)
class Neighbour:
    """The latest fit, and what noise looked like in the latest that was searched for."""

    mixture: Mixture
    rows: int
    levels: np.ndarray  # (M,)
    outlier_share: float


def as_neighbour(refined: Refined) -> Neighbour | None:
    mixture, tally = refined.mixture, refined.sums.tally
    if tally.rows < LEAST_ROWS:
        return None
    return Neighbour(mixture, tally.rows, mixture.noise.levels, tally.outliers / tally.rows)


def follow(neighbour: Neighbour, sample: Sample, run: Run) -> tuple[Refined, Shares] | None:
    """The fit of a whole window, or None if it needs a search."""
    settings, cells, seen = run.settings, sample.cells, sample.cells.seen
    require_usable(0, cells)
    rows = int(seen.any(1).sum())
    if rows < max(cells.y.shape[1], LEAST_ROWS) or not seen.any(0).all() or cells.deleted.any():
        return None
    start = _moved(neighbour.mixture, sample, bool(seen.all()))
    asked = replace(start, family=replace(start.family, constraint=settings.constraint))
    moves = moves_for(sample, asked, settings.structure, start.m, start)
    if moves.blank.family.constraint != start.family.constraint:
        return None
    em = EM(sample)
    state, settled = run_em(em, em(em(start).following), _MOST_STEPS, _TOLERANCE)
    mixture, labels = state.following, state.labels
    quiet = _as_quiet(neighbour, mixture, rows, int(labels.outlier.sum()))
    if not (settled and quiet and moves.is_final(Fit(state, em))):
        return None
    if mixture.family.known:
        mixture = without_absent(state.mixture, state.moments, mixture)
    labels.extras["set_aside"] = mixture.patterns.set_aside(labels)
    tally = block_tally(cells, state.mixture, labels)
    sums = Labelled(state.moments, tally, Unexplained.of(0, cells, labels))
    refined = Refined(mixture, Labeller(state.mixture), sums, True, 1)
    shares = judge_shares(run, refined, sample, labels, None)
    return None if shares.notices else (refined, shares)


def _moved(mixture: Mixture, sample: Sample, complete: bool) -> Mixture:
    """The same parameters, with the plain facts of other rows."""
    family = mixture.family
    own = describe_family(
        sample,
        family.alphabet,
        family.constraint,
        hard=family.hard,
        with_bias=family.with_bias,
        complete=complete,
    )
    facts = {name: getattr(own, name) for name in ("complete", "means", "variances")}
    return replace(mixture, family=replace(family, **facts))


def _as_quiet(neighbour: Neighbour, mixture: Mixture, rows: int, outliers: int) -> bool:
    expected = neighbour.outlier_share * rows
    scatter = np.sqrt(2 / rows + 2 / neighbour.rows)  # of the logarithm of a ratio of variances
    return outliers <= expected + BEYOND_CHANCE * np.sqrt(expected) and bool(
        (mixture.noise.levels <= neighbour.levels * np.exp(BEYOND_CHANCE * scatter)).all()
    )
