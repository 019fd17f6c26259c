"""The clones of a result as a tree in text, beside their cancer cell fractions."""

from collections.abc import Callable, Iterator, Sequence

import numpy as np
import xarray as xr

from mabs_dask.io.exporting.ancestry import ROOT, SURE, Ancestry, ancestry, has_tree

_WIDTH = 100
# Deeper clones are indented no further; the column of parents still places them.
_LEVELS = 12


def clone_lines(result: xr.Dataset, samples: Sequence[str]) -> Iterator[str]:
    """A line for each clone, with as many of the samples as fit."""
    tree, sizes = ancestry(result), result["clone_size"].values
    if has_tree(result):
        columns = [
            ["clone", *_branches(tree), "tumour cells"],
            ["parent", *(_parents(tree, clone) for clone in tree.order), ""],
        ]
        tumour = result["weights"].values.sum(axis=0)
    else:
        columns = [["cluster", *map(str, tree.order), "tumour cells"]]
        tumour = result["weights"].values.max(axis=0)
    columns = [_padded(column, str.ljust) for column in columns]
    columns.append(_padded(["variants", *(f"{sizes[i]:,}" for i in tree.order), ""], str.rjust))
    shares = np.vstack([result["ccf"].values[tree.order], result.get("purity", tumour)])
    shown = 0
    for name, values in zip(samples, shares.T, strict=True):
        column = _padded([name, *(f"{x:.0%}" if x >= 0.005 else "·" for x in values)], str.rjust)
        if shown and len("  ".join(cells[0] for cells in [*columns, column])) > _WIDTH:
            break
        columns.append(column)
        shown += 1
    yield "cancer cell fractions"
    yield from ("  ".join(cells) for cells in zip(*columns, strict=True))
    if more := len(samples) - shown:
        yield f"and {more:,} more sample{'s' * (more > 1)}; mabs export writes them all"


def _padded(cells: list[str], align: Callable[[str, int], str]) -> list[str]:
    width = max(map(len, cells))
    return [align(cell, width) for cell in cells]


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
