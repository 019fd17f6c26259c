"""From each sample's counts of A, T, C and G to the fraction of one alternative allele."""

from collections import Counter
from dataclasses import replace
from functools import partial

import numpy as np

from mabs_dask.io.reading.blocks import BASES, Block, Source
from mabs_dask.io.reading.options import Options
from mabs_dask.io.reading.parts.split import Split
from mabs_dask.io.reading.streams.selection import NO_ALTERNATIVE, OTHER_ALLELES

# By byte, a base's place in `BASES`, or -1.
BASE_NUMBERS = np.array([BASES.find(chr(byte).upper()) for byte in range(256)], np.int8)
# The last is for the number -1.
_NAMES = np.array([*BASES, "."], dtype=object)


def base_numbers(names: np.ndarray) -> np.ndarray:
    return np.array([BASES.find(n.upper()) if len(n) == 1 else -1 for n in names], np.int8)


def by_base(block: Block) -> Block:
    """A block of counts by base, with its reference as a number. Its alternative is yet to come."""
    labels = {name: values for name, values in block.labels.items() if name not in ("ref", "alt")}
    refs = base_numbers(block.labels.get("ref", np.full(len(block), "")))
    return replace(block, labels={**labels, "ref_number": refs})


def choose_alleles(source: Source | Split, options: Options) -> Source | Split:
    """The source with fractions and depths, if it has counts by base."""
    if source.alleles == 1:
        return source
    if isinstance(source, Split):
        return with_alleles(source, options)
    blocks = (_call(options, block, source.left_out) for block in source.blocks)
    return replace(source, blocks=blocks, alleles=1)


def with_alleles(split: Split, options: Options) -> Split:
    return split if split.alleles == 1 else replace(split.then(partial(_call, options)), alleles=1)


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
