"""Fits with other components, each with a guess at its sources."""

from dataclasses import dataclass, replace

import numpy as np

from mabs_dask.model.cells import Cells
from mabs_dask.model.letters.spectrum import Spectrum, extremes, spectrum_of
from mabs_dask.model.letters.worth import Worth
from mabs_dask.model.mixture import Mixture, State
from mabs_dask.model.numbers import SINGLE_ROUNDING
from mabs_dask.model.patterns.letters import Letters
from mabs_dask.model.sums import Labels
from mabs_dask.model.weights import solve_with_bias

# Residual directions that are looked for at once: at most these, and one for this many samples.
_DIRECTIONS, _SAMPLES_A_DIRECTION = 24, 5
# Each cell's variance gains this share of the mean one, and a residual counts as at most this many
# deviations, so that a few cells do not make a direction.
_QUIET, _CLIPPED = 0.2, 4.0
# More outliers than this share may be the variants of a missing component.
_JUNK = 0.01
# An unknown component may be a known one if it has this share of its given letters.
_AGREEING = 0.95
# This quantile of a sample's residuals is about the weight of the component that it lacks.
_REACH = 0.9
# A new component starts with at most this share of a sample, and not where it has far less than in
# its main one.
_MOST_SHARE, _FAINT = 0.6, 0.1
# Two sure letters that differ count as this unlikely under one component; float32 shows no less.
_CONFLICT = 1e-7


@dataclass(frozen=True)
class Draft:
    mixture: Mixture
    sources: np.ndarray | None = None  # (rows, m), not always letters


@dataclass(frozen=True)
class Fit:
    state: State
    labels: Labels
    worth: Worth

    @property
    def mixture(self) -> Mixture:
        return self.state.following

    @property
    def m(self) -> int:
        return self.mixture.m

    @property
    def draft(self) -> Draft:
        return Draft(self.mixture, self.mixture.sources(self.labels).astype(np.float32))


