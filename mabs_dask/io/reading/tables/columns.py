"""Which columns of a table hold numbers and which hold labels, and what the labels are called."""

import warnings
from collections.abc import Iterable, Sequence
from itertools import pairwise

from mabs_dask.errors import InputWarning
from mabs_dask.io.reading.blocks import listing
from mabs_dask.io.reading.tables.cells import are_fractional, is_number, key, number
from mabs_dask.io.reading.tables.table import SUMMARIES, Table

# For each coordinate, the column names that give it, best first.
_COORDINATES = {
    "contig": "contig chrom chr chromosome seqnames scaffold",
    "position": "position pos start_position start bp",
    "ref": "ref reference ref_allele reference_allele",
    "alt": "alt alternative alternate alt_allele",
    "variants": "variants variant variant_id id mutation_id mutation snp snp_id rsid marker site "
    "locus name label index row unnamed_0",
}
LABEL_KEYS = frozenset(
    f"{' '.join(_COORDINATES.values())} end end_position stop qual filter strand gene gene_id "
    "sample samples sample_id".split()
)
# A label must not take the name of a variable or dimension of the data or of a result.
_TAKEN = frozenset(
    f"{' '.join(_COORDINATES)} y depth samples components weights sources confidence outlier "
    "background bias sigma evidence agreement window windows patterns preview quantiles "
    "candidates directions true_sources true_weights".split()
)


def split_columns(table: Table, stated: Sequence[str]) -> tuple[list[int], list[int]]:
    """The columns of numbers and those of labels. Empty columns without a name are in neither."""
    keys = table.keys if table.named else [str(c + 1) for c in range(len(table.names))]
    wanted = {key(name) for name in stated}
    if unknown := wanted - set(keys):
        raise table.file.error(f"--labels names {listing(sorted(unknown))}, which it does not have")
    numeric: list[int] = []
    labels: list[int] = []
    for index, name in enumerate(keys):
        cells = table.column(index)
        if not cells and not table.names[index]:
            continue
        # A sample may be called "start" or "reference".
        by_name = name in LABEL_KEYS and (index == 0 or name == "qual" or not are_fractional(cells))
        if name in wanted or by_name:
            labels.append(index)
        elif not table.names[index] and not numeric and not labels:
            (labels if table.named or not _holds_numbers(cells, True) else numeric).append(index)
        elif not _holds_numbers(cells, first=not numeric and not labels):
            labels.append(index)
        elif not table.names[index] and table.named:
            raise table.file.error(f"column {index + 1} has values but no name")
        elif name in SUMMARIES:
            table.left_out["summary columns"] += 1
        else:
            numeric.append(index)
    return numeric, labels


def question_samples(
    table: Table, samples: Sequence[int], labels: Sequence[int], stated: set[str]
) -> None:
    """Warn of a column that was taken for a sample or a label, but may be the other."""
    keys = table.keys

    def warn(index: int, doubt: str) -> None:
        name = table.names[index] or index + 1
        message = f"{table.file.name}: column {name!r} {doubt.format(name)}"
        warnings.warn(message, InputWarning, stacklevel=2)

    for index in labels:
        if samples[0] < index < samples[-1] and keys[index] not in LABEL_KEYS | stated:
            warn(index, "lies among the samples but holds text, so it is read as labels")
    for index in {samples[0], samples[-1]} if len(samples) > 1 else ():
        values = [number(cell, ".") for cell in table.column(index) if is_number(cell)]
        rising = all(a < b for a, b in pairwise(values)) and all(v % 1 == 0 for v in values)
        if len(values) > 4 and rising:
            warn(index, "is read as a sample but looks like row numbers; if so, pass --labels {!r}")


def name_labels(
    table: Table, columns: Iterable[int], reserved: Iterable[str] = ()
) -> dict[str, int]:
    """The coordinate that each column of labels becomes."""
    keys = table.keys
    free = list(columns)
    named: dict[str, int] = {}
    for coordinate, aliases in _COORDINATES.items():
        found = [c for alias in aliases.split() for c in free if keys[c] == alias]
        if coordinate == "position":
            found = [c for c in found if any(map(is_number, table.column(c)))]
        if coordinate == "variants" and not found:
            found = [c for c in free if not keys[c] or "position" not in named]
        if found and coordinate not in reserved:
            named[coordinate] = found[0]
            free.remove(found[0])
    for column in free:
        name = keys[column][:100] or f"column_{column + 1}"
        while name in _TAKEN or name in named:
            name += "_label"
        named[name] = column
    return named


def _holds_numbers(cells: list[str], first: bool) -> bool:
    """A column of numbers may have stray text, which is then an error and not a label."""
    numbers = [cell for cell in cells[:200] if is_number(cell)]
    if first:
        return 2 * len(numbers) > len(cells[:200]) or not cells
    return 2 * len(numbers) >= len(cells[:200]) or any(number(n, ".") % 1 for n in numbers)
