"""The kinds of site that a step tries for each row, and their scoring."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np

from mabs_dask.kernels.reads.candidates import MOST_SCANNED, Candidates, Finder
from mabs_dask.kernels.reads.capture import Offsets, score_with_offsets
from mabs_dask.kernels.reads.copies import levelled_counts
from mabs_dask.kernels.reads.pairs import score_pairs
from mabs_dask.kernels.reads.records import CopyNumbers, Counts, SiteClass, Slopes, Zeros
from mabs_dask.kernels.reads.rows import row_maxima
from mabs_dask.kernels.table import Centres, centres_of
from mabs_dask.kernels.vector import f32
from mabs_dask.model.cells import Cells
from mabs_dask.model.likelihoods.copies import HISTORIES, LATE, copy_numbers, whole_tumour
from mabs_dask.model.likelihoods.erasure import DEPTHS, OVERDISPERSIONS
from mabs_dask.model.likelihoods.reads import Reads
from mabs_dask.model.mixture import Mixture
from mabs_dask.model.patterns.tabled import Tabled

# A row leaves the classes once it is this many nats behind.
BEHIND = 7.0
_BY_DEPTH = np.interp(np.arange(DEPTHS[-1] + 1), DEPTHS, np.arange(len(DEPTHS))).astype(f32)
_NO_ZEROS = Zeros(np.empty((0, 0, 0, 0), f32), _BY_DEPTH, np.empty(0, f32))
_NONE = np.empty((0, 0), f32)
NO_COPIES = CopyNumbers(_NONE, _NONE, _NONE, np.empty(0, f32), f32(1), LATE)


@dataclass(frozen=True)
class Class:
    index: int  # in `ReadSums`
    log_share: float
    site: SiteClass
    zeros: Zeros
    find: Finder


@dataclass(frozen=True)
class Plan:
    """What all tiles of a step share."""

    mixture: Mixture
    noise: Reads
    centres: Centres
    points: np.ndarray | None  # (K, M): all centres, where the patterns are few
    classes: list[Class]
    group: np.ndarray  # (K,): each pattern's line of `Copies.shares`
    own_lines: int  # those of the table before any strangers'

    @property
    def log_outlier(self) -> float:
        return math.log(self.noise.outlier_share) if self.noise.outlier_share else -math.inf

    def centres_at(self, patterns: np.ndarray) -> np.ndarray:
        if self.points is not None:
            return self.points[patterns]
        return self.centres.table[patterns] @ self.centres.weights + self.centres.origin


@dataclass(frozen=True)
class Scored:
    kind: Class
    numbers: CopyNumbers
    found: Candidates
    score: np.ndarray  # each pair's log joint density
    best: np.ndarray  # each row's
    slopes: Slopes
    offsets: Offsets | None


def site_classes(noise: Reads) -> Iterator[tuple[int, float, SiteClass, Zeros]]:
    """Each class that is on: its index in `ReadSums`, its share of the sites, and its records."""
    strays, overdispersions = (
        noise.class_strays.astype(f32),
        noise.class_overdispersions.astype(f32),
    )
    for index, share in enumerate(noise.class_shares.tolist()):
        if not share:
            continue
        site, zeros = SiteClass(strays[index], overdispersions[index]), _NO_ZEROS
        if noise.erasure is not None:
            places = np.interp(site.overdispersion, OVERDISPERSIONS, range(len(OVERDISPERSIONS)))
            zeros = Zeros(noise.erasure.zeros, _BY_DEPTH, places.astype(f32))
        yield index, share, site, zeros


def make_plan(noise: Reads, mixture: Mixture) -> Plan:
    centres, points = centres_of(mixture, math.log1p(-noise.outlier_share)), None
    assert isinstance(mixture.patterns, Tabled)
    own_lines = len(centres.table) - len(strangers := mixture.patterns.strangers)
    if len(centres.table) <= MOST_SCANNED:
        points = centres.table @ centres.weights + centres.origin
        if len(strangers):
            points[own_lines:] = ((strangers - noise.error) / (1 - 2 * noise.error)).clip(0)
    classes = [
        Class(index, math.log(share), site, zeros, Finder(centres, points, site, noise))
        for index, share, site, zeros in site_classes(noise)
    ]
    group = np.empty(0, np.intp)
    if noise.copies is not None:
        group = whole_tumour(centres.table @ centres.weights.mean(1))
    return Plan(mixture, noise, centres, points, classes, group, own_lines)


def copies_of(plan: Plan, cells: Cells) -> CopyNumbers:
    copies = plan.noise.copies
    if copies is None:
        return NO_COPIES
    alphabet, weights = plan.mixture.family.alphabet, plan.mixture.weights
    highest = (
        alphabet[-1] * weights.sum(0)
        if plan.points is None
        else plan.points[: plan.own_lines].max(0)
    )
    return CopyNumbers(
        *copy_numbers(cells), copies.purities(highest).astype(f32), f32(copies.unit), LATE
    )


def score_classes(
    plan: Plan, counts: Counts, numbers: CopyNumbers, far: np.ndarray, allowed: np.ndarray | None
) -> list[Scored]:
    """The likely pairs of each history and class. `far` is each row's density as an outlier."""
    copies, (rows, samples) = plan.noise.copies, counts.alt.shape
    histories = [(numbers, counts, plan.centres.log_prior)]
    if copies is not None:
        histories = []
        for history in (x for x in HISTORIES if copies.shares[:, x].any()):
            own = numbers._replace(history=history)
            levelled = Counts(np.empty_like(counts.alt), np.empty_like(counts.alt))
            levelled_counts(counts, own, levelled)
            log_share = np.log(copies.shares[:, history]).astype(f32)[plan.group]
            histories.append((own, levelled, plan.centres.log_prior + log_share))

    active, best, scored = np.arange(rows, dtype=np.int32), np.full(rows, -np.inf, f32), []
    for kind in plan.classes:
        of_class = np.full(rows, -np.inf, f32)
        for own, levelled, log_prior in histories:
            found = kind.find(levelled, active, allowed)
            score = (log_prior[found.patterns] + f32(kind.log_share))[found.pairs.line]
            slopes = Slopes(*np.empty((len(Slopes._fields), len(score) * samples), f32))
            scoring = partial(score_pairs, counts, own, site=kind.site, zeros=kind.zeros)
            offsets = None
            if plan.noise.capture:
                offsets = score_with_offsets(
                    scoring, found.pairs, plan.noise.capture, slopes, score
                )
            else:
                scoring(found.pairs, slopes=slopes, score=score)
            by_row = row_maxima(found.pairs.row, score, rows)
            scored.append(Scored(kind, own, found, score, by_row, slopes, offsets))
            of_class = np.maximum(of_class, by_row)
        if kind is not plan.classes[-1]:
            best = np.maximum(best, of_class)
            # A rare class is behind for any row, which says nothing of the next.
            hopeful = (of_class - f32(kind.log_share) >= best - BEHIND) | (best < far)
            if not len(active := active[hopeful[active]]):
                break
    return scored
