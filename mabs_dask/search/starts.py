"""First guesses at ω. Each suits one kind of data; the search lets the likelihood choose."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from mabs_dask.model.alphabet import nearest_letters
from mabs_dask.model.cells import Sample
from mabs_dask.model.mixture import Family, Mixture
from mabs_dask.model.numbers import ROUNDING, SINGLE_ROUNDING, TINY
from mabs_dask.model.spectral.combimin import combimin
from mabs_dask.model.spectral.kmeans import kmeans
from mabs_dask.model.spectral.spectrum import data_spectrum, extremes
from mabs_dask.model.spectral.subspace import Subspace, find_subspace
from mabs_dask.model.weights import project, solve_with_bias
from mabs_dask.search.rows import racing_rows, search_rows

Guess = tuple[np.ndarray, np.ndarray]  # weights and bias

# The spectrum sees rows enough for a race of this many components, and a start this many times
# those of its own race.
_VIEW_COMPONENTS, _VIEW_ROWS_A_RACE = 160, 8
# The first variance is the data's over (this + m²), plus a multiple of what the subspace leaves.
_FIRST_DIVISOR, _FIRST_WIDENING = 4, 1.5
# A start should cost about as much as a few steps, which bounds these.
_CLUSTERED_ROWS, _MOST_CLUSTERS, _PROBED_ROWS = 1500, 256, 400
_ICA_STEPS = 60
_KINDS_OF_RANDOM = 3
# Powers of a uniform rank that make a component's upper letters anything from common to rare.
_SKEWS = (0.5, 2.5)
_GAUSSIAN_KURTOSIS = 3
# ICA has settled once no direction's cosine with its last value is further from 1.
_ICA_TOLERANCE = 1e-5
# A direction's length is sought on a grid about where this quantile of the rows reaches the last
# letter: from `_SHORTEST` of that, to where they reach only the first.
_REACH_QUANTILE, _SHORTEST = 0.99, 0.4
_LENGTHS, _LENGTHS_A_LETTER = 8, 4


def proposed_components(sample: Sample, family: Family, most: int) -> int:
    """How many directions the values have above their noise."""
    rows = racing_rows(search_rows(sample, family, len(sample)), family, _VIEW_COMPONENTS)
    return data_spectrum(rows.cells, family, most).rank


class Starts:
    """Fits of m components from nothing but some rows."""

    def __init__(self, rows: Sample, blank: Mixture, m: int, rng: np.random.Generator) -> None:
        self.blank, self.family, self.m, self.rng = blank, blank.family, m, rng
        self.rows = racing_rows(rows, self.family, _VIEW_ROWS_A_RACE * m)

    @cached_property
    def view(self) -> Subspace:
        return find_subspace(self.rows, self.family, self.m, self.rng)

    def started(self, guess: Guess) -> Mixture:
        # The first step sets the noise. Too little here would make every row an outlier.
        variance = self.view.y.var(0).mean() / (_FIRST_DIVISOR + self.m**2)
        variance += _FIRST_WIDENING * (self.view.residuals**2).mean()
        return self.blank.started(*guess, float(variance))

    def informed(self) -> list[Mixture]:
        return list(map(self.started, informed_starts(self.view, self.family, self.m, self.rng)))

    def independent(self) -> Mixture:
        view = self.view
        return self.started(
            _along(_independent_directions(view.points, self.rng), view, self.family)
        )

    def random(self, count: int) -> list[Mixture]:
        guesses = random_starts(self.view, self.family, self.m, count, self.rng)
        return list(map(self.started, guesses))

    def extreme_samples(self) -> Mixture:
        """The samples that span all the others stand for the components, as in a cohort they do."""
        family, spectrum = self.family, data_spectrum(self.rows.cells, self.family, self.m)
        m = min(self.m, len(spectrum.samples))
        rows, samples = spectrum.rows[:, :m], spectrum.samples[:m]
        metric = np.linalg.cholesky((rows.T @ rows).astype(float) + SINGLE_ROUNDING * np.eye(m)).T
        points = metric @ samples
        chosen = extremes(points, m)
        products = points[:, chosen].T @ points
        gram, cross = np.pad(products[:, chosen], (0, 1))[None], np.pad(products, ((0, 1), (0, 0)))
        nearest = np.eye(m)[:, (products - products[:, chosen].diagonal()[:, None] / 2).argmax(0)]
        weights = solve_with_bias(gram, cross, nearest, family.constraint, False)[0]
        return self.blank.started(weights, self.blank.bias, family.spread / _FIRST_DIVISOR / 2)


def informed_starts(
    view: Subspace, family: Family, m: int, rng: np.random.Generator
) -> Iterator[Guess]:
    """Independent components, and CombiMin where the patterns are few enough to cluster."""
    points = view.points[rng.permutation(len(view.points))[:_CLUSTERED_ROWS]]
    count = len(family.alphabet) ** m
    if points.shape[1] == m:
        yield _along(_independent_directions(view.points, rng), view, family)
    if count <= min(len(points), _MOST_CLUSTERS):
        centres = view.origin + kmeans(points, count, rng)[0] @ view.basis
        yield combimin(centres, family.alphabet, m, family.constraint, family.with_bias)


def random_starts(
    view: Subspace, family: Family, m: int, count: int, rng: np.random.Generator
) -> Iterator[Guess]:
    rows, samples = view.y.shape
    alphabet = family.alphabet
    for index in range(count):
        if index % _KINDS_OF_RANDOM == 0 and view.points.shape[1] == m:
            yield _along(view.points[rng.choice(rows, m, replace=False)], view, family)
        elif index % _KINDS_OF_RANDOM == 1:
            # Cut the rows by random planes, at random quantiles.
            whitened = view.points / (view.points.std(0) + TINY) ** rng.random()
            ranks = (whitened @ rng.standard_normal((whitened.shape[1], m))).argsort(0).argsort(0)
            levels = (ranks / rows) ** rng.uniform(*_SKEWS, m) * len(alphabet)
            yield _regress(alphabet[levels.astype(int)], view, family)
        elif family.constraint == "none":
            size = np.sqrt(((view.y - view.origin) ** 2).mean() / (m * (alphabet**2).mean()))
            yield rng.normal(0, size, (m, samples)), view.origin
        else:
            weights = rng.dirichlet(np.ones(m), samples).T
            if family.constraint == "subsimplex":
                weights *= np.clip(
                    np.abs(view.y - view.origin).max(0) / np.abs(alphabet).max(), 0, 1
                )
            yield project(weights, family.constraint), view.origin


def _independent_directions(points: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """The mixing directions by symmetric FastICA (Hyvärinen, 1999)."""
    centred = points - points.mean(0)
    variances, axes = np.linalg.eigh(centred.T @ centred / len(points))
    deviations = np.sqrt(np.maximum(variances, ROUNDING * variances[-1] + TINY))
    white = centred @ axes / deviations
    turn = np.linalg.qr(rng.standard_normal((len(axes), len(axes))))[0]
    for _ in range(_ICA_STEPS):
        sources = white @ turn.T
        left, _, right = np.linalg.svd(
            (sources * sources * sources).T @ white / len(white) - _GAUSSIAN_KURTOSIS * turn
        )
        previous, turn = turn, left @ right
        if np.abs((turn * previous).sum(1)).min() > 1 - _ICA_TOLERANCE:
            break
    return (turn * deviations) @ axes.T


def _along(directions: np.ndarray, view: Subspace, family: Family) -> Guess:
    """Weights along these directions, at the lengths that put rows nearest the alphabet."""
    alphabet = family.alphabet
    offset = 0.0
    if family.with_bias:
        offset = alphabet.mean() if family.constraint == "none" else alphabet[0]
    letters = alphabet - offset
    coordinates = view.points @ np.linalg.pinv(directions, ROUNDING)
    probe = coordinates[:: 1 + len(coordinates) // _PROBED_ROWS]
    reach = np.quantile(np.abs(probe), _REACH_QUANTILE, axis=0) / np.abs(letters).max() + TINY
    count = _LENGTHS + _LENGTHS_A_LETTER * min(len(letters), _LENGTHS)
    grid = np.geomspace(_SHORTEST, len(letters) - 0.5, count)
    lengths = np.concatenate([grid, -grid])[:, None] * reach
    scaled = probe / lengths[:, None]
    misses = ((scaled - nearest_letters(scaled, letters)) ** 2).sum(1) * lengths**2
    best = lengths[misses.argmin(0), np.arange(len(directions))]
    return _regress(nearest_letters(coordinates / best, letters) + offset, view, family)


def _regress(sources: np.ndarray, view: Subspace, family: Family) -> Guess:
    design = np.column_stack([sources, np.ones(len(sources))])
    samples, size = view.y.shape[1], design.shape[1]
    gram = (design.T @ design)[None]
    previous = np.zeros((size - 1, samples))
    return solve_with_bias(gram, design.T @ view.y, previous, family.constraint, family.with_bias)
