"""Mean field: each letter's posterior in turn, with the row's other letters at their means.

A letter is weighed on the samples that hold its component, so a row costs as much as there are
weights that are not 0. Counts are weighed by their true logarithms, as no parabola holds from a
share of 0 to one of 1.
"""

from typing import Any, NamedTuple

import numpy as np
from numba.extending import register_jitable

from mabs_dask.kernels.vector import exp, f32, log
from mabs_dask.model.compiled import compiled
from mabs_dask.model.patterns.letters import PSEUDOCOUNT

# Lists of samples are padded to whole chunks, whose fixed length lets short lists vectorise.
CHUNK = 16
# A letter that leads by this many nats on its component's main samples is not weighed on the rest.
_DECISIVE = 20.0
# An entry with less doubt than this is taken for its letter.
_SURE = 1e-3
# A row has settled when no letter's probability moves by more.
_SETTLED = 0.02
_MOST_SWEEPS = 12
# An exchange of two components' letters must gain this many nats, so that rounding cannot cycle.
_CLEAR_GAIN = 0.05
u32 = np.uint32


class Columns(NamedTuple):
    """The components, as the samples that hold each, by falling weight."""

    letters: np.ndarray  # (k,), less the lowest
    tilt: np.ndarray  # (m, k)
    order: np.ndarray  # (m,): in which letters are drawn
    edges: np.ndarray  # (m, 3): its first chunk, the end of its main ones, and the end of all
    sample: np.ndarray  # (chunks, CHUNK), uint32
    weight: np.ndarray  # (chunks, CHUNK), in the units of `Rows.centre`; 0 pads
    twins: np.ndarray  # (pairs, 2): components whose weights are so alike that errors come in pairs
    contrast: np.ndarray  # (pairs, M): the first one's weights less the second's
    known: int
    hard: bool


class Density(NamedTuple):
    """A cell's log density about a centre c: first·log c + second·log(1 − c) for counts, and
    otherwise −second·(first − c)²/2."""

    first: np.ndarray  # (rows, M)
    second: np.ndarray  # (rows, M)
    counted: bool
    floor: np.float32  # c is kept this far from 0 and 1


class Rows(NamedTuple):
    """A row of the data may have several posteriors, which differ in the given letters."""

    row: np.ndarray  # (posteriors,), int32: its line of `Density`
    given: np.ndarray  # (posteriors, m), int32: an index into the alphabet, or −1
    mean: np.ndarray  # (posteriors, m): starts as a guess
    centre: np.ndarray  # (posteriors, M): of the means
    q: np.ndarray  # (posteriors, m, k), out: the posterior
    prior: np.ndarray  # (posteriors, m, k), out; q itself for a known letter
    unsure: np.ndarray  # (posteriors, m), bool, out: the mean is no letter
    elbo: (
        np.ndarray
    )  # (posteriors,), out: the evidence lower bound, less the log density at `centre`


@register_jitable(fastmath={"contract"}, forceinline=True, error_model="numpy")
def _count_gain(alt: Any, ref: Any, centre: Any, move: Any, floor: Any) -> Any:
    before = min(max(centre, floor), f32(1) - floor)
    after = min(max(centre + move, floor), f32(1) - floor)
    return alt * log(after / before) + ref * log((f32(1) - after) / (f32(1) - before))


@register_jitable(fastmath={"contract"}, forceinline=True)
def _value_gain(y: Any, precision: Any, centre: Any, move: Any) -> Any:
    return precision * move * (y - centre - f32(0.5) * move)


@register_jitable(fastmath={"contract"}, forceinline=True, error_model="numpy")
def _slope(density: Density, first: Any, second: Any, centre: Any) -> Any:
    if density.counted:
        p = min(max(centre, density.floor), f32(1) - density.floor)
        return (first - (first + second) * p) / (p * (f32(1) - p))
    return second * (first - centre)


