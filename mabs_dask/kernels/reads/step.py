"""One step on one block of read counts.

A tile of rows goes through the classes of site in the order of their stray shares, and a row leaves
once a class suits it far worse than an earlier one. In each class its likely patterns are found
cheaply and scored exactly. The sums are those of Fisher scoring: a cell's working value is its
centre plus its slope over its weight.
"""

import math
from dataclasses import dataclass
from functools import reduce
from operator import add

import numpy as np

from mabs_dask.kernels.reads.candidates import Candidates, Finder
from mabs_dask.kernels.reads.pairs import score_pairs, sum_pairs
from mabs_dask.kernels.reads.records import ClassSums, Counts, SiteClass, Slopes, Zeros
from mabs_dask.kernels.reads.rows import count_reads, likeliest, relative_odds, row_maxima, survive
from mabs_dask.kernels.table import Centres, centres_of
from mabs_dask.kernels.vector import NANOSECOND, f32
from mabs_dask.model.cells import Cells
from mabs_dask.model.likelihoods.erasure import DEPTHS, OVERDISPERSIONS, SHARES, ZERO_NODES
from mabs_dask.model.likelihoods.outliers import MOST_GAIN, OutlierSums
from mabs_dask.model.likelihoods.reads import STRAY, Reads, ReadSums, Scoring
from mabs_dask.model.mixture import Mixture
from mabs_dask.model.numbers import TINY
from mabs_dask.model.sums import Labels, Moments

# Enough cells to dwarf the calls between stages, and few enough for their slopes to stay in cache.
_TILE_CELLS = 2**16
# A row leaves the classes once it is this many nats behind.
_BEHIND = 7.0
# Nanoseconds for a class in a tile, a pair, and a cell of a row or of a pair.
_CLASS_COST, _PAIR_COST, _CELL_COST, _PAIR_CELL_COST = 100_000, 25, 2, 7
_BY_DEPTH = np.interp(np.arange(DEPTHS[-1] + 1), DEPTHS, np.arange(len(DEPTHS))).astype(f32)
_NO_ZEROS = Zeros(np.empty((0, 0, 0, 0), f32), _BY_DEPTH, np.empty(0, f32))


@dataclass(frozen=True)
class _Class:
    index: int  # in `ReadSums`
    log_share: float
    site: SiteClass
    zeros: Zeros
    find: Finder


@dataclass(frozen=True)
class _Scored:
    kind: _Class
    found: Candidates
    score: np.ndarray
    slopes: Slopes


