"""From a table's columns to its samples, and the columns that give each one's cells."""

from collections.abc import Sequence
from dataclasses import dataclass, field

from mabs_dask.io.reading.blocks import COPIES, listing
from mabs_dask.io.reading.notes import Note
from mabs_dask.io.reading.options import Options
from mabs_dask.io.reading.tables import evidence, vocabulary
from mabs_dask.io.reading.tables.cells import is_number, key
from mabs_dask.io.reading.tables.columns import (
    RECIPES,
    Groups,
    Recipe,
    group_columns,
    named_in,
    split_columns,
)
from mabs_dask.io.reading.tables.pairs import find_pairs
from mabs_dask.io.reading.tables.table import Table

_EXTRAS = (*COPIES, "purity")
# Whole numbers up to this are more likely copy numbers than counts of reads.
_MOST_COPIES = 20


@dataclass(frozen=True)
class Columns:
    """`stated` are the labels that --labels names."""

    numeric: list[int]
    labels: list[int]
    stated: set[int]
    groups: Groups


@dataclass(frozen=True)
class Layout:
    """For each role, a column for each sample; a copy number may have one for them all.

    `spent` has further columns that belong to the samples, and are no labels.
    """

    samples: list[str]
    by_role: dict[str, list[int]]
    spent: set[int] = field(default_factory=set)
    doubts: list[Note] = field(default_factory=list)

    def columns(self) -> set[int]:
        return self.spent.union(*self.by_role.values())


def sort_columns(table: Table, options: Options, plain: bool = False) -> Columns:
    """In a `plain` table each sample has one column, of one number."""
    stated = named_in(table, options.labels, "--labels")
    free = [column for column in range(len(table.names)) if column not in stated]
    unnamed = [c for c in free if table.words[c] not in vocabulary.LABELS]
    pairs = {} if plain else find_pairs(table, unnamed, options)
    numeric, labels = split_columns(table, [column for column in free if column not in pairs])
    for column in named_in(table, options.samples).intersection(labels):
        if all(map(is_number, table.column(column))):
            numeric, labels = sorted([*numeric, column]), [c for c in labels if c != column]
    groups = Groups() if plain else group_columns(table, numeric, pairs)
    return Columns(numeric, sorted([*labels, *pairs, *stated]), stated, groups)


def own_layout(table: Table, groups: Groups, recipes: Sequence[Recipe] = RECIPES) -> Layout | None:
    """The one sample of a table whose columns are named by role alone, or as the tumour's."""
    for recipe in (*recipes, ("value",)):
        having = groups.having(recipe)
        if any(_is_named(sample) for sample in having):
            if len(having) > 1 and len(recipe) > 1 and "" not in having:
                return None
            having = [sample for sample in having if not sample]
        for sample in sorted(having, key=len):
            if sample.lower() in vocabulary.CALLERS_TUMOUR:
                return _grouped(table, groups, [sample], recipe)
    return None


def wide_layout(table: Table, columns: Columns, options: Options) -> Layout:
    groups = columns.groups
    fractions_too = options.format == "grenedalf" or is_grenedalf(table)
    for recipe in (*RECIPES, *[("value",)] * fractions_too):
        samples = groups.having(recipe)
        if "" in samples:
            samples = [s for s in samples if s] if any(map(_is_named, samples)) else [""]
        if not samples:
            continue
        doubts = _weigh_groups(table, columns, samples, options)
        if doubts is None:
            return _plain(table, columns, options, _counts(groups, samples))
        if len(samples) > 1:
            samples = [sample for sample in samples if sample.lower() != "total"]
        _require_whole_groups(table, groups, samples, recipe)
        layout = _grouped(table, groups, samples, recipe)
        layout.doubts.extend(doubts + _conventions(table, layout, fractions_too))
        return layout
    if options.format in ("grenedalf", "counts"):
        raise table.file.error("found no columns such as S.REF_CNT and S.ALT_CNT, or S.FREQ")
    return _plain(table, columns, options, set())


def is_grenedalf(table: Table) -> bool:
    marks = (".REF_CNT", ".ALT_CNT", ".FREQ")
    return table.keys[:2] == ["chrom", "pos"] and any(n.endswith(marks) for n in table.names)


def _is_named(sample: str) -> bool:
    return sample.lower() not in vocabulary.CALLERS_OWN


def _counts(groups: Groups, samples: Sequence[str]) -> set[int]:
    return {c for s in samples for role, c in groups.roles[s].items() if role != "value"}


def _grouped(table: Table, groups: Groups, samples: list[str], recipe: Recipe) -> Layout:
    if recipe == ("ref", "alt") and set(samples) <= set(groups.having(("depth",))):
        recipe = (*recipe, "depth")
    by_role = {role: groups.pick(table, samples, role) for role in recipe}
    spent = {column for sample in samples for column in groups.roles[sample].values()}
    return Layout(samples, by_role | _extras(groups, samples), spent)


def _extras(groups: Groups, samples: Sequence[str]) -> dict[str, list[int]]:
    found = {}
    for role in _EXTRAS:
        if all(role in groups.roles.get(sample, {}) for sample in samples):
            found[role] = [groups.roles[sample][role] for sample in samples]
        elif role in groups.roles.get("", {}) and (role in COPIES or len(samples) == 1):
            found[role] = [groups.roles[""][role]]
    return found


