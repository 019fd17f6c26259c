"""Tables and DataFrames of genotypes: columns of labels, and a column for each component.

A cell is a number, a call such as 0/1, or bases. The rules for tables of data do not serve here.
They would take founders named A, C, G and T for counts of bases, and know no cell that is not a
number.
"""

import re
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pandas as pd

from mabs_dask.errors import InputError
from mabs_dask.io.reading.blocks import BASES, SITE, Block, listing
from mabs_dask.io.reading.files import File
from mabs_dask.io.reading.known.genotypes import from_bases, from_calls
from mabs_dask.io.reading.known.index import joined_levels
from mabs_dask.io.reading.known.panel import (
    DOUBTFUL,
    OF_REF,
    RECORD,
    SURE,
    Holds,
    Panel,
    as_block,
    piece_rows,
)
from mabs_dask.io.reading.notes import warn
from mabs_dask.io.reading.options import Options
from mabs_dask.io.reading.source import LINE, Reading
from mabs_dask.io.reading.tables import cells, vocabulary
from mabs_dask.io.reading.tables.columns import name_labels
from mabs_dask.io.reading.tables.header import find_table
from mabs_dask.io.reading.tables.rows import Row
from mabs_dask.io.reading.tables.table import Batch, Table, below, find_row, is_comment, open_head
from mabs_dask.io.reading.vcf.records import MISSING, PADDING
from mabs_dask.variables import MAX_COMPONENTS

# As many rows of a DataFrame as of a file tell what its columns hold.
_HEAD_ROWS = 1000
# Besides the labels of any table, these stand beside genotypes and are none.
_ANNOTATIONS = (
    *("info", "format", "af", "maf", "cm", "cov", "refc", "altc", "alleles", "ancestral"),
    *("derived", "major", "minor", "majorallele", "minorallele"),
    *("assembly", "center", "protlsid", "assaylsid", "panellsid", "qccode"),  # HapMap's
)
# Names of labels that a strain may have too.
_EITHER = ("ref", "reference", "alt", "st", "rc", "bp", "sample")
# The allele that a dosage counts, and the other, which PLINK calls ALT.
_COUNTED, _OTHER = ("counted", "countedallele", "effectallele"), ("otherallele", "alt", "ref")
# In a long table, such a column names each line's component.
_COMPONENT = (*vocabulary.SAMPLES, "strain", "founder", "component", "lineage", "line", "donor")
# bcftools query numbers its columns, and it and GATK add the field's name.
_DECORATION = re.compile(r"^\[\d+\]|[:.]T?GT$")
# As viral lineages are defined: A23403G.
_SUBSTITUTION = re.compile(r"^(?P<ref>[ACGT])(?P<position>\d+)(?P<alt>[ACGT])$")
_MOST_COPIES = 2
_NO_CALL = re.compile(r"[N?.-]([/|]?[N?.-])*(:.*)?", re.IGNORECASE)
# What follows a colon is the rest of a VCF's cell.
_CALL = re.compile(r"((?:\d{1,3}|\.)(?:[/|](?:\d{1,3}|\.))*)(?::.*)?")
_BASES = re.compile(r"[ACGTN.*-]+(?:[/|][ACGTN.*-]+)*")
_IUPAC = {"R": "AG", "Y": "CT", "S": "CG", "W": "AT", "K": "GT", "M": "AC"}
_TRUTHS = {"true": 1.0, "false": 0.0}
_EXPECTED = {Holds.NUMBERS: "number", Holds.CALLS: "call such as 0/1", Holds.BASES: "base"}


