"""Which columns of a table hold numbers and which hold labels, and what the labels are called."""

import re
from collections.abc import Iterable, Sequence

from mabs_dask.io.reading.blocks import CELLS, listing
from mabs_dask.io.reading.tables.cells import are_fractional, is_number, key, number
from mabs_dask.io.reading.tables.table import Table
from mabs_dask.io.reading.tables.vocabulary import BUILDS, COORDINATES, LABELS

# A label must not take the name of a variable or dimension of the data or of a result.
_TAKEN = frozenset(
    f"{' '.join((*COORDINATES, *CELLS))} samples components weights sources confidence "
    "outlier background bias sigma evidence agreement window windows patterns preview quantiles "
    "candidates directions true_sources true_weights purity ref_number clone multiplicity "
    "prevalence ccf parent parents parent_support".split()
)
_WITH_BUILD = re.compile(rf"(?:{BUILDS})?(pos|position|start|chr|chrom)(?:{BUILDS})?")


def named_in(table: Table, names: Iterable[str], flag: str = "") -> set[int]:
    """The columns of these names, or numbers if there is no header. A `flag`'s must all exist."""
    keys = table.keys if table.named else [str(c + 1) for c in range(len(table.names))]
    if flag:
        wanted = set(map(key, names))
        if unknown := wanted - set(keys):
            raise table.file.error(
                f"{flag} names {listing(sorted(unknown))}, which it does not have"
            )
    else:  # --samples numbers samples, not columns
        wanted = {key(part) for name in names for part in (name, *name.split(",")) if table.named}
    return {column for column, name in enumerate(keys) if name in wanted and name}


def split_columns(table: Table, columns: Iterable[int]) -> tuple[list[int], list[int]]:
    """The columns of numbers and those of labels. Empty columns without a name are in neither."""
    numeric: list[int] = []
    labels: list[int] = []
    for index in columns:
        name, cells = _plain(table.words[index]), table.column(index)
        if not cells and not table.names[index]:
            continue
        # A sample may be called "start" or "reference", and ref and alt may be counts.
        by_name = name in LABELS and (index == 0 or name == "qual" or not are_fractional(cells))
        if name in ("ref", "alt", "reference") and cells and all(map(is_number, cells)):
            by_name = False
        if by_name:
            labels.append(index)
        elif not table.names[index] and not numeric and not labels:
            (labels if table.named or not _holds_numbers(cells, True) else numeric).append(index)
        elif not _holds_numbers(cells, first=not numeric and not labels):
            labels.append(index)
        elif not table.names[index] and table.named:
            raise table.file.error(f"column {index + 1} has values but no name")
        else:
            numeric.append(index)
    return numeric, labels


def name_labels(table: Table, columns: Sequence[int]) -> dict[str, int]:
    """The coordinate that each column of labels becomes."""
    keys = table.keys
    free = list(columns)
    words = {column: _plain(table.words[column]) for column in free}
    named: dict[str, int] = {}
    for coordinate, aliases in COORDINATES.items():
        found = [c for alias in aliases for c in free if words[c] == alias]
        if coordinate == "position":
            found = [c for c in found if any(map(is_number, table.column(c)))]
        if coordinate == "variants" and not found:
            found = [c for c in free if not keys[c] or "position" not in named]
            found.sort(key=lambda c: bool(keys[c]) and all(map(is_number, table.column(c))))
        if found:
            named[coordinate] = found[0]
            free.remove(found[0])
    for column in free:
        name = keys[column][:100] or f"column_{column + 1}"
        while name in _TAKEN or name in named:
            name += "_label"
        named[name] = column
    return named


def _plain(word: str) -> str:
    """A site's column without the name of the genome's build."""
    found = _WITH_BUILD.fullmatch(word)
    return found[1] if found else word


def _holds_numbers(cells: list[str], first: bool) -> bool:
    """A column of numbers may have stray text, which is then an error and not a label."""
    numbers = [cell for cell in cells[:200] if is_number(cell)]
    if first:
        return 2 * len(numbers) > len(cells[:200]) or not cells
    return 2 * len(numbers) >= len(cells[:200]) or any(number(n, ".") % 1 for n in numbers)
