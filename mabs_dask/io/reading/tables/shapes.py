"""Telling the shape of a table that no tool's header identifies: wide, long, or by allele."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace

from mabs_dask.io.reading.blocks import BASES, SITE, listing
from mabs_dask.io.reading.notes import warn
from mabs_dask.io.reading.options import Options
from mabs_dask.io.reading.source import Source
from mabs_dask.io.reading.tables import evidence, vocabulary
from mabs_dask.io.reading.tables.cells import are_fractional, word
from mabs_dask.io.reading.tables.columns import name_labels, named_in
from mabs_dask.io.reading.tables.evidence import is_serial
from mabs_dask.io.reading.tables.layout import (
    Columns,
    Layout,
    own_layout,
    sort_columns,
    wide_layout,
)
from mabs_dask.io.reading.tables.long import Stack, read_long
from mabs_dask.io.reading.tables.rows import Row
from mabs_dask.io.reading.tables.table import Table
from mabs_dask.io.reading.tables.wide import note_set_aside, read_wide

# A table that is sorted by sample shows a second one only after all the lines of the first.
AHEAD_ROWS = 100_000
# The share of lines that must repeat a variant: few for a column named as `day` is, else many.
_SOME, _MANY = 0.1, 1 / 3
# By its name in a column of alleles, an allele's place among a sample's counts.
_TWO_ALLELES = {"ref": 0, "reference": 0, "alt": 1, "alternative": 1, "alternate": 1, "var": 1}
_FOUR_ALLELES = {base.lower(): place for place, base in enumerate(BASES)}


@dataclass(frozen=True)
class Lines:
    """The first lines of a table. `free` are the columns that measure nothing."""

    table: Table
    rows: list[list[str]]
    free: list[int]
    measured: list[int]

    @classmethod
    def of(
        cls, table: Table, more: list[Row], free: Sequence[int], measured: Collection[int]
    ) -> "Lines":
        rows = [row.cells for row in (*table.head, *more) if len(row.cells) == len(table.names)]
        return cls(table, rows, list(free), sorted(measured))

    def distinct(self, *columns: int) -> int:
        cells = ([row[column].strip() for row in self.rows] for column in columns)
        return len(set(zip(*cells, strict=True)))

    def conflicts(self, *columns: int) -> int:
        """How many lines have the cells of an earlier one in these columns, but other values."""
        return self.distinct(*columns, *self.measured) - self.distinct(*columns)

    def identity(self, apart: Collection[int] = ()) -> list[int]:
        """The columns that identify a variant: its site, its name, or the most varied."""
        table = self.table
        free = [c for c in self.free if c not in apart and not are_fractional(table.column(c))]
        named = name_labels(table, free)
        if "contig" in named and "position" in named:
            return [named[name] for name in SITE if name in named]
        free = [c for c in free if not is_serial(table.values(c))] or free
        named = name_labels(table, free)
        if (
            "variants" in named
            and table.words[named["variants"]] in vocabulary.COORDINATES["variants"]
        ):
            return [named["variants"]]
        if "position" in named:
            return [named[name] for name in SITE if name in named]
        free = [c for c in free if table.words[c] not in vocabulary.GROUPINGS]
        texts = [c for c in free if len(table.values(c)) < len(table.column(c))] or free
        return [max(texts, key=self.distinct)] if texts else []

    def refined(self, identity: list[int], apart: Sequence[int]) -> list[int]:
        """With one more column, if a few names recur within a sample, as G12D does in two genes."""
        if not 0 < self.conflicts(*identity, *apart) < _MANY * len(self.rows):
            return identity
        table = self.table
        texts = [c for c in self.free if len(table.values(c)) < len(table.column(c))]
        texts = [c for c in texts if table.words[c] not in vocabulary.GROUPINGS]
        return identity + [c for c in texts if not self.conflicts(*identity, *apart, c)][:1]


def read_by_shape(table: Table, options: Options) -> Source:
    columns = sort_columns(table, options, plain=options.transpose)
    found: Stack | Layout | None = None
    if table.named and not options.transpose and options.format in (None, "long", "counts"):
        found = _find_shape(table, columns, options)
    if isinstance(found, Stack):
        return read_long(table, found, options)
    if options.format == "long" or options.sample_column:
        raise table.file.error(
            "a long table needs a header, a column of samples, which --sample-column names, "
            "and columns that name the variants"
        )
    return read_wide(table, columns, found or wide_layout(table, columns, options), options)


def stated_samples(table: Table, options: Options) -> list[int]:
    """The columns that name each line's sample, by the flag or by their own names."""
    if options.sample_column:
        return sorted(named_in(table, options.sample_column, "--sample-column"))
    column = table.find(*vocabulary.SAMPLES)
    return [] if column is None else [column]


def stack_of(
    table: Table, columns: Columns, layout: Layout, identity: Sequence[int], apart: Sequence[int]
) -> Stack:
    """Columns of text describe the variants. Those of numbers may differ from line to line."""
    used = {*layout.columns(), *identity, *apart}
    note_set_aside(table, [c for c in columns.numeric if c not in used], "not used")
    texts = [c for c in columns.labels if c not in used and table.words[c]]
    texts = [c for c in texts if table.words[c] not in vocabulary.SAMPLES]
    key = name_labels(table, identity)
    others = name_labels(table, [*identity, *texts])
    coordinates = {n: c for n, c in others.items() if c not in identity and n not in key} | key
    return Stack("long", layout, dict(sorted(coordinates.items(), key=lambda x: x[1])), list(key))


