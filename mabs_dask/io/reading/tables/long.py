"""Long tables, with a line for each variant in each sample, or for each of its alleles."""

import unicodedata
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from mabs_dask.io.reading.alleles import by_base
from mabs_dask.io.reading.blocks import Block, check_sample_count, listing, with_purity
from mabs_dask.io.reading.notes import warn
from mabs_dask.io.reading.options import FILTERED, Options
from mabs_dask.io.reading.source import COLUMN, LINE, Source, Stacking
from mabs_dask.io.reading.tables.cells import is_missing, word
from mabs_dask.io.reading.tables.layout import Layout
from mabs_dask.io.reading.tables.measures import alleles_in, block_reader, read_purity
from mabs_dask.io.reading.tables.table import Batch, Table

_PASSING = ("pass", "true", "t", "1", "", "na")
_REMEDY = "; if a further column tells the samples apart, add it to --sample-column"


@dataclass(frozen=True)
class Stack:
    """What a long table's lines are of. Without `sample` columns, the layout names the samples.

    `key` has the coordinates that tell variants apart, and `verdict` is a column like FILTER.
    `amend` changes each batch's cells to what the tool means by them.
    """

    format: str
    layout: Layout
    coordinates: dict[str, int]
    key: Sequence[str]
    sample: Sequence[int] = ()
    allele: tuple[int, dict[str, int]] | None = None
    verdict: int | None = None
    by_position: bool = False
    amend: Callable[[Batch, Counter[str]], Batch] | None = None


def read_long(table: Table, stack: Stack, options: Options) -> Source:
    """Its rows are its lines, for the join to match."""
    by_role = stack.layout.by_role
    alleles = max(stack.allele[1].values()) + 1 if stack.allele else alleles_in(by_role)
    table, read = block_reader(table, by_role, stack.coordinates, options)
    numbers, purity = _find_samples(replace(table, left_out=Counter()), stack, options)
    _question_spellings(list(numbers), table.file.name)

    def blocks(table: Table) -> Iterator[Block]:
        for batch in _passing(table, stack, options):
            block, lines = read(batch, table.left_out)
            if len(lines) > len(batch.lines):
                batch = replace(batch, lines=batch.lines[lines], cells=batch.cells[lines])
            yield from _blocks(batch, block, stack, _numbered(batch, stack, numbers), alleles)

    # With counts by base, the alleles are chosen afterwards.
    key = [name for name in stack.key if alleles <= 2 or name not in ("ref", "alt")]
    return Source(
        stack.format,
        np.array(list(numbers), object),
        table.parts(blocks, options),
        table.left_out,
        with_purity([purity.get(number, np.nan) for number in numbers.values()]),
        alleles,
        Stacking(key, stack.by_position, _REMEDY if stack.sample else ""),
    )


def _find_samples(
    table: Table, stack: Stack, options: Options
) -> tuple[dict[str, int], dict[int, float]]:
    """The samples' numbers, and their purities. It takes a pass if the lines tell either."""
    named = [] if stack.sample else [name or table.file.stem for name in stack.layout.samples]
    numbers = {name: number for number, name in enumerate(dict.fromkeys(named))}
    purity: dict[int, float] = {}
    columns = stack.layout.by_role.get("purity")
    for batch in _passing(table, stack, options) if stack.sample or columns else ():
        own = _numbered(batch, stack, numbers)
        if columns:
            values = read_purity(batch, columns)[:, 0]
            known = ~np.isnan(values)
            for number, value in dict.fromkeys(zip(own[known], values[known], strict=True)):
                if purity.setdefault(number, value) != value:
                    cause = "differs between the lines of a sample, and its first value is used"
                    warn("{}: {} " + cause, batch.file.name, batch.names[columns[0]])
    return numbers, purity


def _numbered(batch: Batch, stack: Stack, numbers: dict[str, int]) -> np.ndarray:
    """The number of each line's sample. A new name takes the next."""
    if not stack.sample:
        return np.zeros(len(batch.lines), int)
    for column in stack.sample:
        _refuse_blank(batch, column)
    names = map("_".join, zip(*map(batch.labels, stack.sample), strict=True))
    own = np.array([numbers.setdefault(name, len(numbers)) for name in names])
    check_sample_count(len(numbers), batch.file.name)
    return own


def _blocks(
    batch: Batch, block: Block, stack: Stack, samples: np.ndarray, alleles: int
) -> Iterator[Block]:
    if len(stack.key) == 1:
        _refuse_blank(batch, stack.coordinates[stack.key[0]])
    if stack.allele is None:
        yield block.labelled({COLUMN: samples, LINE: batch.lines})
        return
    column, places = stack.allele
    place = np.array([places.get(word(cell), -1) for cell in batch.cells[:, column]])
    batch.refuse(place < 0, [column], "is no allele, as those above are")
    if alleles == 2:
        block = block.labelled({"ref_number": np.zeros(len(block), np.int8)})
    else:
        block = by_base(block)
    for offset, counts in enumerate(batch.counts(stack.layout.by_role["value"]).T):
        own = {COLUMN: (samples + offset) * alleles + place, LINE: batch.lines}
        yield Block(counts[:, None], None, block.labels | own)


def _question_spellings(names: list[str], where: str) -> None:
    plain = {name: unicodedata.normalize("NFKC", name).casefold().rstrip(".") for name in names}
    uses = Counter(plain.values())
    if alike := [name for name in names if uses[plain[name]] > 1]:
        cause = "differ only in letter case, width or a full stop, and are read as separate samples"
        warn("{}: {} " + cause, where, listing(alike))


def _passing(table: Table, stack: Stack, options: Options) -> Iterator[Batch]:
    for batch in table.batches():
        if stack.verdict is not None and not options.keep_filtered:
            cells = batch.cells[:, stack.verdict]
            failed = np.array([word(cell) not in _PASSING for cell in cells])
            table.left_out[FILTERED] += int(failed.sum())
            batch = replace(batch, lines=batch.lines[~failed], cells=batch.cells[~failed])
        if len(batch.lines):
            yield stack.amend(batch, table.left_out) if stack.amend else batch


def _refuse_blank(batch: Batch, column: int) -> None:
    blank = {
        cell for cell in set(batch.cells[:, column]) if is_missing(cell) and len(cell.strip()) < 2
    }
    if blank:
        wrong = np.array([cell in blank for cell in batch.cells[:, column]])
        batch.refuse(wrong, [column], "is no name, and every line needs one")
