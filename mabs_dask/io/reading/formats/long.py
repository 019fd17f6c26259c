"""Long tables, with a line for each variant in each sample, or for each of its alleles."""

import unicodedata
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from mabs_dask.io.reading.blocks import (
    Block,
    Source,
    check_sample_count,
    from_counts,
    listing,
    with_purity,
)
from mabs_dask.io.reading.formats.bases import by_base
from mabs_dask.io.reading.formats.measures import alleles_in, block_reader, read_purity
from mabs_dask.io.reading.notes import warn
from mabs_dask.io.reading.options import Options
from mabs_dask.io.reading.streams.absence import Absence
from mabs_dask.io.reading.streams.matching import Matching, Piece, assemble
from mabs_dask.io.reading.streams.selection import FILTERED
from mabs_dask.io.reading.tables.batch import Batch
from mabs_dask.io.reading.tables.cells import is_missing, word
from mabs_dask.io.reading.tables.layout import Layout
from mabs_dask.io.reading.tables.table import Table

_REMEDY = "; if a further column tells the samples apart, add it to --sample-column"


@dataclass(frozen=True)
class Stack:
    """What a long table's lines are of. Without `sample` columns, the layout names the samples.

    `key` has the coordinates that tell variants apart, and `verdict` is a column of TRUE or FALSE.
    """

    format: str
    layout: Layout
    coordinates: dict[str, int]
    key: Sequence[str]
    sample: Sequence[int] = ()
    allele: tuple[int, dict[str, int]] | None = None
    verdict: int | None = None
    by_position: bool = False


@dataclass
class _Samples:
    """The samples' numbers and purities, as the lines show them."""

    numbers: dict[str, int] = field(default_factory=dict)
    purity: dict[int, float] = field(default_factory=dict)

    def number(self, names: Sequence[str], where: str) -> np.ndarray:
        numbers = np.array([self.numbers.setdefault(name, len(self.numbers)) for name in names])
        check_sample_count(len(self.numbers), where)
        return numbers

    def note_purity(self, batch: Batch, columns: Sequence[int], numbers: np.ndarray) -> None:
        values = read_purity(batch, columns)[:, 0]
        known = ~np.isnan(values)
        pairs = zip(numbers[known].tolist(), values[known].tolist(), strict=True)
        for number, value in dict.fromkeys(pairs):
            if self.purity.setdefault(number, value) != value:
                cause = "differs between the lines of a sample, and its first value is used"
                warn(f"{batch.file.name}: {batch.names[columns[0]]} {cause}")


def read_long(table: Table, stack: Stack, options: Options) -> Source:
    by_role = stack.layout.by_role
    alleles = max(stack.allele[1].values()) + 1 if stack.allele else alleles_in(by_role)
    absence = Absence(table.file.name, options.absent == "reference", alleles)
    samples = _Samples()
    if not stack.sample:
        samples.number([name or table.file.stem for name in stack.layout.samples], table.file.name)
    table, read = block_reader(table, by_role, stack.coordinates, options)

    def pieces() -> Iterator[Piece]:
        for batch in table.batches():
            if stack.verdict is not None and not options.keep_filtered:
                batch = _passing(batch, stack.verdict, table.left_out)
            if len(batch.lines):
                yield from _pieces(batch, read, stack, samples, alleles)
        absence.samples = len(samples.numbers)

    # With counts by base, the alleles are chosen afterwards.
    key = [name for name in stack.key if alleles <= 2 or name not in ("ref", "alt")]
    matching = Matching(key, absence, stack.by_position, _REMEDY if stack.sample else "")
    blocks = assemble(pieces(), matching, table.left_out, options.scratch)
    if alleles == 2:
        blocks, alleles = map(_from_two_alleles, blocks), 1
    names = list(samples.numbers)
    _question_spellings(names, table.file.name)
    extras = with_purity([samples.purity.get(number, np.nan) for number in range(len(names))])
    return Source(
        stack.format, np.array(names, object), blocks, table.left_out, extras, True, alleles
    )


def _pieces(
    batch: Batch, read: Callable[[Batch], Block], stack: Stack, samples: _Samples, alleles: int
) -> Iterator[Piece]:
    named = [stack.coordinates[name] for name in stack.key if len(stack.key) == 1]
    for column in (*stack.sample, *named):
        _refuse_blank(batch, column)
    numbers = np.zeros(len(batch.lines), int)
    if stack.sample:
        names = list(map("_".join, zip(*map(batch.labels, stack.sample), strict=True)))
        numbers = samples.number(names, batch.file.name)
    if "purity" in stack.layout.by_role:
        samples.note_purity(batch, stack.layout.by_role["purity"], numbers)
    block = read(batch)
    if stack.allele is None:
        yield Piece(block, numbers * alleles, batch.file, batch.lines)
        return
    column, places = stack.allele
    place = np.array([places.get(word(cell), -1) for cell in batch.cells[:, column]])
    batch.refuse(place < 0, [column], "is no allele, as those above are")
    if alleles == 2:
        labels = {**block.labels, "ref_number": np.zeros(len(block), np.int8)}
    else:
        labels = by_base(block).labels
    for offset, counts in enumerate(batch.counts(stack.layout.by_role["value"]).T):
        first_columns = (numbers + offset) * alleles + place
        yield Piece(Block(counts[:, None], None, labels), first_columns, batch.file, batch.lines)


def _question_spellings(names: list[str], where: str) -> None:
    plain = {name: unicodedata.normalize("NFKC", name).casefold().rstrip(".") for name in names}
    uses = Counter(plain.values())
    if alike := [name for name in names if uses[plain[name]] > 1]:
        cause = "differ only in letter case, width or a full stop, and are read as separate samples"
        warn(f"{where}: {listing(alike)} {cause}")


def _from_two_alleles(block: Block) -> Block:
    """An allele without a line has no reads."""
    counts = np.nan_to_num(block.y)
    labels = {name: values for name, values in block.labels.items() if name != "ref_number"}
    return from_counts(counts[:, 0::2], counts[:, 1::2], labels)


def _passing(batch: Batch, column: int, left_out: Counter[str]) -> Batch:
    failed = np.array([word(cell) in ("false", "0") for cell in batch.cells[:, column]])
    if failed.any():
        left_out[FILTERED] += int(failed.sum())
    return replace(batch, lines=batch.lines[~failed], cells=batch.cells[~failed])


def _refuse_blank(batch: Batch, column: int) -> None:
    blank = {
        cell for cell in set(batch.cells[:, column]) if is_missing(cell) and len(cell.strip()) < 2
    }
    if blank:
        wrong = np.array([cell in blank for cell in batch.cells[:, column]])
        batch.refuse(wrong, [column], "is no name, and every line needs one")
