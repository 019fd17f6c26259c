"""Circular noise: Gaussian, and as large in a sample's real part as in its imaginary one."""

from dataclasses import replace
from typing import Self

import numpy as np

from mabs_dask.model.likelihoods.gaussian import Gaussian
from mabs_dask.model.mixture import Mixture
from mabs_dask.model.sums import Moments


class Circular(Gaussian):
    def updated(
        self, mixture: Mixture, moments: Moments, step: np.ndarray, reshape: bool
    ) -> tuple[Self, float]:
        following, charge = super().updated(mixture, moments, step, reshape)
        return replace(following, scale=following.scale.reshape(-1, 2).mean(1).repeat(2)), charge
