"""Pattern frequencies under a Dirichlet prior that the counts themselves set.

The prior's mean is that of independent letters. Its strength is large where the counts look like
that, and small where few patterns occur, as in a tumour's tree. The two patterns of one
extreme letter stand outside it, so that sites without a variant do not change what the others cost.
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
    inner = range(1, size - 1)
    letters, rows = np.ones(k), ROUNDING
    for code in inner:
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
    within = ROUNDING
    for code in inner:
        within += prior[code]

    # Method of moments: how much more the counts scatter about the prior than a multinomial's.
    scatter, spread = 0.0, 1.0
    for code in inner:
        prior[code] /= within
        scatter += (max(counts[code], 0.0) / rows - prior[code]) ** 2
        spread -= prior[code] ** 2
    excess = max(scatter / max(spread, ROUNDING) - 1 / rows, 0.0)
    strength = max(1 / (excess + 1 / max(rows, _ROWS_A_PATTERN * size)), 1.0)

    # The shares of the first pattern, the last and all others have a uniform prior.
    first, last, groups = max(counts[0], 0.0), max(counts[size - 1], 0.0), min(size, 3)
    total = first + last + rows + groups
    marginal = math.lgamma(first + 1) + math.lgamma(last + 1) + math.lgamma(rows + 1)
    marginal += math.lgamma(groups) - math.lgamma(total)
    marginal += math.lgamma(strength) - math.lgamma(strength + rows)
    log_frequency = np.empty(size)
    log_frequency[0] = math.log((first + 1) / total)
    log_frequency[size - 1] = math.log((last + 1) / total)
    for code in inner:
        pseudo, count = strength * prior[code], max(counts[code], 0.0)
        log_frequency[code] = math.log((count + pseudo) / (rows + strength) * (rows + 1) / total)
        if count > 0:
            marginal += math.lgamma(count + pseudo) - math.lgamma(pseudo)
    return log_frequency, marginal
