"""The tables that flags name beside the input: depths of all positions, purities and segments."""

import os
from collections.abc import Iterator, Mapping
from numbers import Real

import numpy as np
import pandas as pd

from mabs_dask.errors import InputError
from mabs_dask.io.reading.alleles import base_numbers
from mabs_dask.io.reading.blocks import SECOND_STATE, SITE, Block, mapped
from mabs_dask.io.reading.detection import container, stage
from mabs_dask.io.reading.files import File, locate
from mabs_dask.io.reading.options import Location, Options
from mabs_dask.io.reading.sites import plain_contig
from mabs_dask.io.reading.source import Source
from mabs_dask.io.reading.tables import cells, vocabulary
from mabs_dask.io.reading.tables.cells import is_number
from mabs_dask.io.reading.tables.columns import split_columns
from mabs_dask.io.reading.tables.measures import read_labels, read_purity
from mabs_dask.io.reading.tables.rows import Row
from mabs_dask.io.reading.tables.table import Batch, Table, below, find_row, open_head

_PURITIES = (*vocabulary.PURITY, "acf", "aberrantcellfraction")
_FORMS = ("{}", "{}pos", "{}position", "{}positionbp", "loc{}", "chrom{}", "seg{}")
_STARTS = tuple(form.format("start") for form in _FORMS)
_ENDS = (*(form.format("end") for form in _FORMS), "stop")
# Beyond the names that any table may use: those of Sequenza, FACETS, CNVkit, Battenberg and TITAN.
_COPY_NAMES = {
    "major_cn": ("major", "a", "cn1", "nmaj1_a"),
    "minor_cn": ("minor", "b", "lcn_em", "lcn", "cn2", "nmin1_a"),
    "normal_cn": ("normal",),
    "total": ("total", "total_cn", "tcn_em", "tcn", "cn", "copy_number"),
    "share": ("frac1_a", "cellular_prevalence"),
    "second_major_cn": ("nmaj2_a",),
    "second_minor_cn": ("nmin2_a",),
}
# An estimate of no copies may fall this far below 0. Anything lower stands for an unknown number.
_UNDERSHOOT = -0.5


def read_positions(location: Location, options: Options) -> tuple[File, Source]:
    """Its columns are a contig, a position, perhaps the reference's base, and each sample's depth.

    A block's `y` has the depths. Positions without reads are left out.
    """
    file, head, rest = _open_side_table(location, options)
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


def read_purities(options: Options) -> float | tuple[dict[str, float], bool]:
    """One for all samples; or some by name, and whether a table gave them, which may have more."""
    given: object = options.purity
    if isinstance(given, Real) or (isinstance(given, str) and cells.is_number(given)):
        return _share(given)
    if isinstance(given, str) and "=" in given and "://" not in given and not os.path.exists(given):
        given = dict(pair.rpartition("=")[::2] for pair in given.split(",") if pair.strip())
    if isinstance(given, str | os.PathLike):
        return _purity_table(given, options), True
    if isinstance(given, Mapping):
        return {str(name).strip(): _share(value) for name, value in given.items()}, False
    raise InputError(f"purity must be a number, a dict or a table, not {type(given).__name__}")


def _share(given: object) -> float:
    """As in a table, a value above 1 is a percentage."""
    value = cells.number(str(given), ".") if cells.is_number(str(given)) else np.nan
    if not 0 <= value <= 100:
        raise InputError(f"--purity must be between 0 and 1, not {str(given)!r}")
    return value / 100 if value > 1 else value


def _purity_table(location: Location, options: Options) -> dict[str, float]:
    file, head, rest = _open_side_table(location, options)
    index = find_row(head, lambda words: not words.isdisjoint(_PURITIES))
    if index is not None:
        table = below(file, head, index, rest, None)
        column = table.require(*_PURITIES)
        sample = table.find(*vocabulary.SAMPLES, "id", "name") or 0
    elif len(head[0].cells) == 2 and cells.is_number(head[0].cells[1]):
        table, sample, column = Table(file, ["", ""], head, rest, named=False), 0, 1
    else:
        raise file.error("a table of purities needs the columns sample and purity")
    named: dict[str, float] = {}
    for batch in table.with_decimal([column], []).batches():
        values = read_purity(batch, [column])[:, 0]
        for row, name in enumerate(batch.labels(sample)):
            if not np.isnan(values[row]) and named.setdefault(name, values[row]) != values[row]:
                raise batch.error(row, column, f"is a second purity of {name}")
    return named


