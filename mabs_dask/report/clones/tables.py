"""The tables of a result with clones."""

import numpy as np
import xarray as xr

from mabs_dask.io.exporting.ancestry import ROOT, ancestry, given_names, has_tree
from mabs_dask.io.exporting.components import noun
from mabs_dask.io.exporting.shares import shares_of
from mabs_dask.io.exporting.wording import ABSENT, percent
from mabs_dask.report import parts, style
from mabs_dask.report.clones.members import SEARCHED_ROWS, member_names
from mabs_dask.report.section import Table
from mabs_dask.report.tables import SHOWN_SAMPLES, is_large, samples_note

_OPEN_ROWS = 15
# Names in the table of members, shared among the clones.
_NAMES = 3000
# A clone counts as found in a sample from this cancer cell fraction on.
_PRESENT = 0.05


def clones_table(result: xr.Dataset) -> Table:
    tree, names = ancestry(result), [*parts.component_names(result), "none"]
    samples, ccf = parts.sample_names(result), shares_of(result, "ccf", decimals=2, percent=True)
    cells = np.nan_to_num(shares_of(result, "prevalence").fixed)
    header = ["", "Variants", "Most cells in", "CCF there", "Samples with it"]
    header += ["Parent", "Support", "Other parents"] * has_tree(result)
    more = {"Given as": given_names(result)}
    if "stability" in result.data_vars:
        more["Stability"] = [f"{share:.0%}" for share in result["stability"].values]
    more = {title: cells for title, cells in more.items() if cells}
    header[1:1] = more
    rows = []
    for i in tree.order:
        most = cells[i].argmax()
        row = [names[i], f"{result['clone_size'].values[i]:,}", samples[most]]
        row += [ccf.text(i, most), f"{(ccf.fixed[i] >= _PRESENT).sum():,}"]
        if has_tree(result):
            others = (f"{names[other]} ({percent(chance)})" for other, chance in tree.rivals(i)[:3])
            row += [names[tree.parent[i]], percent(tree.support(i)), ", ".join(others) or ABSENT]
        row[1:1] = [column[i] for column in more.values()]
        rows.append(row)
    note = (
        "CCF is the cancer cell fraction: the share of tumour cells that have these variants. "
        f"Samples with it: those in which that is {percent(_PRESENT)} or more."
    ) + " Support is the probability of the parent." * has_tree(result)
    if "Stability" in more:
        note += " Stability is how often the group comes back when the variants are resampled."
    colours = tuple(parts.colours(result)[i] for i in tree.order)
    return Table(f"The {noun(result)}s", header, rows, note, len(rows) > _OPEN_ROWS, colours)


def members_table(result: xr.Dataset) -> Table:
    order = [*ancestry(result).order, ROOT]
    members = member_names(result, _NAMES // len(order))
    names = [*parts.component_names(result), "Set aside"]
    colours = [*parts.colours(result), style.INK]
    sizes = result["clone_size"].values.tolist()
    sizes.append(result.sizes["variants"] - sum(sizes))
    order = [i for i in order if sizes[i] > 0]
    rows = []
    for i in order:
        more = sizes[i] - len(members[i])
        rows.append([names[i], ", ".join(members[i] + [f"and {more:,} more"] * (more > 0))])
    note = "mabs export writes every variant, with its probability, its reads and its CCFs."
    if result.sizes["variants"] > SEARCHED_ROWS:
        note = f"Names are taken from the first {SEARCHED_ROWS:,} variants; {note}"
    title = f"The variants of each {noun(result)}"
    return Table(title, ["", "Variants"], rows, note, True, tuple(colours[i] for i in order), True)


def shares_table(result: xr.Dataset, name: str, title: str) -> Table:
    """The variable `name`, with a line for each clone, and any errors and intervals that it has."""
    part = result.drop_dims("variants").isel(samples=slice(SHOWN_SAMPLES))
    order, names = ancestry(result).order, parts.component_names(result)
    shares = shares_of(part, name)
    rows = [[names[i], *shares.texts(i)] for i in order]
    colours = tuple(parts.colours(result)[i] for i in order)
    note = samples_note(result, shares)
    folded = name != "ccf" or is_large(result)
    return Table(title, ["", *parts.sample_names(part)], rows, note, folded, colours)
