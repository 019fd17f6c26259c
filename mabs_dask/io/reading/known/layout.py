"""Which row of a table of genotypes is its header, and which columns are its components.

The rules for tables of data do not serve here. They would take founders named A, C, G and T for
counts of bases, and know no cell that is not a number.
"""

import re
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from mabs_dask.io.reading.blocks import SITE, Block, listing
from mabs_dask.io.reading.files import File
from mabs_dask.io.reading.known.genotypes import from_bases, from_calls
from mabs_dask.io.reading.known.matrices import SURE
from mabs_dask.io.reading.known.panel import DOUBTFUL, OF_REF, Holds, as_block
from mabs_dask.io.reading.known.spelling import is_blank, spelling_of
from mabs_dask.io.reading.notes import warn
from mabs_dask.io.reading.options import Options
from mabs_dask.io.reading.tables import cells, vocabulary
from mabs_dask.io.reading.tables.columns import name_labels
from mabs_dask.io.reading.tables.header import find_table
from mabs_dask.io.reading.tables.rows import Row
from mabs_dask.io.reading.tables.table import Table, below, find_row, is_comment
from mabs_dask.variables import MAX_COMPONENTS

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


def find_header(file: File, head: list[Row], rest: Iterator[Row], options: Options) -> Table:
    contigs, positions = (set(vocabulary.COORDINATES[name]) for name in SITE[:2])
    header = find_row(head, lambda words: bool(words & contigs and words & positions))
    if header is None:
        header = next((i for i, row in enumerate(head) if not is_comment(row)), 0)
        first, last = head[header].cells, head[-1].cells
        spelled = {spelling_of([cell]) for cell in last[:MAX_COMPONENTS]} - {None}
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
    spelled = {spelling_of([cell]) for cell in row[1:] if not is_blank(cell)}
    named = not row[0].strip() or cells.word(row[0]) in vocabulary.LABELS
    named = named or spelling_of(row[:1]) is not spelling_of(following[:1])
    return bool(spelled) and spelled <= {Holds.CALLS, Holds.BASES} and not named


def _are_numbered_names(first: list[str], last: list[str]) -> bool:
    def is_large(cell: str) -> bool:
        return cell.isdecimal() and int(cell) > _MOST_COPIES

    return all(map(is_large, first)) and not any(map(is_large, last))


def lay_out(table: Table, indexed: int = 0) -> Genotypes:
    """The first `indexed` columns are labels, whatever they hold."""
    if not table.head:
        raise table.file.error("the table has a header but no rows")
    every = range(len(table.names))
    given = [[cell for cell in table.column(column) if not is_blank(cell)] for column in every]
    spelled = {column: spelling_of(texts) for column, texts in enumerate(given) if texts}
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
    own |= {"confidence", "outlier", "stray"}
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
