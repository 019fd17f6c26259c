"""One step on one block, for a pattern set without a table, under either likelihood."""

from dataclasses import dataclass
from functools import reduce
from operator import add
from typing import Any

import numpy as np

from mabs_dask.kernels.letters.field import Spreads, spread
from mabs_dask.kernels.letters.gaussian import GaussianTile
from mabs_dask.kernels.letters.gram import add_grams
from mabs_dask.kernels.letters.noise import Scored, TileNoise
from mabs_dask.kernels.letters.posteriors import MeanField
from mabs_dask.kernels.letters.reads import ReadsTile
from mabs_dask.kernels.table import unpack
from mabs_dask.kernels.vector import f32
from mabs_dask.model.cells import Cells
from mabs_dask.model.likelihoods.gaussian import Gaussian
from mabs_dask.model.likelihoods.outliers import MOST_GAIN, OutlierSums
from mabs_dask.model.likelihoods.reads import Reads
from mabs_dask.model.mixture import Mixture
from mabs_dask.model.numbers import SINGLE_ROUNDING
from mabs_dask.model.patterns.letters import LetterSums
from mabs_dask.model.sums import Labels, Moments, SparseMoments, Sums
from mabs_dask.model.support import Support, choose_support
from mabs_dask.model.threads import side_by_side

_TILES: dict[type, Any] = {Gaussian: GaussianTile, Reads: ReadsTile}
# A tile has about this many cells and letters, and enough rows for the Gram matrices to vectorise.
_TILE_ENTRIES, _LEAST_ROWS = 2**18, 64
# Each piece of a step that may have a thread has large sums of its own, so they are few.
_PIECES = 4
# A smaller responsibility is lost in the rounding of the sums.
_NEGLIGIBLE = 1e-6
_IMPOSSIBLE = float(np.finfo(f32).min)


@dataclass(frozen=True)
class _TileSums(Sums):
    letters: LetterSums
    noise: Any
    log_likelihood: float


