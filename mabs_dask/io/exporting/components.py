"""What a result says of its components: their names, their standing, and where they lead."""

from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass

import numpy as np
import xarray as xr

from mabs_dask.io.exporting.ancestry import has_clones, has_tree
from mabs_dask.io.exporting.columns import strings

# A sample's main components are its largest, and any others with this share of its weights.
MAIN_SHARE = 0.05
# A smaller weight does not show in three decimals.
_VISIBLE = 5e-4
# Letters that are more noise deviations apart are seldom mistaken, but for another component's.
_FAINT = 4.0


@dataclass(frozen=True)
class Standing:
    """Flags with one entry for each component."""

    known: np.ndarray  # its genotypes were given
    absent: np.ndarray  # given, and in no sample
    rare: np.ndarray  # present, but too rare to genotype
    blurred: np.ndarray  # not genotyped either, but only since others can stand in for it

    @property
    def ungenotyped(self) -> np.ndarray:
        return np.asarray(self.rare | self.blurred)

    @property
    def why_ungenotyped(self) -> str:
        causes = {"too rare": self.rare, "too like others": self.blurred}
        return " or ".join(cause for cause, which in causes.items() if which.any()) + " to genotype"

    @property
    def new(self) -> np.ndarray:
        """Found beside known ones."""
        return ~self.known & self.known.any()

    @property
    def words(self) -> list[str]:
        """Such as "known, absent"; empty for an ordinary component of a blind fit."""
        flags = {
            "known": self.known,
            "new": self.new,
            "absent": self.absent,
            "too rare to genotype": self.rare,
            "too like others to genotype": self.blurred,
        }
        return [
            ", ".join(word for word, flag in flags.items() if flag[i])
            for i in range(len(self.known))
        ]


def standing(result: xr.Dataset) -> Standing:
    m = result.sizes["components"]
    known = np.asarray(result.data_vars.get("known", np.zeros(m)), bool)
    genotyped = np.asarray(result.data_vars.get("genotyped", np.ones(m)), bool)
    absent, weights = known.copy(), by_component(result)
    for i in np.flatnonzero(known):
        absent[i] = not np.nan_to_num(weights[i]).any()
    if "weight_error" in result.data_vars:  # an open share may be anything
        errors = result["weight_error"].transpose("components", ...).values
        absent &= ~np.isinf(errors).reshape(m, -1).any(axis=1)
    unsure = ~genotyped & ~absent
    blurred = unsure & _stands_out(result) if unsure.any() else unsure
    return Standing(known, absent, unsure & ~blurred, blurred)


def _stands_out(result: xr.Dataset) -> np.ndarray | np.bool_:
    """Whether a change of a component's letter, by itself, shows above the noise."""
    if "sigma" not in result or "alphabet" not in result.attrs:
        return np.False_
    shown = result["weights"] / result["sigma"].where(result["sigma"] > 0)
    gap = np.diff(result.attrs["alphabet"]).min()
    return np.asarray(gap**2 * (shown**2).sum("samples") > _FAINT**2)


def noun(result: xr.Dataset) -> str:
    return "clone" if has_tree(result) else "cluster" if has_clones(result) else "component"


def has_background(result: xr.Dataset) -> bool:
    return "background" in result and bool((result["background"] >= _VISIBLE).any())


def component_names(result: xr.Dataset, numbered: str) -> list[str]:
    """The names that were given, else `numbered` and each one's number."""
    labels = result["components"].values
    given = [""] * len(labels) if labels.dtype.kind in "iuf" else strings(labels)
    return [name if name.strip() else f"{numbered}{i}" for i, name in enumerate(given)]


def column_names(
    result: xr.Dataset,
    escape: Callable[[str], str] = str,
    reserved: Collection[str] = (),
    endings: Sequence[str] = (),
) -> list[str]:
    """Names for a file's columns, each of which may also have columns with these `endings`.

    One that would be taken for a `reserved` column or for another's is led by `component_`.
    """
    names, taken = [], set(reserved)
    for name in map(escape, component_names(result, "component_")):
        while not taken.isdisjoint(columns := [name + ending for ending in ("", *endings)]):
            name = f"component_{name}"
        taken.update(columns)
        names.append(name)
    return names


def by_component(result: xr.Dataset) -> np.ndarray:
    """The weights as (components, samples), or as (components, windows, samples)."""
    return result["weights"].transpose("components", ..., "samples").values


def main_components(weights: np.ndarray, most: int) -> np.ndarray:
    """For each column of weights, a row of up to `most` main ones, largest first, then −1."""
    sizes = np.abs(np.nan_to_num(weights)).T
    order = np.argsort(-sizes, axis=1, kind="stable")[:, :most]
    largest = np.take_along_axis(sizes, order, axis=1)
    least = np.minimum(MAIN_SHARE * sizes.sum(axis=1, keepdims=True), largest[:, :1])
    return np.where((largest >= least) & (largest > 0), order, -1)


def matched_sites(result: xr.Dataset) -> int:
    """The variants that were found among the known genotypes, with swapped alleles or not."""
    sites = result.attrs.get("known_sites", {})
    return sum(count for reason, count in sites.items() if reason.startswith("matched"))
