"""A window's fit from its neighbour's, in a few steps and without a search.

Such a fit stands only if it leaves nothing to search for and nothing to warn of: its labels are
sure, its residuals have no direction, and it is no noisier than the last fit that was searched for.
"""

from dataclasses import dataclass, replace

import numpy as np

from mabs_dask.kernels.sketch import require_usable
from mabs_dask.kernels.step import block_step
from mabs_dask.kernels.tally import block_tally
from mabs_dask.model.cells import Cells, Sample
from mabs_dask.model.climb import shift
from mabs_dask.model.likelihoods.choice import describe_family
from mabs_dask.model.likelihoods.outliers import LEAST_ROWS
from mabs_dask.model.mixture import Mixture, State
from mabs_dask.model.numbers import TINY, noise_edge
from mabs_dask.model.patterns.identifiability import nested_pairs
from mabs_dask.model.patterns.tabled import Tabled
from mabs_dask.model.sums import Labels
from mabs_dask.model.trust.letters import without_absent
from mabs_dask.model.update import assess
from mabs_dask.passes.label import Labeller
from mabs_dask.passes.step import Labelled
from mabs_dask.pipeline.judging import structure_notices
from mabs_dask.pipeline.refining import Refined
from mabs_dask.pipeline.settings import Settings

# As for a search that stops early: with fewer rows for each component, or labels that are less
# sure, a small residual says little.
_ROWS_A_COMPONENT, _SURE = 20, 0.99
# Sure labels settle in two or three steps, to this many standard errors.
_MOST_STEPS, _TOLERANCE = 12, 0.06
# Noise seldom has a direction with more than this multiple of the largest variance expected of it.
_EDGE_SLACK = 1.2
# A noise level or a count is beyond chance at this many deviations.
_BEYOND_CHANCE = 4
# Each cell's variance gains this share of the mean one, so that all but exact cells do not count.
_QUIET = 0.1


@dataclass(frozen=True)
class Neighbour:
    """The latest fit, and what noise looked like in the latest that was searched for."""

    mixture: Mixture
    rows: int
    levels: np.ndarray  # (M,)
    outlier_share: float


def as_neighbour(refined: Refined) -> Neighbour | None:
    """None where the next window's labels, too, are unlikely to be sure."""
    mixture, tally = refined.mixture, refined.sums.tally
    if tally.rows < LEAST_ROWS or not _sure(mixture, tally.doubt - tally.outliers, tally.rows):
        return None
    return Neighbour(mixture, tally.rows, mixture.noise.levels, tally.outliers / tally.rows)


def follow(
    neighbour: Neighbour, sample: Sample, settings: Settings
) -> tuple[Refined, np.ndarray] | None:
    """The fit of a whole window and each sample's noise level, or None if it needs a search."""
    cells, seen = sample.cells, sample.cells.seen
    require_usable(0, cells)
    rows = int(seen.any(1).sum())
    if not _comparable(neighbour.mixture, cells, rows, settings) or not seen.any(0).all():
        return None
    settled = _settle(_moved(neighbour.mixture, sample, bool(seen.all())), cells)
    if settled is None:
        return None
    state, labels = settled
    mixture, tally = state.following, block_tally(cells, state.mixture, labels)
    if not _as_quiet(neighbour, mixture, rows, tally.outliers):
        return None
    if mixture.family.known:
        mixture = without_absent(state.mixture, state.moments, mixture)
    refined = Refined(mixture, Labeller(state.mixture), Labelled(state.moments, tally), True, 1)

    centres = mixture.centres(labels)
    variance = mixture.noise.variance(centres, cells)
    sigma = np.sqrt((variance * seen).sum(0) / seen.sum(0))
    telling = seen & mixture.noise.telling(centres) & labels.ordinary[:, None]
    deviation = np.sqrt(variance + (_QUIET * variance.mean() + mixture.family.least_variance))
    doubted = (
        _has_direction(np.where(telling, (cells.y - centres) / deviation, 0))
        or (isinstance(mixture.patterns, Tabled) and nested_pairs(mixture, state.moments.counts))
        or structure_notices(refined, sigma, None, settings.names(mixture.m))
    )
    return None if doubted else (refined, sigma)


def _comparable(mixture: Mixture, cells: Cells, rows: int, settings: Settings) -> bool:
    """Whether these rows are enough to test the fit on, and call for the same kind."""
    family = mixture.family
    # Where a known component without a variant stood for the background, one must do so here too.
    changed = family.constraint != settings.constraint
    if changed and cells.known is not None and np.nan_to_num(cells.known).any(0).all():
        return False
    unknown = mixture.m - family.known
    return rows >= max(_ROWS_A_COMPONENT * unknown, cells.y.shape[1], LEAST_ROWS)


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


def _settle(mixture: Mixture, cells: Cells) -> tuple[State, Labels] | None:
    """Plain steps, until the way that is left, going by how they shorten, is within tolerance."""
    last = 0.0
    for step in range(_MOST_STEPS):
        moments, labels = block_step(cells, mixture)
        state = assess(mixture, moments)
        length = shift(mixture, state.following, moments)
        if step:  # the first is under another window's noise
            doubt = float((1 - labels.confidence[~labels.outlier]).sum())
            if not _sure(mixture, doubt, len(cells)):
                return None
            if length**2 <= _TOLERANCE * (last - length) or length == 0:
                return state, labels
        mixture, last = state.following, length
    return None


def _sure(mixture: Mixture, doubt: float, rows: int) -> bool:
    """Known components leave no other optimum to fear, even where they have gaps."""
    return mixture.m == mixture.family.known or doubt <= (1 - _SURE) * rows


def _as_quiet(neighbour: Neighbour, mixture: Mixture, rows: int, outliers: int) -> bool:
    expected = neighbour.outlier_share * rows
    scatter = np.sqrt(2 / rows + 2 / neighbour.rows)  # of the logarithm of a ratio of variances
    return outliers <= expected + _BEYOND_CHANCE * np.sqrt(expected) and bool(
        (mixture.noise.levels <= neighbour.levels * np.exp(_BEYOND_CHANCE * scatter)).all()
    )


def _has_direction(residuals: np.ndarray) -> bool:
    products = residuals.T @ residuals
    lengths = np.sqrt(products.diagonal() + TINY)
    leading = np.linalg.eigvalsh(products / lengths / lengths[:, None])[-1]
    return bool(leading > _EDGE_SLACK * noise_edge(len(products), residuals.any(1).sum() or 1))
