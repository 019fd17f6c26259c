"""The lattice's kernels: scoring all patterns, or finding a row's few likely ones without that.

With the Cholesky factor of a row's metric, its distance to a pattern is a sum of m terms, of which
the last depends on one letter, the next on two, and so on. A depth-first walk tries the nearest
letter first and abandons a branch that is already worse than the patterns it holds. This is the
sphere decoder of Schnorr and Euchner, with the pattern frequencies added to its bound.
"""

from typing import NamedTuple

import numpy as np

from mabs_dask.kernels.table import Centres
from mabs_dask.kernels.vector import PITCH, TILE, clear, exp, f32, multiply, turn
from mabs_dask.model.compiled import compiled

# A row keeps at most this many patterns, and none that is this many nats behind its best.
LONGEST = 32
_MARGIN = 11.0
# Callers take the p(1 − p) of a fraction to be at least this: a cell at 0 may have another centre.
GENEROUS_U = 0.05
# Bounds the cost of a row that says little. The first pattern found is always kept.
_MOST_BRANCHES = 1500
# The ridge is a prior with a deviation of half the alphabet's span, plus the metric's rounding.
_RIDGE, _RIDGE_ROUNDING = 2**2, 3e-6
_FAR = 3e38  # nearly the largest float32


class Shortlists(NamedTuple):
    """By row of a tile."""

    found: np.ndarray  # (TILE, LONGEST): lines of the table
    lengths: np.ndarray  # (TILE,)


class Decoder(NamedTuple):
    """What `shortlist` needs of a fit, and its work space."""

    letters: np.ndarray
    weights: np.ndarray
    products: np.ndarray  # (m(m + 1)/2, M): of all pairs of weights
    costs: np.ndarray  # for every branch, the least −log frequency beneath it
    starts: np.ndarray  # where each level's costs begin
    # By row of a tile. `_factorise` works on the first two in place.
    factor: np.ndarray  # (m(m + 1)/2, PITCH): the Cholesky factor L of ω·diag(1/v)·ωᵀ, packed
    target: np.ndarray  # (m, PITCH): L⁻¹·ω·(y − origin)/v
    ridge: np.ndarray  # (PITCH,)


@compiled
def score_all(
    projected: np.ndarray,  # (m, rows): a pattern f scores f·projected + offset
    centres: Centres,
    offset: np.ndarray,
    rows: int,
    odds: np.ndarray,  # out, (K, rows): each pattern's probability over the best one's
    best: np.ndarray,  # out
    total: np.ndarray,  # out: the sum of the odds
) -> None:
    table, k = centres.table, len(centres.letters)
    top = np.empty(PITCH, f32)
    for i in range(rows):
        odds[0, i], top[i], best[i], total[i] = 0, offset[0], 0, 0
    # The odds are built as logarithms first. A pattern is an earlier one plus one letter, so that
    # costs one product rather than m.
    known = 1
    for a in range(table.shape[1]):
        for code in range(known, known * k):
            earlier, line = odds[code % known], odds[code]
            letter, shift, label = table[code, a], offset[code], np.int32(code)
            for i in range(rows):
                line[i] = earlier[i] + letter * projected[a, i]
                better = line[i] + shift > top[i]
                best[i] = label if better else best[i]
                top[i] = line[i] + shift if better else top[i]
        known *= k
    for code in range(known):
        shift, label = offset[code], np.int32(code)
        for i in range(rows):
            below = min(odds[code, i] + shift - top[i], f32(0))
            value = exp(f32(0) if best[i] == label else below)
            odds[code, i] = value
            total[i] += value


@compiled
def empty_shortlists() -> Shortlists:
    return Shortlists(np.empty((TILE, LONGEST), np.int32), np.empty(TILE, np.int32))


