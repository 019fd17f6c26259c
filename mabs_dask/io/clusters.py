"""The user's own clusters of variants: a table, PyClone-VI's output or Pairtree's parameters."""

import io
import json
import os
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from mabs_dask.errors import InputError
from mabs_dask.io.stores.places import StorageOptions, as_place
from mabs_dask.notices import listed

_OF_CLUSTERS = ("cluster_id", "cluster", "clone")
_OF_VARIANTS = ("mutation_id", "variant", "variants", "id", "name")
_SITE = ("contig", "position", "ref", "alt")
_LEFT_OUT = ("", "na", "nan", "none", "-1")


def open_clusters(given: Any, storage: StorageOptions | None = None) -> pd.DataFrame:
    """As text, with lower-case headings. The column `cluster` is empty for a variant left out."""
    if isinstance(given, Mapping | pd.Series):
        given = pd.Series(given).rename_axis("variant").rename("cluster").reset_index()
    table = given if isinstance(given, pd.DataFrame) else _from_file(given, storage)
    table = table.rename(columns=lambda name: str(name).strip().lower())
    # An exported table has its own columns after the input's labels, which may be named alike.
    table = table.loc[:, ~table.columns.duplicated(keep="last")]
    if {"clone", "probability", "outlier"} <= set(table):
        table = table.drop(columns=["cluster_id", "cluster"], errors="ignore")
    column = next((name for name in _OF_CLUSTERS if name in table), None)
    if column is None and table.shape[1] != 2:
        raise InputError(f"clusters needs two columns, or one called {' or '.join(_OF_CLUSTERS)}")
    table = table.astype(object).where(table.notna(), "").map(lambda x: str(x).strip())
    names = table.pop(column or table.columns[1]).str.removesuffix(".0")
    table["cluster"] = names.mask(names.str.lower().isin(_LEFT_OUT), "")
    if not (table["cluster"] != "").any():
        raise InputError("clusters puts no variant in a cluster")
    return table


def _from_file(path: Any, storage: StorageOptions | None) -> pd.DataFrame:
    if not isinstance(path, str | os.PathLike):
        raise InputError(
            f"clusters must be a file, a table or a mapping, not {type(path).__name__}"
        )
    name = os.fspath(path)
    try:
        with io.BytesIO(as_place(name, storage).read_bytes()) as file:
            if name.lower().endswith(".json"):
                groups = json.load(file)
                pairs = [(x, str(i)) for i, ids in enumerate(groups["clusters"], 1) for x in ids]
                pairs += [(x, "") for x in groups.get("garbage", ())]
                return pd.DataFrame(pairs, columns=["variant", "cluster"])
            separator = "," if ".csv" in name.lower() else "\t"
            packed = "gzip" if name.lower().endswith(".gz") else None
            return pd.read_csv(file, sep=separator, dtype=str, na_filter=False, compression=packed)
    except KeyError:
        raise InputError(f"{name}: these parameters have no clusters") from None
    except (OSError, ValueError, TypeError) as error:
        raise InputError(f"{name}: cannot read it as clusters: {error}") from error


def match_clusters(table: pd.DataFrame, data: xr.Dataset) -> tuple[np.ndarray, list[str]]:
    """For each row, its cluster's place among the names; −1 if left out, NaN if not listed."""
    ours, theirs = max(_keys(table, data), key=lambda pair: pair[0].isin(pair[1]).sum())
    said = pd.Series(table["cluster"].to_numpy(), theirs)
    said = said[~pd.MultiIndex.from_arrays([theirs, said]).duplicated()]
    if len(twice := said.index[said.index.duplicated()]):
        raise InputError(f"clusters puts {listed(twice)} in more than one cluster")
    found = said.reindex(ours)
    if not (names := sorted(set(found.dropna()) - {""}, key=lambda x: (len(x), x))):
        raise InputError(
            f"clusters names none of the data's variants: it has {listed(said.index, 2)}, and the "
            f"data {listed(ours, 2)}"
        )
    places = {name: place for place, name in enumerate(names)} | {"": -1}
    return found.map(places).to_numpy(np.float32), names


def _keys(table: pd.DataFrame, data: xr.Dataset) -> list[tuple[pd.Index, pd.Index]]:
    """The ways in which the data and the table may name the same variants."""

    def joined(columns: list[Any]) -> pd.Index:
        return pd.Index([":".join(map(str, x)) for x in zip(*columns, strict=True)])

    numbers = pd.Index(np.arange(1, data.sizes["variants"] + 1).astype(str))
    labels = [joined([data[x].values]) for x in ("variants", "id", "name") if x in data.coords]
    site = [name for name in _SITE if name in data.coords]
    pairs = []
    if "position" in site:
        labels += [joined([data[x].values for x in site[:count]]) for count in (len(site), 2)]
        if "position" in (shared := [name for name in site if name in table]):
            pairs.append(
                (joined([data[x].values for x in shared]), joined([table[x] for x in shared]))
            )
    if "row" in table:
        pairs.append((numbers, pd.Index(table["row"])))
    named = [name for name in _OF_VARIANTS if name in table] or [table.columns[0]]
    # An export keeps a spreadsheet from running a label by putting an apostrophe before it.
    theirs = [pd.Index(table[name].str.removeprefix("'")) for name in named]
    return pairs + [(ours, other) for ours in labels or [numbers] for other in theirs]
