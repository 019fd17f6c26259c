"""An input as parts, each of which any worker can read."""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from mabs_dask.errors import InputError
from mabs_dask.io.reading.blocks import Block, Source, no_extras, with_purity
from mabs_dask.io.reading.files import File, Version

if TYPE_CHECKING:
    import xarray as xr

# Of a bgzipped VCF, some 20 MB of text: a task's overhead is then a few percent.
PART_BYTES = 4_000_000
# Larger inputs get larger parts, so that the scheduler's work stays small.
_MAX_PARTS = 10_000

# Each takes the tally of what is left out, and adds to it.
Reading = Callable[[Counter[str]], Iterator[Block]]
Change = Callable[[Block, Counter[str]], Block]


def part_bytes(total: int) -> int:
    return max(PART_BYTES, total // _MAX_PARTS)


@dataclass(frozen=True)
class Part:
    """Consecutive rows, from about `size` bytes. A task must see this `version` of the `file`."""

    read: Reading
    size: int
    file: File | None = None
    version: Version | None = None
    # Among the input's rows. Only an input without labels needs it, and knows it.
    first_row: int = 0

    def then(self, change: Change) -> "Part":
        return replace(self, read=partial(_changed, self.read, change))

    def blocks(self, left_out: Counter[str]) -> Iterator[Block]:
        if self.file is not None and self.file.version() != self.version:
            raise self.file.error("it is not the file that was opened: it has changed since")
        return self.read(left_out)


def _changed(read: Reading, change: Change, left_out: Counter[str]) -> Iterator[Block]:
    return (change(block, left_out) for block in read(left_out))


@dataclass(frozen=True)
class Need:
    """What some block of an input must have, and the error if none has."""

    met_by: Callable[[Block], bool]
    error: str

    def watching(self, blocks: Iterable[Block]) -> Iterator[Block]:
        met = False
        for block in blocks:
            met = met or self.met_by(block)
            yield block
        if not met:
            raise InputError(self.error)


@dataclass(frozen=True)
class Split:
    """The fields that `Source` has too mean the same. The parts add to `left_out`."""

    format: str
    samples: np.ndarray
    parts: Sequence[Part]
    left_out: Counter[str] = field(default_factory=Counter)
    extras: "xr.Dataset | None" = None  # xarray is slow to import, and a VCF has none
    joined: bool = False
    alleles: int = 1
    contigs: dict[str, None] = field(default_factory=dict)
    need: Need | None = None
    # The genome's contigs in order, where a header gives them.
    declared_contigs: tuple[str, ...] = ()
    # Gives parts that show each contig's first and last site, whatever rows are selected.
    survey: Callable[[], Sequence[Part]] | None = None

    def then(self, change: Change) -> "Split":
        return replace(self, parts=[part.then(change) for part in self.parts])

    def first_block(self) -> Block | None:
        return next((block for part in self.parts for block in part.blocks(Counter())), None)

    def as_source(self) -> Source:
        """The same input, read from start to end in this process."""
        blocks: Iterator[Block] = (b for part in self.parts for b in part.blocks(self.left_out))
        return Source(
            self.format,
            self.samples,
            blocks if self.need is None else self.need.watching(blocks),
            self.left_out,
            no_extras() if self.extras is None else self.extras,
            self.joined,
            self.alleles,
            self.contigs,
        )


def joined_extras(
    splits: Sequence[Split], columns: Sequence[np.ndarray], samples: int
) -> "xr.Dataset | None":
    """The purities and warnings of inputs whose samples go to these columns."""
    purity = np.full(samples, np.nan)
    earlier: list[str] = []
    for split, own in zip(splits, columns, strict=True):
        if split.extras is not None:
            purity[own] = np.fmax(purity[own], split.extras.get("purity", np.nan))
            earlier += split.extras.attrs.get("warnings", [])
    if not earlier and np.isnan(purity).all():
        return None
    return with_purity(purity.tolist()).assign_attrs({"warnings": earlier} if earlier else {})


def is_small(parts: Iterable[Part]) -> bool:
    """Whether they are read in less time than it takes to hand them out."""
    return sum(part.size for part in parts) <= PART_BYTES
