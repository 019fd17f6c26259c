"""Numbers and small linear algebra that several rooms of the estimator need."""

import numpy as np

# Added to a divisor, or to the argument of a logarithm, that may be exactly 0.
TINY = 1e-300
# A relative difference below this is float64 rounding.
ROUNDING = 1e-9
# A relative difference below this is float32 rounding, with room for a sum of many terms.
SINGLE_ROUNDING = 1e-6
# Data are held in float32, and sums of their squares must fit in it.
LARGEST_VALUE = 1e15
# In standard errors. Chance goes so far about once in 30,000 times.
BEYOND_CHANCE = 4
# Enough for a direction that stands clear of the rest; others are of no interest.
_POWER_STEPS = 6
# p(1 − p) at an allele fraction of about 0.2.
TYPICAL_U = 0.15


def noise_edge(short: float, long: float) -> float:
    """The largest squared singular value of pure noise over their mean (Marchenko and Pastur)."""
    return float((1 + np.sqrt(short / long)) ** 2)


def main_spread(residuals: np.ndarray) -> np.ndarray:
    """The leading direction of these rows, as long as their standard deviation along it."""
    if not residuals.any():
        return np.zeros(residuals.shape[1])
    direction = residuals[(residuals**2).sum(1).argmax()]
    for _ in range(_POWER_STEPS):
        direction = (residuals @ (direction / np.linalg.norm(direction))) @ residuals
    return direction / np.sqrt(np.linalg.norm(direction) * len(residuals))
