"""The one form of an opened input: its samples, and parts that any worker can read."""

from collections import Counter
from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from mabs_dask.errors import InputError
from mabs_dask.io.reading.blocks import Block, block_rows, listing
from mabs_dask.io.reading.files import File, Version
from mabs_dask.io.reading.options import Options
from mabs_dask.io.reading.text import label

if TYPE_CHECKING:
    import xarray as xr

# Of a bgzipped VCF, some 20 MB of text: a task's overhead is then a few percent.
PART_BYTES = 4_000_000
# Larger inputs get larger parts, so that the scheduler's work stays small.
_MAX_PARTS = 10_000

# Each takes the tally of what is left out, and adds to it.
Reading = Callable[[Counter[str]], Iterator[Block]]
Change = Callable[[Block, Counter[str]], Block]
# Given the tally of all parts, warns or refuses. Counts that are for a check alone start with @.
Check = Callable[[Counter[str]], None]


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
        if self.file is not None:
            self.file.require_version(self.version)
        return self.read(left_out)


@dataclass(frozen=True)
class InPlace:
    """Any rows of a store, which therefore needs no copy.

    `read(rows, labels, left_out)` gives those rows with at least the named labels. Where every
    variable can be read alone and no row is dropped, `arrays` has them, to be sliced by row.
    """

    n_rows: int
    chunk_rows: int
    labels: tuple[str, ...]
    read: Callable[[slice, Collection[str], Counter[str]], Block]
    arrays: dict[str, Any] | None = None


@dataclass(frozen=True)
class Stacking:
    """How the lines of a long table make rows: those that agree in the labels `key` are one.

    Each line has the labels `COLUMN` and `LINE`. `remedy` is for a cell that occurs twice.
    """

    key: Sequence[str]
    by_position: bool = False
    remedy: str = ""


# Which group of the row's columns a line fills, and where it stands in its file.
COLUMN, LINE = "@column", "@line"


@dataclass(frozen=True)
class Source:
    """An opened input. `left_out` has what opening it counted, and its parts add to that."""

    format: str
    samples: np.ndarray
    parts: Sequence[Part]
    left_out: Counter[str] = field(default_factory=Counter)
    # Attributes, and variables without a `variants` dimension, such as `purity`.
    extras: "xr.Dataset | None" = None  # xarray is slow to import, and a VCF has none
    # Until alleles are chosen, `y` has this many columns for each sample: its reads of each.
    alleles: int = 1
    # Until the join has matched them, the rows are lines of one sample each.
    stacking: Stacking | None = None
    # Rows were matched up across samples, so it may be that none is shared.
    joined: bool = False
    # Some that it is known to have, for the message if a region misses them all.
    contigs: dict[str, None] = field(default_factory=dict)
    # The genome's contigs in order, where a header gives them.
    declared_contigs: tuple[str, ...] = ()
    # Gives parts that show each contig's first and last site, whatever rows are selected.
    survey: Callable[[], Sequence[Part]] | None = None
    in_place: InPlace | None = None
    checks: tuple[Check, ...] = ()

    def then(self, change: Change, needs: Collection[str] = ()) -> "Source":
        """The same with every block changed. `needs` has the labels that `change` looks at."""
        rows = self.in_place
        if rows is not None:
            read = partial(_changed_in_place, rows.read, change, tuple(needs))
            rows = replace(rows, read=read, arrays=None)
        return replace(self, parts=[part.then(change) for part in self.parts], in_place=rows)

    def blocks(self, left_out: Counter[str]) -> Iterator[Block]:
        """From start to end, in this thread."""
        return (block for part in self.parts for block in part.blocks(left_out))

    def first_block(self) -> Block | None:
        return next(self.blocks(Counter()), None)


def whole_file(file: File, read: Reading) -> list[Part]:
    """The one part of a file that can only be read from its start."""
    version = file.version()
    return [Part(read, version.size, file, version)]


def stored_source(
    format: str, samples: np.ndarray, rows: InPlace, extras: "xr.Dataset | None" = None
) -> Source:
    """With a part for each block."""
    step = block_rows(rows.n_rows, len(samples), rows.chunk_rows)
    row_bytes = np.dtype(np.float32).itemsize * len(samples)
    parts = [
        Part(
            partial(_read_in_place, rows.read, rows.labels, slice(start, start + step)),
            row_bytes * min(step, rows.n_rows - start),
            first_row=start,
        )
        for start in range(0, rows.n_rows, step)
    ]
    return Source(format, samples, parts, extras=extras, in_place=rows)


def is_small(parts: Sequence[Part]) -> bool:
    """Whether they are read in less time than it takes to hand them out."""
    return sum(part.size for part in parts) <= PART_BYTES


def _changed(read: Reading, change: Change, left_out: Counter[str]) -> Iterator[Block]:
    return (replace(change(block, left_out), covered=block.covered) for block in read(left_out))


def _changed_in_place(
    read: Callable[..., Block],
    change: Change,
    needs: Collection[str],
    rows: slice,
    labels: Collection[str],
    left_out: Counter[str],
) -> Block:
    return change(read(rows, {*labels, *needs}, left_out), left_out)


def _read_in_place(
    read: Callable[..., Block], labels: Collection[str], rows: slice, left_out: Counter[str]
) -> Iterator[Block]:
    yield read(rows, labels, left_out)


def sample_columns(
    samples: np.ndarray, options: Options, name: str, left_out: Counter[str]
) -> np.ndarray | None:
    """The columns of the chosen samples, in the order chosen; None for all."""
    if not options.samples:
        return None
    exact = {str(sample): column for column, sample in enumerate(samples)}
    folded: dict[str, list[int]] = {}
    for sample, column in exact.items():
        folded.setdefault(label(sample).casefold(), []).append(column)
    columns: dict[int, None] = {}
    for given in options.samples:
        # A comma separates names, unless a sample has it in its name.
        for wanted in [given] if given in exact else filter(str.strip, given.split(",")):
            found = [exact[wanted]] if wanted in exact else folded.get(label(wanted).casefold(), [])
            if len(found) != 1:
                raise InputError(f"{name} has no sample {wanted!r}; it has {listing(samples, 12)}")
            columns[found[0]] = None
    if not columns:
        raise InputError("--samples names no sample")
    if len(columns) < len(samples):
        left_out["samples not selected"] += len(samples) - len(columns)
    return np.array(list(columns))


def chosen_columns(source: Source, options: Options, name: str) -> np.ndarray:
    """Those that the selection is going to keep."""
    columns = sample_columns(source.samples, options, name, Counter())
    return np.arange(len(source.samples)) if columns is None else columns
