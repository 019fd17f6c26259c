"""Long tables, with a line for each variant in each sample: PyClone, PyClone-VI and MAF."""

import warnings
from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from mabs_dask.errors import InputWarning
from mabs_dask.io.reading.blocks import Block, Source, check_sample_count, from_counts, listing
from mabs_dask.io.reading.options import Options
from mabs_dask.io.reading.streams.absence import Absence
from mabs_dask.io.reading.streams.matching import SITE, Matching, Piece, assemble
from mabs_dask.io.reading.tables.cells import is_missing, is_number
from mabs_dask.io.reading.tables.columns import name_labels
from mabs_dask.io.reading.tables.table import Batch, Table


def read_pyclone(table: Table, options: Options) -> Source:
    """Without a `sample_id` column the file is one sample, named after it."""
    mutation, sample = table.require("mutation_id"), table.find("sample_id")
    counts = [table.require("ref_counts"), table.require("alt_counts", "var_counts")]
    major, minor, normal = (table.find(f"{kind}_cn") for kind in ("major", "minor", "normal"))
    others = [c for c in range(len(table.names)) if c not in (mutation, sample, *counts)]
    words = [c for c in others if table.column(c) and not any(map(is_number, table.column(c)))]
    coordinates = {"variants": mutation, **name_labels(table, words, reserved=["variants"])}
    table = table.with_decimal([c for c in others if c not in words], counts)

    def cells(batch: Batch) -> Block:
        _refuse_blank(batch, mutation)
        ref, alt = np.hsplit(batch.counts(counts), 2)
        block = from_counts(ref, alt, {name: batch.labels(c) for name, c in coordinates.items()})
        given = {"major_cn": major, "minor_cn": minor, "normal_cn": normal}
        copies = {
            n: batch.numbers([c]).astype(np.float32) for n, c in given.items() if c is not None
        }
        return replace(block, copies=copies)

    return _pivot("pyclone", table, sample, cells, ("variants",), options)


def read_maf(table: Table, options: Options) -> Source:
    """Where one of the two counts is missing, `t_depth` gives it."""
    position, sample = table.require("start_position"), table.require("tumor_sample_barcode")
    texts = {
        "contig": table.require("chromosome"),
        "ref": table.require("reference_allele"),
        "alt": table.require("tumor_seq_allele2"),
    }
    if (gene := table.find("hugo_symbol")) is not None:
        texts["gene"] = gene
    columns = [table.find(name) for name in ("t_ref_count", "t_alt_count", "t_depth")]
    present = [column for column in columns if column is not None]
    if len(present) < 2:
        raise table.file.error(
            "a MAF needs two of the columns t_ref_count, t_alt_count and t_depth"
        )
    table = table.with_decimal([], [*present, position])

    def cells(batch: Batch) -> Block:
        unknown = np.full((len(batch.lines), 1), np.nan)
        ref, alt, depth = (unknown if c is None else batch.counts([c]) for c in columns)
        ref, alt = (
            np.where(np.isnan(ref), depth - alt, ref),
            np.where(np.isnan(alt), depth - ref, alt),
        )
        batch.refuse((ref < 0) | (alt < 0), present[-1:], "is less than the count of one allele")
        labels = {name: batch.labels(column) for name, column in texts.items()}
        return from_counts(ref, alt, {**labels, "position": batch.positions(position)})

    return _pivot("maf", table, sample, cells, SITE, options)


def _pivot(
    format: str,
    table: Table,
    sample: int | None,
    cells: Callable[[Batch], Block],
    key: tuple[str, ...],
    options: Options,
) -> Source:
    index: dict[str, int] = {}
    absence = Absence(table.file.name, options.absent == "reference")

    def pieces() -> Iterator[Piece]:
        for batch in table.batches():
            if sample is not None:
                _refuse_blank(batch, sample)
            names = [table.file.stem] * len(batch.lines) if sample is None else batch.labels(sample)
            columns = np.array([index.setdefault(name, len(index)) for name in names])
            check_sample_count(len(index), table.file.name)
            absence.samples = len(index)
            yield Piece(cells(batch), columns, table.file, batch.lines)

    blocks = assemble(pieces(), Matching(key, absence), table.left_out, options.scratch)
    spellings = Counter(name.casefold() for name in index)
    if alike := [name for name in index if spellings[name.casefold()] > 1]:
        cause = f"{listing(alike)} differ only in letter case, and are read as separate samples"
        warnings.warn(f"{table.file.name}: {cause}", InputWarning, stacklevel=2)
    return Source(format, np.array(list(index), dtype=object), blocks, table.left_out, joined=True)


def _refuse_blank(batch: Batch, column: int) -> None:
    blank = {
        cell for cell in set(batch.cells[:, column]) if is_missing(cell) and len(cell.strip()) < 2
    }
    if blank:
        wrong = np.array([cell in blank for cell in batch.cells[:, column]])
        batch.refuse(wrong, [column], "is no name, and every line needs one")
