"""The first fit: of the known components, or of as many as the spectrum shows."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from mabs_dask.model.cells import Sample
from mabs_dask.model.letters.moves import Draft, Fit, leftover
from mabs_dask.model.letters.polishing import Polisher
from mabs_dask.model.letters.spectrum import Spectrum, data_spectrum, extremes
from mabs_dask.model.mixture import Mixture
from mabs_dask.model.numbers import SINGLE_ROUNDING
from mabs_dask.model.search.starts import informed_starts
from mabs_dask.model.search.subspace import WIDEST_EXACT, find_subspace
from mabs_dask.model.weights import solve_with_bias

# No sound fit has this share of outliers.
SWAMPED = 0.15
# Starts race on this many rows, or this many for each component.
_RACE_ROWS, _RACE_ROWS_A_COMPONENT = 2500, 100
# Most: of the known letters, or of the components.
_MOSTLY = 0.75
# The first variance is the data's over these: for equal weights, and for extreme samples.
_EQUAL_DIVISOR, _EXTREME_DIVISOR = 4, 8
# Other starts add this multiple of what the subspace leaves, as in the search with a table.
_WIDENING = 1.5


def given_rows(rows: Sample) -> np.ndarray | None:
    """The rows that have at least the usual number of known letters, if many have far fewer."""
    if rows.cells.known is None:
        return None
    counts = (~np.isnan(rows.cells.known)).sum(1)
    if not counts.any() or counts.mean() > _MOSTLY * rows.cells.known.shape[1]:
        return None
    given: np.ndarray = counts >= np.median(counts[counts > 0])
    return None if given.all() else given


def fit_known(polisher: Polisher, blank: Mixture) -> Fit:
    family = blank.family
    weights = np.full((family.known, len(blank.bias)), 1 / family.known)
    mixture = blank.started(weights, blank.bias, family.spread / _EQUAL_DIVISOR)
    # Where most rows have no given letter, they would settle who is who by themselves.
    if (given := given_rows(polisher.rows)) is not None:
        covered = replace(polisher, rows=polisher.rows.take(np.flatnonzero(given)))
        mixture = covered.polished(Draft(mixture)).mixture
    return polisher.polished(Draft(mixture))


def fit_blind(
    polisher: Polisher, blank: Mixture, m: int | None, most: int, rng: np.random.Generator
) -> Fit:
    """The best of several starts, which are tried until one leaves only noise."""
    spectrum, racer = data_spectrum(polisher.rows.cells, blank.family, most, rng), polisher
    m = min(m or spectrum.rank, len(spectrum.samples))
    if 2 * (size := max(_RACE_ROWS, _RACE_ROWS_A_COMPONENT * m)) < len(polisher.rows):
        racer = replace(polisher, rows=polisher.rows.thinned(size))
        spectrum = data_spectrum(racer.rows.cells, blank.family, most, rng)
    best: Fit | None = None
    for draft in _drafts(racer.rows, blank, spectrum, min(m, len(spectrum.samples)), rng):
        fit = racer.polished(draft, best.worth.evidence if best else None)
        best = fit if best is None or fit.worth.evidence > best.worth.evidence else best
        if _nearly_pure(best) or racer.budget.spent:
            break
        if not leftover(best.mixture, best.labels, racer.rows.cells, rng).spectrum.rank:
            break
    assert best is not None
    return best if racer is polisher else polisher.polished(Draft(best.mixture))


def _drafts(
    rows: Sample, blank: Mixture, spectrum: Spectrum, m: int, rng: np.random.Generator
) -> Iterator[Draft]:
    family = blank.family
    if family.constraint != "none" and not family.with_bias:
        yield _from_extreme_samples(blank, spectrum, m)
    view = find_subspace(rows, family, min(m, WIDEST_EXACT), rng)
    variance = _WIDENING * (view.residuals**2).mean() + family.spread / (_EQUAL_DIVISOR + m * m)
    for weights, bias in informed_starts(view, family, min(m, WIDEST_EXACT), rng):
        yield Draft(blank.started(weights, bias, float(variance)))


def _from_extreme_samples(blank: Mixture, spectrum: Spectrum, m: int) -> Draft:
    """The samples that span all the others stand for the components, as in a cohort they do."""
    family, alphabet = blank.family, blank.family.alphabet
    rows, samples = spectrum.rows[:, :m], spectrum.samples[:m]
    metric = np.linalg.cholesky((rows.T @ rows).astype(float) + SINGLE_ROUNDING * np.eye(m)).T
    points = metric @ samples
    chosen = extremes(points, m)
    products = points[:, chosen].T @ points
    gram, cross = np.pad(products[:, chosen], (0, 1))[None], np.pad(products, ((0, 1), (0, 0)))
    nearest = np.eye(m)[:, (products - products[:, chosen].diagonal()[:, None] / 2).argmax(0)]
    weights = solve_with_bias(gram, cross, nearest, family.constraint, False)[0]
    sources = (rows @ samples[:, chosen]).clip(alphabet[0], alphabet[-1])
    return Draft(
        blank.started(weights, blank.bias, family.spread / _EXTREME_DIVISOR),
        sources.astype(np.float32),
    )


def _nearly_pure(fit: Fit) -> bool:
    """Whether most components have half of some sample, so that no other start is needed."""
    mixture, real = fit.mixture, fit.worth.components > 0
    dominant = mixture.weights.max(1) > mixture.weights.sum(0).mean() / 2
    sound = mixture.family.constraint != "none" and fit.labels.outlier.mean() < SWAMPED
    return bool(sound and (dominant & real).sum() > _MOSTLY * real.sum())
