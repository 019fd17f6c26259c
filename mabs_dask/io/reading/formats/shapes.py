"""Telling the shape of a table that no tool's header identifies: wide, long, or by allele."""

from collections.abc import Sequence
from dataclasses import replace

from mabs_dask.io.reading.blocks import Source
from mabs_dask.io.reading.formats.long import Stack, read_long
from mabs_dask.io.reading.formats.wide import note_set_aside, read_wide
from mabs_dask.io.reading.options import Options
from mabs_dask.io.reading.tables import evidence, stacking, vocabulary
from mabs_dask.io.reading.tables.columns import name_labels, named_in
from mabs_dask.io.reading.tables.layout import (
    Columns,
    Layout,
    own_layout,
    sort_columns,
    wide_layout,
)
from mabs_dask.io.reading.tables.stacking import Lines
from mabs_dask.io.reading.tables.table import Table


def read_table(table: Table, options: Options) -> Source:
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
    allele = stacking.allele_column(Lines.of(table, [], every, []))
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
    more = table.look_ahead(1 if settled else stacking.AHEAD_ROWS)
    more_follow = len(table.look_ahead(len(more) + 1)) > len(more)
    lines = Lines.of(table, more, free, layout.columns())
    if several and not allele:
        _refuse_stacked(lines, layout, sample, bool(options.sample_column))
        return wide
    if not sample and not allele:
        found = stacking.sample_column(lines, more_follow)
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
