"""One step on one block of read counts.

A tile of rows goes through the classes of site in the order of their stray shares, and a row leaves
once a class suits it far worse than an earlier one. In each class its likely patterns are found
cheaply and scored exactly. The sums are those of Fisher scoring: a cell's working value is its
centre plus its slope over its weight.
"""

import math
from dataclasses import replace
from functools import reduce
from operator import add

import numpy as np

from mabs_dask.kernels.reads.classes import Plan, Scored, copies_of, make_plan, score_classes
from mabs_dask.kernels.reads.copies import chosen_shares
from mabs_dask.kernels.reads.pairs import sum_pairs
from mabs_dask.kernels.reads.records import ClassSums, CopyNumbers, Counts
from mabs_dask.kernels.reads.rows import count_reads, likeliest, relative_odds, survive
from mabs_dask.kernels.vector import NANOSECOND, f32
from mabs_dask.model.cells import Cells
from mabs_dask.model.likelihoods.copies import HISTORIES
from mabs_dask.model.likelihoods.erasure import SHARES, ZERO_NODES
from mabs_dask.model.likelihoods.outliers import MOST_GAIN, OutlierSums
from mabs_dask.model.likelihoods.reads import STRAY, Reads, ReadSums, Scoring
from mabs_dask.model.mixture import Mixture
from mabs_dask.model.numbers import TINY
from mabs_dask.model.patterns.clones import Clones
from mabs_dask.model.sums import Labels, Moments
from mabs_dask.model.threads import side_by_side

# Enough cells to dwarf the calls between stages, and few enough for their slopes to stay in cache.
_TILE_CELLS = 2**16
# Nanoseconds for a class in a tile, a pair, and a cell of a row or of a pair.
_CLASS_COST, _PAIR_COST, _CELL_COST, _PAIR_CELL_COST = 200_000, 40, 2, 9


