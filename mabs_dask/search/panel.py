"""The few lineages of a large panel that one sample needs.

The letters are all given, so there is no pattern to sum over, and the search is for a subset. It
starts from least squares on all lineages, and then drops, adds and exchanges them by the evidence.
One sparse product scores a move for every lineage of the panel at once.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from mabs_dask.kernels.panel import site_terms
from mabs_dask.model.likelihoods.outliers import FIRST_SHARE
from mabs_dask.model.likelihoods.reads import Reads
from mabs_dask.model.likelihoods.reads_update import MOST_ERROR, MOST_OVERDISPERSION, USUAL_ERROR
from mabs_dask.model.mixture import Family, Mixture, State
from mabs_dask.model.numbers import SINGLE_ROUNDING
from mabs_dask.model.patterns.letters import Letters
from mabs_dask.model.sums import Moments
from mabs_dask.model.weights import solve_with_bias
from mabs_dask.search.evidence import evidence

_FAMILY = Family(
    np.array([0.0, 1.0]), "simplex", False, False, True, True, np.zeros(1), np.ones(1), 1e-12
)
# Least squares takes in so many lineages at a time, in so many rounds at most.
_ENTERING, _ROUNDS = 25, 12
# It takes the overdispersion of a hundred templates, and Student's weights with this many degrees.
_FIRST_RHO, _DEGREES = 0.01, 4
# Beyond this share, outliers would stand in for the sites of lineages.
_MOST_OUTLIERS = 0.1
# Below these, the density would lose its digits in float32.
_LEAST_RHO, _LEAST_ERROR = 1e-5, 2e-4
# Sites' worth of belief in the usual error, or in a small panel it could stand in for a lineage.
_ERROR_PRIOR = 200
# Callers list no allele below some fraction, which is iVar's at most. A site without a call then
# says as much as a few reads would, of which this many were due at that fraction.
_HIGHEST_LIMIT, _DUE_AT_LIMIT = 0.03, 1.5
# A new lineage is tried at these shares, and the best few of all such moves are fitted.
_SHARES, _TRIED = np.array([0.005, 0.015, 0.04, 0.1, 0.25]), 8
# A fit takes at most so many steps, and stops when one gains less than so many nats.
_STEPS, _SETTLED = 12, 0.05
# A lineage within this many nats of the one that was chosen cannot be told from it.
_NEAR = 3.0
# The bases of a usual amplicon, whose sites are copied from the same templates.
_AMPLICON = 300


@dataclass(frozen=True)
class Lineages:
    """What one sample holds."""

    members: list[np.ndarray]  # for each component, the lineages that it may be
    weights: np.ndarray  # (m,)
    covariance: np.ndarray  # (m, m)
    centres: np.ndarray  # (sites,)
    outlier: np.ndarray  # (sites,)
    overdispersion: float
    lacking: float  # a share without any of the panel's mutations, if the data call for one


@dataclass(frozen=True, eq=False)
class _Subset:
    chosen: np.ndarray  # (m,): lineages
    weights: np.ndarray  # (m,)
    score: float
    gram: np.ndarray  # (m, m)
    price: float  # the nats that naming these among all lineages costs

    @cached_property
    def evidence(self) -> float:
        m = len(self.chosen)
        noise = Reads(1.0, np.zeros(1))  # the evidence reads only the weights and their sums
        mixture = Mixture(_FAMILY, self.weights[:, None], np.zeros(1), Letters.even(2, m), noise)
        moments = Moments(_bordered(self.gram), np.zeros((m + 1, 1)), None, None, self.score)
        return evidence(State(mixture, moments, self.score, mixture)) - self.price


def find_lineages(
    panel: sparse.csr_array,
    y: np.ndarray,
    depth: np.ndarray,
    positions: np.ndarray,
    background: bool,
) -> Lineages:
    """`panel` is lineages × sites, and each site has reads. The number of lineages stands for the
    `background`, which has no mutation, and is always the last component if it is allowed."""
    search = _Search(panel, y, depth, background)
    best = search.pruned(search.with_noise(search.fitted(*search.least_squares())))
    for _ in range(_ROUNDS * 2):
        best = search.with_noise(best)
        if (better := search.improved(best)) is best:
            break
        best = search.pruned(better)
    return search.described(best, positions)


def _bordered(gram: np.ndarray) -> np.ndarray:
    """With a line for the bias, which there is none of."""
    wider = np.zeros((1, len(gram) + 1, len(gram) + 1))
    wider[0, :-1, :-1] = gram
    return wider


def _solved(gram: np.ndarray, cross: np.ndarray, weights: np.ndarray) -> np.ndarray:
    cross = np.append(cross, 0)[:, None]
    return solve_with_bias(_bordered(gram), cross, weights[:, None], "simplex", False)[0][:, 0]


class _Search:
    def __init__(
        self, panel: sparse.csr_array, y: np.ndarray, depth: np.ndarray, background: bool
    ) -> None:
        self.panel, self.background, self.empty = panel, background, panel.shape[0]
        limit = np.min(y, where=y > 0, initial=_HIGHEST_LIMIT)
        depth = np.where(y > 0, depth, np.minimum(depth, np.ceil(_DUE_AT_LIMIT / limit)))
        self.y, self.depth = y, depth.astype(np.float32)
        self.alt = np.rint(y * depth).astype(np.float32)
        self.set_noise(_FIRST_RHO, USUAL_ERROR, FIRST_SHARE)

    def set_noise(self, rho: float, error: float, outliers: float) -> None:
        self.noise = float(rho), float(error), float(outliers)
        self.null = self.terms(np.zeros((1, len(self.y))))[0, 0]

    def terms(self, centres: np.ndarray, sites: np.ndarray | slice = slice(None)) -> np.ndarray:
        centres = np.ascontiguousarray(centres, np.float32)
        return site_terms(self.alt[sites], self.depth[sites], centres, self.noise)

    def letters(self, chosen: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The sites at which some of these have a mutation, and their letters (m, sites) there."""
        starts, indices = self.panel.indptr, self.panel.indices
        letters = np.zeros((len(chosen), len(self.y)), bool)
        for line, lineage in zip(letters, chosen, strict=True):
            line[indices[starts[lineage] : starts[min(lineage + 1, self.empty)]]] = True
        sites = np.flatnonzero(letters.any(0))
        return sites, letters[:, sites].astype(float)

    def kept(self, chosen: np.ndarray, weights: np.ndarray) -> np.ndarray:
        kept: np.ndarray = (weights > SINGLE_ROUNDING) | ((chosen == self.empty) & self.background)
        return kept

    def least_squares(self) -> tuple[np.ndarray, np.ndarray]:
        """Weighted, on the simplex of all lineages, which enter by their slopes."""
        y, chosen = self.y, np.arange(self.empty, self.empty + self.background)
        centres, weights = np.zeros(len(y)), np.ones(len(chosen))
        for turn in range(_ROUNDS):
            p = ((y + centres) / 2 if turn else y).clip(_FIRST_RHO, 1 - _FIRST_RHO)
            precision = 1 / (p * (1 - p) * (1 / self.depth + _FIRST_RHO))
            if turn:
                precision /= _DEGREES + precision * (y - centres) ** 2
            slopes = self.panel @ (precision * (y - centres)).astype(np.float32)
            entering = np.setdiff1d(np.argsort(-slopes, kind="stable")[:_ENTERING], chosen)
            chosen, weights = np.append(entering, chosen), np.append(0.0 * entering, weights)
            sites, letters = self.letters(chosen)
            weighted = letters * precision[sites]
            weights = _solved(weighted @ letters.T, weighted @ y[sites], weights)
            centres = np.bincount(sites, weights @ letters, len(y)).astype(float)
            chosen, weights = (x[self.kept(chosen, weights)] for x in (chosen, weights))
        return chosen, weights

    def fitted(self, chosen: np.ndarray, weights: np.ndarray) -> _Subset:
        """Fisher scoring of the weights, with a step halved where it does not gain."""
        sites, letters = self.letters(chosen)
        trial, best = weights / weights.sum(), -np.inf
        for _ in range(_STEPS):
            terms = self.terms((trial @ letters)[None], sites)[:, 0]
            gain = (score := float((terms[0] - self.null[sites]).sum(dtype=float))) - best
            if gain > 0:
                weights, best, gram = trial, score, (letters * terms[3]) @ letters.T
            if abs(gain) < _SETTLED:
                break
            if gain > 0:
                trial = _solved(gram, gram @ weights + letters @ terms[2], weights)
            else:
                trial = (trial + weights) / 2
        kept = self.kept(chosen, weights)
        named = np.count_nonzero(chosen[kept] != self.empty)
        price = float(np.log(self.empty / np.arange(1, named + 1)).sum())
        return _Subset(chosen[kept], weights[kept], best, gram[kept][:, kept], price)

    def centres(self, subset: _Subset) -> np.ndarray:
        sites, letters = self.letters(subset.chosen)
        return np.bincount(sites, subset.weights @ letters, len(self.y))

    def with_noise(self, subset: _Subset) -> _Subset:
        centres = self.centres(subset)
        for _ in range(3):
            _, inlier, _, _, slope, information = self.terms(centres[None])[:, 0].astype(float)
            rho, clean = self.noise[0], inlier * (centres == 0)
            # One site's worth of belief in the first value, for a pure sample, which has none.
            step = (slope.sum() + (_FIRST_RHO - rho) / rho**2 / 2) / (
                information.sum() + 1 / rho**2 / 2
            )
            rho = np.clip(rho + step, max(rho / 2, _LEAST_RHO), min(2 * rho, MOST_OVERDISPERSION))
            error = (clean @ self.y + _ERROR_PRIOR * USUAL_ERROR) / (clean.sum() + _ERROR_PRIOR)
            outliers = min((len(inlier) - inlier.sum() + 1) / (len(inlier) + 1), _MOST_OUTLIERS)
            self.set_noise(rho, np.clip(error, _LEAST_ERROR, MOST_ERROR), outliers)
        return self.fitted(subset.chosen, subset.weights)

    def pruned(self, subset: _Subset) -> _Subset:
        """Drops the lineage of least worth, while that raises the evidence."""
        while len(subset.chosen) > 1:
            covariance, weights = _covariance(subset.gram), subset.weights
            worth = weights**2 / covariance.diagonal()
            worth[subset.chosen == self.empty] = np.inf
            for a in np.argsort(worth)[: min(_TRIED // 2, np.isfinite(worth).sum())]:
                rest = weights - covariance[a] * weights[a] / covariance[a, a]
                smaller = self.fitted(np.delete(subset.chosen, a), np.delete(rest, a).clip(1e-4))
                if smaller.evidence > subset.evidence:
                    subset = smaller
                    break
            else:
                break
        return subset

    def gains(self, subset: _Subset, taken: np.ndarray) -> np.ndarray:
        """(lineages, K): what the log likelihood gains if a lineage gets the shares `taken` (K, m)
        from the components. It is exact, since each site has one of only two centres."""
        sites, letters = self.letters(subset.chosen)
        shares, places = np.unique(taken.sum(1), return_inverse=True)
        mutated = (self.terms(np.repeat(shares[:, None], len(self.y), 1))[0] - self.null)[places]
        left = (subset.weights - taken) @ letters
        without = self.terms(left, sites)[0]
        mutated[:, sites] = self.terms(left + shares[places, None], sites)[0] - without
        lost = (without - self.null[sites]).sum(1) - subset.score
        gains: np.ndarray = self.panel @ np.ascontiguousarray(mutated.T) + lost
        return gains

    def improved(self, subset: _Subset) -> _Subset:
        """The best fit in which a lineage takes a component's share or part of it, if any gains."""
        weights, m = subset.weights, len(subset.chosen)
        parts = [
            x * line for a, line in enumerate(np.eye(m)) for x in _SHARES[weights[a] > _SHARES]
        ]
        taken = np.vstack([np.diag(weights), *parts, np.outer(_SHARES, weights)])
        gains = self.gains(subset, taken)
        gains[subset.chosen[subset.chosen != self.empty]] = -np.inf
        gains[:, m:] -= np.log(self.empty / (m + 1))  # an exchange names no more lineages
        best, tried = subset, set()
        for move in np.argsort(-gains.max(0), kind="stable"):
            lineage = gains[:, move].argmax()
            if (key := (lineage, min(move, m))) in tried or np.isinf(gains[lineage, move]):
                continue
            tried.add(key)
            chosen = np.append(lineage, subset.chosen)
            shares = np.append(taken[move].sum(), weights - taken[move])
            other = self.fitted(*(x[self.kept(chosen, shares)] for x in (chosen, shares)))
            if move >= m and other.evidence > subset.evidence - 2 * _NEAR - np.log(self.empty):
                other = self.pruned(other)  # it may stand in for two
            if other.evidence > max(best.evidence, subset.evidence + 10 * _SETTLED):
                best = other
            if len(tried) == _TRIED:
                break
        return best

    def covariance(self, subset: _Subset, positions: np.ndarray) -> np.ndarray:
        """The sandwich, in which two sites share their templates as likely as an amplicon."""
        sites, letters = self.letters(subset.chosen)
        order = np.argsort(positions[sites], kind="stable")
        sites, letters = sites[order], letters[:, order]
        at, centres = positions[sites], subset.weights @ letters
        weighted = letters * self.terms(centres[None], sites)[3, 0]
        deviations, shared = letters - centres, np.zeros_like(subset.gram)
        for step in range(1, len(sites)):
            if not (together := (1 - (at[step:] - at[:-step]) / _AMPLICON).clip(0)).any():
                break
            together *= subset.weights @ (deviations[:, step:] * deviations[:, :-step])
            shared += (weighted[:, step:] * self.noise[0] * together) @ weighted[:, :-step].T
        alone = _covariance(subset.gram)
        values, axes = np.linalg.eigh(alone + alone @ (shared + shared.T) @ alone)
        covariance: np.ndarray = axes * values.clip(0) @ axes.T
        return covariance

    def described(self, subset: _Subset, positions: np.ndarray) -> Lineages:
        near = self.gains(subset, np.diag(subset.weights)) > -_NEAR
        members = [
            np.union1d(np.flatnonzero(near[:, a]) if lineage < self.empty else [], [lineage])
            for a, lineage in enumerate(subset.chosen)
        ]
        centres = self.centres(subset)
        found = Lineages(
            [x.astype(int) for x in members],
            subset.weights / subset.weights.sum(),
            self.covariance(subset, positions),
            centres.astype(np.float32),
            self.terms(centres[None])[1, 0] < 1 / 2,
            float(self.noise[0]),
            0.0,
        )
        if self.background:
            return found
        # The noise has widened to take up what is lacking, so it is fitted again.
        before = subset.evidence + self.null.sum(dtype=float)
        wider = self.fitted(np.append(subset.chosen, self.empty), np.append(subset.weights, 0.1))
        wider = self.with_noise(self.with_noise(wider))
        if wider.evidence + self.null.sum(dtype=float) < before + 3 * _NEAR:
            return found
        return replace(found, lacking=float(wider.weights[wider.chosen == self.empty].sum()))


def _covariance(gram: np.ndarray) -> np.ndarray:
    """Of weights that sum to 1, under a faint prior."""
    free = np.linalg.inv(gram + np.eye(len(gram)))
    covariance: np.ndarray = free - np.outer(free.sum(0), free.sum(0)) / free.sum()
    return covariance
