"""Columns that belong together, as a sample's counts of two alleles do."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field

from mabs_dask.io.reading.blocks import BASES
from mabs_dask.io.reading.tables import vocabulary
from mabs_dask.io.reading.tables.cells import are_fractional
from mabs_dask.io.reading.tables.table import Table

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