def reads_step(
    noise: Reads, cells: Cells, mixture: Mixture, weight: np.ndarray
) -> tuple[Moments, Labels]:
    plan = make_plan(noise, mixture)
    labels = Labels.blank(len(cells), stray=np.zeros(len(cells), f32))
    if noise.copies is not None:
        labels.extras["multiplicity"] = np.empty_like(cells.y)
        labels = replace(labels, shown=np.empty_like(cells.y))
    height = max(_TILE_CELLS // cells.y.shape[1], 1)
    tiles = [slice(first, first + height) for first in range(0, max(len(cells), 1), height)]
    weight = weight if len(weight) else np.ones(len(cells), f32)
    moments = reduce(
        add, side_by_side(lambda x: _tile_step(plan, cells[x], weight[x], labels[x]), tiles)
    )
    if noise.copies is not None and cells.copy_width < cells.y.shape[1]:
        middle = np.sort(labels.extras["multiplicity"], 1)[:, cells.y.shape[1] // 2]
        labels.extras["multiplicity"] = middle
    if len(mixture.family.alphabet) > 2:  # the letters are the multiplicities
        labels.extras.pop("multiplicity", None)
    return moments, labels


def _tile_step(plan: Plan, cells: Cells, weight: np.ndarray, labels: Labels) -> Moments:
    """Fills `labels`."""
    noise, rows, numbers = plan.noise, len(cells), copies_of(plan, cells)
    counts, far = Counts(np.empty_like(cells.y), np.empty_like(cells.y)), np.empty(rows, f32)
    depth = np.full_like(cells.y, noise.depth) if cells.depth is None else cells.depth
    if noise.copies is not None:  # a segment that the tumour has lost shows nothing of its clones
        depth = np.where(numbers.major > 0, depth, f32(0))
    count_reads(cells.y, depth, counts, far)
    far += f32(math.log(noise.outlier_share or TINY))
    kept, log_kept = np.zeros(rows, f32), None
    if noise.erasure is not None:
        log_kept = np.log1p(-noise.erasure.curve)
        kept = survive(counts, SHARES, log_kept, weight, np.zeros(len(SHARES)))

    scored = score_classes(plan, counts, numbers, far - kept)
    best, total = reduce(np.maximum, (part.best for part in scored)), np.zeros(rows, f32)
    odds = [relative_odds(x.found.pairs.row, x.score, best, total) for x in scored]
    inside = (best + kept).astype(np.float64) + np.log(total)
    both = np.logaddexp(inside, far) if noise.outlier_share else inside
    inlier = np.exp(inside - both).astype(f32)
    _label(plan, scored, odds, total, inlier, labels)
    if labels.shown is not None:
        _label_copies(plan, counts, scored, labels)

    share, survivors = weight * inlier, np.zeros(len(SHARES))
    if log_kept is not None:
        survive(counts, SHARES, log_kept, share, survivors)
    outliers = OutlierSums(
        float(weight @ -np.expm1(inside - both)),
        float(weight @ np.minimum(both - inside, MOST_GAIN)),
    )
    factor = share / total
    posteriors = [x * factor[part.found.pairs.row] for part, x in zip(scored, odds, strict=True)]
    return _sum(plan, counts, scored, posteriors, outliers, survivors, float(weight @ both))


def _label(
    plan: Plan,
    scored: list[Scored],
    odds: list[np.ndarray],
    total: np.ndarray,
    inlier: np.ndarray,
    labels: Labels,
) -> None:
    pairs = [(x.found.pairs.row, x.found.patterns[x.found.pairs.line]) for x in scored]
    row, pattern, together = *pairs[0], odds[0]
    if len(scored) > 1:
        row, pattern = map(np.concatenate, zip(*pairs, strict=True))
        order = np.argsort(row, kind="stable")
        row, pattern, together = row[order], pattern[order], np.concatenate(odds)[order]
    for part, x in zip(scored, odds, strict=True):
        if part.kind.index:
            in_class = np.bincount(part.found.pairs.row, x, len(total)) / total
            labels.extras["stray"] += STRAY[part.kind.index - 1] * in_class
    top = likeliest(row, pattern, together, len(plan.centres.table), labels.pattern)
    labels.confidence[:] = np.minimum(inlier * top / total, 1)
    labels.outlier[:] = inlier < 0.5
    if isinstance(plan.mixture.patterns, Clones):
        breaking = labels.pattern >= plan.mixture.m
        labels.outlier[breaking], labels.confidence[breaking] = True, 0


def _label_copies(plan: Plan, counts: Counts, scored: list[Scored], labels: Labels) -> None:
    """Each row's multiplicities under its likeliest history, and the fractions that they show."""
    centres, winner = plan.centres_at(labels.pattern), np.argmax([x.best for x in scored], 0)
    copies = labels.extras["multiplicity"]
    assert labels.shown is not None
    for index, part in enumerate(scored):
        rows, spread = np.flatnonzero(winner == index), part.kind.site.overdispersion
        chosen_shares(counts, part.numbers, spread, rows, centres, labels.shown, copies)
    np.minimum(labels.shown, 1, out=labels.shown)
    copies *= scored[0].numbers.major > 0


def _sum(
    plan: Plan,
    counts: Counts,
    scored: list[Scored],
    posteriors: list[np.ndarray],
    outliers: OutlierSums,
    survivors: np.ndarray,
    log_likelihood: float,
) -> Moments:
    mixture, erased = plan.mixture, plan.noise.erasure is not None
    m, samples = mixture.weights.shape
    zeros, cells = np.zeros(ZERO_NODES if erased else (0, 0, 0)), np.zeros(samples)
    by_pattern, by_class = np.zeros(mixture.patterns.size), np.zeros(1 + len(STRAY))
    spread, error = Scoring(*np.zeros((2, len(by_class), samples))), Scoring(*np.zeros((2, 1)))
    histories = np.zeros((2, len(HISTORIES)))
    # Working weights and slopes by pattern. Where all are scanned, the classes' lines coincide.
    lines: list[tuple[np.ndarray, np.ndarray, np.ndarray]] = []
    nanoseconds = float(counts.alt.size * _CELL_COST)
    for part, posterior in zip(scored, posteriors, strict=True):
        kind, (pairs, patterns, cost) = part.kind, part.found
        sums = ClassSums(
            weight=np.zeros(pairs.centres.shape),
            pull=np.zeros(pairs.centres.shape),
            rows=np.zeros(len(patterns)),
            spread=spread.slope[kind.index],
            spread_weight=spread.information[kind.index],
            cells=np.zeros(samples) if kind.index else cells,
            zeros=zeros,
        )
        sum_pairs(counts, pairs, kind.zeros, part.slopes, posterior, sums)
        slope = 1 - 2 * float(kind.site.stray)
        weight, pull = slope**2 * sums.weight, slope * sums.pull
        if lines and plan.points is not None:
            weight, pull = (x + y for x, y in zip((weight, pull), lines.pop()[1:], strict=True))
        lines.append((patterns, weight, pull))
        by_pattern[patterns] += sums.rows
        by_class[kind.index] += sums.rows.sum()
        if len(plan.group):
            histories[:, part.numbers.history] += np.bincount(plan.group[patterns], sums.rows, 2)
        if kind.index == 0:
            error += _error_scoring(pairs.centres, float(kind.site.stray), part.numbers, sums)
        dearer = 1 + erased + bool(len(plan.group))
        nanoseconds += _CLASS_COST + cost
        nanoseconds += len(posterior) * (_PAIR_COST + samples * _PAIR_CELL_COST * dearer)

    patterns, weight, pull = map(np.concatenate, zip(*lines, strict=True))
    f = np.ones((len(patterns), m + 1))
    f[:, :m] = plan.centres.table[patterns] + mixture.family.alphabet[0]
    if isinstance(mixture.patterns, Clones):  # variants that break the tree do not pull it
        f[patterns >= m] = 0
    gram = (f.T * weight.T[:, None]) @ f
    cross = f.T @ pull + np.einsum("jab,bj->aj", gram, mixture.coefficients)
    own = ReadSums(
        rows=by_class,
        histories=histories,
        cells=cells,
        overdispersion=spread,
        error=error,
        outliers=outliers,
        zeros=zeros if erased else 0,
        survivors=survivors,
    )
    return Moments(gram, cross, by_pattern, own, log_likelihood, NANOSECOND * nanoseconds)


def _error_scoring(
    centres: np.ndarray, error: float, numbers: CopyNumbers, sums: ClassSums
) -> Scoring:
    """A cell counts by the share of its rarer allele's reads that are errors. Elsewhere, a larger
    error and smaller weights would be all but the same."""
    # The sums are in the centre. Copy numbers put a factor between it and the reads.
    gain = 1.0
    if numbers.normal.size:
        copies = numbers.normal + numbers.purity * (numbers.major + numbers.minor - numbers.normal)
        gain = 1 / float(numbers.unit * max(copies.mean(), 1))
    centres = (gain * centres).clip(0, 1)
    slope = 1 - 2 * centres
    counted = slope * error / (error + np.minimum(centres, 1 - centres))
    pull, weight = np.vdot(counted, sums.pull), np.vdot(counted * slope, sums.weight)
    return Scoring(np.array([pull / gain]), np.array([weight / gain**2]))