@dataclass(frozen=True)
class Genotypes:
    holds: Holds
    components: list[int]
    labels: dict[str, int]
    contig: str | None = None  # of every row, where the header names it
    substitutions: bool = False  # the rows' labels give their positions and alleles
    doubts: tuple[int, ...] = ()  # an export's outliers, and its confidence by row or by entry
    counted: bool = False  # `alt` is the allele that is counted, which may be the reference

    @property
    def read(self) -> list[int]:
        """The columns whose values `block` takes."""
        return [*self.components, *self.doubts]

    def block(self, values: np.ndarray, labels: dict[str, np.ndarray], start: int) -> Block:
        records = np.arange(start, start + len(values))
        if self.doubts:
            width = len(self.components)
            values, outlier, confidence = np.split(values, [width, width + 1], axis=1)
            values = np.where((confidence >= SURE) & (outlier == 0), values, DOUBTFUL)
        if self.contig is not None:
            labels["contig"] = np.full(len(values), self.contig, object)
        if self.substitutions:
            parts = pd.Series(labels["variants"], dtype=object).str.extract(_SUBSTITUTION)
            labels["position"] = parts.pop("position").fillna(-1).to_numpy(np.int64)
            labels |= {name: parts[name].to_numpy(object, na_value="") for name in parts}
        if self.holds is Holds.NUMBERS:
            return as_block(
                values, labels | {OF_REF: np.full(len(values), not self.counted)}, records
            )
        if self.holds is Holds.BASES:
            return from_bases(values, labels, records)
        alleles = None
        if "ref" in labels and "alt" in labels:
            alts = pd.Series(labels.pop("alt"), dtype=object).str.split(",", expand=True)
            alleles = np.column_stack([labels.pop("ref"), alts.to_numpy(object, na_value="")])
        return from_calls(values, alleles, labels, records)


def table_panel(file: File, options: Options) -> Panel:
    table = _find_header(file, *open_head(file, options), options)
    layout = _lay_out(table)
    table = table.with_decimal(layout.read, [])

    def blocks(table: Table) -> Iterator[Block]:
        for batch in table.batches():
            start = table.left_out[RECORD]
            error = partial(_cell_error, batch, layout.read)
            values = _decode(batch.cells[:, layout.read], layout.holds, table.decimal, error)
            labels = {
                name: batch.positions(column)
                if name == "position"
                else _text(batch.cells[:, column])
                for name, column in layout.labels.items()
            }
            block = layout.block(values, labels, start)
            table.left_out[RECORD] += len(values)
            yield block.labelled({LINE: batch.lines[block.labels[RECORD] - start]})

    (part,) = table.parts(blocks, options)
    return _panel(table, layout, part.blocks)


def frame_panel(frame: pd.DataFrame, file: File) -> Panel:
    """Labels may be in the index or in columns."""
    numbered = frame.columns.equals(pd.RangeIndex(frame.shape[1]))
    if frame.index.nlevels > 1 and not any(frame.index.names):
        levels = map(frame.index.get_level_values, range(frame.index.nlevels))
        frame = frame.set_axis(joined_levels(levels))
    index = frame.index.to_frame(index=False)
    if frame.index.name is None and frame.index.equals(pd.RangeIndex(len(frame))):
        index = index.iloc[:, :0]
    columns = [part.iloc[:, i] for part in (index, frame) for i in range(part.shape[1])]
    names = [str(name or "") for name in frame.index.names][: index.shape[1]]
    names += map(str, frame.columns)
    head = zip(*(_text(column.iloc[:_HEAD_ROWS].to_numpy()) for column in columns), strict=True)
    table = Table(file, names, [Row(0, list(row)) for row in head], iter(()))
    layout = _lay_out(table, index.shape[1])
    body = frame.iloc[:, [column - index.shape[1] for column in layout.read]]
    plain = all(dtype.kind in "biuf" for dtype in body.dtypes)

    def blocks(tally: Counter[str]) -> Iterator[Block]:
        tally[RECORD] += len(frame)
        for start in range(0, len(frame), rows := piece_rows(body.shape[1])):
            part = body.iloc[start : start + rows]
            if plain:
                values = part.to_numpy(np.float32, na_value=np.nan)
            else:
                error = partial(_frame_error, file, part, start)
                values = _decode(part.to_numpy(object), layout.holds, ".", error)
            labels = {n: columns[c].iloc[start : start + rows] for n, c in layout.labels.items()}
            yield layout.block(values, {n: _frame_label(n, x) for n, x in labels.items()}, start)

    return _panel(replace(table, named=not numbered), layout, blocks)


