"""The slopes of the likely pairs, from how often each count occurs, a sample at a time.

The slope of log Γ(x + n)/Γ(x) in x is Σ 1/(x + i) over i < n. Over many cells that is one term for
each i, times the cells with more than i reads. The working weights are those of `beta_binomial`.
"""

from typing import NamedTuple

import numpy as np

from mabs_dask.kernels.reads.by_count.scoring import HALF_BITS, Likely
from mabs_dask.kernels.reads.by_count.tables import Columns, zeros_by_node
from mabs_dask.kernels.reads.pairs import LEAST_WEIGHT, node
from mabs_dask.kernels.reads.records import Zeros
from mabs_dask.kernels.vector import PITCH, f32, log
from mabs_dask.model.compiled import compiled

# The first axis of the sums. Each is as in `ClassSums`.
WEIGHT, PULL, SPREAD, SPREAD_WEIGHT, CELLS = FIELDS = tuple(range(5))
# The sections of a column's counts.
_ALT, _REF, _ZERO, _DEPTH = _SECTIONS = tuple(range(4))


class _ByDepth(NamedTuple):
    """Of one sample and class, for each depth."""

    quasi: np.ndarray
    distinct: np.ndarray
    leverage: np.ndarray  # squared
    rare: np.ndarray


def sum_columns(likely: Likely, columns: Columns, reach: int, nodes: np.ndarray) -> np.ndarray:
    """(fields, classes, K, M). `nodes` gains the cells that show 0, as `ClassSums.zeros`."""
    sums = np.zeros((len(FIELDS), *columns.log_prior.shape, len(columns.share)))
    seen = np.zeros((columns.log_prior.size, len(_SECTIONS), reach))
    work = (
        seen,
        seen.ravel(),
        _ByDepth(*np.empty((len(_ByDepth._fields), reach))),
        np.empty(len(FIELDS)),
    )
    lines = likely.lines.ravel().view(np.uint32)
    _sum_columns(likely, lines, columns, *work, sums, nodes if len(nodes) else None)
    return sums


@compiled
def _sum_columns(
    likely: Likely,
    lines: np.ndarray,  # `likely.lines`, flat and as integers
    columns: Columns,
    seen: np.ndarray,  # (columns, sections, reach): one sample's weighted cells with each count
    flat: np.ndarray,  # the same
    by_depth: _ByDepth,
    own: np.ndarray,  # one column's fields
    sums: np.ndarray,
    nodes: np.ndarray | None,
) -> None:
    (samples, classes, size), reach = columns.share.shape, seen.shape[2]
    for j in range(samples):
        _count(likely, lines[j * PITCH :], reach, flat)
        for c in range(classes):
            s = columns.size[j, c]
            _fill_by_depth(s, by_depth)
            for k in range(size):
                counts, p = seen[c * size + k], columns.share[j, c, k]
                top = reach if likely.rows[c * size + k] > 0 else 0
                while top > 0 and counts[_DEPTH, top - 1] == 0:
                    top -= 1
                if top == 0:
                    continue
                _sum_depths(counts[_DEPTH, :top], p, s, by_depth, own)
                if nodes is not None:
                    place = columns.zeros.by_sample[j * classes + c]
                    _sum_zeros(counts, top, p, s, by_depth, columns.zeros, place, own, nodes)
                _sum_reads(counts, top, p, s, by_depth, own)
                for field in range(len(own)):
                    sums[field, c, k, j] = own[field]


@compiled
def _count(likely: Likely, lines: np.ndarray, reach: int, seen: np.ndarray) -> None:
    place, column, posterior = likely.place, likely.column, likely.posterior
    height, limit = np.uint64(len(_SECTIONS) * reach), np.uint64(reach)
    to_depth = np.uint64((_DEPTH - _REF) * reach)
    for pair in range(len(place)):
        both, first = np.uint64(lines[place[pair]]), np.uint64(column[pair]) * height
        alt, ref = both & np.uint64((1 << HALF_BITS) - 1), first + (both >> np.uint64(HALF_BITS))
        q = np.float64(posterior[pair])
        seen[first + alt] += q
        seen[ref] += q
        seen[ref + to_depth + (alt if alt < limit else np.uint64(0))] += q


@compiled
def _fill_by_depth(s: float, by_depth: _ByDepth) -> None:
    quasi, distinct, leverage, rare = by_depth
    for d in range(len(quasi)):
        deflation = (s + 1) / (s + d)
        quasi[d], leverage[d] = d * deflation, max(d - 1, 0) * (d - 1) * deflation * deflation
        rare[d] = 1 / (1 + log(f32(1 + d / (s + 4))))
    running = 0.0
    for d in range(len(quasi)):
        distinct[d] = running
        running += s / (s + d)


