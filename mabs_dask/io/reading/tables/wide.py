"""Wide tables: a row for each variant, and for each sample a column or a group of columns."""

from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace

import numpy as np

from mabs_dask.io.reading.blocks import Block, concatenate, listing, sample_names, with_purity
from mabs_dask.io.reading.notes import Note, warn
from mabs_dask.io.reading.options import Options
from mabs_dask.io.reading.source import Part, Source
from mabs_dask.io.reading.tables import vocabulary
from mabs_dask.io.reading.tables.cells import is_missing, key, word
from mabs_dask.io.reading.tables.columns import name_labels
from mabs_dask.io.reading.tables.evidence import UNOBSERVED, annotations
from mabs_dask.io.reading.tables.layout import Columns, Layout, is_grenedalf, sort_columns
from mabs_dask.io.reading.tables.measures import alleles_in, block_reader, read_labels, read_purity
from mabs_dask.io.reading.tables.table import Batch, Table

# A summary names this many of the columns that were set aside.
MOST_NAMED = 30


def read_wide(table: Table, columns: Columns, layout: Layout, options: Options) -> Source:
    if not table.look_ahead() and layout.by_role.keys() == {"value"}:
        layout = _without_empty(table, layout)
    used = layout.columns()
    coordinates = name_labels(table, _labels(table, columns, used))
    for doubt, *facts in (*layout.doubts, *_misplaced(table, columns, layout, options)):
        warn("{}: " + doubt, table.file.name, *facts)
    table, read = block_reader(table, layout.by_role, coordinates, options)
    names = [name or table.file.stem for name in layout.samples]
    source = _source(table, columns, names, lambda *given: read(*given)[0], options)
    if options.transpose:
        return source
    return replace(
        source,
        format="grenedalf" if options.format == "grenedalf" or is_grenedalf(table) else "table",
        extras=with_purity(_purity(table, layout)),
        alleles=alleles_in(layout.by_role),
    )


def read_depths(table: Table, options: Options) -> Source:
    """A table of read depths, of which those columns matter that are named as the samples are."""
    own = [name for name in options.labels if key(name) in table.keys]
    columns = sort_columns(table, replace(options, labels=tuple(own)), plain=True)
    numeric = [c for c in columns.numeric if table.keys[c] not in vocabulary.SUMMARIES]
    if not numeric:
        raise table.file.error("found no depths: every column holds labels")
    if options.transpose:
        numeric = sorted(set(numeric) - set(annotations(table, numeric)))
    coordinates = name_labels(table, columns.labels)
    wanted = set(map(key, options.samples))
    names = [_without_role(table.names[column], wanted) for column in numeric]
    if not options.transpose and wanted <= set(map(key, names)) and wanted:
        kept = [(c, name) for c, name in zip(numeric, names, strict=True) if key(name) in wanted]
        numeric, names = map(list, zip(*kept, strict=True))
    table = table.with_decimal([], numeric)

    def read(batch: Batch, _: Counter[str]) -> Block:
        cells = batch.cells.copy()
        cells[np.isin(cells, list(map(str, UNOBSERVED)))] = ""
        return Block(
            replace(batch, cells=cells).counts(numeric), None, read_labels(batch, coordinates)
        )

    return _source(table, columns, names, read, options)


def note_set_aside(table: Table, columns: Sequence[int], fate: str) -> None:
    if columns:
        names = listing(map(table.title, columns), MOST_NAMED)
        table.left_out[f"columns of numbers {fate} ({names})"] += len(columns)


def _without_role(name: str, wanted: set[str]) -> str:
    sample, role = vocabulary.role(name) or ("", "")
    return sample if sample and role == "depth" and key(name) not in wanted else name


def _without_empty(table: Table, layout: Layout) -> Layout:
    columns = layout.by_role["value"]
    kept = [i for i, column in enumerate(columns) if table.column(column)]
    if not kept:
        raise table.file.error("found no sample: every column holds labels, or nothing")
    if len(kept) < len(columns):
        table.left_out["columns with no values"] += len(columns) - len(kept)
    return replace(
        layout,
        samples=[layout.samples[i] for i in kept],
        by_role={"value": [columns[i] for i in kept]},
        spent=set(columns),
    )


def _labels(table: Table, columns: Columns, used: set[int]) -> list[int]:
    """The columns that become coordinates. Those of numbers are named in the summary."""
    rest = [column for column in columns.numeric if column not in used]
    sums = [c for c in rest if table.keys[c] in vocabulary.SUMMARIES or "TOTAL." in table.names[c]]
    if sums:
        table.left_out["summary columns"] += len(sums)
    rest = sorted(set(rest) - set(sums))
    note_set_aside(table, rest, "read as labels")
    return sorted({*rest, *columns.labels} - used)


def _misplaced(table: Table, columns: Columns, layout: Layout, options: Options) -> Iterator[Note]:
    if layout.spent - set(layout.by_role.get("value", [])) or "value" not in layout.by_role:
        return
    samples = layout.by_role["value"]
    for column in set(columns.labels) - columns.stated:
        name, cells = table.title(column), table.column(column)
        if samples[0] < column < samples[-1] and word(name) not in vocabulary.LABELS:
            yield "column {!r} lies among the samples but holds text, so it is read as labels", name
        distinct = len(set(cells)) == len(cells) > 1
        if word(name) in vocabulary.SAMPLES and distinct and not options.transpose:
            yield "column {!r} names each row; if the samples are in rows, pass --transpose", name


def _purity(table: Table, layout: Layout) -> Sequence[float]:
    """From a row of purities, under any of a sample's columns, or else from the first line."""
    row, width = table.purity or table.head[0], len(table.names)
    cells = (row.cells + [""] * width)[:width]
    if table.purity:
        groups = zip(
            *(c for c in layout.by_role.values() if len(c) == len(layout.samples)), strict=True
        )
        columns = [min(group, key=lambda c: is_missing(cells[c])) for group in groups]
    else:
        columns = layout.by_role.get("purity", [])
    batch = Batch(table.file, table.names, np.array([row.line]), np.array([cells], object))
    return read_purity(replace(batch, decimal=table.decimal), columns)[0].tolist()


def _source(
    table: Table,
    columns: Columns,
    names: Sequence[str],
    read: Callable[[Batch, Counter[str]], Block],
    options: Options,
) -> Source:
    used = {*columns.numeric, *columns.labels}
    empty = [c for c, name in enumerate(table.names) if not name and c not in used]

    def blocks(table: Table) -> Iterator[Block]:
        for batch in table.batches():
            if empty:  # in the head, and they must stay so
                batch.refuse(~np.isnan(batch.numbers(empty)), empty, "has no column name above it")
            yield read(batch, table.left_out)

    if options.transpose:
        return _transposed(table, names, list(blocks(table)))
    samples = sample_names(names if table.named else range(len(names)), table.file.name)
    return Source("table", samples, table.parts(blocks, options), table.left_out)


def _transposed(table: Table, names: Sequence[object], blocks: list[Block]) -> Source:
    """The labels of the rows become the samples' names."""
    if not blocks:
        raise table.file.error("the table has a header but no rows")
    whole = concatenate(blocks)
    row_names = whole.labels.get("variants", np.arange(len(whole)))
    labels = {"variants": np.array(names, dtype=object)} if table.named else {}
    block = Block(np.ascontiguousarray(whole.y.T), labels=labels)
    samples = sample_names(row_names.tolist(), table.file.name)
    return Source("table", samples, [Part(lambda _: iter([block]), 0)], table.left_out)