def _panel(table: Table, layout: Genotypes, read: Reading) -> Panel:
    names = tuple(table.names[column] for column in layout.components) if table.named else None
    return Panel(table.file.name, len(layout.components), names, layout.holds, read)


def _text(values: np.ndarray) -> np.ndarray:
    codes, distinct = pd.factorize(values)
    # One gap turns a DataFrame's column of whole numbers into floats.
    whole = (int(x) if isinstance(x, float) and x.is_integer() else x for x in distinct)
    return cells.labels([*map(str, whole), ""])[codes]


def _frame_label(name: str, column: pd.Series) -> np.ndarray:
    return column.to_numpy() if name == "position" else _text(column.to_numpy())


def _cell_error(batch: Batch, columns: list[int], row: int, column: int, cause: str) -> InputError:
    return batch.error(row, columns[column], cause)


def _frame_error(
    file: File, part: pd.DataFrame, start: int, row: int, column: int, cause: str
) -> InputError:
    place = f"row {start + row + 1:,}, column {part.columns[column]!r}"
    return file.error(f"{part.iloc[row, column]!r} in {place} {cause}")


def _find_header(file: File, head: list[Row], rest: Iterator[Row], options: Options) -> Table:
    contigs, positions = (set(vocabulary.COORDINATES[name]) for name in SITE[:2])
    header = find_row(head, lambda words: bool(words & contigs and words & positions))
    if header is None:
        header = next((i for i, row in enumerate(head) if not is_comment(row)), 0)
        first, last = head[header].cells, head[-1].cells
        spelled = {_spelling_of([cell]) for cell in last[:MAX_COMPONENTS]} - {None}
        if header and len(head[header - 1].cells) == len(last) > 1:
            header -= 1
        elif _is_data(first, head[min(header + 1, len(head) - 1)].cells):
            return Table(file, [""] * len(first), head[header:], rest, named=False)
        elif spelled == {Holds.NUMBERS} and not _are_numbered_names(first, last):
            return find_table(file, head, rest, options)
    table = below(file, head, header, rest, options.decimal)
    return replace(table, names=[_DECORATION.sub("", name) for name in table.names])


def _is_data(row: list[str], following: list[str]) -> bool:
    """Founders may well be named A, B, C and D, or 1, 2 and 3, which is then a header."""
    if row[0] == following[0] and all("".join(x[1:2]).isdecimal() for x in (row, following)):
        return True
    spelled = {_spelling_of([cell]) for cell in row[1:] if not _is_blank(cell)}
    named = not row[0].strip() or cells.word(row[0]) in vocabulary.LABELS
    named = named or _spelling_of(row[:1]) is not _spelling_of(following[:1])
    return bool(spelled) and spelled <= {Holds.CALLS, Holds.BASES} and not named


def _are_numbered_names(first: list[str], last: list[str]) -> bool:
    def is_large(cell: str) -> bool:
        return cell.isdecimal() and int(cell) > _MOST_COPIES

    return all(map(is_large, first)) and not any(map(is_large, last))


