"""The few likely patterns of a row, found without scoring the others.

With the Cholesky factor of a row's metric, its distance to a pattern is a sum of m terms, of which
the last depends on one letter, the next on two, and so on. A depth-first walk tries the nearest
letter first and abandons a branch that is already worse than the patterns it holds. This is the
sphere decoder of Schnorr and Euchner, with the pattern frequencies added to its bound.
"""

import numpy as np

from mabs_dask.kernels.vector import f32
from mabs_dask.model.compiled import compiled

# A row keeps at most this many patterns, and none that is this many nats behind its best.
LONGEST = 32
_MARGIN = 11.0
# Bounds the cost of a row that says little. The first pattern found is always kept.
_MOST_BRANCHES = 1500


@compiled
def prior_costs(log_frequency: np.ndarray, k: int, m: int) -> tuple[np.ndarray, np.ndarray]:
    """For every branch, the least −log frequency beneath it; and where each level's begin."""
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
def factorise(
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
        ridge[i] = 4 / (span * span)
    for a in range(m):
        for i in range(width):
            ridge[i] += f32(3e-6) * metric[a * (a + 3) // 2, i]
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
def shortlist(
    factor: np.ndarray,
    projected: np.ndarray,
    ridge: np.ndarray,
    letters: np.ndarray,  # (k,): the alphabet, less its lowest letter
    costs: np.ndarray,
    starts: np.ndarray,
    margin: float,  # as a share of the usual one
    rows: int,
    found: np.ndarray,  # out, (rows, LONGEST): codes
    lengths: np.ndarray,  # out, (rows,)
) -> int:
    """Returns how many branches it entered."""
    m, k, branches = len(projected), len(letters), 0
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
        best = limit = f32(3e38)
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
        branches += visited
        lengths[i] = 0
        for slot in range(length):
            if not kept[slot] > best + allowed:
                found[i, lengths[i]] = found[i, slot]
                lengths[i] += 1
    return branches
