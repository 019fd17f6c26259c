"""Which alleles of a site become rows. A site's depth counts all its reads, whichever do."""

from collections import Counter
from dataclasses import replace
from functools import partial

import numpy as np

from mabs_dask.io.reading.blocks import BASES, Block, from_counts
from mabs_dask.io.reading.options import Options
from mabs_dask.io.reading.source import Source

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


OTHER_ALLELES = "rarer alleles at sites with more than two"
BASE_NUMBERS = np.array([BASES.find(chr(byte).upper()) for byte in range(256)], np.int8)
_NAMES = np.array([*BASES, "."], dtype=object)


def base_numbers(names: np.ndarray) -> np.ndarray:
    return np.array([BASES.find(n.upper()) if len(n) == 1 else -1 for n in names], np.int8)


def by_base(block: Block) -> Block:
    """A block of counts by base, with its reference as a number. Its alternative is yet to come."""
    labels = {name: values for name, values in block.labels.items() if name not in ("ref", "alt")}
    refs = base_numbers(block.labels.get("ref", np.full(len(block), "")))
    return replace(block, labels={**labels, "ref_number": refs})


def _call(options: Options, block: Block, left_out: Counter[str]) -> Block:
    from mabs_dask.io.reading.formats.sync_kernels import call_alleles  # Numba is slow to import

    # After a join, the counts are floats, and NaN where a file lacks the site.
    counts = np.nan_to_num(block.y, copy=False).astype(np.int32, copy=False)
    counts = counts.reshape(len(block), block.y.shape[1] // len(BASES), len(BASES))
    labels = dict(block.labels)
    refs, alts, y, depth, others = call_alleles(counts, labels.pop("ref_number"))
    if others:
        left_out[OTHER_ALLELES] += others
    called = Block(y, depth, {**labels, "ref": _NAMES[refs], "alt": _NAMES[alts]})
    return called if options.keep_invariant else called.without(alts < 0, NO_ALTERNATIVE, left_out)


def with_alleles(source: Source, options: Options) -> Source:
    """The source with fractions and depths, if it has counts by allele."""
    if source.alleles == 1:
        return source
    change = _from_two if source.alleles == 2 else partial(_call, options)
    return replace(source.then(change), alleles=1)


def _from_two(block: Block, _: Counter[str]) -> Block:
    """An allele without a line has no reads."""
    counts = np.nan_to_num(block.y)
    return from_counts(counts[:, 0::2], counts[:, 1::2], block.unlabelled("ref_number").labels)
