"""Which alleles of a site become rows. A site's depth counts all its reads, whichever do."""

from collections import Counter
from dataclasses import replace
from functools import partial

import numpy as np

from mabs_dask.io.reading.blocks import BASES, MAX_COUNT, Block, from_counts
from mabs_dask.io.reading.options import Options
from mabs_dask.io.reading.source import Source

NO_ALTERNATIVE = "rows with no alternative allele"
LIKE_ERRORS = "further alleles that look like errors"
UNNAMED_ALLELES = "further alleles that have no name"
# A label for such rows. They are left out after the join, since another file may support them.
WEAK = "@like errors"
# The share of reads in which errors show one given wrong allele. A base of quality 20 is wrong
# once in a hundred, and errors favour one of the three other bases.
ERROR_RATE = 0.005
# The chance that errors at that rate pass for an allele, in one sample at one site.
_FALSE_ALARM = 1e-5

BASE_NUMBERS = np.array([BASES.find(chr(byte).upper()) for byte in range(256)], np.int8)
BASE_NAMES = np.array([*BASES, "."], dtype=object)


def has_support(reads: np.ndarray, depth: np.ndarray, error: float = ERROR_RATE) -> np.ndarray:
    """Whether one sample, or all together, have more reads of an allele than errors explain.

    `reads` and `depth` broadcast, and their last axis is of samples. The chance of so many errors
    is taken from Chernoff's bound on the binomial's tail.
    """

    def beyond_error(reads: np.ndarray, depth: np.ndarray) -> np.ndarray:
        # Fewer reads would not do even if they were all, and most cells have fewer.
        beyond = np.asarray(reads > np.log(_FALSE_ALARM) / np.log(error))
        reads, depth = reads[beyond], depth[beyond]
        rest = depth - reads
        with np.errstate(divide="ignore", invalid="ignore"):
            nats = reads * np.log(reads / (error * depth))
            nats += np.where(rest > 0, rest * np.log(rest / ((1 - error) * depth)), 0)
        beyond[beyond.copy()] = (reads > error * depth) & (nats > -np.log(_FALSE_ALARM))
        return beyond

    reads, depth = np.broadcast_arrays(reads, depth)
    pooled = beyond_error(*(np.asarray(x.sum(axis=-1, dtype=np.int64)) for x in (reads, depth)))
    return np.asarray(pooled | beyond_error(reads, depth).any(axis=-1))


def like_errors(
    sites: np.ndarray,
    reads: np.ndarray,
    depth: np.ndarray,
    wanted: np.ndarray | None = None,
) -> np.ndarray:
    """Of some alternative alleles, those without support.

    If none of a site has any, its commonest is spared, of which the first wins a tie.

    sites: (alleles,), a small number that those of one site share
    reads, depth: (alleles, samples), of the allele and of its site; negative where unknown
    wanted: (alleles,), those that are spared even without reads
    """
    weak = np.zeros(len(sites), bool)
    if not len(rivals := np.flatnonzero(np.bincount(sites)[sites] > 1)):
        return weak
    sites, reads, depth = sites[rivals], reads[rivals], depth[rivals]
    known = (reads >= 0) & (depth >= 0)
    reads = reads * known
    real = has_support(reads, depth * known)
    if wanted is not None:
        real |= wanted[rivals]
    order = np.lexsort((-reads.sum(axis=1, dtype=np.int64), ~real, sites))
    real[order[np.diff(sites[order], prepend=-1) > 0]] = True
    weak[rivals] = ~real
    return weak


def out_of(reads: np.ndarray, depth: np.ndarray, labels: dict[str, np.ndarray]) -> Block:
    """An allele's rows. A cell is unobserved where either count is negative, or too large."""
    return from_counts(np.where(depth <= 2 * MAX_COUNT, depth - reads, -1), reads, labels)


def base_numbers(names: np.ndarray) -> np.ndarray:
    return np.array([BASES.find(n.upper()) if len(n) == 1 else -1 for n in names], np.int8)


def by_base(block: Block) -> Block:
    """A block of counts by base, with its reference as a number. Its alternative is yet to come."""
    labels = {name: values for name, values in block.labels.items() if name not in ("ref", "alt")}
    refs = base_numbers(block.labels.get("ref", np.full(len(block), "")))
    return replace(block, labels={**labels, "ref_number": refs})


def with_alleles(source: Source, options: Options) -> Source:
    """The source with fractions and depths, if it has counts by allele."""
    if source.alleles == 1:
        return source
    change = _from_two if source.alleles == 2 else partial(_from_bases, options)
    return replace(source.then(change), alleles=1)


def _from_two(block: Block, _: Counter[str]) -> Block:
    """An allele without a line has no reads."""
    counts = np.nan_to_num(block.y)
    return from_counts(counts[:, 0::2], counts[:, 1::2], block.unlabelled("ref_number").labels)


def _from_bases(options: Options, block: Block, left_out: Counter[str]) -> Block:
    """The label `wanted` may have a bit for each base that is to have a row in any case."""
    # After a join, the counts are floats, and NaN where a file lacks the site.
    counts = np.fmax(block.y, 0).astype(np.int32, copy=False)
    counts = counts.reshape(len(block), block.y.shape[1] // len(BASES), len(BASES))
    totals, every = np.einsum("rsb->rb", counts, dtype=np.int64), np.arange(len(BASES))
    labels = dict(block.labels)
    refs = labels.pop("ref_number")
    refs = np.where(refs < 0, totals.argmax(axis=1), refs)
    wanted = labels.pop("wanted", np.zeros(len(block), np.uint8))[:, None] >> every & 1 > 0
    others = ((totals > 0) | wanted) & (every != refs[:, None])
    invariant = ~others.any(axis=1)
    if options.keep_invariant:
        others[invariant, refs[invariant] - 1] = True  # any base without reads
    else:
        left_out[NO_ALTERNATIVE] += int(invariant.sum())
    rows, alts = np.nonzero(others)
    reads = counts[rows, :, alts]
    depth = sum((counts[:, :, base] for base in every[1:]), counts[:, :, 0].astype(np.int64))[rows]
    kept = ~like_errors(rows, reads, depth, wanted[rows, alts])
    left_out[LIKE_ERRORS] += int((~kept).sum())
    rows, alts = rows[kept], np.where(invariant[rows], -1, alts)[kept]
    labels = {name: values[rows] for name, values in labels.items()}
    called = out_of(
        reads[kept], depth[kept], {"ref": BASE_NAMES[refs[rows]], "alt": BASE_NAMES[alts]}
    )
    return replace(block, y=called.y, depth=called.depth, labels=labels | called.labels, copies={})
