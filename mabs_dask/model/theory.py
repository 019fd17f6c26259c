"""The paper's quantities: separation, pattern coverage, exact recovery and the error bounds.

The paper takes the alphabet as 0, 1, a₃, …; any other is brought to that form by a shift and a
scale, which leaves the weights alone and divides σ and the ASB by the first gap, a₂ − a₁.
"""

import numpy as np
from numpy.typing import ArrayLike

from mabs_dask.errors import InputError
from mabs_dask.model.alphabet import AlphabetLike, nearest_letters, parse_alphabet

# Candidates held at once by the branch and bound.
_BATCH = 20_000


def _matrix(values: ArrayLike, name: str) -> np.ndarray:
    matrix = np.asarray(values, float)
    if matrix.ndim != 2 or matrix.size == 0 or not np.isfinite(matrix).all():
        raise InputError(f"{name} must be a finite, non-empty matrix; got shape {matrix.shape}")
    return matrix


def asb(weights: ArrayLike, alphabet: AlphabetLike) -> float:
    """The alphabet separation boundary of ω (m, M): the least distance between two centres, over
    √M. At 0, two patterns give the same data."""
    matrix = _matrix(weights, "weights")
    return float(np.linalg.norm(closest_step(matrix, parse_alphabet(alphabet)) @ matrix)) / (
        matrix.shape[1] ** 0.5
    )


def closest_step(weights: np.ndarray, alphabet: np.ndarray) -> np.ndarray:
    """The difference between the two patterns whose centres are nearest, by branch and bound."""
    m = len(weights)
    if m == 1:
        return np.diff(alphabet).min(keepdims=True)
    steps = np.unique(alphabet - alphabet[:, None])
    triangle = np.zeros((m, m))
    triangle[: min(weights.shape)] = np.linalg.qr(weights.T, mode="r")
    norms = (weights**2).sum(1)
    best = np.eye(m)[norms.argmin()] * np.diff(alphabet).min()
    bound = norms.min() * np.diff(alphabet).min() ** 2

    def descend(level: int, chosen: np.ndarray, costs: np.ndarray) -> None:
        """`chosen` holds the steps of the components after `level`, one candidate a row."""
        nonlocal best, bound
        batch = max(1, _BATCH // len(steps))
        for start in range(0, len(costs), batch):
            part = chosen[start : start + batch]
            gaps = (part @ triangle[level])[:, None] + triangle[level, level] * steps
            totals = costs[start : start + batch, None] + gaps**2
            # A step and its negative are as long, so the first that is not 0 is taken positive.
            untouched = ~part.any(1, keepdims=True)
            allowed = ~untouched | (steps > 0 if level == 0 else steps >= 0)
            parents, picks = np.nonzero((totals < bound) & allowed)
            longer = part[parents]
            longer[:, level] = steps[picks]
            if level > 0:
                descend(level - 1, longer, totals[parents, picks])
            elif len(parents):
                winner = totals[parents, picks].argmin()
                best, bound = longer[winner], totals[parents, picks][winner]

    descend(m - 1, np.zeros((1, m)), np.zeros(1))
    return best


def alpha(sources: ArrayLike, alphabet: AlphabetLike) -> float:
    """α(F): the share of the rows of F (n, m) that its rarest pattern has; 0 if one is absent."""
    matrix, letters = _matrix(sources, "sources"), parse_alphabet(alphabet)
    snapped = nearest_letters(matrix, letters)
    if not np.allclose(matrix, snapped):
        raise InputError("sources has values that are not in the alphabet")
    counts = np.unique(snapped, axis=0, return_counts=True)[1]
    complete = len(counts) == len(letters) ** matrix.shape[1]
    return float(counts.min() / len(matrix)) if complete else 0.0


def recovery_radius(weights: ArrayLike, alphabet: AlphabetLike) -> float:
    """The exact-recovery theorem's ε: a solution at least as well separated, in which every pattern
    occurs and no row of F·ω moves by this much, has the same F and weights within ε/(a₂ − a₁)."""
    matrix, letters = _matrix(weights, "weights"), parse_alphabet(alphabet)
    gap = letters[1] - letters[0]
    delta, largest = asb(matrix, letters) / gap, np.ptp(letters) / gap
    m, samples = matrix.shape
    return float(gap * np.sqrt(samples) * delta * min(delta / 5, 1 / (1 + m * largest)))


def upper_bound(sigma: float, n: int, alpha: float, alphabet: AlphabetLike = "binary") -> float:
    """5σ²/(nλ), for α(F) ≥ λ = `alpha`. In the theorem's regime, CombiMin's largest mean squared
    error over the rows of ω is below this with high probability."""
    _check_setting(sigma, n, alpha)
    letters = parse_alphabet(alphabet)
    return float(5 * (sigma / (letters[1] - letters[0])) ** 2 / (n * alpha)) if alpha else np.inf


def lower_bound(
    sigma: float, n: int, alpha: float, n_components: int, alphabet: AlphabetLike = "binary"
) -> float:
    """σ²/(n(λ + (1 + λ − mλ)·a_k²)): no estimator's worst expected error is below this."""
    _check_setting(sigma, n, alpha)
    letters = parse_alphabet(alphabet)
    gap = letters[1] - letters[0]
    spread = alpha + (1 + alpha - n_components * alpha) * (np.ptp(letters) / gap) ** 2
    return float((sigma / gap) ** 2 / (n * spread))


def _check_setting(sigma: float, n: int, alpha: float) -> None:
    if not (sigma >= 0 and n >= 1 and 0 <= alpha <= 1):
        raise InputError(f"need sigma ≥ 0, n ≥ 1 and 0 ≤ alpha ≤ 1; got {sigma}, {n} and {alpha}")
