"""Read counts. A cell's alternative reads are beta-binomial, about the share

    p = s + (1 − 2s)·centre.

At a clean site s is the sequencing error, and the overdispersion ρ is the sample's. A site may
instead be in a class that draws stray reads from elsewhere, with a larger s and more ρ. The caller
may have erased low counts. An outlier's counts are uniform. A tumour's variants have no stray
reads, but each may be captured better or worse than its reference, alike in all samples. These
shapes are off until a trial shows them, and go off again when they stop earning.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from mabs_dask.model.cells import Cells
from mabs_dask.model.likelihoods.copies import LATE, Copies
from mabs_dask.model.likelihoods.erasure import Erasure
from mabs_dask.model.likelihoods.outliers import (
    first_share,
    majority_cost,
    next_share,
    rejected,
)
from mabs_dask.model.likelihoods.reads_update import (
    CAPTURE_COST,
    FIRST_CAPTURE,
    FIRST_STRAY,
    LEAST_ERROR,
    LEAST_EXTRA,
    MOST_ERROR,
    MOST_OVERDISPERSION,
    MOST_STRAY,
    NO_EXCESS,
    STRAY,
    USUAL_ERROR,
    ReadSums,
    bounded,
    few_stray,
    next_capture,
    next_error,
    next_extra,
    next_overdispersion,
    next_stray,
)
from mabs_dask.model.mixture import Family, Leap, Likelihood, Mixture, Stored
from mabs_dask.model.numbers import TYPICAL_U
from mabs_dask.model.sums import Labels, Moments
from mabs_dask.notices import Kind, Notice

# The nats that stray classes, erasure or a history of copy number cost, as two fitted numbers would
# on thousands of rows.
_PART_COST = 8.0
# The mean of a tumour's prior on the overdispersion, which in a small table could stand in for any
# number of clones: that of a good library, and without depths that of 50 reads.
GOOD_LIBRARY, _DEPTHLESS = 0.003, 0.02
# Libraries are seldom this many times as variable as the binomial and also this far off in a cell.
_FAR_WIDER, _WIDE = 10, 0.05
# Wider noise piles the fractions up at 0 and 1, and so makes more outliers and not fewer.
_WIDEST_PUSH = 0.1
# Fractions without depths lie on steps that no one depth shows, so they depart by up to this many
# nats a row.
_UNSEEN_STEPS = 0.3
_NO_STRAY, _FIRST_EXTRA = (0.0,) * len(STRAY), tuple(2 * LEAST_EXTRA)


@dataclass(frozen=True)
class Reads(Likelihood):
    depth: float  # a typical cell's
    overdispersion: np.ndarray  # (M,)
    error: float = USUAL_ERROR
    outlier_share: float = 0.0
    stray: tuple[float, ...] = _NO_STRAY  # each class's share of the sites
    extra: tuple[float, ...] = _FIRST_EXTRA  # and its overdispersion beyond a sample's
    erasure: Erasure | None = None
    copies: Copies | None = None  # where the data has copy numbers
    assumed: bool = False  # the data had no depths, so the overdispersion corrects a guess at them
    somatic: bool = False  # a tumour's calls, where stray reads would explain clones away
    capture: float = 0.0  # the variance of the log odds by which a variant is off in all samples
    resolution = 0.03  # for its shortlists and tables

    @property
    def known(self) -> bool:
        return not self.assumed

    @property
    def class_shares(self) -> np.ndarray:
        return np.array([1 - sum(self.stray), *self.stray])

    @property
    def class_strays(self) -> np.ndarray:
        """(classes,): the s of each."""
        return np.append(self.error, self.error + (1 - 2 * self.error) * STRAY)

    @property
    def class_overdispersions(self) -> np.ndarray:
        """(classes, M)"""
        extra = np.array([0.0, *self.extra])[:, None]
        return np.minimum(self.overdispersion + extra, MOST_OVERDISPERSION)

    @property
    def levels(self) -> np.ndarray:
        """(M,): a typical cell's variance over the binomial's."""
        return 1 + self.overdispersion * self.depth

    def _widened(self, factor: float) -> np.ndarray:
        """The overdispersion at which a typical cell's variance is `factor` times as large."""
        return bounded((self.levels * factor - 1) / self.depth, self.depth)

    def started(self, family: Family, variance: float) -> Self:
        excess = np.full(len(family.means), variance / TYPICAL_U - 1 / self.depth)
        return replace(self.plain(), overdispersion=bounded(excess, self.depth), error=USUAL_ERROR)

    def restarted(self, family: Family, widen: float) -> Self:
        return replace(
            self,
            overdispersion=self._widened(widen),
            outlier_share=first_share(family),
        )

    @property
    def shaped(self) -> bool:
        return any(self.stray) or self.erasure is not None

    def plain(self) -> Self:
        return replace(self, outlier_share=0.0, stray=_NO_STRAY, extra=_FIRST_EXTRA, erasure=None)

    def shaped_like(self, other: Self) -> Self:
        overdispersion = np.minimum(self.overdispersion, other.overdispersion)
        error, erasure = min(self.error, other.error), other.erasure and Erasure()
        return replace(other, overdispersion=overdispersion, error=error, erasure=erasure)

    def updated(
        self, mixture: Mixture, moments: Moments, step: np.ndarray, reshape: bool
    ) -> tuple[Self, float]:
        sums: ReadSums = moments.noise
        inliers = float(moments.counts.sum())
        overdispersion = next_overdispersion(
            self.overdispersion, self.depth, moments, step, mixture.m
        )
        if not reshape:  # near the end, a row that hovers between classes could swing it for ever
            overdispersion = (overdispersion + self.overdispersion) / 2
        varying = mixture.patterns.varying(moments.counts)
        if (push := rejected(sums.outliers, varying)) > 1:
            overdispersion = np.maximum(overdispersion, self._widened(push).clip(max=_WIDEST_PUSH))

        following = replace(
            self,
            overdispersion=overdispersion,
            error=next_error(self.error, sums.error),
            outlier_share=next_share(self.outlier_share, sums.outliers, inliers),
            copies=self.copies and self.copies.updated(sums.histories, reshape),
        )
        if self.capture and reshape:
            following = replace(following, capture=next_capture(self.capture, sums.capture))
        if any(self.stray):
            extra = next_extra(self.extra, sums.overdispersion)
            following = replace(following, stray=next_stray(sums, reshape), extra=extra)
        if self.erasure is not None and reshape:
            following = replace(following, erasure=self.erasure.updated(sums.zeros, sums.survivors))
        parts: float = any(self.stray) + (self.erasure is not None) + bool(self.capture)
        if self.copies is not None:
            parts += self.copies.shares[:, LATE + 1 :].any(0).sum()
        cost = _PART_COST * parts + majority_cost(sums.outliers, varying, len(overdispersion))
        if self.somatic:
            cost += CAPTURE_COST * self.capture
            cost += self.overdispersion.sum() / (_DEPTHLESS if self.assumed else GOOD_LIBRARY)
        return following, -cost

    def leapt(self, first: Self, second: Self, leap: Leap) -> Self:
        iterates = (first, second, self)
        on = np.all([x.stray for x in iterates], 0)
        stray = np.array(self.stray)
        stray[on] = np.exp(leap(*(np.log(np.array(x.stray)[on]) for x in iterates)))
        error = math.exp(leap(*(np.log([x.error]) for x in iterates))[0])
        levels = np.exp(leap(*(np.log(x.levels) for x in iterates)))
        return replace(
            self,
            overdispersion=bounded((levels - 1) / self.depth, self.depth),
            error=min(max(error, LEAST_ERROR), MOST_ERROR),
            stray=few_stray(stray),
        )

    def drift(self, other: Self) -> float:
        cuts = [x.erasure.threshold + x.error if x.erasure else x.error for x in (self, other)]
        changes = (
            np.abs(np.log(self.levels / other.levels)).max(),
            abs(cuts[0] - cuts[1]) / (cuts[0] + 1 / self.depth / self.depth),
            abs(sum(self.stray) - sum(other.stray)) / (sum(self.stray) + FIRST_STRAY),
        )
        return float(max(changes))

    def carried(self, moments: Moments, other: Self) -> Moments:
        # Slopes fall by the information times the distance gone. The working weights of the rest
        # hardly change, since the sample has already settled this noise.
        sums: ReadSums = moments.noise
        spread, error = sums.overdispersion, sums.error
        wider = other.class_overdispersions - self.class_overdispersions
        spread = replace(spread, slope=spread.slope - spread.information * wider)
        error = replace(error, slope=error.slope - error.information * (other.error - self.error))
        return replace(moments, noise=replace(sums, overdispersion=spread, error=error))

    def trials(self, family: Family) -> Iterator[Self]:
        if not family.outliers:  # few rows cannot tell these parts from a rare pattern
            return
        if self.erasure is None:
            yield replace(self.evened(), erasure=Erasure())
        else:  # which may have hidden any rate of errors
            yield replace(self, erasure=None, error=min(self.error, USUAL_ERROR))
        if self.somatic:
            yield replace(self, capture=0.0 if self.capture else FIRST_CAPTURE)
        else:
            yield replace(self, stray=_NO_STRAY if any(self.stray) else (FIRST_STRAY,) * len(STRAY))
        for other in self.copies.trials(family.alphabet) if self.copies else ():
            yield replace(self, copies=other)

    def departure(self, mixture: Mixture, cells: Cells, labels: Labels) -> float:
        return _UNSEEN_STEPS * float(np.nan_to_num(cells.y % 1).any(1).sum()) * self.assumed

    def without_copies(self) -> Self:
        return replace(self, copies=None)

    def evened(self, most: float = MOST_OVERDISPERSION) -> Self:
        """With no sample more overdispersed than most, where it may hide unlike variants."""
        ceiling = min(float(np.median(self.overdispersion)), most)
        return replace(self, overdispersion=np.minimum(self.overdispersion, ceiling))

    def mean(self, centres: np.ndarray) -> np.ndarray:
        return self.error + (1 - 2 * self.error) * centres

    def row_deviation(self, centres: np.ndarray) -> np.ndarray:
        return math.sqrt(self.capture) * centres * (1 - centres)

    def telling(self, centres: np.ndarray) -> np.ndarray:
        return centres >= (2 * self.erasure.threshold if self.erasure else -np.inf)

    def doubts(self, sigma: np.ndarray) -> Iterator[Notice]:
        level = float(np.median(self.levels))
        if not self.assumed and level > _FAR_WIDER and np.median(sigma) > _WIDE:
            yield Notice(
                Kind.POOR_FIT,
                f"the fractions scatter {level**0.5:.1f} times as widely as their depths explain, "
                "so groups of variants that differ may have been joined",
                "Look at the residuals in the report. Give or check the copy numbers.",
                components=+1,
            )
        elif sum(self.stray) > MOST_STRAY - FIRST_STRAY:
            yield Notice(
                Kind.POOR_FIT,
                f"{sum(self.stray):.0%} of the sites or more look as if they had stray reads",
                "Give the depths, since sites with few reads look the same."
                if self.assumed
                else "Leave out repeats. Give or check the copy numbers.",
                components=+1,
            )

    def variance(self, centres: np.ndarray, cells: Cells) -> np.ndarray:
        p = self.error + (1 - 2 * self.error) * centres.clip(0, 1)
        depth = self.depth if cells.depth is None else np.fmax(cells.depth, 1)
        variance: np.ndarray = p * (1 - p) * (1 + self.overdispersion * (depth - 1)) / depth
        return variance

    def simulate(self, centres: np.ndarray, like: Cells, rng: np.random.Generator) -> Cells:
        kind = rng.choice(len(self.class_shares), len(centres), p=self.class_shares)
        stray, size = self.class_strays[kind, None], 1 / self.class_overdispersions[kind] - 1
        p = stray + (1 - 2 * stray) * centres.clip(0, 1)
        depth = (
            np.where(like.seen, self.depth if like.depth is None else like.depth, 0)
            .round()
            .astype(np.int64)
        )
        alt = rng.binomial(depth, rng.beta(p * size, (1 - p) * size))
        if self.erasure is not None:
            alt = self.erasure.erase(alt, depth, rng)
        return replace(like, y=(alt / np.where(depth > 0, depth, np.nan)).astype(np.float32))

    def stored(self, family: Family) -> Stored:
        excess = self.overdispersion - NO_EXCESS / self.depth
        attrs: dict[str, Any] = {
            "likelihood": "reads",
            "error_rate": self.error,
            "stray_share": sum(self.stray),
            "erased_below": self.erasure.threshold if self.erasure else 0.0,
            "noise": {
                "depth": self.depth,
                "assumed": self.assumed,
                "stray": list(self.stray),
                "extra": [float(x) for x in self.extra],
                "softness": (self.erasure or Erasure()).softness,
                "outlier_prior": float(self.outlier_share),
            },
        }
        if self.somatic:
            attrs["allelic_bias"] = math.sqrt(self.capture)
        if self.copies is not None:
            attrs["noise"]["histories"] = self.copies.shares.tolist()
        if not self.assumed:
            attrs["overdispersion"] = max(float(np.median(excess)), 0.0)
        variables = {"sample_overdispersion": ("samples", self.overdispersion)}
        return Stored(dict(variables), attrs)

    @classmethod
    def restored(
        cls, attrs: dict[str, Any], arrays: dict[str, np.ndarray], copies: Copies | None
    ) -> Self:
        """From what `stored` gave, for rows with these copy numbers or none."""
        noise, threshold = attrs["noise"], attrs["erased_below"]
        if copies is not None and "histories" in noise:
            copies = replace(copies, shares=np.array(noise["histories"]))
        return cls(
            copies=copies,
            depth=noise["depth"],
            overdispersion=arrays["sample_overdispersion"],
            error=attrs["error_rate"],
            outlier_share=noise["outlier_prior"],
            stray=tuple(noise["stray"]),
            extra=tuple(noise["extra"]),
            erasure=Erasure(threshold, noise["softness"]) if threshold else None,
            assumed=noise["assumed"],
            capture=attrs.get("allelic_bias", 0.0) ** 2,
        )