@compiled
def infer(columns: Columns, density: Density, rows: Rows) -> None:
    """Fill `rows`."""
    letters, tilt, order, edges, sample, weight, twins, contrast, known, hard = columns
    first, second, counted, floor = density
    mean, centre, q, prior, unsure = rows.mean, rows.centre, rows.q, rows.prior, rows.unsure
    k, samples = len(letters), centre.shape[1]
    gain, drawn = np.empty(k, f32), np.empty(k, f32)
    x, y, c = np.empty(CHUNK, f32), np.empty(CHUNK, f32), np.empty(CHUNK, f32)
    for h in range(len(mean)):
        i, elbo, settled = u32(rows.row[h]), f32(0), True
        for a in range(len(order)):
            settled &= rows.given[h, a] >= 0
        # The last sweep moves nothing: it sums the ELBO about the final centre.
        for sweep in range(_MOST_SWEEPS + 1):
            last, moved = settled or sweep == _MOST_SWEEPS, f32(0)
            for v in range(k):
                drawn[v] = PSEUDOCOUNT
            for a in range(known):
                if rows.given[h, a] >= 0:
                    drawn[rows.given[h, a]] += 1
            for place in range(len(order)):
                a = order[place]
                given, total = rows.given[h, a], f32(0)
                for v in range(k):
                    total += drawn[v] * tilt[a, v]
                for v in range(k):
                    prior[h, a, v] = drawn[v] * tilt[a, v] / total
                if given >= 0:
                    unsure[h, a] = False
                    for v in range(k):
                        q[h, a, v] = v == given
                        prior[h, a, v] = q[h, a, v] if a < known else prior[h, a, v]
                elif unsure[h, a] or not last:
                    for v in range(k):
                        gain[v] = 0
                    best = 0
                    for chunk in range(edges[a, 0], edges[a, 2]):
                        for t in range(CHUNK):
                            j = sample[u32(chunk), t]
                            x[t], y[t], c[t] = first[i, j], second[i, j], centre[u32(h), j]
                        for v in range(k):
                            step, part = letters[v] - mean[h, a], f32(0)
                            if step != 0 and counted:
                                for t in range(CHUNK):
                                    move = step * weight[u32(chunk), t]
                                    part += _count_gain(x[t], y[t], c[t], move, floor)
                            elif step != 0:
                                for t in range(CHUNK):
                                    move = step * weight[u32(chunk), t]
                                    part += _value_gain(x[t], y[t], c[t], move)
                            gain[v] += part
                        best, near = 0, 0
                        for v in range(k):
                            best = v if gain[v] > gain[best] else best
                        for v in range(k):
                            near += gain[v] > gain[best] - _DECISIVE
                        if near == 1 and chunk + 1 >= edges[a, 1] and not last:
                            break
                    if last:
                        for v in range(k):
                            elbo += q[h, a, v] * gain[v]
                    else:
                        total, top, after = f32(0), gain[best], f32(0)
                        for v in range(k):
                            gain[v] = exp(gain[v] - top) * (f32(1) if hard else prior[h, a, v])
                            total += gain[v]
                        for v in range(k):
                            best = v if gain[v] > gain[best] else best
                            q[h, a, v] = gain[v] / total
                            after += q[h, a, v] * letters[v]
                        unsure[h, a] = q[h, a, best] < 1 - _SURE and not hard
                        after = after if unsure[h, a] else letters[best]
                        step, mean[h, a] = after - mean[h, a], after
                        moved = max(moved, abs(step))
                        for chunk in range(edges[a, 0], edges[a, 2] if step != 0 else 0):
                            for t in range(CHUNK):
                                j = sample[u32(chunk), t]
                                centre[u32(h), j] += step * weight[u32(chunk), t]
                for v in range(k if given < 0 or a >= known else 0):
                    drawn[v] += q[h, a, v]
            for a in range(len(order) if last and not hard else 0):
                for v in range(k):
                    if q[h, a, v] > 0:
                        elbo += q[h, a, v] * log(prior[h, a, v] / q[h, a, v])

            settled = moved <= _SETTLED * letters[1]
            for pair in range(len(twins) if settled or last else 0):
                a, b = twins[pair]
                step, part = mean[h, b] - mean[h, a], f32(0)
                if max(rows.given[h, a], rows.given[h, b]) >= 0 or 2 * abs(step) < letters[1]:
                    continue
                if counted:
                    for j in range(samples):
                        move = step * contrast[pair, j]
                        part += _count_gain(first[i, j], second[i, j], centre[h, j], move, floor)
                else:
                    for j in range(samples):
                        move = step * contrast[pair, j]
                        part += _value_gain(first[i, j], second[i, j], centre[h, j], move)
                share = f32(0)
                if not last and part > _CLEAR_GAIN:
                    share, settled = f32(1), False
                    mean[h, a], mean[h, b] = mean[h, b], mean[h, a]
                    unsure[h, a], unsure[h, b] = unsure[h, b], unsure[h, a]
                    for j in range(samples):
                        centre[h, j] += step * contrast[pair, j]
                elif last and not (unsure[h, a] or unsure[h, b]):
                    # Each letter is sure given the other, but the two together are not.
                    odds = exp(min(part, f32(0)))
                    share = odds / (f32(1) + odds)
                    elbo += f32(0) if hard else log(f32(1) + odds)
                for v in range(k):
                    shifted = share * (q[h, b, v] - q[h, a, v])
                    q[h, a, v] += shifted
                    q[h, b, v] -= shifted
            if last:
                break
        rows.elbo[h] = elbo


class Spreads(NamedTuple):
    """What the unsure letters add to sums that were taken at the mean letters."""

    pull: np.ndarray  # (posteriors, M), gains: the slope in the centre
    variance: np.ndarray  # (posteriors, M), gains: of the centre
    slope: np.ndarray  # (m, M), gains: Σ Cov(letter, slope in the centre)
    information: np.ndarray  # (m, M), gains: Σ w Var(letter)


@compiled
def spread(
    columns: Columns,
    density: Density,
    rows: Rows,
    scale: np.ndarray,  # (M,): the units of `rows.centre` in one of the model's centre
    resp: np.ndarray,  # (posteriors,): each one's responsibility for its row
    working: np.ndarray,  # (posteriors, M): the cells' working weights, times that
    out: Spreads,
) -> None:
    letters, q = columns.letters, rows.q
    for h in range(len(q)):
        i = rows.row[h]
        for a in range(q.shape[1]):
            if not (rows.unsure[h, a] and resp[h] > 0):
                continue
            mean, variance = rows.mean[h, a], f32(0)
            for v in range(len(letters)):
                variance += q[h, a, v] * (letters[v] - mean) * (letters[v] - mean)
            for chunk in range(columns.edges[a, 0], columns.edges[a, 2]):
                for t in range(CHUNK):
                    j, weight = columns.sample[chunk, t], columns.weight[chunk, t]
                    if weight == 0:
                        break
                    x, y, centre = density.first[i, j], density.second[i, j], rows.centre[h, j]
                    average, together = -_slope(density, x, y, centre), f32(0)
                    for v in range(len(letters)):
                        step = letters[v] - mean
                        slope = q[h, a, v] * _slope(density, x, y, centre + step * weight)
                        average += slope
                        together += slope * step
                    out.pull[h, j] += resp[h] * scale[j] * average
                    out.slope[a, j] += resp[h] * scale[j] * together
                    out.variance[h, j] += variance * (weight / scale[j]) * (weight / scale[j])
                    out.information[a, j] += variance * working[h, j]