@dataclass(frozen=True)
class Leftover:
    """The residuals of a fit."""

    residuals: np.ndarray  # (rows, M), 0 where unobserved
    deviation: np.ndarray  # (M,): of a sample's cells
    spectrum: Spectrum  # of the standardised ones

    @property
    def lacking(self) -> int:
        """How many components they suggest. Few samples leave too little noise to compare with."""
        return min(self.spectrum.rank, max(len(self.deviation) // _SAMPLES_A_DIRECTION, 1))


def has_strays(labels: Labels) -> bool:
    return bool((~labels.ordinary & ~labels.outlier).mean() >= _JUNK)


def leftover(
    mixture: Mixture, labels: Labels, cells: Cells, rng: np.random.Generator, strays: bool = False
) -> Leftover:
    """`strays` says whether the rows with stray reads count."""
    noise = mixture.noise
    centres, seen = mixture.centres(labels), cells.seen
    counts = np.where(labels.outlier, labels.outlier.mean() >= _JUNK, labels.ordinary | strays)
    seen &= counts[:, None]
    variance = noise.variance(centres, cells)
    if noise.known:  # a sample that lacks a component must not pass for a noisy one
        variance *= np.minimum(np.median(noise.levels) / noise.levels, 1)
    deviation = np.sqrt(variance + _QUIET * variance.mean()) + mixture.family.negligible
    residuals = np.where(seen, cells.y - noise.mean(centres), 0).astype(np.float32)
    counted = seen * noise.telling(centres) / deviation
    scaled, due = (residuals * counted).clip(-_CLIPPED, _CLIPPED), variance * counted**2
    for axis in (0, 1):  # so that noise alone would be as large in every row and every sample
        level = due.mean(axis, keepdims=True) + _QUIET * due.mean() + SINGLE_ROUNDING
        scaled, due = scaled / np.sqrt(level), due / level
    spectrum = spectrum_of(scaled.astype(np.float32), _DIRECTIONS, rng)
    return Leftover(residuals, np.median(deviation, 0), spectrum)


def grown(fit: Fit, left: Leftover, count: int, skipped: int = 0) -> Draft:
    """A new component for each of the samples that span the residuals, after the first few."""
    mixture, sources = fit.mixture, fit.draft.sources
    family, alphabet, weights = mixture.family, mixture.family.alphabet, mixture.weights
    assert sources is not None
    loadings = left.spectrum.samples[: max(left.spectrum.rank, count + skipped)]
    chosen = np.array(extremes(loadings, count + skipped)[skipped:])
    products = loadings[:, chosen].T @ loadings
    shares = products / (products[np.arange(count), chosen, None] + SINGLE_ROUNDING)
    shares *= left.deviation / left.deviation[chosen, None]
    residuals = left.residuals[:, chosen]
    reach = np.quantile(np.abs(residuals), _REACH, axis=0) / np.ptp(alphabet) + family.negligible
    if family.constraint == "none":
        new = 2 * reach[:, None] * shares
        guess = alphabet.mean() + residuals / (2 * reach)
    else:
        reach = np.minimum(reach, _MOST_SHARE)
        new = reach[:, None] * np.where(shares > _FAINT, np.minimum(shares, 1 / _MOST_SHARE), 0)
        new *= np.minimum(_MOST_SHARE / np.maximum(new.sum(0), SINGLE_ROUNDING), 1)
        guess = sources @ weights[:, chosen] + residuals / reach
        weights = weights * np.minimum(1, (1 - new.sum(0)) / (weights.sum(0) + SINGLE_ROUNDING))
    tilt = np.concatenate([_tilt(mixture), np.ones((count, len(alphabet)))])
    larger = replace(
        mixture, weights=np.concatenate([weights, new]), patterns=Letters(tilt), promise=None
    )
    guess = guess.clip(alphabet[0], alphabet[-1])
    return Draft(larger, np.concatenate([sources, guess], 1, dtype=np.float32))


def dispensable(fit: Fit) -> tuple[np.ndarray, np.ndarray]:
    """Components that could go together, the least worth first, and about what each is worth.

    One may add little, or else have the letters of another, which could then take its weights.
    """
    known, counts, labels = fit.mixture.family.known, fit.state.moments.counts, fit.labels
    products, k = counts.products[:-1, :-1], len(fit.mixture.family.alphabet)
    own = products.diagonal()
    nearest = (own + own[:, None] - 2 * products + np.diag(np.full(fit.m, np.inf))).argmin(1)
    sure = labels.extras["entry_confidence"][~labels.outlier].astype(float)
    letters, other = labels.pattern[~labels.outlier], sure[:, nearest]
    same = np.where(
        letters == letters[:, nearest],
        sure * other + (1 - sure) * (1 - other) / (k - 1),
        (sure * (1 - other) + (1 - sure) * other) / (k - 1),
    )
    saved = np.where(
        nearest < known, counts.surprise, np.minimum(counts.surprise, counts.surprise[nearest])
    )
    worth = np.minimum(fit.worth.components, -np.log(same + _CONFLICT).sum(0) - saved)
    told = counts.surprise > _FAINT * counts.surprise.max()  # the data say something of its letters
    chosen: list[int] = []
    for a in np.lexsort((fit.worth.components, worth)).tolist():
        # Of two that imitate each other, one must stay.
        heirs = [nearest[b] for b in chosen if told[b]]
        if a >= known and not (told[a] and (nearest[a] in chosen or a in heirs)):
            chosen.append(a)
    chosen = chosen[: fit.m - 1]
    return np.array(chosen, int), worth[chosen]


def without(fit: Fit, gone: np.ndarray) -> Draft:
    """Their weights go to the components whose letters imitate theirs best."""
    mixture, sources, products = fit.mixture, fit.draft.sources, fit.state.moments.counts.products
    family, kept = mixture.family, np.setdiff1d(np.arange(fit.m), gone)
    assert sources is not None
    wider, lowest = np.append(kept, fit.m), np.eye(fit.m + 1)
    lowest[:-1, -1] = family.alphabet[0]
    products = lowest @ products @ lowest.T
    first = np.eye(len(kept))[:, products[kept][:, gone].argmax(0)]
    heirs, offset = solve_with_bias(
        products[wider][:, wider][None],
        products[wider][:, gone],
        first,
        family.constraint,
        family.with_bias,
    )
    if family.constraint != "none":  # a long tail of heirs would fill the samples' supports
        main = np.where(heirs >= _FAINT * heirs.max(0), heirs, 0)
        heirs = main * heirs.sum(0) / (main.sum(0) + SINGLE_ROUNDING**2)
    smaller = replace(
        mixture,
        weights=mixture.weights[kept] + heirs @ mixture.weights[gone],
        bias=mixture.bias + offset @ mixture.weights[gone],
        patterns=Letters(_tilt(mixture)[kept]),
        promise=None if mixture.promise is None else mixture.promise[kept],
    )
    return Draft(smaller, np.ascontiguousarray(sources[:, kept]))


def recognised(fit: Fit, cells: Cells) -> Draft | None:
    """With an unknown component put in the place of a known one that has the same letters, as far
    as they are given."""
    mixture, sources, known = fit.mixture, fit.draft.sources, fit.mixture.family.known
    if cells.known is None or sources is None or fit.m == known:
        return None
    letters = mixture.family.alphabet.astype(np.float32)
    agreeing, cases = np.zeros((known, fit.m - known)), np.zeros((known, 1))
    for letter in letters:  # each letter counts alike, since most sites may have the lowest
        given = (cells.known == letter).astype(np.float32)
        count = given.sum(0)[:, None]
        agreeing += given.T @ (sources[:, known:] == letter) / np.maximum(count, 1)
        cases += count > 0
    agreeing /= np.maximum(cases, 2)
    a, b = np.unravel_index(agreeing.argmax(), agreeing.shape)
    if agreeing[a, b] < _AGREEING:
        return None
    kept, weights = np.delete(np.arange(fit.m), known + b), mixture.weights.copy()
    weights[a] += weights[known + b]
    sources[:, a] = sources[:, known + b]
    patterns = Letters(_tilt(mixture)[kept])
    smaller = replace(mixture, weights=weights[kept], patterns=patterns, promise=None)
    return Draft(smaller, np.ascontiguousarray(sources[:, kept]))


def _tilt(mixture: Mixture) -> np.ndarray:
    assert isinstance(mixture.patterns, Letters)
    return mixture.patterns.tilt
