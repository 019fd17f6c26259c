"""The clones of a result as a tree in text, beside their cancer cell fractions."""

from collections.abc import Iterator

import numpy as np
import xarray as xr

from mabs_dask.cli._summary.layout import grid, more, notes, sample_names, shown, that_fit, tight
from mabs_dask.io.exporting.ancestry import ROOT, SURE, Ancestry, ancestry, given_names, has_tree
from mabs_dask.io.exporting.shares import legend, shares_of
from mabs_dask.io.exporting.wording import ABSENT, percent

# A smaller share would be written as 0%. It is a mere dot unless its error is above the second.
_VISIBLE, _SURELY = 0.005, 0.01
# Deeper clones are indented no further; the column of parents still places them.
_LEVELS = 12


def clone_lines(result: xr.Dataset) -> Iterator[str]:
    """A line for each clone, with as many of the samples as fit."""
    tree, sizes, samples = ancestry(result), result["clone_size"].values, sample_names(result)
    if has_tree(result):
        columns = [
            ["clone", *_branches(tree), "tumour cells"],
            ["parent", *(_parents(tree, clone) for clone in tree.order), ""],
        ]
        tumour = result["weights"].values.sum(axis=0)
    else:
        columns = [["cluster", *map(str, tree.order), "tumour cells"]]
        tumour = result["weights"].values.max(axis=0)
    if names := shown(given_names(result)):
        columns.append(["given as", *(names[i] for i in tree.order), ""])
    left = range(len(columns))
    columns.append(["variants", *(f"{sizes[i]:,}" for i in tree.order), ""])
    if resampled := "stability" in result.data_vars:
        columns.append(
            ["stability", *(f"{x:.0%}" for x in result["stability"].values[tree.order]), ""]
        )
    ccf = shares_of(result, "ccf", decimals=2, percent=True)
    faint = (ccf.values < _VISIBLE) & ~(ccf.errors > _SURELY)
    cells = (
        [name, *("·" if faint[i, j] else tight(ccf.text(i, j)) for i in tree.order), _whole(share)]
        for j, (name, share) in enumerate(
            zip(samples, np.asarray(result.get("purity", tumour)), strict=True)
        )
    )
    taken = that_fit(columns, cells, left)
    yield "cancer cell fractions"
    yield from grid(columns + taken, left)
    yield from more(len(samples) - len(taken), "sample")
    yield (
        f"A fraction is of tumour cells, and · is under {percent(_VISIBLE)}; "
        "“tumour cells” is of all cells."
    )
    yield from notes(legend(ccf))
    if resampled:
        yield "Stability is how often a group comes back when the variants are resampled."
    if tree.doubtful:
        yield "In brackets is the probability of each parent."


def _whole(share: float) -> str:
    return ABSENT if np.isnan(share) else f"{share:.0%}" if share >= _VISIBLE else "·"


def _branches(tree: Ancestry) -> Iterator[str]:
    stems: dict[int, str] = {}  # what runs down past each clone's descendants
    for clone in tree.order:
        parent = tree.parent[clone]
        if parent == ROOT:
            stems[clone], line = "", ""
        else:
            last = clone == tree.children[parent][-1]
            stems[clone] = stems[parent] + ("  " if last else "│ ")
            line = stems[parent] + ("└─" if last else "├─")
        yield (line if tree.depth[clone] <= _LEVELS else f"{line[: 2 * _LEVELS - 1]}…") + str(clone)


def _parents(tree: Ancestry, clone: int) -> str:
    def name(parent: int) -> str:
        return "none" if parent == ROOT else str(parent)

    if tree.support(clone) >= SURE:
        return name(tree.parent[clone])
    chances = [(tree.parent[clone], tree.support(clone)), *tree.rivals(clone)[:1]]
    return " or ".join(f"{name(parent)} ({int(100 * chance)}%)" for parent, chance in chances)