@compiled
def make_decoder(centres: Centres) -> Decoder:
    weights = centres.weights
    m, samples = weights.shape
    products = np.empty((m * (m + 1) // 2, samples), f32)
    for a in range(m):
        for b in range(a + 1):
            for j in range(samples):
                products[a * (a + 1) // 2 + b, j] = weights[a, j] * weights[b, j]
    costs, starts = _prior_costs(centres.log_prior, len(centres.letters), m)
    factor, target = np.empty((len(products), PITCH), f32), np.empty((m, PITCH), f32)
    ridge = np.empty(PITCH, f32)
    return Decoder(centres.letters, weights, products, costs, starts, factor, target, ridge)


@compiled
def shortlist(
    decoder: Decoder,
    precision: np.ndarray,  # (M, rows): 1/v, or 0 for an unobserved cell
    weighted: np.ndarray,  # (M, rows): (y − origin)/v
    even: bool,  # all rows have the first one's precisions
    margin: float,  # as a share of the usual one
    rows: int,
    lists: Shortlists,  # out
) -> None:
    """Each row's likely patterns under Gaussian cells."""
    width, k = 1 if even else rows, len(decoder.letters)
    clear(decoder.factor, width)
    multiply(decoder.products, precision, decoder.factor, width)
    clear(decoder.target, rows)
    multiply(decoder.weights, weighted, decoder.target, rows)
    _factorise(decoder.factor, decoder.target, decoder.ridge, decoder.letters[k - 1], width, rows)
    _walk(decoder, margin, rows, lists)


@compiled
def decode_rows(
    centres: Centres, y: np.ndarray, precision: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """`shortlist` for whole rows (n, M): the row and the pattern of each pair."""
    n, samples = y.shape
    decoder, lists = make_decoder(centres), empty_shortlists()
    sharpness, weighted = np.empty((samples, PITCH), f32), np.empty((samples, PITCH), f32)
    row, pattern = np.empty(n * LONGEST, np.int32), np.empty(n * LONGEST, np.int32)
    pairs = 0
    for start in range(0, n, TILE):
        rows = min(TILE, n - start)
        turn(precision, start, rows, sharpness)
        for j in range(samples):
            for i in range(rows):
                weighted[j, i] = sharpness[j, i] * (y[start + i, j] - centres.origin[j])
        shortlist(decoder, sharpness, weighted, False, 1.0, rows, lists)
        for i in range(rows):
            for slot in range(lists.lengths[i]):
                row[pairs], pattern[pairs] = start + i, lists.found[i, slot]
                pairs += 1
    return row[:pairs], pattern[:pairs]


@compiled
def _prior_costs(log_frequency: np.ndarray, k: int, m: int) -> tuple[np.ndarray, np.ndarray]:
    starts = np.zeros(m + 1, np.int64)
    size = len(log_frequency)
    for level in range(m):
        starts[level + 1] = starts[level] + size
        size //= k
    costs = np.empty(starts[m], f32)
    for code in range(len(log_frequency)):
        costs[code] = -log_frequency[code]
    for level in range(1, m):
        for branch in range(starts[level + 1] - starts[level]):
            least = f32(np.inf)
            for letter in range(k):
                least = min(least, costs[starts[level - 1] + branch * k + letter])
            costs[starts[level] + branch] = least
    return costs, starts


@compiled
def _factorise(
    metric: np.ndarray,  # (m(m + 1)/2, rows): lower triangles by row; becomes their factors L
    projected: np.ndarray,  # (m, rows): y·ωᵀ/v; becomes L⁻¹ times that
    ridge: np.ndarray,  # out, (rows,)
    span: float,
    width: int,  # 1 if all rows share the first metric, else `rows`
    rows: int,
) -> None:
    """Factorise every row's metric at once, after a ridge that pulls to the alphabet's middle.

    The ridge makes the factor exist where m > M or cells are missing. The walk takes it off again.
    """
    m = len(projected)
    for i in range(width):
        ridge[i] = _RIDGE / (span * span)
    for a in range(m):
        for i in range(width):
            ridge[i] += f32(_RIDGE_ROUNDING) * metric[a * (a + 1) // 2 + a, i]
    for i in range(width, rows):
        ridge[i] = ridge[0]
    for a in range(m):
        first = a * (a + 1) // 2
        for b in range(a + 1):
            other = b * (b + 1) // 2
            line = metric[first + b]
            for c in range(b):
                left, right = metric[first + c], metric[other + c]
                for i in range(width):
                    line[i] -= left[i] * right[i]
            pivot = metric[other + b]
            if a == b:
                for i in range(width):
                    line[i] = np.sqrt(max(line[i], f32(0)) + ridge[i])
            else:
                for i in range(width):
                    line[i] /= pivot[i]
        target = projected[a]
        for i in range(rows):
            target[i] += f32(span / 2) * ridge[i]
        for b in range(a + 1):
            line, known = metric[first + b], projected[b]
            for i in range(width, rows):
                line[i] = line[0]
            if b < a:
                for i in range(rows):
                    target[i] -= line[i] * known[i]
            else:
                for i in range(rows):
                    target[i] /= line[i]


@compiled
def _walk(decoder: Decoder, margin: float, rows: int, lists: Shortlists) -> None:
    factor, projected, ridge = decoder.factor, decoder.target, decoder.ridge
    letters, costs, starts = decoder.letters, decoder.costs, decoder.starts
    found, lengths = lists
    m, k = len(projected), len(letters)
    span = letters[k - 1]
    allowed = f32(margin * _MARGIN)
    # At each level: what is left to explain, each letter's distance, and that plus its prior.
    left, distance = np.empty((m + 1, m), f32), np.empty((m, k), f32)
    bound, branch = np.empty((m, k), f32), np.zeros(m + 1, np.int64)
    kept = np.empty(LONGEST, f32)
    for i in range(rows):
        for a in range(m):
            left[m - 1, a] = projected[a, i]
        level, above, entering = m - 1, f32(0), True
        length, visited, worst = 0, 0, 0
        best = limit = f32(_FAR)
        while level < m:
            first = level * (level + 1) // 2
            if entering:
                visited += 1
                base = starts[level] + branch[level + 1] * k
                for letter in range(k):
                    value = letters[letter]
                    gap = left[level, level] - factor[first + level, i] * value
                    cost = above + f32(0.5) * (gap * gap + ridge[i] * value * (span - value))
                    distance[level, letter] = cost
                    bound[level, letter] = cost + costs[base + letter]
                entering = False
            choice = 0
            for letter in range(1, k):
                if bound[level, letter] < bound[level, choice]:
                    choice = letter
            cost = bound[level, choice]
            if length > 0 and not (cost < limit and visited < _MOST_BRANCHES):
                level += 1
                continue
            bound[level, choice] = np.inf
            branch[level] = branch[level + 1] * k + choice
            if level > 0:
                for a in range(level):
                    left[level - 1, a] = left[level, a] - factor[first + a, i] * letters[choice]
                above, entering = distance[level, choice], True
                level -= 1
                continue
            slot = length if length < LONGEST else worst
            found[i, slot], kept[slot] = branch[0], cost
            length = min(length + 1, LONGEST)
            best = min(best, cost)
            limit = best + allowed
            if length == LONGEST:
                for slot in range(LONGEST):
                    if kept[slot] > kept[worst]:
                        worst = slot
                limit = min(limit, kept[worst])
        lengths[i] = 0
        for slot in range(length):
            if not kept[slot] > best + allowed:
                found[i, lengths[i]] = found[i, slot]
                lengths[i] += 1