def read_segments(location: Location, options: Options) -> tuple[File, pd.DataFrame]:
    """With the columns line, contig, start, end, perhaps sample, and those of copy numbers."""
    file, head, rest = _open_side_table(location, options)
    index = find_row(head, lambda words: bool(words & set(_STARTS) and words & set(_ENDS)))
    if index is None:
        raise file.error("segments need the columns contig, start, end, sample, major and minor")
    table = below(file, head, index, rest, None)
    if not table.head:
        raise file.error("the table has a header but no rows")
    contig = table.require(*vocabulary.COORDINATES["contig"])
    start, end = table.require(*_STARTS), table.require(*_ENDS)
    sample = table.find(*vocabulary.SAMPLES)
    if sample is None and table.words[0] == "id":  # as in a SEG file
        sample = 0
    # As in BED, and so in CNVkit.
    from_zero = table.words[start] == "chromstart" or {"gene", "log2"} <= set(table.words)
    columns = _copy_columns(table)
    parts = []
    for batch in table.with_decimal(list(columns.values()), [start, end]).batches():
        part = {"line": batch.lines, "start": batch.positions(start), "end": batch.positions(end)}
        batch.refuse(part["end"] < part["start"], [end], "lies before the segment's start")
        part["start"] += from_zero
        part["contig"] = mapped(plain_contig, batch.labels(contig))
        if sample is not None:
            part["sample"] = batch.labels(sample)
        parts.append(pd.DataFrame(part | _copies(batch, columns)))
    frame = pd.concat(parts)
    return file, frame.drop_duplicates(frame.columns.drop("line"))


def _copy_columns(table: Table) -> dict[str, int]:
    columns = {}
    for role, names in _COPY_NAMES.items():
        usual = [c for c, name in enumerate(table.names) if vocabulary.role(name) == ("", role)]
        if (column := usual[0] if usual else table.find(*names)) is not None:
            columns[role] = column
    if "total" not in columns and not {"major_cn", "minor_cn"} <= columns.keys():
        raise table.file.error("segments need the columns major and minor, or total")
    return columns


def _copies(batch: Batch, columns: dict[str, int]) -> dict[str, np.ndarray]:
    numbers = batch.numbers(list(columns.values()))
    numbers = np.where(numbers < _UNDERSHOOT, np.nan, numbers.clip(0))
    given, unknown = dict(zip(columns, numbers.T, strict=True)), np.full(len(numbers), np.nan)
    major, minor, total = (given.get(role, unknown) for role in ("major_cn", "minor_cn", "total"))
    # A total alone goes to one allele, so that a variant may be on any number of its copies.
    minor = np.where(np.isnan(minor), np.where(np.isnan(major), 0 * total, total - major), minor)
    major = np.where(np.isnan(major), total - minor, major)
    if "total" in columns:
        wrong = (major < 0) | (minor < 0)
        batch.refuse(wrong, [columns["total"]], "is less than the copies of one allele")
    copies = {"major_cn": major, "minor_cn": minor}
    copies |= {role: given[role] for role in given.keys() & {"normal_cn"}}
    if "share" not in given:
        return copies
    batch.refuse(given["share"] > 1, [columns["share"]], "is no share between 0 and 1")
    # TITAN names one state, and the other tumour cells are unchanged.
    normal = np.nan_to_num(given.get("normal_cn", unknown), nan=2)
    unchanged = np.minimum(normal, 1), (normal - 1).clip(0)
    others = [given.get(role, usual) for role, usual in zip(SECOND_STATE, unchanged, strict=False)]
    return copies | _two_states(np.stack([major, minor]), np.stack(others), given["share"])


def _two_states(first: np.ndarray, second: np.ndarray, share: np.ndarray) -> dict[str, np.ndarray]:
    """Each is (2, segments), and `share` is the first's. That of most cells comes out first."""
    mixed = (share < 1) & ~np.isnan(first + second).any(axis=0) & (first != second).any(axis=0)
    turned = mixed & (share < 0.5)
    first, second = np.where(turned, second, first), np.where(turned, first, second)
    rest = np.where(mixed, np.minimum(share, 1 - share), 0 * first[0])
    values = *first, *np.where(rest > 0, second, np.nan), rest
    return dict(zip(("major_cn", "minor_cn", *SECOND_STATE), values, strict=True))


def _open_side_table(location: Location, options: Options) -> tuple[File, list[Row], Iterator[Row]]:
    """One that a flag names. Of the input's settings, only the encoding applies."""
    file = stage(locate(location, options.storage_options), options.scratch)
    own = Options(encoding=options.encoding, scratch=options.scratch)
    container(file, own)  # which refuses by name what cannot be read
    return file, *open_head(file, own)
