"""How far a fit can be trusted, in figures and in sentences that say what to do."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from mabs_dask.model.alphabet import nearest_letters, patterns
from mabs_dask.model.climb import shift
from mabs_dask.model.identifiability import nested_pairs, without_private_rows
from mabs_dask.model.matching import match
from mabs_dask.model.mixture import Labels, Mixture, Moments, Sample, Tally
from mabs_dask.model.moves import main_spread
from mabs_dask.model.sketch import Survey
from mabs_dask.model.subspace import observed_values
from mabs_dask.model.theory import closest_step
from mabs_dask.model.update import State, assess

# A rival within this many nats is about as likely as the fit.
_NEAR = 3.0


def check_input(survey: Survey, n: int, alphabet: np.ndarray, constraint: str) -> Iterator[str]:
    """Signs that the values are not what the settings take them for."""
    samples = len(survey.cells)
    if samples >= max(50, 5 * n):
        yield (
            f"Check the input: it has {n} variants and {samples} samples. If the samples are in "
            "rows, use --transpose."
        )
    if (empty := np.flatnonzero(survey.cells == 0)).size:
        yield (
            f"Check the input: nothing is observed in sample column {_listed(empty + 1)}, so the "
            "weights there mean nothing. Leave it out with --samples."
        )
    if constraint == "none":
        return
    low, high = alphabet[0], alphabet[-1]
    if constraint == "subsimplex":
        low, high = min(low, 0), max(high, 0)
    y = observed_values(survey.sample.thinned(2000))
    if np.isnan(y).all():
        return
    # Row means lose the noise, and their quantiles the stray rows.
    levels = np.nanmean(y[~np.isnan(y).all(1)], axis=1)
    bottom, top = np.quantile(levels, [0.1, 0.9])
    slack = (high - low) / 2 + 2 * np.sqrt(np.median(survey.variances) / samples)
    span = f"most rows lie between {bottom:.3g} and {top:.3g}"
    if top > high + slack or bottom < low - slack:
        yield (
            f"Check the input: {span}, but mixtures of this alphabet lie between {low:g} and "
            f"{high:g}. For percentages use --percent; otherwise change the alphabet or the "
            "constraint."
        )
    elif np.nanmax(np.abs(y)) < 0.05 * np.abs(alphabet[alphabet != 0]).min():
        yield (
            f"Check the input: {span}, far below the alphabet's values, so the weights will be "
            "tiny. Give the alphabet on the scale of the data."
        )


def noise_levels(mixture: Mixture, sample: Sample, labels: Labels) -> np.ndarray:
    """(M,): the root mean variance of each sample's observed cells."""
    means = patterns(mixture.family.alphabet, mixture.m, labels.codes) @ mixture.weights
    variance = mixture.variance(means + mixture.bias, sample.depth, floored=False)
    seen = sample.seen
    return np.sqrt((variance * seen).sum(0) / np.maximum(seen.sum(0), 1))


def find_rival(finalists: list[State]) -> float | None:
    """How far the weights of a different, nearly as likely solution are from the best one's."""
    best = finalists[0]
    for other in finalists[1:]:
        ours, theirs = best.following, other.following
        found = match(ours.weights, theirs.weights, signed=ours.family.reversible)
        aligned = replace(ours, weights=theirs.weights[found.order] * found.signs[:, None])
        distinct = found.rmse > 0.1 * np.sqrt((ours.weights**2).mean())
        if other.score > best.score - _NEAR and distinct and shift(ours, aligned, best.moments) > 4:
            return found.rmse
    return None


def check_identifiable(
    mixture: Mixture, moments: Moments, tally: Tally, sigma: np.ndarray, rival: float | None
) -> Iterator[str]:
    alphabet, weights = mixture.family.alphabet, mixture.weights
    n, samples = tally.counts.sum() + tally.outliers, weights.shape[1]
    whitened = weights / np.sqrt(sigma**2 + mixture.family.least_variance)
    step = closest_step(whitened, alphabet)
    # Fitted to noise alone, two equal centres drift apart by about this much.
    drift = 1 + 10 * ((1 + np.sqrt(samples / n)) ** 2 - 1)
    distance = np.linalg.norm(step @ whitened)
    if distance**2 < min(drift, 16):
        yield (
            f"Not identifiable: patterns that differ in {_components(np.flatnonzero(step))} "
            f"give nearly the same data ({distance:.2g} σ apart; the ASB is near 0). Use fewer "
            "components, or add samples in which their proportions differ."
        )

    # Noise puts a few rows into patterns that do not occur.
    stray = 0.5 + 0.05 * (tally.doubt - tally.outliers)
    if lacking := without_private_rows(mixture, moments.counts, stray):
        yield (
            f"Not identifiable: there are no private variants for {_components(lacking)}, as when "
            "clones form a chain, so other weights can explain the data as well. Rely on sums of "
            "weights along the chain, or add variants or samples."
        )
    elif (other := _other_basis(mixture, moments, stray)) is not None:
        yield (
            f"Not identifiable: {other} explains the data as well. Add variants in which the "
            "components combine differently, or narrow the alphabet or the constraint."
        )
    elif rival is not None:
        yield (
            f"Not identifiable: a different solution, with weights {rival:.2g} away, is nearly as "
            "likely. Use fewer components or add data, and compare fits from other seeds."
        )


