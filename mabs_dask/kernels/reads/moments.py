"""From the sums of each class of site, by pattern, to those of a step."""

from typing import NamedTuple

import numpy as np

from mabs_dask.kernels.reads.classes import Class, Plan
from mabs_dask.kernels.reads.records import ClassSums, CopyNumbers
from mabs_dask.model.likelihoods.copies import HISTORIES
from mabs_dask.model.likelihoods.outliers import OutlierSums
from mabs_dask.model.likelihoods.reads_update import STRAY, ReadSums, Scoring
from mabs_dask.model.sums import Moments


class Summed(NamedTuple):
    """One class of site, under one history. All share one array of `zeros`."""

    kind: Class
    numbers: CopyNumbers
    patterns: np.ndarray  # the line of the whole table for each line of the sums
    centres: np.ndarray  # (patterns, M)
    sums: ClassSums
    capture: np.ndarray | float = 0.0  # as in `ReadSums`


class RowSums(NamedTuple):
    """What belongs to no class."""

    log_likelihood: float
    outliers: OutlierSums
    survivors: np.ndarray


def moments_of(plan: Plan, summed: list[Summed], rows: RowSums) -> Moments:
    mixture = plan.mixture
    m, samples = mixture.weights.shape
    by_pattern, by_class = np.zeros(mixture.patterns.size), np.zeros(1 + len(STRAY))
    spread, error = Scoring(*np.zeros((2, len(by_class), samples))), Scoring(*np.zeros((2, 1)))
    histories, cells = np.zeros((2, len(HISTORIES))), np.zeros(samples)
    # Working weights and slopes by pattern. Where all are scanned, the classes' lines coincide.
    lines: list[tuple[np.ndarray, np.ndarray, np.ndarray]] = []
    for kind, numbers, patterns, centres, sums, _ in summed:
        slope = 1 - 2 * float(kind.site.stray)
        weight, pull = slope**2 * sums.weight, slope * sums.pull
        if lines and plan.points is not None:
            weight, pull = (x + y for x, y in zip((weight, pull), lines.pop()[1:], strict=True))
        lines.append((patterns, weight, pull))
        by_pattern[patterns] += sums.rows
        by_class[kind.index] += sums.rows.sum()
        spread.slope[kind.index] += sums.spread
        spread.information[kind.index] += sums.spread_weight
        if len(plan.group):
            histories[:, numbers.history] += np.bincount(plan.group[patterns], sums.rows, 2)
        if kind.index == 0:
            cells += sums.cells
            own = patterns < plan.own_lines  # a stranger's mean does not move with the error
            of_own = sums._replace(weight=sums.weight[own], pull=sums.pull[own])
            error += error_scoring(centres[own], float(kind.site.stray), numbers, of_own)

    patterns, weight, pull = map(np.concatenate, zip(*lines, strict=True))
    f = np.ones((len(patterns), m + 1))
    f[:, :m] = plan.centres.table[patterns] + mixture.family.alphabet[0]
    f[patterns >= plan.own_lines] = 0
    gram = (f.T * weight.T[:, None]) @ f
    cross = f.T @ pull + np.einsum("jab,bj->aj", gram, mixture.coefficients)
    of_noise = ReadSums(
        rows=by_class,
        histories=histories,
        cells=cells,
        overdispersion=spread,
        error=error,
        outliers=rows.outliers,
        zeros=0 if plan.noise.erasure is None else summed[0].sums.zeros,
        survivors=rows.survivors,
        capture=sum(x.capture for x in summed),
    )
    return Moments(gram, cross, by_pattern, of_noise, rows.log_likelihood)


def error_scoring(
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
