"""Whether other weights explain the data as well."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from mabs_dask.model.alphabet import nearest_letters
from mabs_dask.model.matching import match, shift
from mabs_dask.model.mixture import Mixture, State
from mabs_dask.model.numbers import BEYOND_CHANCE, ROUNDING, TINY, noise_edge
from mabs_dask.model.patterns.identifiability import (
    MOST_LETTERS,
    nested_pairs,
    without_private_rows,
)
from mabs_dask.model.sums import Moments, Tally
from mabs_dask.model.theory import closest_step
from mabs_dask.notices import Kind, Notice, listed

# A fit is another solution if it differs by this share of the weights' size, and beyond chance.
_DISTINCT = 0.1
# Fitted to noise alone, two equal centres drift apart: in σ², by 1 and by this multiple of what the
# leading direction of noise has over the rest.
_DRIFT = 10
# Noise puts this share of the rows that are expected wrong into patterns that do not occur.
_STRAYING = 0.05
# The bounds on a weight's standard error, and on how near it must come to a constraint.
_MOST_ERROR, _LEAST_SLACK = 0.02, 1e-4


def distance(state: State, other: Mixture) -> float:
    """The RMS difference of two fits' weights if they are different solutions of one m; else 0."""
    ours = state.following
    if other.m != ours.m:
        return 0.0
    found = match(ours.weights, other.weights, signed=ours.family.reversible)
    aligned = replace(ours, weights=other.weights[found.order] * found.signs[:, None])
    large = found.rmse > _DISTINCT * np.sqrt((ours.weights**2).mean())
    return found.rmse if large and shift(ours, aligned, state.moments) > BEYOND_CHANCE else 0.0


def check_identifiable(
    mixture: Mixture, moments: Moments, tally: Tally, sigma: np.ndarray, rival: float | None
) -> Iterator[Notice]:
    alphabet, weights = mixture.family.alphabet, mixture.weights
    whitened = weights / np.sqrt(sigma**2 + mixture.family.least_variance)
    step = closest_step(whitened, alphabet)
    drift = 1 + _DRIFT * (noise_edge(len(sigma), tally.rows) - 1)
    distance = np.linalg.norm(step @ whitened)
    if distance**2 < min(drift, BEYOND_CHANCE**2):
        yield Notice(
            Kind.NOT_IDENTIFIABLE,
            f"patterns that differ in {_components(np.flatnonzero(step).tolist())} give nearly the "
            f"same data ({distance:.2g} times the noise apart)",
            "Add samples in which their proportions differ.",
            components=-1,
        )

    stray = 0.5 + _STRAYING * (tally.doubt - tally.outliers)
    if lacking := without_private_rows(mixture, moments.counts, stray):
        yield Notice(
            Kind.NOT_IDENTIFIABLE,
            f"there are no private variants for {_components(lacking)}, as when clones form a "
            "chain, so other weights can explain the data as well",
            "For a tumour use --structure tree. Otherwise rely on sums of weights along the chain, "
            "or add variants or samples.",
        )
    elif (other := _other_basis(mixture, moments, stray)) is not None:
        yield Notice(
            Kind.NOT_IDENTIFIABLE,
            f"{other} explains the data as well",
            "Add variants in which the components combine differently, or narrow the alphabet or "
            "the constraint.",
        )
    elif rival is not None:
        yield Notice(
            Kind.NOT_IDENTIFIABLE,
            f"a different solution, with weights {rival:.2g} away, is nearly as likely",
            "Add data, and compare fits from other seeds.",
            components=-1,
        )


def _other_basis(mixture: Mixture, moments: Moments, stray: float) -> str | None:
    """Words for other weights within the constraint that give the same centres, if any do."""
    family, weights = mixture.family, mixture.weights
    information = np.maximum(np.einsum("jaa->aj", moments.gram)[:-1], TINY)
    slack = BEYOND_CHANCE * np.sqrt((1 / information).max(0)).clip(max=_MOST_ERROR) + _LEAST_SLACK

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
    ratios = np.unique(letters / letters[:, None])[:MOST_LETTERS]
    census = mixture.patterns.census(moments.counts)
    for ratio in ratios[np.abs(np.abs(ratios) - 1) > ROUNDING]:
        scaled = family.alphabet * ratio
        invalid = ~np.isclose(scaled, nearest_letters(scaled, family.alphabet))
        for i in np.flatnonzero(census.counts @ invalid[census.letters] < stray).tolist():
            if allowed(i, weights[i] / ratio):
                return f"component {i} with its letters times {ratio:g} and its weights over that"
    return None


def _components(numbers: list[int]) -> str:
    return f"component{'s' * (len(numbers) > 1)} {listed(numbers)}"