def _lay_out(table: Table, indexed: int = 0) -> Genotypes:
    """The first `indexed` columns are labels, whatever they hold."""
    if not table.head:
        raise table.file.error("the table has a header but no rows")
    every = range(len(table.names))
    given = [[cell for cell in table.column(column) if not _is_blank(cell)] for column in every]
    spelled = {column: _spelling_of(texts) for column, texts in enumerate(given) if texts}
    sites = _unnamed_sites(table, spelled) | _counted_alleles(table)
    exported = _exported(table)
    position = name_labels(table, [c for c in spelled if table.words[c]]).get("position")
    candidates = [
        column
        for column in every[indexed:]
        if column not in sites.values()
        and column not in exported
        and (column != position or _may_be_component(table, column))
        and not _is_label(table, column, spelled.get(column))
        and (column in spelled or table.names[column] or not table.named)
    ]
    holds = _commonest([spelled.get(column) for column in candidates])
    # A haploid's calls look like numbers.
    fitting = {holds, Holds.NUMBERS} if holds is Holds.CALLS else {holds}
    components = [c for c in candidates if c not in spelled or spelled[c] in fitting]
    rest = [column for column in every if column not in (*components, *sites.values())]
    if not table.named and rest[:2] == [2, 3] and spelled.get(2) is spelled.get(3) is Holds.BASES:
        sites, rest = sites | {"ref": 2, "alt": 3}, rest[2:]
    rest = [c for c in rest if c in spelled or table.words[c] in vocabulary.LABELS]
    labels = {n: c for n, c in name_labels(table, rest).items() if n in (*SITE, "variants")} | sites

    unused = [column for column in rest if column not in labels.values()]
    _refuse_long(table, components, rest)
    if odd := [c for c in unused if c in candidates and c > min(components, default=c)]:
        names = listing(map(table.title, odd))
        warn("{}: left out, as they hold no genotypes like the others: {}", table.file.name, names)
    alleles = [table.title(c) for c in unused if spelled.get(c) is Holds.BASES]
    if len(alleles) > 1 and holds is not Holds.BASES and "alt" not in labels:
        warn(
            "{}: {} are not compared with the data's alleles; name "
            "the one that the genotypes count alt, and the other ref",
            table.file.name,
            listing(alleles),
        )
    contig = table.names[0] if sites.keys() == {"position"} else None
    texts = given[labels["variants"]] if labels.keys() == {"variants"} else []
    substitutions = 2 * sum(bool(_SUBSTITUTION.match(text)) for text in texts) > len(texts)
    doubts = _doubts(table, components) if exported and holds is Holds.NUMBERS else ()
    return Genotypes(
        holds, components, labels, contig, substitutions, doubts, bool(_counted_alleles(table))
    )


def _exported(table: Table) -> set[int]:
    """The columns that `mabs export` writes beside the sources, if this is its table."""
    if not {"confidence", "outlier"} <= set(table.names):
        return set()
    own = {name + ending for name in table.names for ending in ("_confidence", "_agreement")}
    own |= {"confidence", "outlier", "stray", "set_aside"}
    return {column for column, name in enumerate(table.names) if name in own}


def _doubts(table: Table, components: list[int]) -> tuple[int, ...]:
    names = [f"{table.names[column]}_confidence" for column in components]
    names = names if set(names) <= set(table.names) else ["confidence"]
    return tuple(map(table.names.index, ["outlier", *names]))


def _commonest(spelled: list[Holds | None]) -> Holds:
    if Holds.CALLS in spelled:
        return Holds.CALLS
    numbers, bases = spelled.count(Holds.NUMBERS), spelled.count(Holds.BASES)
    # Beside numbers, a column or two of bases are alleles.
    return Holds.BASES if bases > (max(2, numbers) if numbers else 0) else Holds.NUMBERS


def _may_be_component(table: Table, column: int) -> bool:
    values = table.values(column)
    small = bool((np.abs(values) <= _MOST_COPIES).all())
    return small and 0 < len(values) == len(table.column(column))


def _is_label(table: Table, column: int, holds: Holds | None) -> bool:
    word = table.words[column]
    if word in _EITHER:
        return holds is not Holds.CALLS and not _may_be_component(table, column)
    unnamed = not word and table.named and column == 0
    return unnamed or word in vocabulary.LABELS or word in _ANNOTATIONS


def _counted_alleles(table: Table) -> dict[str, int]:
    counted, other = table.find(*_COUNTED), table.find(*_OTHER)
    return {} if counted is None or other is None else {"ref": other, "alt": counted}


