"""The weights, the sources and the windows of a result as delimited text, piece by piece."""

import re
from collections.abc import Iterable, Iterator

import numpy as np
import xarray as xr

from mabs_dask.io.exporting.columns import (
    BLOCK_ROWS,
    component_names,
    lines,
    load,
    numbers,
    probabilities,
    row_blocks,
    spell,
    strings,
)

Columns = list[tuple[str, list[str]]]

_MISSING = "NA"
_SITE = ("variants", "contig", "position", "id", "ref", "alt")
_PLACE = ("contig", "start", "end")
_QUALITY = ("rows", "fitted", "components", "rmse", "expected_wrong", "message")

_SIGNS = "=+\\-@＝＋－＠"
_FORMULA = re.compile(rf"[\t\r\n]|\s*[{_SIGNS}]")
# A lone sign (a strand, a MAF's absent allele) and a signed number are not run.
_HARMLESS = re.compile(r"[+-](?:(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?)?")
_QUOTED = re.compile(r'[\t\r\n",;]')
_NEEDS_CARE = re.compile(rf"{_QUOTED.pattern}|\0\s*[{_SIGNS}]")


def weights_table(result: xr.Dataset, separator: str) -> Iterator[str]:
    """One line for each sample, or for each window and sample."""
    return _table(map(_weight_columns, _window_blocks(result, result.sizes["samples"])), separator)


def windows_table(result: xr.Dataset, separator: str) -> Iterator[str]:
    """One line for each window: where it lies and how well it was fitted."""
    messages = [" ".join(text.splitlines()) for text in strings(result["window_message"].values)]
    parts = _window_blocks(result.assign(window_message=("windows", np.array(messages, object))), 1)
    return _table((_window_columns(part, _PLACE + _QUALITY, 1) for part in parts), separator)


def sources_table(result: xr.Dataset, separator: str) -> Iterator[str]:
    """One line for each variant: its labels, its value in each component, its confidence."""
    found = [str(name) for name, coord in result.coords.items() if coord.dims == ("variants",)]
    labels = [name for name in _SITE if name in found]
    labels += sorted(set(found) - {*_SITE, "window"})
    fitted = ("window", "sources", "confidence", "outlier", "agreement")
    blocks = row_blocks(result, labels + [name for name in fitted if name in result.variables])
    return _table((_source_columns(start, block, labels) for start, block in blocks), separator)


def _table(blocks: Iterable[Columns], separator: str) -> Iterator[str]:
    for index, columns in enumerate(blocks):
        if index == 0:
            yield separator.join(map(_cell, _distinct([name for name, _ in columns]))) + "\n"
        yield lines([cells for _, cells in columns], separator)


def _distinct(names: list[str]) -> list[str]:
    """Rename a label column of the input that is called like one of ours, which come later."""
    taken: list[str] = []
    for name in reversed(names):
        while name in taken:
            name = f"input_{name}"
        taken.append(name)
    return taken[::-1]


def _window_blocks(result: xr.Dataset, lines_each: int) -> Iterator[xr.Dataset]:
    small = result.drop_dims(["variants", "preview"], errors="ignore")
    if "windows" not in small.dims:
        yield load(small)
        return
    small = small.assign_coords(windows=np.arange(small.sizes["windows"]))
    step = max(1, BLOCK_ROWS // lines_each)
    for start in range(0, small.sizes["windows"], step):
        yield load(small.isel(windows=slice(start, start + step)))


def _window_columns(part: xr.Dataset, names: Iterable[str], repeats: int) -> Columns:
    stored = {"window": "windows"} | {name: f"window_{name}" for name in names}
    return [
        (name, _cells(part[variable].values.repeat(repeats)))
        for name, variable in stored.items()
        if variable in part.variables
    ]


def _weight_columns(part: xr.Dataset) -> Columns:
    def flat(array: xr.DataArray) -> list[str]:
        return _cells(array.transpose(..., "samples").values.ravel())

    columns = _window_columns(part, _PLACE, part.sizes["samples"]) if "windows" in part.dims else []
    columns.append(("sample", _cells(part["samples"].values) * part.sizes.get("windows", 1)))
    names = component_names(part)
    columns += [(name, flat(part["weights"].isel(components=i))) for i, name in enumerate(names)]
    columns += [
        (name, flat(part[name])) for name in ("background", "bias", "sigma") if name in part
    ]
    if "weight_quantiles" in part:
        for i, name in enumerate(names):
            for j, level in enumerate(part["quantiles"].values):
                bound = part["weight_quantiles"].isel(components=i, quantiles=j)
                columns.append((f"{name}_q{round(100 * level):02d}", flat(bound)))
    return columns


def _source_columns(start: int, block: xr.Dataset, labels: list[str]) -> Columns:
    columns = [
        ("variant" if name == "variants" else name, _cells(block[name].values)) for name in labels
    ]
    if "variants" not in labels and "position" not in labels:
        columns.insert(0, ("row", _cells(start + 1 + np.arange(block.sizes["variants"]))))
    if "window" in block:
        columns.append(("window", _cells(block["window"].values)))
    names = component_names(block)
    sources = block["sources"].transpose("components", "variants").values
    columns += zip(names, map(_cells, sources), strict=True)
    if "confidence" in block:
        columns.append(("confidence", probabilities(block["confidence"].values, _MISSING)))
    if "outlier" in block:
        columns.append(("outlier", _cells(block["outlier"].values)))
    if "agreement" in block:
        agreement = block["agreement"].transpose("components", "variants").values
        for name, shares in zip(names, agreement, strict=True):
            columns.append((f"{name}_agreement", probabilities(shares, _MISSING)))
    return columns


def _cells(values: np.ndarray) -> list[str]:
    if values.dtype.kind == "b":
        return spell(values, lambda flag: "TRUE" if flag else "FALSE", _MISSING)
    if values.dtype.kind in "iuf":
        return numbers(values, _MISSING)
    texts = strings(values)
    # One search of the whole block spares ordinary labels a look each.
    if _NEEDS_CARE.search("\0" + "\0".join(texts)):
        return spell(np.array(texts, dtype=object), _cell, "")
    return texts


def _cell(text: str) -> str:
    """A label that a spreadsheet keeps as text, in one cell."""
    if _FORMULA.match(text) and not _HARMLESS.fullmatch(text):
        text = f"'{text}"
    return '"' + text.replace('"', '""') + '"' if _QUOTED.search(text) else text