def _weigh_groups(
    table: Table, columns: Columns, samples: list[str], options: Options
) -> list[Note] | None:
    """The doubts about reading these groups, or None if columns of fractions are the samples."""
    roles = columns.groups.roles
    taken = {c for sample in samples for c in roles[sample].values()}
    taken |= {c for each in roles.values() for role, c in each.items() if role in _EXTRAS}
    taken |= {c for s in roles if s.lower() in ("", "total") for c in roles[s].values()}
    # Beside counts, the frequencies of the major and the minor allele are no samples.
    taken |= {c for s in roles if s.lower() in ("major", "minor") for c in roles[s].values()}
    rest = [column for column in columns.numeric if column not in taken]
    rest = sorted(set(rest) - set(evidence.annotations(table, rest)))
    rivals = [c for c in rest if evidence.are_fractions(table.values(c), 100**options.percent)]
    stated = {key(part) for name in options.samples for part in (name, *name.split(","))}
    if named_in(table, options.samples).intersection(rest):
        return None
    if stated.intersection(key(sample or table.file.stem) for sample in samples):
        return []
    # One column of cells such as 3/2020 may be anything.
    stray = len(samples) == 1 and "alt_depth" in roles[samples[0]]
    callers = stray or not any(map(_is_named, samples))
    percentages = [c for c in rest if evidence.are_fractions(table.values(c), 100)]
    if callers and len(rivals) > 1:
        return None
    if len(percentages if callers else rivals) >= max(2, len(samples)):
        counted = listing(sample or "no name" for sample in samples)
        evidence.refuse(table, percentages, f"may be the samples, or else the counts of {counted}")
    if not rivals:
        return []
    names = listing(map(table.title, rivals), 12)
    return [("read as labels, since the samples have counts and these have none: {}", names)]


def _require_whole_groups(table: Table, groups: Groups, samples: list[str], recipe: Recipe) -> None:
    if not any(map(_is_named, samples)):
        return
    for sample, roles in groups.roles.items():
        exempt = not _is_named(sample) or sample.lower() == "total" or vocabulary.annotation(sample)
        missing = [role for role in recipe if role not in roles]
        if missing and not exempt and roles.keys() - set(_EXTRAS):
            cause = f"sample {sample!r} has no {missing[0]} column, as others have"
            raise table.file.error(f"{cause}; if it is no sample, name its columns in --labels")


def _conventions(table: Table, layout: Layout, grenedalf: bool) -> list[Note]:
    if grenedalf and "value" in layout.by_role:
        cause = "FREQ may be of the reference or of the alternative allele, and is read as it is"
        return [(f"{cause}; write counts to be sure",)]
    refs, alts = (layout.by_role.get(role, []) for role in ("ref", "alt"))
    if refs and alts and table.names[refs[0]] == table.names[alts[0]]:
        cause = (
            "each name heads two columns, which are assumed to be the reference's reads and then "
            "the alternative's; if not, name them as in S.alt and S.depth"
        )
        return [(cause,)]
    return []


def _plain(table: Table, columns: Columns, options: Options, counts: set[int]) -> Layout:
    """One column for each sample. `counts` are known to be none of them."""
    groups = columns.groups
    extras = {c for roles in groups.roles.values() for r, c in roles.items() if r in _EXTRAS}
    numeric = [c for c in columns.numeric if table.keys[c] not in vocabulary.SUMMARIES]
    numeric = sorted(set(numeric) - extras - counts) or numeric
    if not numeric:
        raise table.file.error("found no sample: every column holds labels")
    verdict = evidence.choose_samples(table, numeric, options)
    names = [table.names[column] for column in verdict.samples]
    # P.vaf is the sample P, unless it is asked for by its full name.
    roles = [vocabulary.role(name) or ("", "") for name in names]
    plain = ("value", "alt") if options.depth else ("value",)
    short = [sample for sample, role in roles if sample and role in plain]
    if len(set(short)) == len(names) and not named_in(table, options.samples):
        names = short
    by_role = {"value": verdict.samples}
    if not extras.intersection(verdict.samples):
        by_role |= _extras(groups, names)
    return Layout(names, by_role, doubts=verdict.doubts + _unknown_pairs(table, verdict.samples))


def _unknown_pairs(table: Table, columns: list[int]) -> list[Note]:
    """Names such as A_k, A_n, B_k and B_n, over what may be counts of reads."""
    parts = [table.keys[column].rpartition("_") for column in columns]
    samples, ends = {part[0] for part in parts}, {part[2] for part in parts}
    if len(ends) != 2 or not 2 < len(columns) == 2 * len(samples) or not "".join(ends).isalpha():
        return []
    values = list(map(table.values, columns))
    if (
        not all(map(evidence.is_whole, values))
        or max(v.max(initial=0) for v in values) <= _MOST_COPIES
    ):
        return []
    cause = (
        "{}, {} and the like are each read as a sample; if they are pairs of counts, "
        "name them as in S.ref and S.alt, or S.alt and S.depth"
    )
    return [(cause, table.names[columns[0]], table.names[columns[1]])]