def _find_shape(table: Table, columns: Columns, options: Options) -> Stack | Layout | None:
    """A long table's stack, or else the layout of a wide one, if that has been found."""
    sample = stated_samples(table, options)
    if options.sample_column:
        columns = replace(columns, numeric=[c for c in columns.numeric if c not in sample])
    every = sorted({*columns.numeric, *columns.labels})
    allele = _allele_column(Lines.of(table, [], every, []))
    layout = own_layout(table, columns.groups)
    if allele and layout is None and "depth" in columns.groups.roles.get("", {}):
        layout = Layout([""], {"value": [columns.groups.roles[""]["depth"]]})
    wide = None
    if layout is None:
        layout = wide = wide_layout(table, columns, options)
    counts = map(table.values, layout.by_role.get("value", []))
    if layout.by_role.keys() != {"value"} or not all(map(evidence.is_whole, counts)):
        allele = None
    apart = [allele[0]] if allele else []
    free = sorted(set(every) - layout.columns() - set(apart))
    several = len(layout.samples) > 1
    settled = several or any(len(set(table.column(column))) > 1 for column in sample)
    more = table.look_ahead(1 if settled else AHEAD_ROWS)
    more_follow = len(table.look_ahead(len(more) + 1)) > len(more)
    lines = Lines.of(table, more, free, layout.columns())
    if several and not allele:
        _refuse_stacked(lines, layout, sample, bool(options.sample_column))
        return wide
    if not sample and not allele:
        found = sample_column(lines, more_follow)
        sample = [] if found is None else [found]
    identity = lines.identity(sample)
    if not identity or not (sample or allele) or (several and sample):
        return wide
    if not more_follow and not allele and _is_annotation(lines, columns, sample, options):
        return wide
    identity = lines.refined(identity, [*sample, *apart])
    stack = stack_of(table, columns, layout, identity, [*sample, *apart])
    return replace(stack, sample=sample, allele=allele)


def _is_annotation(lines: Lines, columns: Columns, sample: list[int], options: Options) -> bool:
    """Whether one name fills the column, beside other columns that are the real samples."""
    if options.sample_column or lines.distinct(*sample) > 1:
        return False
    return len(wide_layout(lines.table, columns, options).samples) > 1


def _refuse_stacked(lines: Lines, layout: Layout, sample: list[int], stated: bool) -> None:
    """Variants that recur in several samples cannot have several columns of samples too."""
    table = lines.table
    for column in sample or [c for c in lines.free if table.words[c] in vocabulary.GROUPINGS]:
        identity = lines.identity([column])
        if stated or (
            identity
            and 3 * lines.conflicts(*identity) >= len(lines.rows) > 0
            and not lines.conflicts(*identity, column)
        ):
            names = ", ".join(layout.samples[:6])
            raise table.file.error(
                f"column {table.title(column)!r} names each line's sample, but {names} may each "
                "hold its values; name the others in --labels, or pass --format table"
            )


def sample_column(lines: Lines, more_follow: bool) -> int | None:
    """The column by which variants recur with other values, though its name may not say so."""
    table, identity = lines.table, lines.identity()
    if not identity or not lines.rows:
        return None
    others = [c for c in lines.free if c not in identity and table.column(c)]
    likely = [c for c in others if table.words[c] in vocabulary.GROUPINGS]
    share = lines.conflicts(*identity) / len(lines.rows)
    if share < _SOME:
        return _steady_column(lines, others) if more_follow else None
    for column in likely:
        if not lines.conflicts(*identity, column):
            return column
    if share < _MANY:
        return None
    few = [
        c for c in sorted(others, key=lines.distinct) if 2 * lines.distinct(c) <= len(lines.rows)
    ]
    for column in few:
        if not lines.conflicts(*identity, column):
            warn(
                "{}: column {!r} is read as naming each line's sample, since variants recur; "
                "see --sample-column and --format table",
                table.file.name,
                table.title(column),
            )
            return column
    if few and not lines.conflicts(*identity, *few):
        raise table.file.error(
            f"the values of {table.title(identity[0])!r} recur with other numbers; name the "
            "columns that tell the samples apart in --sample-column, or pass --format table"
        )
    return None


def _steady_column(lines: Lines, columns: list[int]) -> int | None:
    """Of a table that goes on, a column with one value so far may yet name further samples."""
    table = lines.table
    steady = [c for c in columns if table.words[c] not in vocabulary.LABELS]
    steady = [c for c in steady if lines.distinct(c) == 1]
    likely = [c for c in steady if table.words[c] in vocabulary.GROUPINGS]
    if len(likely) == 1:
        return likely[0]
    if steady:
        warn(
            "{} is read as one sample, since its first {} lines are; if {} names further ones, "
            "pass --sample-column",
            table.file.name,
            f"{len(lines.rows):,}",
            listing(map(table.title, steady)),
        )
    return None


def _allele_column(lines: Lines) -> tuple[int, dict[str, int]] | None:
    """The column that says which allele a line counts, and the place of each of its names."""
    for column in lines.free:
        if lines.table.words[column] in vocabulary.ALLELES:
            found = set(map(word, lines.table.column(column)))
            for places in (_TWO_ALLELES, _FOUR_ALLELES):
                if len(found) > 1 and found <= places.keys():
                    named = [c for c in lines.free if lines.table.words[c] in vocabulary.SAMPLES]
                    cell = [*lines.identity([column, *named]), *named]
                    # A variant's one allele is only a label.
                    if lines.distinct(*cell) < (1 - _SOME) * lines.distinct(*cell, column):
                        return column, places
    return None
