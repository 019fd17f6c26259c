"""Wide tables: a row for each variant, and for each sample a column or a pair of columns."""

import re
import warnings
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from mabs_dask.errors import InputWarning
from mabs_dask.io.reading.blocks import Block, Source, concatenate, from_counts, sample_names
from mabs_dask.io.reading.options import Options
from mabs_dask.io.reading.tables.cells import are_fractional, is_number, key
from mabs_dask.io.reading.tables.columns import name_labels, question_samples, split_columns
from mabs_dask.io.reading.tables.table import Batch, Table

_COUNT = r"(?:[._ -]?(?:cnt|counts?|reads))?"
_ROLES = (
    rf"(?:(?P<ref>ref{_COUNT})|(?P<alt>(?:alt|var){_COUNT})"
    r"|(?P<depth>depth|cov(?:erage)?|dp|total[._ -]?(?:counts?|reads))"
    r"|(?P<value>freq(?:uency)?|v?af))"
)
_PAIRED = [
    re.compile(rf"(?:(?P<sample>.+?)[._ :-]+)??{_ROLES}", re.IGNORECASE),
    re.compile(rf"{_ROLES}[._ :-]+(?P<sample>.+)", re.IGNORECASE),
]
# The columns that give a sample, best first: counts say which allele they are of.
_RECIPES = (("ref", "alt"), ("alt", "depth"), ("ref", "depth"), ("value", "depth"))


def read_wide(table: Table, options: Options, counts: bool = False) -> Source:
    """With `counts`, the table is one of read depths."""
    numeric, labels = split_columns(table, options.labels)
    groups = {} if counts or options.transpose else _group_columns(table, numeric, labels)
    grenedalf = options.format == "grenedalf" or _is_grenedalf(table)
    recipes = (*_RECIPES, ("value",)) if grenedalf else _RECIPES
    for recipe in recipes:
        if any(set(recipe) <= roles.keys() for roles in groups.values()):
            return _read_pairs(table, groups, recipe, sorted(numeric + labels), grenedalf, options)
    if options.format == "grenedalf":
        raise table.file.error("found no columns such as S.REF_CNT and S.ALT_CNT, or S.FREQ")
    table, whole = table.looked_ahead()
    if whole and (empty := {c for c in numeric if not table.column(c)}):
        table.left_out["columns with no values"] += len(empty)
        numeric = [c for c in numeric if c not in empty]
    if len(numeric) > 1 and not options.transpose:
        # One depth for a whole row describes the site.
        keys = table.keys
        labels += [c for c in numeric if keys[c] in ("depth", "dp", "coverage")]
        numeric = sorted(set(numeric) - set(labels))
    if not numeric:
        raise table.file.error("found no sample: every column holds labels")
    question_samples(table, numeric, labels, set(map(key, options.labels)))
    table = table.with_decimal(*(([], numeric) if counts else (numeric, [])))
    coordinates = name_labels(table, labels)

    def blocks() -> Iterator[Block]:
        for batch in _batches(table, numeric + labels):
            y = batch.counts(numeric) if counts else batch.numbers(numeric, options.percent)
            yield Block(y, labels=_labels(batch, coordinates))

    names = [table.names[c] for c in numeric] if table.named else range(len(numeric))
    if options.transpose:
        return _transposed(table, names, list(blocks()))
    return Source("table", sample_names(names, table.file.name), blocks(), table.left_out)


def _is_grenedalf(table: Table) -> bool:
    marks = (".REF_CNT", ".ALT_CNT", ".FREQ")
    return table.keys[:2] == ["chrom", "pos"] and any(n.endswith(marks) for n in table.names)


def _group_columns(
    table: Table, numeric: list[int], labels: list[int]
) -> dict[str, dict[str, int]]:
    """For each sample, its columns by role. Columns named by role alone are the file's own."""
    keys = table.keys
    counted = [c for c in labels if keys[c] in ("ref", "alt") and _all_numbers(table, c)]
    groups: dict[str, dict[str, int]] = {}
    spelling: dict[str, str] = {}
    for column in sorted(numeric + counted):
        match = next(filter(None, (p.fullmatch(table.names[column]) for p in _PAIRED)), None)
        if match:
            sample = match["sample"] or ""
            role = next(role for role in ("ref", "alt", "depth", "value") if match[role])
            # S1.ref pairs with s1.alt, but s1.ref is another sample's.
            known = spelling.setdefault(sample.casefold(), sample)
            sample = sample if role in groups.get(known, {}) else known
            if role in groups.setdefault(sample, {}):
                raise table.file.error(f"two columns give the same as {table.names[column]!r}")
            groups[sample][role] = column
    own = groups.pop("", {})
    # Beside S1.depth, the column S1 holds the values.
    for column in numeric:
        groups.get(table.names[column], {}).setdefault("value", column)
    others = [c for c in numeric if c not in own.values()]
    if groups or not own or sum(are_fractional(table.column(c)) for c in others) > 1:
        return groups
    return {table.file.stem: own}


