"""A step on a tile of any read counts, from a shortlist of each row's patterns.

The rows go through the classes of site in the order of their stray shares, and a row leaves once a
class suits it far worse than an earlier one. In each class its likely patterns are found cheaply
and scored exactly.
"""

from functools import reduce

import numpy as np

from mabs_dask.kernels.entries import entries_of, from_pairs
from mabs_dask.kernels.reads.capture import tilted
from mabs_dask.kernels.reads.classes import Plan, Scored, copies_of, score_classes
from mabs_dask.kernels.reads.copies import chosen_shares
from mabs_dask.kernels.reads.moments import RowSums, Summed, moments_of
from mabs_dask.kernels.reads.pairs import sum_pairs
from mabs_dask.kernels.reads.records import ClassSums, Counts
from mabs_dask.kernels.reads.rows import (
    against_outliers,
    count_reads,
    likeliest,
    survive,
    to_odds,
)
from mabs_dask.kernels.vector import f32
from mabs_dask.model.cells import Cells
from mabs_dask.model.likelihoods.erasure import SHARES, ZERO_NODES
from mabs_dask.model.likelihoods.outliers import OutlierSums
from mabs_dask.model.likelihoods.reads_update import STRAY
from mabs_dask.model.patterns.clones import Clones
from mabs_dask.model.sums import Labels, Moments

# Enough cells to dwarf the calls between stages, and few enough for their slopes to stay in cache.
TILE_CELLS = 2**16


def tile_step(plan: Plan, cells: Cells, weight: np.ndarray, labels: Labels) -> Moments:
    """Fills `labels`."""
    noise, rows, numbers = plan.noise, len(cells), copies_of(plan, cells)
    counts, far = Counts(np.empty_like(cells.y), np.empty_like(cells.y)), np.empty(rows, f32)
    depth = np.full_like(cells.y, noise.depth) if cells.depth is None else cells.depth
    count_reads(cells.y, depth, counts, far)
    far += f32(plan.log_outlier)
    kept, log_kept = np.zeros(rows, f32), None
    if noise.erasure is not None:
        log_kept = np.log1p(-noise.erasure.curve)
        kept = survive(counts, SHARES, log_kept, weight, np.zeros(len(SHARES)))

    scored = score_classes(plan, counts, numbers, far - kept, _allowed(plan, cells))
    best, total = reduce(np.maximum, (part.best for part in scored)), np.zeros(rows, f32)
    odds = [part.score.copy() for part in scored]
    for part, x in zip(scored, odds, strict=True):
        to_odds(part.found.pairs.row, x, best, total)
    inlier = np.empty(rows, f32)
    log_likelihood, *outliers = against_outliers(best + kept + np.log(total), far, weight, inlier)
    _label(plan, scored, odds, total, inlier, labels)
    if labels.shown is not None:
        _show(plan, counts, scored, labels)

    share, survivors = weight * inlier, np.zeros(len(SHARES))
    if log_kept is not None:
        survive(counts, SHARES, log_kept, share, survivors)
    factor, zeros = share / total, np.zeros((0, 0, 0) if log_kept is None else ZERO_NODES)
    summed = [
        _summed(counts, part, x * factor[part.found.pairs.row], zeros)
        for part, x in zip(scored, odds, strict=True)
    ]
    return moments_of(plan, summed, RowSums(log_likelihood, OutlierSums(*outliers), survivors))


def _allowed(plan: Plan, cells: Cells) -> np.ndarray | None:
    """(rows, K), where the user has put rows in clusters."""
    patterns = plan.mixture.patterns
    if cells.cluster is None or not isinstance(patterns, Clones) or patterns.given is None:
        return None
    allowed: np.ndarray = (cells.cluster == patterns.given) | ~(cells.cluster >= 0)
    return allowed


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
    summed, top = np.zeros(len(plan.centres.table), f32), np.empty_like(total)
    likeliest(row, pattern, together, summed, labels.pattern, top)
    labels.confidence[:] = np.minimum(inlier * top / total, 1)
    labels.outlier[:] = inlier < 0.5
    if "clonal" in labels.extras and isinstance(patterns := plan.mixture.patterns, Clones):
        clonal = together * patterns.clonal(plan.mixture.weights)[pattern]
        labels.extras["clonal"][:] = np.minimum(np.bincount(row, clonal, len(total)) / total, 1)
    if len(entries := entries_of(labels)):
        table = plan.centres.table
        from_pairs(row, pattern, together, table, labels.pattern, labels.confidence, entries)


def _show(plan: Plan, counts: Counts, scored: list[Scored], labels: Labels) -> None:
    """The fractions that each row shows, with its likeliest offset and multiplicities."""
    centres, winner = plan.centres_at(labels.pattern), np.argmax([x.best for x in scored], 0)
    assert labels.shown is not None
    for index, part in enumerate(scored):
        pairs, rows = part.found.pairs, np.flatnonzero(winner == index)
        if part.offsets is not None:
            chosen = (winner[pairs.row] == index) & (pairs.line == labels.pattern[pairs.row])
            own = pairs.row[chosen]
            centres[own] = tilted(centres[own], part.offsets.likeliest[chosen])[0]
        labels.shown[rows] = centres[rows]
        if (copies := labels.extras.get("multiplicity")) is not None:
            spread = part.kind.site.overdispersion
            chosen_shares(counts, part.numbers, spread, rows, centres, labels.shown, copies)
            copies[rows] *= part.numbers.major[rows] > 0
    np.minimum(labels.shown, 1, out=labels.shown)


def _summed(counts: Counts, part: Scored, posterior: np.ndarray, zeros: np.ndarray) -> Summed:
    pairs, patterns = part.found
    weight, pull = np.zeros((2, *pairs.centres.shape))
    spread, spread_weight, cells = np.zeros((3, counts.alt.shape[1]))
    sums = ClassSums(weight, pull, np.zeros(len(patterns)), spread, spread_weight, cells, zeros)
    sum_pairs(counts, pairs, part.kind.zeros, part.slopes, posterior, sums)
    capture: np.ndarray | float = 0.0
    if part.offsets is not None:
        capture = np.array([part.offsets.likeliest**2, part.offsets.known], float) @ posterior
    return Summed(part.kind, part.numbers, patterns, pairs.centres, sums, capture)
