"""The patterns that are worth scoring exactly, for some rows in one class of site."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from mabs_dask.kernels.lattice import GENEROUS_U, LONGEST, decode_rows
from mabs_dask.kernels.reads.records import Counts, Pairs, SiteClass
from mabs_dask.kernels.table import Centres
from mabs_dask.kernels.vector import f32
from mabs_dask.model.compiled import compiled
from mabs_dask.model.likelihoods.reads import Reads
from mabs_dask.model.numbers import TYPICAL_U

# Above this many patterns, walking the lattice is quicker than a product with all of them.
MOST_SCANNED = 256
# A pattern this many nats behind a row's best is dropped.
_MARGIN = 10.0
# Shares are never pulled so far together that the patterns look alike.
_FLATTEST = 0.45
# An erased share is taken to be at most this many widths above the threshold.
_ERASED_WIDTHS = 3


class Candidates(NamedTuple):
    pairs: Pairs
    patterns: np.ndarray  # the line of the whole table for each of `pairs.centres`


class Finder:
    """For one class of site. It compares patterns by the binomial likelihood of the counts, scaled
    down to the depth at which they would be as noisy without overdispersion."""

    def __init__(
        self, centres: Centres, points: np.ndarray | None, site: SiteClass, noise: Reads
    ) -> None:
        """`points` are the centres of all patterns, where they are few enough to scan."""
        self.centres, self.site, self.capture = centres, site, noise.capture
        self.erased = 0.0
        if (erasure := noise.erasure) is not None:
            self.erased = erasure.threshold * (1 + _ERASED_WIDTHS * erasure.softness)
        self.scans = points is not None
        if points is not None:
            self.points = points

    @cached_property
    def logarithms(self) -> np.ndarray:
        # Overdispersion makes a rare allele's later reads likelier than its first.
        least = np.minimum(self.site.stray + self.site.overdispersion / 2, f32(_FLATTEST))
        p = least + (1 - 2 * least) * self.points.clip(0, 1)
        lines = [np.log(p), np.log1p(-p)]
        if self.erased:
            t = np.minimum(p, f32(self.erased))
            lines.append(t * np.log(p / t) + (1 - t) * np.log((1 - p) / (1 - t)))
        return np.concatenate(lines, 1).T

    def __call__(self, counts: Counts, rows: np.ndarray, allowed: np.ndarray | None) -> Candidates:
        """`allowed` (all rows, K) marks the patterns that each may have, if not all."""
        return self._scanned(counts, rows, allowed) if self.scans else self._walked(counts, rows)

    def _scanned(self, counts: Counts, rows: np.ndarray, allowed: np.ndarray | None) -> Candidates:
        # An offset in all samples at once weighs like so much overdispersion in each.
        shared = f32(self.capture * TYPICAL_U * len(self.site.overdispersion))
        size, overdispersion = len(self.points), np.minimum(self.site.overdispersion + shared, 1)
        reads = np.empty((len(rows), 3 if self.erased else 2, len(overdispersion)), f32)
        _effective_reads(counts, rows, overdispersion, reads)
        scores = reads.reshape(len(rows), len(self.logarithms)) @ self.logarithms
        scores += self.centres.log_prior
        if allowed is not None:
            scores[~allowed[rows]] = -np.inf
        row, line = np.empty((2, len(rows) * min(size, LONGEST) + 1), np.int32)
        pairs = _leading(scores, rows, row, line)
        return Candidates(Pairs(row[:pairs], line[:pairs], self.points), np.arange(size))

    def _walked(self, counts: Counts, rows: np.ndarray) -> Candidates:
        centres, stray = self.centres, self.site.stray
        alt, depth = counts.alt[rows], counts.depth[rows]
        y = alt / np.maximum(depth, 1)
        u = np.maximum(y * (1 - y), f32(GENEROUS_U))
        precision = depth / (u * (1 + self.site.overdispersion * (depth - 1)))
        if self.erased:
            unknown = f32(self.erased / 2)
            y = np.where(alt > 0, y, unknown)
            precision = np.where(alt > 0, precision, precision / (1 + precision * unknown**2))
        slope = 1 - 2 * stray
        row, line = decode_rows(centres, (y - stray) / slope, precision * slope**2)
        patterns, line = np.unique(line, return_inverse=True)
        points = centres.table[patterns] @ centres.weights + centres.origin
        return Candidates(Pairs(rows[row], line.astype(np.int32), points), patterns)


@compiled
def _effective_reads(
    counts: Counts, rows: np.ndarray, overdispersion: np.ndarray, reads: np.ndarray
) -> None:
    """Fill `reads` by row: the alternative ones, the others and, if there is a third line, those of
    cells that show 0."""
    samples, erased = len(overdispersion), reads.shape[1] > 2
    for i in range(len(rows)):
        row = np.uint32(rows[i])
        for j in range(samples):
            alt, depth = counts.alt[row, j], counts.depth[row, j]
            deflation = f32(1) / (f32(1) + overdispersion[j] * (depth - f32(1)))
            reads[i, 0, j], reads[i, 1, j] = alt * deflation, (depth - alt) * deflation
        for j in range(samples if erased else 0):
            zero = counts.alt[row, j] == 0
            reads[i, 2, j] = reads[i, 1, j] if zero else f32(0)
            reads[i, 1, j] = f32(0) if zero else reads[i, 1, j]


@compiled
def _leading(joint: np.ndarray, rows: np.ndarray, row: np.ndarray, line: np.ndarray) -> int:
    """Fill `row` and `line` with each row's patterns within the margin, which narrows until they
    are few enough. Returns how many pairs there are."""
    size, pairs = joint.shape[1], 0
    for i in range(len(rows)):
        best, top = f32(-np.inf), 0
        for k in range(size):
            if joint[i, k] > best:
                best, top = joint[i, k], k
        margin = f32(_MARGIN)
        while size > LONGEST and margin > 1:
            within = 0
            for k in range(size):
                within += joint[i, k] >= best - margin
            if within <= LONGEST:
                break
            margin -= f32(1)
        end = pairs + min(size, LONGEST)
        row[pairs], line[pairs] = rows[i], top
        pairs += 1
        for k in range(size):
            row[pairs], line[pairs] = rows[i], k
            pairs += (joint[i, k] >= best - margin) & (k != top) & (pairs < end)
    return pairs