def _all_numbers(table: Table, column: int) -> bool:
    cells = table.column(column)
    return bool(cells) and all(map(is_number, cells))


def _read_pairs(
    table: Table,
    groups: dict[str, dict[str, int]],
    recipe: tuple[str, ...],
    columns: list[int],
    grenedalf: bool,
    options: Options,
) -> Source:
    grouped = {column for roles in groups.values() for column in roles.values()}
    for total in [name for name in groups if name.lower() == "total" and len(groups) > 1]:
        table.left_out["summary columns"] += len(groups.pop(total))
    for sample, roles in groups.items():
        if missing := [role for role in recipe if role not in roles]:
            cause = f"sample {sample!r} has no {missing[0]} column, as others have"
            raise table.file.error(f"{cause}; if it is no sample, name its columns in --labels")
    if grenedalf and "value" in recipe:
        cause = "FREQ may be of the reference or of the alternative allele, and is read as it is"
        warnings.warn(f"{table.file.name}: {cause}; write counts to be sure", InputWarning, 2)
    by_role = {role: [roles[role] for roles in groups.values()] for role in recipe}
    counts = [column for role in recipe if role != "value" for column in by_role[role]]
    table = table.with_decimal(by_role.get("value", []), counts)
    coordinates = name_labels(table, [column for column in columns if column not in grouped])
    blocks = (
        replace(_paired_block(batch, by_role, options.percent), labels=_labels(batch, coordinates))
        for batch in _batches(table, columns)
    )
    samples = sample_names(list(groups), table.file.name)
    return Source("grenedalf" if grenedalf else "table", samples, blocks, table.left_out)


def _paired_block(batch: Batch, by_role: dict[str, list[int]], percent: bool) -> Block:
    counts = {role: batch.counts(columns) for role, columns in by_role.items() if role != "value"}
    if "value" in by_role:
        y = batch.numbers(by_role["value"], percent)
        cause = "is no fraction between 0 and 1; pass --percent for percentages"
        batch.refuse((y < 0) | (y > 1), by_role["value"], cause)
        return with_depth(y, counts["depth"]) if counts else Block(y)
    if "depth" in counts:
        given, other = ("alt", "ref") if "alt" in counts else ("ref", "alt")
        counts[other] = counts["depth"] - counts[given]
        batch.refuse(counts[other] < 0, by_role[given], "is more than the sample's depth")
    return from_counts(counts["ref"], counts["alt"], {})


def with_depth(y: np.ndarray, depth: np.ndarray) -> Block:
    """Fractions and their depths, unobserved wherever either is."""
    observed = ~np.isnan(y) & (depth > 0)
    return Block(np.where(observed, y, np.nan), np.where(observed, depth, 0).astype(np.int32))


def _batches(table: Table, used: list[int]) -> Iterator[Batch]:
    """The batches, checking that the columns which were empty in the head stay so."""
    empty = sorted({c for c, name in enumerate(table.names) if not name} - set(used))
    for batch in table.batches():
        if empty:
            batch.refuse(~np.isnan(batch.numbers(empty)), empty, "has no column name above it")
        yield batch


def _labels(batch: Batch, coordinates: dict[str, int]) -> dict[str, np.ndarray]:
    return {
        name: batch.positions(column) if name == "position" else batch.labels(column)
        for name, column in coordinates.items()
    }


def _transposed(table: Table, names: Sequence[object], blocks: list[Block]) -> Source:
    if not blocks:
        raise table.file.error("the table has a header but no rows")
    whole = concatenate(blocks)
    row_names = whole.labels.get("variants", np.arange(len(whole)))
    labels = {"variants": np.array(names, dtype=object)} if table.named else {}
    block = Block(np.ascontiguousarray(whole.y.T), labels=labels)
    samples = sample_names(row_names.tolist(), table.file.name)
    return Source("table", samples, iter([block]), table.left_out)
