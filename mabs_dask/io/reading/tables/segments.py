"""`--copy-number`: a table of segments, as the callers of copy number write it."""

import numpy as np
import pandas as pd

from mabs_dask.io.reading.blocks import SECOND_STATE, mapped
from mabs_dask.io.reading.files import File
from mabs_dask.io.reading.options import Location, Options
from mabs_dask.io.reading.sites import plain_contig
from mabs_dask.io.reading.tables import vocabulary
from mabs_dask.io.reading.tables.batch import Batch
from mabs_dask.io.reading.tables.table import Table, below, find_row, open_side_table

_FORMS = ("{}", "{}pos", "{}position", "{}positionbp", "loc{}", "chrom{}", "seg{}")
_STARTS = tuple(form.format("start") for form in _FORMS)
_ENDS = (*(form.format("end") for form in _FORMS), "stop")
# Beyond the names that any table may use: those of Sequenza, FACETS, CNVkit, Battenberg and TITAN.
_NAMES = {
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


def read_segments(location: Location, options: Options) -> tuple[File, pd.DataFrame]:
    """With the columns line, contig, start, end, perhaps sample, and those of copy numbers."""
    file, head, rest = open_side_table(location, options)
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
    for role, names in _NAMES.items():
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
