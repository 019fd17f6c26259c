"""The shape of a result's tree of clones, and that tree as Newick."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import xarray as xr

from mabs_dask.errors import InputError
from mabs_dask.io.exporting.columns import strings

ROOT = -1
# A parent with less support than this is doubtful.
SURE = 0.9
# Another parent is worth a mention from this support on.
_RIVAL = 0.05


@dataclass(frozen=True)
class Ancestry:
    parent: list[int]
    children: dict[int, list[int]]  # the roots are the children of ROOT
    order: list[int]  # depth first: each clone, then all its descendants
    depth: list[int]  # 0 for a root
    chances: np.ndarray  # (clones, clones + 1): of each parent; ROOT indexes the last

    def support(self, clone: int) -> float:
        return float(self.chances[clone, self.parent[clone]])

    @property
    def doubtful(self) -> list[int]:
        return [clone for clone in self.order if self.support(clone) < SURE]

    def rivals(self, clone: int) -> list[tuple[int, float]]:
        """The other parents that the clone may have, with their support, likeliest first."""
        chances = self.chances[clone]
        others = [x for x in range(ROOT, len(self.parent)) if x != self.parent[clone]]
        found = [(other, float(chances[other])) for other in others if chances[other] >= _RIVAL]
        return sorted(found, key=lambda pair: -pair[1])


def has_clones(result: xr.Dataset) -> bool:
    # Not `in result`: an input's label columns may have any name.
    return "prevalence" in result.data_vars


def has_tree(result: xr.Dataset) -> bool:
    return "parent" in result.data_vars


def given_names(result: xr.Dataset) -> list[str]:
    """What the user's clusters call each clone, if any were given."""
    return strings(result["cluster"].values) if "cluster" in result.data_vars else []


def ancestry(result: xr.Dataset) -> Ancestry:
    """Clusters, which have no tree, are all roots."""
    m = result.sizes["components"]
    parent = result["parent"].values.astype(int).tolist() if has_tree(result) else [ROOT] * m
    if not all(ROOT <= above < clone for clone, above in enumerate(parent)):
        raise InputError("this result's tree is damaged: each parent must precede its children")
    support = result.data_vars.get("parent_support")
    return tree_of(parent, None if support is None else support.values)


def tree_of(parent: list[int], chances: np.ndarray | None = None) -> Ancestry:
    """Here a parent may come after its children."""
    m = len(parent)
    children: dict[int, list[int]] = {clone: [] for clone in range(ROOT, m)}
    for clone, above in enumerate(parent):
        children[above].append(clone)
    order, depth, waiting = [], [0] * m, children[ROOT][::-1]
    while waiting:
        order.append(clone := waiting.pop())
        depth[clone] = 0 if parent[clone] == ROOT else depth[parent[clone]] + 1
        waiting += children[clone][::-1]
    chances = np.eye(m + 1)[parent] if chances is None else chances
    return Ancestry(parent, children, order, depth, chances)


def newick_text(result: xr.Dataset) -> Iterator[str]:
    """Rooted in the normal cells. A branch's length is the number of variants that arose on it."""
    tree, sizes = ancestry(result), result["clone_size"].values
    texts: dict[int, str] = {}
    for clone in [*tree.order[::-1], ROOT]:
        below = ",".join(texts.pop(child) for child in tree.children[clone])
        # Newick reads an underscore as a space, so these names have none.
        name = "normal;\n" if clone == ROOT else f"clone{clone}:{int(sizes[clone])}"
        texts[clone] = f"({below}){name}" if below else name
    yield texts[ROOT]
