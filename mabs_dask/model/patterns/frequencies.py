"""Pattern frequencies under a Dirichlet prior that the counts themselves set.

The prior's mean is that of independent letters. Its strength is large where the counts look like
that, and small where few patterns occur, as in a tumour's tree.
"""

import math

import numpy as np

from mabs_dask.model.compiled import compiled
from mabs_dask.model.numbers import ROUNDING

# The prior is never stronger than the data, or than this many rows a pattern if that is more.
_ROWS_A_PATTERN = 4.0


@compiled
def fit_frequencies(counts: np.ndarray, digits: np.ndarray, k: int) -> tuple[np.ndarray, float]:
    """Log frequencies, and the log probability of the counts with the frequencies summed out.

    The second is what fits are compared by: it charges for every pattern that a fit uses.
    """
    size, m = digits.shape
    letters = np.ones(k)
    rows = ROUNDING
    for code in range(size):
        if counts[code] > 0:
            rows += counts[code]
            for a in range(m):
                letters[digits[code, a]] += counts[code]
    prior = np.ones(size)
    filled = 1
    for _ in range(m):
        for letter in range(k - 1, -1, -1):
            share = letters[letter] / (k + m * rows)
            for code in range(filled):
                prior[letter * filled + code] = prior[code] * share
        filled *= k

    # Method of moments: how much more the counts scatter about the prior than a multinomial's.
    scatter, spread = 0.0, 1.0
    for code in range(size):
        scatter += (max(counts[code], 0.0) / rows - prior[code]) ** 2
        spread -= prior[code] ** 2
    excess = max(scatter / max(spread, ROUNDING) - 1 / rows, 0.0)
    strength = max(1 / (excess + 1 / max(rows, _ROWS_A_PATTERN * size)), 1.0)

    log_frequency = np.empty(size)
    marginal = math.lgamma(strength) - math.lgamma(strength + rows)
    for code in range(size):
        pseudo, count = strength * prior[code], max(counts[code], 0.0)
        log_frequency[code] = math.log((count + pseudo) / (rows + strength))
        if count > 0:
            marginal += math.lgamma(count + pseudo) - math.lgamma(pseudo)
    return log_frequency, marginal