class _Weights:
    """The sums for the next weights. They are large, so tiles add to them in place."""

    def __init__(self, mixture: Mixture, chosen: Support | None) -> None:
        (m, samples), self.mixture, self.chosen = mixture.weights.shape, mixture, chosen
        self.support = self.chosen or Support.full(m, samples)
        width = self.support.components.shape[1]
        self.packed = np.zeros((samples, (width + 1) * (width + 2) // 2))
        self.slope, self.information = np.zeros((m + 1, samples)), np.zeros((m, samples))

    def moments(self, sums: _TileSums) -> Moments:
        mixture, support = self.mixture, self.support
        lowest, width = mixture.family.alphabet[0], support.components.shape[1]
        packed, diagonal = self.packed.T.copy(), np.arange(1, width + 1).cumsum() - 1
        packed[diagonal] += support.gathered(self.information)
        packed[diagonal] *= 1 + SINGLE_ROUNDING  # equal known components must not make it singular
        rest = sums.letters, sums.noise, sums.log_likelihood
        if self.chosen is None:
            gram, cross = unpack(packed, self.slope, lowest, mixture.coefficients)
            return Moments(gram, cross, *rest)
        nothing = np.zeros((width + 1, packed.shape[1]))
        slope = np.concatenate([self.slope[:-1] + lowest * self.slope[-1], self.slope[-1:]])
        return SparseMoments(unpack(packed, nothing, lowest, nothing)[0], slope, *rest, support)


def letters_step(cells: Cells, mixture: Mixture, weight: np.ndarray) -> tuple[Moments, Labels]:
    field = MeanField(mixture)
    support = choose_support(mixture.weights, mixture.promise, mixture.family.constraint)
    n, (m, samples), k = len(cells), mixture.weights.shape, len(field.letters)
    extras: dict[str, np.ndarray] = {"entry_confidence": np.empty((n, m), f32)}
    if isinstance(mixture.noise, Reads):
        extras["stray"] = np.zeros(n, f32)
    pattern = np.empty((n, m), np.min_scalar_type(k - 1))
    labels = Labels(pattern, np.empty(n, f32), np.empty(n, bool), extras)
    height = max(_TILE_ENTRIES // (samples + m * k) // len(field.tried), _LEAST_ROWS)
    tiles = [slice(first, first + height) for first in range(0, max(n, 1), height)]
    weight = weight if len(weight) else np.ones(n, f32)
    kind = _TILES[type(mixture.noise)]

    def run(group: list[slice]) -> Moments:
        weights = _Weights(mixture, support)
        with np.errstate(over="ignore", invalid="ignore"):  # junk beyond float32 is an outlier
            parts = (
                _tile(kind(mixture.noise, field, cells[x]), weight[x], labels[x], weights)
                for x in group
            )
            return weights.moments(reduce(add, parts))

    field.columns  # noqa: B018 - once, and not by each thread
    size = -(-len(tiles) // _PIECES)
    groups = [tiles[first : first + size] for first in range(0, len(tiles), size)]
    return reduce(add, side_by_side(run, groups)), labels


def _tile(noise: TileNoise, weight: np.ndarray, labels: Labels, weights: _Weights) -> _TileSums:
    """Fills `labels`, and adds to `weights`."""
    scored, family, rows = noise.scored(), noise.field.mixture.family, len(weight)
    row = np.concatenate([part.posteriors.rows.row for part in scored])
    score = np.concatenate([part.score for part in scored]).astype(float)
    score = np.nan_to_num(score, nan=_IMPOSSIBLE, neginf=_IMPOSSIBLE)
    best, winner = np.full(rows, -np.inf), np.empty(rows, np.intp)
    np.maximum.at(best, row, score)
    leading = np.flatnonzero(score == best[row])
    winner[row[leading]] = leading
    odds = np.exp(score - best[row])
    total = np.bincount(row, odds, rows)
    chance = odds / total[row]
    inside = best if family.hard else best + np.log(total)
    both = np.logaddexp(inside, noise.far) if family.outliers else inside
    inlier = np.exp(inside - both)
    sureness = _label(scored, row, chance, winner, labels)
    labels.confidence[:] *= inlier
    labels.outlier[:] = inlier < 0.5
    labels.extras["entry_confidence"][:] = sureness * inlier[:, None]
    labels.extras["entry_confidence"][:, : family.known][noise.given >= 0] = 1

    if family.hard:
        chance = 1.0 * (winner[row] == np.arange(len(row)))
    share = weight * inlier
    resp = (np.where(chance > _NEGLIGIBLE, chance, 0) * share[row]).astype(f32)
    ends = np.cumsum([len(part.score) for part in scored])[:-1]
    sums = [_add(noise, *x, weights) for x in zip(scored, np.split(resp, ends), strict=True)]
    seen, due, kl, products = (reduce(add, x) for x in zip(*sums, strict=True))
    uniform = (labels.pattern == 0).all(1) | (labels.pattern == len(family.alphabet) - 1).all(1)
    letters = LetterSums(
        *(float(share.sum()), float(share @ uniform), seen, due, kl),
        doubt=share @ (1 - sureness),
        products=products,
    )
    outside = weight - share
    outliers = OutlierSums(
        float(outside.sum()), float(weight @ np.minimum(both - inside, MOST_GAIN))
    )
    own = noise.sums(outliers, share.astype(f32), outside)
    return _TileSums(letters, own, float(weight @ both))


def _label(
    scored: list[Scored], row: np.ndarray, chance: np.ndarray, winner: np.ndarray, labels: Labels
) -> np.ndarray:
    """Fills `labels` as if no row were an outlier, and returns each entry's confidence."""
    q = np.concatenate([part.posteriors.rows.q for part in scored])
    best, top = np.zeros(labels.pattern.shape, labels.pattern.dtype), q[winner, :, 0]
    for letter in range(1, q.shape[2]):  # NumPy is slow along a short last axis
        other = q[winner, :, letter]
        best[other > top], top = letter, np.maximum(top, other)
    labels.pattern[:] = best
    if len(row) > len(winner):
        agreeing = np.take_along_axis(q, best[row, :, None], 2)[..., 0]
        top = np.column_stack([np.bincount(row, chance * x) for x in agreeing.T])
        labels.confidence[:] = np.bincount(row, chance * agreeing.prod(1)).clip(0, 1)
    else:
        labels.confidence[:] = top.prod(1)
    if "stray" in labels.extras:
        stray = np.concatenate([np.full(len(part.score), part.stray) for part in scored])
        labels.extras["stray"][:] = np.bincount(row, chance * stray, len(winner))
    sureness: np.ndarray = np.minimum(top, 1)
    return sureness


def _add(noise: TileNoise, part: Scored, resp: np.ndarray, weights: _Weights) -> tuple[Any, ...]:
    """Adds one part to the noise's sums and to `weights`, and returns its other sums."""
    columns, density, rows, scale, _ = part.posteriors
    working, pull = noise.working(part, resp)
    variance, support = np.zeros_like(pull), weights.support
    if rows.unsure.any():
        out = Spreads(pull, variance, weights.slope[:-1], weights.information)
        spread(columns, density, rows, scale, resp, working, out)
    noise.add(part, resp, working, pull, variance)

    kept = np.flatnonzero(resp) if not resp.all() else slice(None)
    q, prior, share = rows.q[kept], rows.prior[kept], resp[kept]
    lines = np.ones((q.shape[1] + 1, len(q)), f32)
    lines[:-1] = rows.mean[kept].T
    weights.slope += lines @ pull[kept]
    turned = np.ascontiguousarray(working[kept].T)
    add_grams(lines, turned, support.components, support.sizes, weights.packed)
    tiny = np.finfo(f32).tiny
    kl = np.tensordot(share, q * np.log((q + tiny) / (prior + tiny)), 1).sum(1)
    sums = (
        np.tensordot(share, q, 1),
        np.tensordot(share, prior, 1),
        kl,
        lines * share @ lines.T,
    )
    return tuple(x.astype(float) for x in sums)
