"""The depths of all positions, as `samtools depth` and Freyja write them."""

import os
from collections.abc import Iterator

import numpy as np

from mabs_dask.io.reading.alleles import base_numbers
from mabs_dask.io.reading.blocks import Block
from mabs_dask.io.reading.files import File
from mabs_dask.io.reading.options import Location, Options
from mabs_dask.io.reading.source import Source
from mabs_dask.io.reading.tables import vocabulary
from mabs_dask.io.reading.tables.cells import is_number
from mabs_dask.io.reading.tables.table import Table, below, find_row, open_side_table


def read_positions(location: Location, options: Options) -> tuple[File, Source]:
    """Its columns are a contig, a position, perhaps the reference's base, and each sample's depth.

    A block's `y` has the depths. Positions without reads are left out.
    """
    file, head, rest = open_side_table(location, options)
    first = next((n for n, row in enumerate(head) if _has_position(row.cells)), None)
    if first is None:
        raise file.error(
            "the input has read counts of its own, so --depth takes the depths of all positions: "
            "lines of a contig, a position and a depth, as samtools depth writes them"
        )
    names = set(vocabulary.COORDINATES["position"])
    if (header := find_row(head[:first], lambda words: bool(words & names))) is None:
        width = len(np.trim_zeros([bool(cell.strip()) for cell in head[first].cells], "b"))
        table = Table(file, [""] * width, head[first:], rest, named=False, decimal=options.decimal)
    else:
        table = below(file, head, header, rest, options.decimal)
    based = len(table.values(2)) < len(table.column(2)) / 2
    columns = [c for c in range(2 + based, len(table.names)) if table.names[c] or table.column(c)]
    if not columns:
        raise file.error("it has no column of depths")
    table = table.with_decimal([], [1, *columns])

    def blocks(table: Table) -> Iterator[Block]:
        for batch in table.batches():
            depths = np.nan_to_num(batch.counts(columns)).astype(np.int32)
            refs = base_numbers(batch.labels(2)) if based else np.full(len(depths), -1, np.int8)
            sites = {"contig": batch.labels(0), "position": batch.positions(1), "ref_number": refs}
            yield Block(depths, labels=sites).rows(depths.any(axis=1))

    # samtools heads a column with the path of its BAM file.
    samples = [os.path.basename(table.names[c]) for c in columns] if columns[1:] else [file.stem]
    own = Options(encoding=options.encoding, scratch=options.scratch)
    return file, Source("depths", np.array(samples, object), table.parts(blocks, own))


def _has_position(cells: list[str]) -> bool:
    return len(cells) > len(("contig", "position")) and is_number(cells[1])
