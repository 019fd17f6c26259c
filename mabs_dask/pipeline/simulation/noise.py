"""How simulated rows are observed."""

from dataclasses import dataclass
from numbers import Real

import numpy as np

from mabs_dask.errors import InputError
from mabs_dask.passes.label import Rows

_SIGMA = 0.1


@dataclass(frozen=True)
class Noise:
    sigma: float
    mean_depth: float | None  # None for Gaussian noise
    missing: float

    def observe(self, rng: np.random.Generator, y: np.ndarray) -> Rows:
        """`y`, and any `depth`, from the cells' means in float32, which it overwrites."""
        absent = rng.random(y.shape, np.float32) < self.missing if self.missing else False
        if self.mean_depth is None:
            y += np.float32(self.sigma) * rng.standard_normal(y.shape, np.float32)
            y[absent] = np.nan
            return {"y": y}
        depth = rng.poisson(self.mean_depth, y.shape).astype(np.int32)
        depth[absent] = 0
        with np.errstate(invalid="ignore"):
            y[:] = rng.binomial(depth, y.clip(0, 1)) / depth
        return {"y": y, "depth": depth}


def checked_noise(sigma: float | None, mean_depth: float | None, missing: float) -> Noise:
    missing = within("missing", missing, 0, 0.99)
    if mean_depth is None:
        return Noise(within("sigma", _SIGMA if sigma is None else sigma, 0, 1e12), None, missing)
    if sigma is not None:
        raise InputError("give sigma or mean_depth, not both")
    return Noise(0.0, within("mean_depth", mean_depth, 0.01, 1e7), missing)


def within(name: str, value: object, low: float, high: float) -> float:
    if not isinstance(value, Real) or not low <= float(value) <= high:
        raise InputError(f"{name} must be a number from {low:g} to {high:g}; got {value!r}")
    return float(value)
