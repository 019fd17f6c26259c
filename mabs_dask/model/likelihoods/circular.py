"""Circular noise: Gaussian, and as large in a sample's real part as in its imaginary one."""

from dataclasses import replace
from typing import Self

import numpy as np

from mabs_dask.model.likelihoods.gaussian import Gaussian
from mabs_dask.model.mixture import Mixture
from mabs_dask.model.sums import Moments

# Antennas' gains can differ by orders of magnitude, so the others raise one's noise only so much.
_MOST_POOLING = 1.2


class Circular(Gaussian):
    def updated(
        self, mixture: Mixture, moments: Moments, step: np.ndarray, reshape: bool
    ) -> tuple[Self, float]:
        following, charge = super().updated(mixture, moments, step, reshape)
        sums = moments.noise
        own = self.scale * (self.terms @ sums.seen + 1) / (self.terms @ sums.due + 1)
        scale = np.minimum(following.scale, _MOST_POOLING * own).clip(mixture.family.least_variance)
        return replace(following, scale=scale.reshape(-1, 2).mean(1).repeat(2)), charge
