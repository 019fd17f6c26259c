"""The variants that did not pull the weights: why, how many, and their reads."""

from typing import NamedTuple

import numpy as np
import xarray as xr

from mabs_dask.io.exporting.columns import read_rows
from mabs_dask.io.exporting.components import noun
from mabs_dask.io.exporting.labels import row_names
from mabs_dask.io.exporting.wording import ABSENT, counted, number, percent
from mabs_dask.variables import SetAside

# A reason that is not here goes by its name.
_MEANINGS = {
    "outside_panel": "that the panel does not list",
    "outlier": "fitting no pattern",
    "no_tree": "in a group that breaks the tree",
    "no_copies": "at a site of which the tumour is said to have no copy",
    "excluded": "left out of the given clusters",
    "germline": "in all cells, normal ones too",
    "tail": "in a neutral tail, which is no clone",
    "damage": "like damage by formalin",
}
# The fit knows what these variants are, or was told to leave them, so they are no fault of its.
ACCOUNTED_FOR = ("excluded", "germline", "tail", "damage")


class Example(NamedTuple):
    name: str
    reason: str
    cells: list[str]  # by sample


def reason_names(flags: xr.DataArray) -> dict[int, str]:
    """By the attributes of the variable `set_aside`, which a later version may have written."""
    if "flag_meanings" not in flags.attrs:
        return {int(reason): reason.name.lower() for reason in SetAside}
    values = np.ravel(flags.attrs["flag_values"]).tolist()
    return dict(zip(values, flags.attrs["flag_meanings"].split(), strict=True))


def reasons_of(rows: xr.Dataset) -> np.ndarray:
    """The name of each row's reason."""
    names = reason_names(rows["set_aside"])
    return np.array([names[flag] for flag in rows["set_aside"].values.tolist()], str)


def counts(result: xr.Dataset) -> dict[str, int]:
    return {name: n for name, n in result.attrs.get("set_aside", {}).items() if n}


def accounted_share(result: xr.Dataset) -> float:
    return sum(counts(result).get(name, 0) for name in ACCOUNTED_FOR) / result.sizes["variants"]


def has_unexplained(result: xr.Dataset) -> bool:
    if found := counts(result):
        return not set(found) <= set(ACCOUNTED_FOR)
    return bool(result.attrs.get("outlier_share"))


def without_accounted(result: xr.Dataset, share: float) -> float:
    """A share of all variants that includes those accounted for, as a share of the others."""
    accounted = accounted_share(result)
    return max(share - accounted, 0) / (1 - accounted) if accounted < 1 else 0.0


def count_in_words(result: xr.Dataset) -> str:
    """Such as "3 variants (2%): 2 fitting no pattern (outlier); 1 ...", or nothing."""
    if not (total := sum(counts(result).values())):
        return ""
    reasons = (
        f"{n:,} {_MEANINGS[name]} ({name})" if name in _MEANINGS else f"{n:,} marked “{name}”"
        for name, n in counts(result).items()
    )
    share = percent(result.attrs.get("outlier_share", total / result.sizes["variants"]))
    return f"{counted(total, 'variant')} ({share}): {'; '.join(reasons)}"


def alike_in_words(result: xr.Dataset) -> str:
    alike = result.attrs.get("set_aside_alike", 0)
    return (
        f"Of the variants set aside, {alike:,} resemble each other, so they may be a "
        f"{noun(result)} that the fit lacks, or share one artefact."
    ) * bool(alike)


def contradicted_in_words(result: xr.Dataset) -> str:
    count = result.attrs.get("contradicted", 0)
    return (
        f"In {counted(count, 'variant')} that the fit kept, one sample's value flatly contradicts "
        "the fitted one."
    ) * bool(count)


def cells_are(result: xr.Dataset) -> str:
    return "alternative reads/depth" if _has_reads(result) else "values"


def examples(result: xr.Dataset, most: int | None = None) -> list[Example]:
    """The reasons take turns, so that a few show them all. None if the rows were cut since."""
    if "example_row" not in result.data_vars or "set_aside" not in result.data_vars:
        return []
    rows, reasons = result["example_row"].values, result["example_reason"].values
    if rows.max() >= result.sizes["variants"]:
        return []
    turns = np.tril(reasons == reasons[:, None]).sum(axis=1)
    chosen = np.sort(np.argsort(turns, kind="stable")[:most])
    if (read_rows(result, ["set_aside"], rows[chosen])["set_aside"] != reasons[chosen]).any():
        return []
    y, words = result["example_y"].values, reason_names(result["set_aside"])
    depth = result["example_depth"].values if _has_reads(result) else np.full(y.shape, None)
    return [
        Example(name, words[reasons[i]], list(map(_cell, y[i].tolist(), depth[i].tolist())))
        for i, name in zip(chosen, row_names(result, rows[chosen]), strict=True)
    ]


def _has_reads(result: xr.Dataset) -> bool:
    """Depths may also be mere weights, of values that are no fractions."""
    if "example_depth" not in result.data_vars:
        return False
    y, depth = (np.nan_to_num(result[f"example_{name}"].values) for name in ("y", "depth"))
    return bool(((depth % 1 == 0) & (y >= 0) & (y <= 1)).all())


def _cell(y: float, depth: float | None) -> str:
    if depth is None or not np.isfinite(y):
        return number(y)
    return f"{y * depth:.0f}/{depth:.0f}" if depth else ABSENT
