"""The depths of all positions, as `samtools depth` and Freyja write them."""

import os
from collections.abc import Iterator

import numpy as np

from mabs_dask.io.reading.alleles import base_numbers
from mabs_dask.io.reading.blocks import SITE, Block
from mabs_dask.io.reading.files import File
from mabs_dask.io.reading.options import Location, Options
from mabs_dask.io.reading.source import Source
from mabs_dask.io.reading.tables import vocabulary
from mabs_dask.io.reading.tables.cells import is_number
from mabs_dask.io.reading.tables.columns import split_columns
from mabs_dask.io.reading.tables.measures import read_labels
from mabs_dask.io.reading.tables.table import Table, below, find_row, open_side_table


def read_positions(location: Location, options: Options) -> tuple[File, Source]:
    """Its columns are a contig, a position, perhaps the reference's base, and each sample's depth.

    A block's `y` has the depths. Positions without reads are left out.
    """
    file, head, rest = open_side_table(location, options)
    contigs, positions = (vocabulary.COORDINATES[name] for name in SITE[:2])
    header = find_row(head, lambda words: all(words.intersection(x) for x in (contigs, positions)))
    first = next((n for n, row in enumerate(head) if _has_position(row.cells)), None)
    if header is not None:
        table = below(file, head, header, rest, options.decimal)
        contig, position = table.require(*contigs), table.require(*positions)
        base, depth = table.find(*vocabulary.COORDINATES["ref"]), table.find("depth", "cov", "dp")
        others = (c for c in range(len(table.names)) if c not in (contig, position, base))
        columns = split_columns(table, others)[0] if depth is None else [depth]
    elif first is not None:
        width = len(np.trim_zeros([bool(cell.strip()) for cell in head[first].cells], "b"))
        table = Table(file, [""] * width, head[first:], rest, named=False, decimal=options.decimal)
        contig, position = 0, 1
        base = 2 if len(table.values(2)) < len(table.column(2)) / 2 else None
        columns = [column for column in range(2, width) if column != base]
    if (header is None and first is None) or not columns:
        raise file.error(
            "the input has read counts of its own, so --depth takes the depths of all positions: "
            "lines of a contig, a position and a depth, as samtools depth writes them"
        )
    table = table.with_decimal([], [position, *columns])

    def blocks(table: Table) -> Iterator[Block]:
        for batch in table.batches():
            depths = np.nan_to_num(batch.counts(columns)).astype(np.int32)
            refs = np.full(len(depths), "") if base is None else batch.labels(base)
            sites = read_labels(batch, {"contig": contig, "position": position})
            sites["ref_number"] = base_numbers(refs)
            yield Block(depths, labels=sites).rows(depths.any(axis=1))

    # samtools heads a column with the path of its BAM file.
    samples = [os.path.basename(table.names[c]) for c in columns] if columns[1:] else [file.stem]
    own = Options(encoding=options.encoding, scratch=options.scratch)
    return file, Source("depths", np.array(samples, object), table.parts(blocks, own))


def _has_position(cells: list[str]) -> bool:
    return len(cells) > len(("contig", "position")) and is_number(cells[1])
