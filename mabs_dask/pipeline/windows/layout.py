"""Cutting a genome into windows: runs of consecutive rows, never across contigs."""

import re
from dataclasses import dataclass
from typing import Any

import dask
import dask.array as da
import numpy as np
import pandas as pd
import xarray as xr

from mabs_dask.errors import InputError
from mabs_dask.model.numbers import SINGLE_ROUNDING
from mabs_dask.passes.blocks import Blocks

# The client holds every window's fit.
MAX_WINDOWS = 100_000
_UNITS = {"": 1, "bp": 1, "kb": 1000, "mb": 1_000_000, "variants": 1, "v": 1}
_SIZE = re.compile(rf"(\d+(?:\.\d+)?)\s*({'|'.join(_UNITS)})")


@dataclass(frozen=True)
class WindowSize:
    length: int
    unit: str  # "bp", "variants", "" for whichever the data has, or "auto"

    def __str__(self) -> str:
        return f"{self.length or ''}{self.unit}"


AUTO = WindowSize(0, "auto")


@dataclass(frozen=True)
class Layout:
    edges: np.ndarray  # (windows + 1,): each window's first row, then n
    contigs: np.ndarray
    starts: np.ndarray  # the first and last position in each
    ends: np.ndarray


def parse_window(window: int | str) -> WindowSize:
    if str(window).strip().lower() == str(AUTO):
        return AUTO
    found = _SIZE.fullmatch(str(window).strip().lower().replace(",", "").replace("_", ""))
    length = float(found[1]) * _UNITS[found[2]] if found else 0.0
    if not found or length < 1 or abs(length - round(length)) > SINGLE_ROUNDING:
        raise InputError(
            f"window must be a size such as 100kb or 500variants, or auto; got {window!r}"
        )
    return WindowSize(
        round(length), {"": "", "v": "variants", "variants": "variants"}.get(found[2], "bp")
    )


def in_genome_order(data: xr.Dataset) -> xr.Dataset:
    """Sort data that is in memory by contig, in order of appearance, and by position."""
    if data["y"].chunks is not None:
        return data
    keys = [data["position"].values] if "position" in data.coords else []
    if "contig" in data.coords:
        keys.append(pd.factorize(data["contig"].values)[0])
    return data.isel(variants=np.lexsort(keys)) if keys else data


def lay_out(blocks: Blocks, data: xr.Dataset, size: WindowSize) -> Layout:
    """One pass over the sites. A block returns a line for each window that it touches."""
    placed = "position" in data.coords
    if size.unit == "bp" and not placed:
        raise InputError("the data has no positions: give the window in variants, as 500variants")
    if placed and data["position"].dtype.kind not in "iu":
        raise InputError(f"positions must be whole numbers, not {data['position'].dtype}")
    in_pairs = placed and size.unit != "variants"
    heights = blocks.y.chunks[0]
    firsts = np.cumsum((0, *heights))

    def column(name: str) -> list[Any]:
        if name not in data.coords:
            return [None] * len(heights)
        if isinstance(values := data[name].data, da.Array):
            return list(values.rechunk((heights,)).to_delayed())
        return np.split(data[name].values, firsts[1:-1])

    def runs(length: int | None, origins: dict[str, int] | None) -> pd.DataFrame:
        parts = zip(firsts, heights, column("contig"), column("position"), strict=False)
        tasks = [dask.delayed(_runs)(*part, length, origins) for part in parts]
        return _merged(pd.concat(blocks.compute("windows", dask.delayed(tasks))))

    if in_pairs:
        table = runs(size.length, None)
    else:  # variants are counted from the start of each contig
        contigs = runs(None, None)
        table = runs(size.length, dict(zip(contigs["contig"], contigs["row"], strict=True)))
    if len(table) > MAX_WINDOWS:
        raise _too_many()
    if len(table) == firsts[-1] > 1:
        raise InputError(f"every window of {size} has a single variant; use a larger window")
    edges = np.append(table["row"].to_numpy(), firsts[-1])
    return Layout(edges, *(table[name].to_numpy() for name in ("contig", "start", "end")))


def _runs(
    first: int,
    rows: int,
    contig: np.ndarray | None,
    position: np.ndarray | None,
    length: int | None,
    origins: dict[str, int] | None,
) -> pd.DataFrame:
    row = first + np.arange(rows)
    place = row + 1 if position is None else position.astype(np.int64)
    begins = np.zeros(rows, bool)
    begins[0] = True
    if contig is not None:
        begins[1:] = contig[1:] != contig[:-1]
    if (np.diff(place) < 0)[~begins[1:]].any():
        raise _unsorted()
    names = np.array([""] if contig is None else [str(x) for x in contig[begins]], object)
    which = np.cumsum(begins) - 1
    if length is None:
        key = np.zeros(rows, np.int64)
    elif origins is None:
        key = (place - 1) // length
    else:
        key = (row - np.array([origins[name] for name in names])[which]) // length
    begins[1:] |= key[1:] != key[:-1]
    at = np.flatnonzero(begins)
    if length is not None and len(at) > MAX_WINDOWS:
        raise _too_many()
    last = np.append(at[1:], rows) - 1
    return pd.DataFrame(
        {
            "row": row[at],
            "contig": names[which[at]],
            "key": key[at],
            "start": place[at],
            "end": place[last],
        }
    )


def _merged(runs: pd.DataFrame) -> pd.DataFrame:
    """Join the runs that a block's edge cut in two."""
    runs = runs.reset_index(drop=True)
    same = runs["contig"] == runs["contig"].shift()
    if (same & (runs["start"] < runs["end"].shift())).any() or not runs["contig"][~same].is_unique:
        raise _unsorted()
    window = (~same | (runs["key"] != runs["key"].shift())).cumsum()
    ends = {"row": "first", "contig": "first", "start": "first", "end": "last"}
    return runs.groupby(window).agg(ends)


def _too_many() -> InputError:
    return InputError(
        f"the data has more windows than the limit of {MAX_WINDOWS:,}; use a larger window, "
        "or fit one --region at a time"
    )


def _unsorted() -> InputError:
    return InputError("windows need large or stored data to be sorted by contig and position")
