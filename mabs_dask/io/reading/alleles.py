"""Which alleles of a site become rows. A site's depth counts all its reads, whichever do."""

import numpy as np

NO_ALTERNATIVE = "rows with no alternative allele"
# The share of reads in which errors show one given wrong allele. A base of quality 20 is wrong
# once in a hundred, and errors favour one of the three other bases.
ERROR_RATE = 0.005
# The chance that errors at that rate pass for an allele, in one sample at one site.
_FALSE_ALARM = 1e-5


def has_support(reads: np.ndarray, depth: np.ndarray, error: float = ERROR_RATE) -> np.ndarray:
    """Whether one sample, or all together, have more reads of an allele than errors explain.

    `reads` and `depth` broadcast, and their last axis is of samples. The chance of so many errors
    is taken from Chernoff's bound on the binomial's tail.
    """

    def beyond_error(reads: np.ndarray, depth: np.ndarray) -> np.ndarray:
        rest = depth - reads
        with np.errstate(divide="ignore", invalid="ignore"):
            nats = reads * np.log(reads / (error * depth))
            nats += np.where(rest > 0, rest * np.log(rest / ((1 - error) * depth)), 0)
        return np.asarray((reads > error * depth) & (nats > -np.log(_FALSE_ALARM)))

    reads, depth = np.broadcast_arrays(reads, depth)
    pooled = beyond_error(reads.sum(axis=-1, dtype=np.int64), depth.sum(axis=-1, dtype=np.int64))
    return np.asarray(pooled | beyond_error(reads, depth).any(axis=-1))
