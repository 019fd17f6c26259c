"""A cell's share of alternative reads under copy number. `model/likelihoods/copies.py` has why."""

from typing import Any

import numpy as np
from numba.extending import register_jitable

from mabs_dask.kernels.reads.records import CopyNumbers, Counts
from mabs_dask.kernels.vector import exp, f32, log
from mabs_dask.model.compiled import compiled
from mabs_dask.model.likelihoods.copies import ANY, LATE, MAJOR

# Of a site with more copies, this many multiplicities are tried, evenly spread.
_MOST_TRIED = 8
# A cell always shows something of φ, so that its weight never vanishes.
_LEAST_GAIN = 0.01


@register_jitable(forceinline=True, error_model="numpy")
def _early(phi: Any, copies: Any, total: Any, normal: Any) -> Any:
    inverse = f32(1) / max(phi * total + (f32(1) - phi) * normal, f32(_LEAST_GAIN))
    return copies * phi * inverse, copies * normal * inverse * inverse


@register_jitable(forceinline=True, error_model="numpy")
def _late(phi: Any, purity: Any, total: Any, normal: Any) -> Any:
    inverse = f32(1) / max(purity * total + (f32(1) - purity) * normal, f32(_LEAST_GAIN))
    return phi * inverse, inverse


@register_jitable(forceinline=True, error_model="numpy")
def _misfit(share: Any, alt: Any, depth: Any, deflation: Any) -> Any:
    """Half the squared distance of a count from a share, at the variance between the two."""
    y = alt / max(depth, f32(1))
    middle = min((share + y) * f32(0.5), f32(1))
    variance = middle * (f32(1) - middle) + f32(0.5) / max(depth, f32(1))
    return f32(0.5) * (y - share) * (y - share) * depth * deflation / variance


@register_jitable(forceinline=True)
def _has_minor(minors: Any, row: Any) -> Any:
    """Whether any sample has the site's minor allele, which the others may then have lost."""
    found = False
    for j in range(minors.shape[1]):
        found |= minors[row, j] > 0
    return found


@compiled
def shown_shares(
    counts: Counts,
    numbers: CopyNumbers,
    overdispersion: np.ndarray,
    row: Any,  # unsigned, which spares each index a test of its sign
    centre: np.ndarray,  # (M,)
    share: np.ndarray,  # out, (M,): of alternative reads, before errors
    gain: np.ndarray,  # out: its slope in the centre
    copies: np.ndarray,  # out: the multiplicity
) -> float:
    """For one row. Under `ANY` each cell takes its likeliest multiplicity, and the return value is
    what summing over all of them adds to the log density."""
    majors, minors, normals, purity, unit, history = numbers
    per_unit, extra, losable = f32(1) / unit, f32(0), _has_minor(minors, row)
    for j in range(len(centre)):
        phi = min(max(centre[j] * per_unit, f32(0)), per_unit)
        major, minor, normal = majors[row, j], minors[row, j], normals[row, j]
        total, count = major + minor, f32(1)
        if history in (LATE, ANY):
            shown, slope = _late(phi, purity[j], total, normal)
        else:
            count = max(major if history == MAJOR else minor, f32(1))
            count = f32(0) if history != MAJOR and losable and minor == 0 else count
            shown, slope = _early(phi, count, total, normal)
        if history == ANY and (major > 1 or total != normal or minor == 0):
            alt, depth = counts.alt[row, j], counts.depth[row, j]
            deflation = f32(1) / (f32(1) + overdispersion[j] * depth)
            best, odds = _misfit(shown, alt, depth, deflation), f32(1)
            tried = min(max(int(major + f32(0.5)), 1), _MOST_TRIED)
            lost = int(losable and minor == 0)
            for option in range(-lost, tried):
                some = np.floor(f32(1.5) + (major - f32(1)) * f32(option) / f32(max(tried - 1, 1)))
                some = f32(0) if option < 0 else some
                other, other_slope = _early(phi, some, total, normal)
                misfit = _misfit(other, alt, depth, deflation)
                if misfit < best:
                    odds = odds * exp(misfit - best) + f32(1)
                    best, shown, slope, count = misfit, other, other_slope, some
                else:
                    odds += exp(best - misfit)
            extra += log(odds / f32(tried + lost + 1))
        slope = max(slope * per_unit, f32(_LEAST_GAIN)) if count else f32(0)
        share[j], gain[j], copies[j] = shown, slope, count
    return float(extra)


@compiled
def levelled_counts(counts: Counts, numbers: CopyNumbers, levelled: Counts) -> None:
    """Fill `levelled` with counts whose share is about the centre, and which say as much of it."""
    majors, minors, normals, purity, unit, history = numbers
    for i in range(len(majors)):
        losable = history != LATE and history != MAJOR and _has_minor(minors, i)
        for j in range(majors.shape[1]):
            alt, depth = counts.alt[i, j], counts.depth[i, j]
            y = alt / max(depth, f32(1))
            major, minor, normal = majors[i, j], minors[i, j], normals[i, j]
            gain, kept = _late(f32(0), purity[j], major + minor, normal)[1], f32(1)
            if history == ANY:  # the multiplicity is anywhere within a factor of its middle
                width = f32(0.5) * log(max(major, f32(1)) + abs(major + minor - normal) / normal)
                gain, kept = gain * np.sqrt(max(major, f32(1))), 1 / (1 + alt * width * width)
            elif history != LATE:
                count = max(major if history == MAJOR else minor, f32(1))
                # The share flattens as φ grows: this is its slope over its mean slope from 0.
                flattening = f32(1) - y * (major + minor - normal) / count
                gain, kept = flattening * count / normal, min(flattening * flattening, f32(1))
                kept *= f32(0.5)  # both are taken at a noisy share, so the shortlist is made longer
            gain = max(gain / unit, f32(_LEAST_GAIN))
            # A centre near 1 would look surer than the share that shows it.
            rest = max(f32(1) - y / gain, f32(_LEAST_GAIN))
            kept *= f32(0) if losable and minor == 0 else rest / max(f32(1) - y, rest)
            levelled.alt[i, j] = kept * alt
            levelled.depth[i, j] = kept * max(depth * gain, alt)


@compiled
def chosen_shares(
    counts: Counts,
    numbers: CopyNumbers,
    overdispersion: np.ndarray,
    rows: np.ndarray,
    centres: np.ndarray,  # (all rows, M)
    shares: np.ndarray,  # out, at `rows`
    copies: np.ndarray,  # out, at `rows`
) -> None:
    gain = np.empty(len(overdispersion), f32)
    for row in rows:
        shown_shares(
            counts, numbers, overdispersion, row, centres[row], shares[row], gain, copies[row]
        )