def _other_basis(mixture: Mixture, moments: Moments, stray: float) -> str | None:
    """Words for other weights within the constraint that give the same centres, if any do."""
    family, weights = mixture.family, mixture.weights
    information = np.maximum(np.einsum("jaa->aj", moments.gram)[:-1], 1e-300)
    slack = 4 * np.sqrt((1 / information).max(0)).clip(max=0.02) + 1e-4

    def allowed(index: int, row: np.ndarray) -> bool:
        excess = weights.sum(0) - weights[index] + row - 1
        if family.constraint == "simplex":
            excess = np.abs(excess)
        return family.constraint == "none" or bool((np.maximum(-row, excess) <= slack).all())

    for i, j, sign in nested_pairs(mixture, moments.counts, stray):
        if allowed(i, weights[i] + sign * weights[j]):
            action = "adding" if sign > 0 else "subtracting"
            return f"{action} component {j} {'to' if sign > 0 else 'from'} component {i}"
    letters = family.alphabet[family.alphabet != 0]
    ratios = [x for x in np.unique(letters / letters[:, None])[:256] if abs(abs(x) - 1) > 1e-9]
    table = patterns(family.alphabet, mixture.m)
    for ratio in ratios:
        scaled = table * ratio
        lost = moments.counts @ ~np.isclose(scaled, nearest_letters(scaled, family.alphabet))
        for i in np.flatnonzero(lost < stray).tolist():
            if allowed(i, weights[i] / ratio):
                return f"component {i} with its letters times {ratio:g} and its weights over that"
    return None


def check_fit(mixture: Mixture, sample: Sample, labels: Labels, tally: Tally) -> Iterator[str]:
    n = tally.counts.sum() + tally.outliers
    if tally.outliers > max(0.05 * n, 2):
        yield (
            f"Poor fit: {tally.outliers / n:.0%} of the variants fit no pattern. Try more "
            "components or a larger alphabet, or leave out sites with copy-number changes."
        )
    means = patterns(mixture.family.alphabet, mixture.m, labels.codes) @ mixture.weights
    means += mixture.bias
    residuals = np.nan_to_num(observed_values(sample) - means)[~labels.outlier]
    rows, samples = residuals.shape
    if rows and samples > 2:
        levels = np.sqrt((residuals**2).mean(0))
        scaled = residuals / (
            levels + 0.1 * levels.mean() + 1e3 * mixture.family.least_variance**0.5
        )
        leading, mean = (main_spread(scaled) ** 2).sum(), (scaled**2).mean()
        rest = (mean * samples - leading) / (samples - 1)
        if leading > 2.5 * (1 + np.sqrt(samples / rows)) ** 2 * rest and mean > 0.01:
            yield (
                f"Poor fit: the residuals are not noise; one direction holds "
                f"{leading / (mean * samples):.0%} of them. Try more components, another alphabet "
                "or constraint, or --bias."
            )
    if tally.doubt - tally.outliers > 0.6 * n:
        yield (
            f"Poor fit: the noise is so large that {tally.doubt / n:.0%} of the rows of the "
            "sources are expected to have a wrong entry. Filter them by confidence, or add samples."
        )


def check_two_steps(mixture: Mixture, moments: Moments, tally: Tally) -> Iterator[str]:
    """Whether the clusters were the K patterns, as CombiMin takes them to be."""
    refitted = tally.rmse(mixture, assess(mixture, moments).following)
    slack = 1e3 * mixture.family.least_variance**0.5
    if not tally.counts.all() or tally.rmse(mixture, mixture) > 1.05 * refitted + slack:
        yield (
            f"Poor fit: combimin needs all {len(tally.counts)} patterns to occur and to cluster "
            "cleanly, and here they do not. Use method em."
        )


def _components(numbers: np.ndarray | list[int]) -> str:
    return f"component{'s' * (len(numbers) > 1)} {_listed(numbers)}"


def _listed(numbers: np.ndarray | list[int]) -> str:
    words = [str(number) for number in numbers[:8]]
    if len(numbers) > 8:
        words.append(f"{len(numbers) - 8} more")
    return words[0] if len(words) == 1 else f"{', '.join(words[:-1])} and {words[-1]}"