@compiled
def _sum_depths(cells: np.ndarray, p: float, s: float, by_depth: _ByDepth, own: np.ndarray) -> None:
    """Begin `own` with what erased cells share with the others."""
    leverage, rare, scaled = by_depth.leverage, by_depth.rare, s * p * (1 - p)
    information = observed = 0.0
    for d in range(len(cells)):
        information += cells[d] * leverage[d] / (2 * scaled + rare[d])
        observed += cells[d]
    own[WEIGHT] = own[PULL] = own[SPREAD] = 0.0
    own[SPREAD_WEIGHT], own[CELLS] = scaled * information, observed - cells[0]


@compiled
def _sum_reads(
    counts: np.ndarray, top: int, p: float, s: float, by_depth: _ByDepth, own: np.ndarray
) -> None:
    """Add the beta-binomial cells to `own`, and clear `counts`."""
    alt, ref, depth = counts[_ALT], counts[_REF], counts[_DEPTH]
    quasi = more_alt = more_ref = more_depth = 0.0
    for d in range(top):
        quasi += depth[d] * by_depth.quasi[d]
    for back in range(top):  # from the cells with each count, to those with more
        n = np.uint32(top - 1 - back)
        alt[n], more_alt = more_alt, more_alt + alt[n]
        ref[n], more_ref = more_ref, more_ref + ref[n]
        depth[n], more_depth = more_depth, more_depth + depth[n]
    alpha, beta, u = s * p, s - s * p, p * (1 - p)
    by_alpha = by_beta = by_size = 0.0
    for i in range(top):
        x = np.float64(np.int32(i))
        inverse = 1 / ((alpha + x) * (beta + x) * (s + x))
        by_alpha += alt[i] * inverse * (beta + x) * (s + x)
        by_beta += ref[i] * inverse * (alpha + x) * (s + x)
        by_size += depth[i] * inverse * (alpha + x) * (beta + x)
        alt[i] = ref[i] = depth[i] = 0.0
    own[WEIGHT] += (quasi + (s * by_size - quasi) / (1 + s * u)) / u
    own[PULL] += s * (by_alpha - by_beta)
    own[SPREAD] -= (s + 1) * (s + 1) * (p * by_alpha + (1 - p) * by_beta - by_size)


@compiled
def _sum_zeros(
    counts: np.ndarray,
    top: int,
    p: float,
    s: float,
    by_depth: _ByDepth,
    zeros: Zeros,
    place: float,  # of the overdispersion among its nodes
    own: np.ndarray,
    nodes: np.ndarray,
) -> None:
    """Move the cells that may have been erased out of `counts`, and into `own` and `nodes`."""
    widths, depths, centres = nodes.shape
    line, at_node = np.empty((depths, 4), f32), np.zeros(depths)
    zeros_by_node(zeros, place, p, line)
    u = p * (1 - p)
    least, towards = LEAST_WEIGHT / u, 1 / (1 + s * u)
    information = pull = spread = 0.0
    for n in range(top):
        q = counts[_ZERO, n]
        if q == 0:
            continue
        counts[_ZERO, n] = 0
        counts[_REF, n] -= q
        counts[_DEPTH, n] -= q
        d, deeper = node(zeros.by_depth[min(n, len(zeros.by_depth) - 1)], depths)
        slope = line[d, 1] + deeper * (line[d + 1, 1] - line[d, 1])
        weight = line[d, 2] + deeper * (line[d + 1, 2] - line[d, 2])
        usual = by_depth.quasi[n] + (by_depth.distinct[n] - by_depth.quasi[n]) * towards
        information += q * max(weight, slope * slope, least * usual)
        pull += q * slope
        spread += q * (line[d, 3] + deeper * (line[d + 1, 3] - line[d, 3]))
        at_node[d] += q * (1 - deeper)
        at_node[d + 1] += q * deeper
    own[WEIGHT], own[PULL], own[SPREAD] = information, pull, spread
    r, up = node(f32(place), widths)
    c, along = node(f32(np.sqrt(p) * (centres - 1)), centres)
    for n in range(depths):
        for x in range(2):
            both = at_node[n] * (up if x else 1 - up)
            nodes[r + x, n, c] += both * (1 - along)
            nodes[r + x, n, c + 1] += both * along