def reads_step(
    noise: Reads, cells: Cells, mixture: Mixture, weight: np.ndarray
) -> tuple[Moments, Labels]:
    centres = centres_of(mixture, math.log1p(-noise.outlier_share))
    classes = _classes(noise, centres)
    labels = Labels.blank(len(cells), stray=np.zeros(len(cells), f32))
    height = max(_TILE_CELLS // cells.y.shape[1], 1)
    tiles = [slice(first, first + height) for first in range(0, max(len(cells), 1), height)]
    weight = weight if len(weight) else np.ones(len(cells), f32)
    parts = (
        _tile_step(cells[tile], weight[tile], mixture, centres, classes, labels[tile])
        for tile in tiles
    )
    return reduce(add, parts), labels


def _classes(noise: Reads, centres: Centres) -> list[_Class]:
    classes, shares, strays = [], noise.class_shares, noise.class_strays.astype(f32)
    overdispersions = noise.class_overdispersions.astype(f32)
    for index in np.flatnonzero(shares).tolist():
        site, zeros = SiteClass(strays[index], overdispersions[index]), _NO_ZEROS
        if noise.erasure is not None:
            places = np.interp(site.overdispersion, OVERDISPERSIONS, range(len(OVERDISPERSIONS)))
            zeros = Zeros(noise.erasure.zeros, _BY_DEPTH, places.astype(f32))
        find = Finder(centres, site, noise.erasure)
        classes.append(_Class(index, math.log(shares[index]), site, zeros, find))
    return classes


def _tile_step(
    cells: Cells,
    weight: np.ndarray,
    mixture: Mixture,
    centres: Centres,
    classes: list[_Class],
    labels: Labels,  # out
) -> Moments:
    noise, rows = mixture.noise, len(cells)
    assert isinstance(noise, Reads)
    counts, far = Counts(np.empty_like(cells.y), np.empty_like(cells.y)), np.empty(rows, f32)
    depth = np.full_like(cells.y, noise.depth) if cells.depth is None else cells.depth
    count_reads(cells.y, depth, counts, far)
    far += f32(math.log(noise.outlier_share or TINY))
    kept, log_kept = np.zeros(rows, f32), None
    if noise.erasure is not None:
        log_kept = np.log1p(-noise.erasure.curve)
        kept = survive(counts, SHARES, log_kept, weight, np.zeros(len(SHARES)))

    scored, best = _score_classes(counts, centres, classes, far - kept)
    total = np.zeros(rows, f32)
    odds = [relative_odds(x.found.pairs.row, x.score, best, total) for x in scored]
    inside = (best + kept).astype(np.float64) + np.log(total)
    both = np.logaddexp(inside, far)
    inlier = np.exp(inside - both).astype(f32)
    _label(scored, odds, total, inlier, len(centres.table), labels)

    share = weight * inlier
    survivors = np.zeros(len(SHARES))
    if log_kept is not None:
        survive(counts, SHARES, log_kept, share, survivors)
    outliers = OutlierSums(
        float(weight @ -np.expm1(inside - both)),
        float(weight @ np.minimum(both - inside, MOST_GAIN)),
    )
    factor = share / total
    posteriors = [x * factor[part.found.pairs.row] for part, x in zip(scored, odds, strict=True)]
    return _sum(counts, scored, posteriors, mixture, outliers, survivors, float(weight @ both))


def _score_classes(
    counts: Counts, centres: Centres, classes: list[_Class], far: np.ndarray
) -> tuple[list[_Scored], np.ndarray]:
    """Each class's pairs with their log joint densities, and each row's best."""
    rows, samples = counts.alt.shape
    active, best, scored = np.arange(rows, dtype=np.int32), np.full(rows, -np.inf, f32), []
    for kind in classes:
        found = kind.find(counts, active)
        score = (centres.log_prior[found.patterns] + f32(kind.log_share))[found.pairs.line]
        slopes = Slopes(*np.empty((len(Slopes._fields), len(score) * samples), f32))
        score_pairs(counts, found.pairs, kind.site, kind.zeros, slopes, score)
        scored.append(_Scored(kind, found, score, slopes))
        own = row_maxima(found.pairs.row, score, rows)
        best = np.maximum(best, own)
        if kind is not classes[-1]:
            # A rare class is behind for any row, which says nothing of the next.
            hopeful = (own - f32(kind.log_share) >= best - _BEHIND) | (best < far)
            active = active[hopeful[active]]
            if not len(active):
                break
    return scored, best


def _label(
    scored: list[_Scored],
    odds: list[np.ndarray],
    total: np.ndarray,
    inlier: np.ndarray,
    size: int,
    labels: Labels,
) -> None:
    pairs = [(x.found.pairs.row, x.found.patterns[x.found.pairs.line]) for x in scored]
    row, pattern, together = *pairs[0], odds[0]
    if len(scored) > 1:
        row, pattern = map(np.concatenate, zip(*pairs, strict=True))
        order = np.argsort(row, kind="stable")
        row, pattern, together = row[order], pattern[order], np.concatenate(odds)[order]
        for part, x in zip(scored[1:], odds[1:], strict=True):
            in_class = np.bincount(part.found.pairs.row, x, len(total)) / total
            labels.extras["stray"] += STRAY[part.kind.index - 1] * in_class
    top = likeliest(row, pattern, together, size, labels.pattern)
    labels.confidence[:] = np.minimum(inlier * top / total, 1)
    labels.outlier[:] = inlier < 0.5


def _sum(
    counts: Counts,
    scored: list[_Scored],
    posteriors: list[np.ndarray],
    mixture: Mixture,
    outliers: OutlierSums,
    survivors: np.ndarray,
    log_likelihood: float,
) -> Moments:
    m, samples = mixture.weights.shape
    table = mixture.patterns.census(np.empty(0)).letters
    erased = len(scored[0].kind.zeros.table) > 0
    zeros = np.zeros(ZERO_NODES if erased else (0, 0, 0))
    gram, gradient = np.zeros((samples, m + 1, m + 1)), np.zeros((m + 1, samples))
    by_pattern, by_class = np.zeros(mixture.patterns.size), np.zeros(1 + len(STRAY))
    spread = Scoring(*np.zeros((2, len(by_class), samples)))
    nanoseconds = float(counts.alt.size * _CELL_COST)
    for part, posterior in zip(scored, posteriors, strict=True):
        kind, (pairs, patterns, cost) = part.kind, part.found
        sums = ClassSums(
            weight=np.zeros(pairs.centres.shape),
            pull=np.zeros(pairs.centres.shape),
            rows=np.zeros(len(patterns)),
            spread=spread.slope[kind.index],
            spread_weight=spread.information[kind.index],
            cells=np.zeros(samples),
            zeros=zeros,
        )
        sum_pairs(counts, pairs, kind.site, kind.zeros, part.slopes, posterior, sums)
        f = np.ones((len(patterns), m + 1))
        f[:, :m] = mixture.family.alphabet[table[patterns]]
        slope = 1 - 2 * float(kind.site.stray)
        gram += slope**2 * (f.T * sums.weight.T[:, None]) @ f
        gradient += slope * f.T @ sums.pull
        by_pattern[patterns] += sums.rows
        by_class[kind.index] = sums.rows.sum()
        if kind.index == 0:
            cells, error = sums.cells, _error_scoring(pairs.centres, float(kind.site.stray), sums)
        nanoseconds += _CLASS_COST + cost
        nanoseconds += len(posterior) * (_PAIR_COST + samples * _PAIR_CELL_COST * (1 + erased))
    cross = gradient + np.einsum("jab,bj->aj", gram, mixture.coefficients)
    own = ReadSums(by_class, cells, spread, error, outliers, zeros if erased else 0, survivors)
    return Moments(gram, cross, by_pattern, own, log_likelihood, NANOSECOND * nanoseconds)


def _error_scoring(centres: np.ndarray, error: float, sums: ClassSums) -> Scoring:
    """A cell counts by the share of its rarer allele's reads that are errors. Elsewhere, a larger
    error and smaller weights would be all but the same."""
    centres = centres.clip(0, 1)
    slope = 1 - 2 * centres
    counted = slope * error / (error + np.minimum(centres, 1 - centres))
    pull, weight = np.vdot(counted, sums.pull), np.vdot(counted * slope, sums.weight)
    return Scoring(np.array([pull]), np.array([weight]))
