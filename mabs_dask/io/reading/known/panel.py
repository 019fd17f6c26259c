"""What every form of known genotypes is read into."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from enum import Enum, auto
from typing import Any

import numpy as np

from mabs_dask.errors import InputError
from mabs_dask.io.reading.blocks import Block
from mabs_dask.io.reading.source import Reading

# A move of a sample's search scores every lineage of a panel.
MAX_KNOWN = 50_000
# Few enough that a piece's labels and working copies stay within tens of megabytes.
_PIECE_CELLS, _PIECE_ROWS = 2_000_000, 100_000

# Entries that are unknown for a reason. They are counted once it is clear which rows match.
HALF_MISSING, UNNAMED_ALLELE, DOUBTFUL = np.float32(1e30), np.float32(2e30), np.float32(3e30)
MARKS = {
    "half-missing calls": HALF_MISSING,
    "calls of an unnamed allele": UNNAMED_ALLELE,
    "entries of low confidence": DOUBTFUL,
}


# A known entry is never revised, so an estimate must be this likely to be right to count as one.
SURE = 0.95
# A label: the number of a row's record, from 0. The tally has their number, with those left out.
RECORD = "@record"
# Another: whether the row's `ref` is known to be the reference's allele.
OF_REF = "@of the reference"


class Holds(Enum):
    NUMBERS = auto()  # letters or dosages: only all of them together tell which
    CALLS = auto()  # the share of a genotype's copies that are `alt`
    BASES = auto()  # the same, but the input did not say which allele is `alt`


def as_block(values: np.ndarray, labels: Mapping[str, np.ndarray], records: np.ndarray) -> Block:
    """Genotypes as (rows, components). A record with more than two alleles has several rows."""
    return Block(values, labels={**labels, RECORD: records})


@dataclass(frozen=True)
class Panel:
    """One input of known genotypes. Like a part, it can be `read` again and again."""

    name: str
    width: int
    components: tuple[str, ...] | None
    holds: Holds
    read: Reading
    # All values as one NumPy or Dask array, where the input is one.
    matrix: Any = None
    # Whether it is a store, which workers may have to read.
    in_place: bool = False

    def __post_init__(self) -> None:
        check_components(self.width, self.components or (), self.name)

    def column(self, index: int) -> str:
        """What messages call a column."""
        return repr(self.components[index]) if self.components else str(index + 1)


def check_components(count: int, names: Sequence[str], where: str) -> None:
    if not count:
        raise InputError(f"{where} has no column of genotypes")
    if count > MAX_KNOWN:
        raise InputError(
            f"{where} has more known components than the limit of {MAX_KNOWN:,}; keep those that "
            "may be in the samples"
        )
    for name, uses in Counter(names).most_common(1):
        if uses > 1:
            raise InputError(f"{where}: {uses} components are named {name!r}; give each its own")


def piece_rows(width: int, stored_rows: int = 1) -> int:
    """The rows to read at a time: whole chunks, where the input has them."""
    rows = min(_PIECE_ROWS, _PIECE_CELLS // width)
    return max(1, rows // stored_rows) * stored_rows
