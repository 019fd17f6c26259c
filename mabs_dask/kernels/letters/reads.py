"""Read counts, for a step without a table. Letters are weighed by the binomial at the depth that
would be as noisy, and each posterior is then scored exactly, in each likely class of site."""

import math

import numpy as np

from mabs_dask.kernels.letters.field import Density
from mabs_dask.kernels.letters.noise import Scored, TileNoise
from mabs_dask.kernels.letters.posteriors import MeanField
from mabs_dask.kernels.reads.classes import BEHIND, NO_COPIES, site_classes
from mabs_dask.kernels.reads.moments import error_scoring
from mabs_dask.kernels.reads.pairs import score_pairs, sum_pairs
from mabs_dask.kernels.reads.records import ClassSums, Counts, Pairs, SiteClass, Slopes, Zeros
from mabs_dask.kernels.reads.rows import count_reads, row_maxima, survive
from mabs_dask.kernels.vector import f32
from mabs_dask.model.cells import Cells
from mabs_dask.model.likelihoods.copies import HISTORIES
from mabs_dask.model.likelihoods.erasure import SHARES, ZERO_NODES
from mabs_dask.model.likelihoods.outliers import OutlierSums
from mabs_dask.model.likelihoods.reads import Reads
from mabs_dask.model.likelihoods.reads_update import STRAY, ReadSums, Scoring
from mabs_dask.model.numbers import TINY

# A share is kept this far from 0 and 1, where float32 ends; and this far from ½ at the extremes.
_LEAST_SHARE, _FLATTEST = 1e-5, 0.45
# An erased cell says as much as this many reads over the threshold would: about as wide as it is.
_ERASED_READS = 3.0


class ReadsTile(TileNoise):
    def __init__(self, noise: Reads, field: MeanField, cells: Cells) -> None:
        super().__init__(field, cells)
        self.noise, (rows, samples) = noise, cells.y.shape
        self.counts = Counts(np.empty_like(cells.y), np.empty_like(cells.y))
        self.far, self.kept = np.empty(rows, f32), np.zeros(rows, f32)
        depth = np.full_like(cells.y, noise.depth) if cells.depth is None else cells.depth
        count_reads(cells.y, depth, self.counts, self.far)
        self.far += f32(math.log(noise.outlier_share or TINY))
        if noise.erasure is not None:
            self.kept = self._survive(np.ones(rows, f32), np.zeros(len(SHARES)))
        classes = 1 + len(STRAY)
        self.by_class, self.observed = np.zeros(classes), np.zeros(samples)
        self.zeros = np.zeros(ZERO_NODES if noise.erasure else (0, 0, 0))
        self.spread = Scoring(*np.zeros((2, classes, samples)))
        self.error = Scoring(*np.zeros((2, 1)))

    def _survive(self, weight: np.ndarray, survivors: np.ndarray) -> np.ndarray:
        assert self.noise.erasure is not None
        return survive(self.counts, SHARES, np.log1p(-self.noise.erasure.curve), weight, survivors)

    def scored(self) -> list[Scored]:
        noise, rows = self.noise, len(self.far)
        guess = self.field.guess(self.cells, self.given)
        active, best, scored = np.arange(rows), np.full(rows, -np.inf, f32), []
        for index, share, site, zeros in site_classes(noise):
            scored.append(part := self._in_class(index, site, zeros, active, guess))
            guess[part.posteriors.rows.row] = part.posteriors.rows.mean
            of_class = row_maxima(part.posteriors.rows.row, part.score, rows)
            best = np.maximum(best, of_class)
            ahead = of_class - f32(math.log(share)) >= best - BEHIND
            if not len(active := active[(ahead | (best < self.far))[active]]):
                break
        return scored

    def _in_class(
        self, index: int, site: SiteClass, zeros: Zeros, active: np.ndarray, guess: np.ndarray
    ) -> Scored:
        noise, field, (alt, depth) = self.noise, self.field, self.counts
        deflation = 1 / (1 + site.overdispersion * (depth - 1))
        first, reads = alt * deflation, depth * deflation
        if noise.erasure is not None and noise.erasure.threshold:
            most = f32(_ERASED_READS / noise.erasure.threshold)
            reads = np.where(alt > 0, reads, np.minimum(reads, most))
        # Overdispersion makes a rare allele's later reads likelier than its first.
        least = (site.stray + site.overdispersion / 2).clip(_LEAST_SHARE, _FLATTEST)
        density, scale = Density(first, reads - first, True, least.min()), 1 - 2 * least
        units = scale, least + scale * field.origin
        posteriors = field.posteriors(density, active, self.given, guess, units)

        row = posteriors.rows.row
        pairs = Pairs(row, np.arange(len(row), dtype=np.int32), posteriors.offsets + field.origin)
        share = noise.class_shares[index] * (1 - noise.outlier_share)
        score = posteriors.rows.elbo + self.kept[row] + f32(math.log(share))
        slopes = Slopes(*np.empty((len(Slopes._fields), pairs.centres.size), f32))
        score_pairs(self.counts, NO_COPIES, pairs, site, zeros, slopes, score)
        own = index, site, zeros, pairs, slopes, deflation
        return Scored(posteriors, score, own, STRAY[index - 1] if index else 0.0)

    def working(self, part: Scored, resp: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        index, site, zeros, pairs, slopes, _ = part.own
        sums = ClassSums(
            weight=np.zeros(pairs.centres.shape),
            pull=np.zeros(pairs.centres.shape),
            rows=np.zeros(len(resp)),
            spread=self.spread.slope[index],
            spread_weight=self.spread.information[index],
            cells=np.zeros_like(self.observed) if index else self.observed,
            zeros=self.zeros,
        )
        sum_pairs(self.counts, pairs, zeros, slopes, resp, sums)
        slope = 1 - 2 * site.stray
        return slope**2 * sums.weight.astype(f32), slope * sums.pull.astype(f32)

    def add(
        self,
        part: Scored,
        resp: np.ndarray,
        working: np.ndarray,
        pull: np.ndarray,
        variance: np.ndarray,
    ) -> None:
        index, site, _, pairs, _, deflation = part.own
        self.by_class[index] += resp.sum(dtype=float)
        if (
            part.posteriors.rows.unsure.any()
        ):  # the variance of a centre adds to its squared residual
            leverage = (np.maximum(self.counts.depth - 1, 0) * deflation)[pairs.row]
            self.spread.slope[index] += np.einsum("ij,ij->j", leverage * working, variance) / 2
        if not index:
            sums = ClassSums(working, pull, *np.empty((5, 0)))
            self.error += error_scoring(pairs.centres, float(site.stray), NO_COPIES, sums)

    def sums(self, outliers: OutlierSums, inside: np.ndarray, outside: np.ndarray) -> ReadSums:
        survivors = np.zeros(len(SHARES))
        if self.noise.erasure is not None:
            self._survive(inside, survivors)
        return ReadSums(
            rows=self.by_class,
            histories=np.zeros((2, len(HISTORIES))),
            cells=self.observed,
            overdispersion=self.spread,
            error=self.error,
            outliers=outliers,
            zeros=self.zeros if self.noise.erasure else 0,
            survivors=survivors,
        )