def _unnamed_sites(table: Table, spelled: dict[int, Holds | None]) -> dict[str, int]:
    """Contig and position in a table without a header, or positions under their contig's name."""

    def are_positions(column: int) -> bool:
        if spelled.get(column) is not Holds.NUMBERS:
            return False
        values = table.values(column)
        distinct = 2 * len(set(values)) > len(values)
        return distinct and bool((values % 1 == 0).all() and values.max() > _MOST_COPIES)

    if not table.named:
        repeats = len(set(table.column(0))) < len(table.column(0))
        return {"contig": 0, "position": 1} if repeats and are_positions(1) else {}
    # As in HAF-pipe's tables: 2L, Ref, and the founders.
    is_contig = bool(table.words[0]) and table.words[0] not in vocabulary.LABELS
    return {"position": 0} if is_contig and table.words[1:2] == ["ref"] and are_positions(0) else {}


def _refuse_long(table: Table, components: list[int], labels: list[int]) -> None:
    for column in labels if len(components) == 1 else ():
        if table.words[column] in _COMPONENT and len(set(table.column(column))) > 1:
            raise table.file.error(
                f"column {table.title(column)!r} names each line's component; pivot the table, "
                "so that each component has a column and each variant a row"
            )


def _is_blank(cell: str) -> bool:
    return cells.is_missing(cell) or _NO_CALL.fullmatch(cell.strip()) is not None


def _spelling_of(column: Sequence[str]) -> Holds | None:
    """What most of these cells hold, none of which is blank. None is for other text."""
    distinct = pd.Series(column, dtype=object).value_counts()
    for holds in Holds:
        fitting = [cell for cell in distinct.index if _parsed(cell, holds, ".") is not None]
        calls = any(_CALL.fullmatch(cell) and re.search("[/|]", cell) for cell in distinct.index)
        if 2 * distinct[fitting].sum() > len(column) and not (holds is Holds.NUMBERS and calls):
            return holds
    return None


def _decode(
    texts: np.ndarray,
    holds: Holds,
    decimal: str | None,
    error: Callable[[int, int, str], InputError],
) -> np.ndarray:
    """Numbers as (rows, columns), and else alleles as (rows, columns, ploidy).

    A table has few distinct cells, and each is parsed once.
    """
    codes, distinct = pd.factorize(texts.ravel())
    parsed = []
    for code, cell in enumerate([*map(str, distinct), ""]):  # pandas gives NaN the code -1
        if (found := _parsed(cell, holds, decimal)) is None:
            row, column = divmod(int(np.argmax(codes == code)), texts.shape[1])
            raise error(row, column, f"is no {_EXPECTED[holds]}; write NA for an unknown genotype")
        parsed.append(found)
    codes = codes.reshape(texts.shape)
    if holds is Holds.NUMBERS:
        return np.array(parsed, np.float32)[codes, 0]
    ploidy = max(map(len, parsed))
    return np.array([each + [PADDING] * (ploidy - len(each)) for each in parsed], np.int16)[codes]


def _parsed(cell: str, holds: Holds, decimal: str | None) -> list[float] | None:
    cell = cell.strip()
    if _is_blank(cell):
        return [np.nan if holds is Holds.NUMBERS else MISSING]
    if holds is Holds.CALLS:
        found = _CALL.fullmatch(cell)
        return found and [MISSING if x == "." else int(x) for x in re.split("[/|]", found[1])]
    if holds is Holds.BASES:
        cell = _IUPAC.get(cell.upper(), cell.upper())
        if not _BASES.fullmatch(cell):
            return None
        # Two letters are two copies. A longer allele is no base that could be counted.
        copies = list(cell) if len(cell) == len("AT") else re.split("[/|]", cell)
        return [BASES.index(x) if x in set(BASES) else MISSING for x in copies]
    try:
        return [_TRUTHS[cell.lower()] if cell.lower() in _TRUTHS else cells.number(cell, decimal)]
    except ValueError:
        return None
