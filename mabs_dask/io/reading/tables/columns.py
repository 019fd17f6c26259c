"""What a table's columns hold: labels, numbers, or the counts that make up a sample together."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field

from mabs_dask.io.reading.blocks import BASES, CELLS, listing
from mabs_dask.io.reading.tables import vocabulary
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
Recipe = tuple[str, ...]
STRANDS = ("ref_forward", "ref_reverse", "alt_forward", "alt_reverse")
# The roles that give a sample's cells with depths, best first: counts say which allele they are of.
RECIPES: tuple[Recipe, ...] = (
    tuple(BASES),
    ("ref_alt",),
    ("alt_depth",),
    ("ref", "alt"),
    ("alt", "depth"),
    ("ref", "depth"),
    STRANDS,
    ("value", "depth"),
)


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


@dataclass(frozen=True)
class Groups:
    """For each sample, its columns by role. Those named by role alone are under the name ""."""

    roles: dict[str, dict[str, int]] = field(default_factory=dict)
    # Columns that have the role of an earlier one, by that one.
    rivals: dict[int, int] = field(default_factory=dict)

    def having(self, recipe: Recipe) -> list[str]:
        return [sample for sample, roles in self.roles.items() if set(recipe) <= roles.keys()]

    def columns(self) -> set[int]:
        return {column for roles in self.roles.values() for column in roles.values()}

    def pick(self, table: Table, samples: Sequence[str], role: str) -> list[int]:
        columns = [self.roles[sample][role] for sample in samples]
        for column in columns:
            rival = self.rivals.get(column, column)
            if table.column(rival) != table.column(column):
                first, second = table.names[column], table.names[rival]
                cause = f"the columns {first!r} and {second!r} give the same, but differ"
                raise table.file.error(f"{cause}; name the one to leave aside in --labels")
        return columns


def group_columns(table: Table, numeric: Sequence[int], pairs: dict[int, str]) -> Groups:
    groups = Groups(_by_base(table, numeric) or _by_repeated_name(table, numeric))
    spelling: dict[str, str] = {}
    for column in sorted({*numeric, *pairs} - groups.columns()):
        name = table.names[column]
        sample, role = vocabulary.role(name) or (name or str(column + 1), "")
        role = pairs.get(column, role)
        if not role or table.keys[column] == "grand_total":
            continue
        if role in ("ref", "alt", "depth") and are_fractional(table.column(column)):
            continue
        mark = vocabulary.annotation(name if role == "value" else sample)
        if (mark and mark.certain) or table.keys[column] in ("p_value", "q_value"):
            continue
        # S1.ref pairs with s1.alt, but s1.ref is another sample's.
        known = spelling.setdefault(sample.casefold(), sample)
        sample = sample if role in groups.roles.get(known, {}) else known
        first = groups.roles.setdefault(sample, {}).setdefault(role, column)
        if first != column:
            groups.rivals[first] = column
    for roles in groups.roles.values():
        _split_depths(table, roles, groups.rivals)
    # Beside S1.depth, the column S1 holds the values.
    for column in set(numeric) - groups.columns():
        if table.names[column]:
            groups.roles.get(table.names[column], {}).setdefault("value", column)
    return groups


def _split_depths(table: Table, roles: dict[str, int], rivals: dict[int, int]) -> None:
    """Beside S1.depth, the column S1.reads counts the alternative."""
    if roles.get("depth") in rivals and "alt" not in roles:
        both = roles["depth"], rivals[roles["depth"]]
        depths = [c for c in both if re.search("dp|depth|cov|tot", table.keys[c])]
        if len(depths) == 1:
            del rivals[both[0]]
            roles["depth"], roles["alt"] = both if depths[0] == both[0] else both[::-1]


def _by_base(table: Table, numeric: Sequence[int]) -> dict[str, dict[str, int]]:
    found: dict[str, dict[str, int]] = {}
    for column in numeric:
        for sample, base in vocabulary.bases(table.names[column]):
            if not are_fractional(table.column(column)):
                found.setdefault(sample, {}).setdefault(base, column)
    # Beside the counts of three bases, a fourth column such as "20 x" is a mistake to be named.
    for column in range(len(table.names)) if found else ():
        for sample, base in vocabulary.bases(table.names[column]):
            cells = table.column(column)
            spoilt = cells and not len(table.values(column)) and all(c[0].isdigit() for c in cells)
            if spoilt and len(found.get(sample, ())) == len(BASES) - 1:
                found[sample].setdefault(base, column)
    # Samples may be named by letter, or S1_A to S1_Z.
    words = set(table.words)
    return {
        sample: roles
        for sample, roles in found.items()
        if len(roles) == len(BASES) and vocabulary.word(f"{sample}b") not in words
    }


def _by_repeated_name(table: Table, numeric: Sequence[int]) -> dict[str, dict[str, int]]:
    """AncesTree heads the reference's counts and the alternative's with the same name."""
    found = {
        table.names[first]: {"ref": first, "alt": first + 1}
        for first in numeric
        if table.names[first]
        and table.names[first + 1 : first + 2] == [table.names[first]]
        and not any(are_fractional(table.column(c)) for c in (first, first + 1))
    }
    twice = sum(table.names[column] in found for column in numeric) == 2 * len(found)
    return found if twice else {}
