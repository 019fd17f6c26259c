"""Which group each known component is in: from a table, or from Pango's hierarchy of lineages."""

import os
from collections.abc import Iterable, Mapping
from typing import Any

import pandas as pd
import yaml

from mabs_dask.errors import InputError
from mabs_dask.io.reading.blocks import listing
from mabs_dask.io.reading.detection import stage
from mabs_dask.io.reading.files import File, first_bytes, locate, open_bytes
from mabs_dask.io.reading.options import Options
from mabs_dask.io.reading.tables import cells
from mabs_dask.io.reading.tables.table import is_comment, open_rows

# Pango's file has no groups of its own. These lineages found one: those that the WHO gave a letter,
# and Omicron's great branches. So does every lineage without a parent, such as a recombinant.
_CLADES = {
    **{"B.1.1.7": "Alpha", "B.1.351": "Beta", "P.1": "Gamma", "B.1.617.2": "Delta"},
    **{"B.1.427": "Epsilon", "B.1.429": "Epsilon", "P.2": "Zeta", "B.1.525": "Eta"},
    **{"P.3": "Theta", "B.1.526": "Iota", "B.1.617.1": "Kappa", "C.37": "Lambda"},
    **{"B.1.621": "Mu", "B.1.1.529": "Omicron"},
    **{x: f"Omicron {x}" for x in ("BA.1", "BA.2", "BA.2.75", "BA.2.86", "BA.3", "BA.4", "BA.5")},
}


def read_groups(groups: Any, options: Options) -> dict[str, str]:
    """The group of each name that `groups` lists."""
    if isinstance(groups, str | os.PathLike):
        file = stage(locate(groups, options.storage_options), options.scratch)
        if b"\n- name:" in b"\n" + first_bytes(file, 4096):
            return _clades(file)
        rows = [row.cells for row in open_rows(file, options) if not is_comment(row)]
        return _pairs(rows, file.name)
    if isinstance(groups, pd.DataFrame):
        table = groups.reset_index() if groups.shape[1] == 1 else groups
        return _pairs(table.fillna("").to_numpy(object), "groups")
    if isinstance(groups, Mapping | pd.Series):
        return _pairs(pd.Series(groups).fillna("").items(), "groups")
    raise InputError(f"groups takes a path, a mapping or a table, not a {type(groups).__name__}")


def _pairs(rows: Iterable[Any], where: str) -> dict[str, str]:
    """A header does no harm: it names no component."""
    groups: dict[str, str] = {}
    for row in rows:
        if len(row) != 2 or isinstance(row[1], list | tuple | set):
            raise InputError(
                f"{where} must have two columns, a lineage and its group, or be Pango's "
                f"lineages.yml; it has the line {listing(map(str, row), 4)}"
            )
        name, group = (cells.label(str(cell)) for cell in row)
        if group and groups.setdefault(name, group) != group:
            raise InputError(f"{where} puts {name} in both {groups[name]} and {group}")
    return groups


def _clades(file: File) -> dict[str, str]:
    with open_bytes(file) as stream:
        text = stream.read()
    try:
        entries = yaml.load(text, getattr(yaml, "CBaseLoader", yaml.BaseLoader))
        parents = {str(entry["name"]): str(entry.get("parent", "")) for entry in entries}
    except (yaml.YAMLError, KeyError, TypeError) as error:
        cause = " ".join(str(error).split())
        raise file.error(f"it is not a list of lineages, as Pango's is ({cause})") from None
    groups = {}
    for name in parents:
        line = [name]
        while line[-1] not in _CLADES and (parent := parents.get(line[-1])):
            if parent in line:
                raise file.error(f"{parent} is its own ancestor")
            line.append(parent)
        groups[name] = _CLADES.get(line[-1], line[-1])
    return groups
