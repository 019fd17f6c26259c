"""The tables of a fit.

The term of n reads from a beta's parameter x is log Γ(x + n)/Γ(x) − n·log n, which puts the density
on the scale of `beta_binomial`. Each also gets n·(1 + log θ) + x·log(1 − θ). That cancels within a
cell, and makes the terms of likely counts small, so that float32 keeps their digits.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from mabs_dask.kernels.reads.by_count.lines import NARROW, WIDE
from mabs_dask.kernels.reads.classes import Plan
from mabs_dask.kernels.reads.pairs import node
from mabs_dask.kernels.reads.records import Zeros
from mabs_dask.kernels.vector import f32, log
from mabs_dask.model.compiled import compiled
from mabs_dask.model.likelihoods.reads_update import STRAY


class Columns(NamedTuple):
    """Each class's patterns are side by side."""

    share: np.ndarray  # (M, classes, K): the p of each
    size: np.ndarray  # (M, classes): 1/ρ − 1
    log_prior: np.ndarray  # (classes, K), float32
    stray: np.ndarray  # (classes,), float32: what `Labels` say of each
    zeros: Zeros  # with `by_sample` as (M · classes,)
    table: np.ndarray  # (K, m): the patterns


class Tables(NamedTuple):
    """In float32, for counts below `reach`."""

    # (M, sections · reach, columns and padding): by alternative reads; by other reads; and with
    # erasure, by the depth of a cell without alternative reads, in place of the first.
    by_reads: np.ndarray
    by_depth: np.ndarray  # (M, reach, classes and padding), negated


def padded(columns: int) -> int:
    return -(-columns // WIDE) * WIDE


def columns_of(plan: Plan) -> Columns:
    assert plan.points is not None
    kinds, classes = [x.index for x in plan.classes], plan.classes
    stray = np.array([x.site.stray for x in classes], float)[:, None]
    overdispersion = np.array([x.site.overdispersion for x in classes], float)
    log_share = np.array([x.log_share for x in classes], f32)[:, None]
    places = np.array([x.zeros.by_sample for x in classes]).T.ravel()
    return Columns(
        np.ascontiguousarray(stray + (1 - 2 * stray) * plan.points.T.clip(0, 1)[:, None]),
        np.ascontiguousarray(1 / overdispersion.T - 1),
        log_share + plan.centres.log_prior,
        np.append(0, STRAY)[kinds].astype(f32),
        classes[0].zeros._replace(by_sample=places),
        plan.centres.table,
    )


def make_tables(columns: Columns, reach: int, typical_depth: float) -> Tables:
    (samples, classes, size), erased = columns.share.shape, len(columns.zeros.table) > 0
    tables = Tables(
        _aligned(samples, (2 + erased) * reach, padded(classes * size)),
        _aligned(samples, reach, NARROW),
    )
    _fill(columns, typical_depth, _step_factors(reach), tables)
    if erased:
        _fill_zeros(columns, tables)
    return tables


def _aligned(*shape: int) -> np.ndarray:
    """So that no line straddles more lines of the cache than it must."""
    size = shape[0] * shape[1] * shape[2]
    room = np.empty(size + WIDE, f32)
    first = -(room.ctypes.data // room.itemsize) % WIDE
    return room[first : first + size].reshape(shape)


@lru_cache(maxsize=8)
def _step_factors(reach: int) -> np.ndarray:
    """e to the change of n − n·log n, from each count to the next."""
    counts = np.arange(reach + 1)
    factors: np.ndarray = np.exp(np.diff(counts - counts * np.log(counts.clip(1))))
    return factors


@compiled
def _fill(columns: Columns, typical_depth: float, factors: np.ndarray, tables: Tables) -> None:
    (samples, classes, size), reach = columns.share.shape, len(factors)
    # Lanes are the columns for alternative reads, those for the others, and then the classes.
    width = tables.by_reads.shape[2]
    lanes = 2 * width + NARROW
    x, tilt, term = np.ones(lanes), np.ones(lanes), np.zeros(lanes)
    for j in range(samples):
        for c in range(classes):
            s = columns.size[j, c]
            theta, rest = typical_depth / (typical_depth + s), -np.log1p(typical_depth / s)
            lane = 2 * width + c
            x[lane], tilt[lane], term[lane] = s, theta, s * rest
            for k in range(size):
                p = columns.share[j, c, k]
                for lane, value in ((c * size + k, s * p), (width + c * size + k, s - s * p)):
                    x[lane], tilt[lane], term[lane] = value, theta, value * rest
        for n in range(reach):
            alt, ref = tables.by_reads[j, n], tables.by_reads[j, reach + n]
            for a in range(width):
                alt[a], ref[a] = term[a], term[np.uint32(width + a)]
            for c in range(NARROW):
                tables.by_depth[j, n, c] = -term[2 * width + c]
            factor = factors[n]
            for a in range(lanes):
                term[a] += log(f32((x[a] + n) * tilt[a] * factor))


@compiled
def zeros_by_node(zeros: Zeros, place: float, share: float, line: np.ndarray) -> None:
    """Fill `line` (depths, 4) from between the nodes of the overdispersion and of the centre."""
    table = zeros.table
    r, up = node(f32(place), table.shape[0])
    c, along = node(f32(np.sqrt(share) * (table.shape[2] - 1)), table.shape[2])
    for d in range(len(line)):
        for x in range(4):
            low = table[r, d, c, x] + along * (table[r, d, c + 1, x] - table[r, d, c, x])
            high = table[r + 1, d, c, x]
            high += along * (table[r + 1, d, c + 1, x] - high)
            line[d, x] = low + up * (high - low)


@compiled
def _fill_zeros(columns: Columns, tables: Tables) -> None:
    """What a 0 is worth, less the two terms that its cell gets anyway."""
    (samples, classes, size), reach = columns.share.shape, tables.by_depth.shape[1]
    zeros, (by_reads, by_depth) = columns.zeros, tables
    nodes, width = zeros.table.shape[1], by_reads.shape[2]
    line, values = np.empty((nodes, 4), f32), np.zeros((nodes, width), f32)
    for j in range(samples):
        for c in range(classes):
            for k in range(size):
                zeros_by_node(zeros, zeros.by_sample[j * classes + c], columns.share[j, c, k], line)
                for d in range(nodes):
                    values[d, c * size + k] = line[d, 0]
        for n in range(reach):
            d, deeper = node(zeros.by_depth[min(n, len(zeros.by_depth) - 1)], nodes)
            out, ref, low, high = (
                by_reads[j, 2 * reach + n],
                by_reads[j, reach + n],
                values[d],
                values[d + 1],
            )
            for a in range(width):
                out[a] = low[a] + deeper * (high[a] - low[a]) - ref[a]
            for c in range(classes):
                part, term = out[c * size : (c + 1) * size], by_depth[j, n, c]
                for k in range(size):
                    part[k] -= term
