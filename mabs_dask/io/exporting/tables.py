"""The parts of a result as delimited text, piece by piece."""

import re
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from itertools import compress

import numpy as np
import xarray as xr

from mabs_dask.io.exporting.ancestry import ancestry, given_names, has_clones, has_tree
from mabs_dask.io.exporting.columns import (
    block_rows,
    lines,
    load,
    numbers,
    probabilities,
    row_blocks,
    spell,
    strings,
)
from mabs_dask.io.exporting.components import by_component, column_names, main_components
from mabs_dask.io.exporting.groups import by_group
from mabs_dask.io.exporting.other_tools import fishplot_percents, with_fractions
from mabs_dask.io.exporting.set_aside import reason_names

Columns = list[tuple[str, list[str]]]

_MISSING = "NA"
_SITE = ("variants", "contig", "position", "id", "ref", "alt")
_OF_PANELS = ("panel_coverage", "unexplained_share", "unexplained_mutations")
_OF_SAMPLES = ("background", "bias", "sigma", "sample_overdispersion", *_OF_PANELS)
_PLACE = ("contig", "start", "end")
_QUALITY = ("rows", "fitted", "components", "rmse", "expected_wrong", "message")
_OF_ENTRIES = {"agreement": "_agreement", "entry_confidence": "_confidence"}
_OF_ROWS = ("confidence", "outlier", "stray")
_BY_SAMPLE = ("alt_reads", "total_reads", "variant_ccf", "variant_ccf_error")
_LARGE = ("variants", "preview", "examples")
# Past this many components a line is too long to read, so it also names its largest few.
_LEGIBLE, _MAIN = 16, 3
_RANKS = [f"main_{rank + 1}" for rank in range(_MAIN)]
# No component may go by the name of one of our columns, in either table.
_RESERVED = {*_SITE, *_OF_SAMPLES, *_PLACE, *_OF_ROWS, "variant", "row", "window", "sample"}
_RESERVED |= {"set_aside"}
_RESERVED |= {rank + ending for rank in _RANKS for ending in ("", "_weight")}
_ENDINGS = (*_OF_ENTRIES.values(), "_q05", "_q25", "_q75", "_q95", "_error")

_SIGNS = "=+\\-@＝＋－＠"
_FORMULA = re.compile(rf"[\t\r\n]|\s*[{_SIGNS}]")
# A lone sign (a strand, a MAF's absent allele) and a signed number are not run.
_HARMLESS = re.compile(r"[+-](?:(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?)?")
_QUOTED = re.compile(r'[\t\r\n",;]')
_NEEDS_CARE = re.compile(rf"{_QUOTED.pattern}|\0\s*[{_SIGNS}]")


def weights_table(result: xr.Dataset, separator: str) -> Iterator[str]:
    """One line for each sample, or for each window and sample."""
    names, samples = _component_columns(result), result.sizes["samples"]
    step = block_rows(len(names) * (2 + result.sizes.get("quantiles", 0)))
    parts = (
        part.isel(samples=slice(start, start + step))
        for part in _window_blocks(result.assign_coords(samples=result["samples"]), step // samples)
        for start in range(0, samples, step)
    )
    return _table((_weight_columns(names, part) for part in parts), separator)


def groups_table(result: xr.Dataset, separator: str) -> Iterator[str]:
    """One line for each sample."""
    return weights_table(by_group(result), separator)


def windows_table(result: xr.Dataset, separator: str) -> Iterator[str]:
    """One line for each window: where it lies and how well it was fitted."""
    messages = [" ".join(text.splitlines()) for text in strings(result["window_message"].values)]
    result = result.assign(window_message=("windows", np.array(messages, object)))
    parts = _window_blocks(result, block_rows(len(_PLACE + _QUALITY)))
    return _table((_window_columns(part, _PLACE + _QUALITY, 1) for part in parts), separator)


def sources_table(result: xr.Dataset, separator: str) -> Iterator[str]:
    """One line for each variant: its labels, its value in each component, its confidence."""
    fitted = ("window", "sources", *_OF_ROWS, *_OF_ENTRIES, "set_aside")
    columns = partial(_source_columns, _component_columns(result))
    return _table(_rows(result, fitted, columns), separator)


def frequencies_table(result: xr.Dataset, separator: str) -> Iterator[str]:
    """One line for each variant: its labels, and its fitted value in each sample."""
    small = load(result.drop_dims(_LARGE, errors="ignore"))
    weights = small["weights"].transpose(..., "components", "samples").values
    weights = weights.reshape(-1, *weights.shape[-2:])
    bias = small["bias"].transpose(..., "samples").values if "bias" in small else 0.0
    bias = np.broadcast_to(bias, weights[:, 0].shape)
    columns = partial(_frequency_columns, strings(small["samples"].values), weights, bias)
    fitted = ("window", "sources", "confidence", "outlier", "set_aside")
    return _table(_rows(result, fitted, columns, block_rows(sum(weights.shape[1:]))), separator)


def variants_table(result: xr.Dataset, separator: str) -> Iterator[str]:
    """One line for each variant: its labels, its clone, its multiplicity, its reads and CCFs."""
    fitted = ("clone", "confidence", "outlier", "multiplicity", "set_aside")
    samples = strings(result["samples"].values)
    columns, last = partial(_variant_columns, samples), partial(_ccf_columns, samples)
    return _table(_rows(result, (*fitted, "clonal", *_BY_SAMPLE), columns, last=last), separator)


def clonevol_table(result: xr.Dataset, separator: str) -> Iterator[str]:
    """One line for each variant of a clone. Clusters count from 1, without a gap."""
    result = with_fractions(result)
    samples, ccf = strings(result["samples"].values), result["ccf"].values
    clusters = np.cumsum(result["clone_size"].values > 0)

    def columns(block: xr.Dataset) -> Columns:
        clone, own = block["clone"].values, block["variant_ccf"].values
        # Half the CCF, which is the fraction of a diploid, pure sample. ClonEvol takes no gaps.
        vaf = (50 * np.where(np.isfinite(own), own, ccf[clone])).round(3)
        found = [(f"{x}.vaf", _cells(y)) for x, y in zip(samples, vaf.T, strict=True)]
        if "total_reads" in block:
            depths = np.nan_to_num(block["total_reads"].values.T)
            found += [(f"{x}.depth", _cells(y)) for x, y in zip(samples, depths, strict=True)]
        return [*found, ("cluster", _clones(np.where(clone < 0, -1, clusters[clone])))]

    def kept(block: Columns) -> Columns:
        flags = [cell != _MISSING for cell in block[-1][1]]
        return [(name, list(compress(cells, flags))) for name, cells in block]

    blocks = _rows(result, ("clone", "variant_ccf", "total_reads"), columns)
    return _table(map(kept, blocks), separator)


def fishplot_table(result: xr.Dataset, separator: str) -> Iterator[str]:
    """One line for each clone: its parent's line, from 1, and its CCFs in percent."""
    result = with_fractions(result)
    parent = np.array(ancestry(result).parent)
    columns = [("clone", _cells(np.arange(len(parent)))), ("parent", _cells(parent + 1))]
    percents = map(_cells, fishplot_percents(result).T)
    columns += zip((f"ccf_{x}" for x in strings(result["samples"].values)), percents, strict=True)
    return _table([columns], separator)


def fractions_table(result: xr.Dataset, separator: str) -> Iterator[str]:
    """One line for each clone and sample."""
    part = next(_window_blocks(result, 1))
    m, samples = part["prevalence"].shape

    def each(values: np.ndarray) -> list[str]:
        return _cells(np.broadcast_to(values, (m, samples)).ravel())

    columns = [("clone", each(np.arange(m)[:, None])), ("sample", each(part["samples"].values))]
    shares = {"ccf": "ccf", "prevalence": "prevalence"}
    shares |= {"weight": "weights"} if has_tree(part) else {}
    columns += [(name, each(part[variable].values)) for name, variable in shares.items()]
    if "purity" in part:
        columns.append(("purity", each(part["purity"].values)))
    columns.append(("n_variants", each(part["clone_size"].values[:, None])))
    if has_tree(part):
        tree = ancestry(part)
        support = np.repeat([tree.support(clone) for clone in range(m)], samples)
        columns.append(("parent", _clones(np.repeat(tree.parent, samples))))
        columns.append(("parent_support", probabilities(support, _MISSING)))
    for name in shares:
        for bound in part.get(f"{name}_quantiles", ()):
            columns.append((_at_level(name, float(bound["quantiles"])), each(bound.values)))
    for name in shares:
        if f"{name}_error" in part.data_vars:
            columns.append((f"{name}_error", _errors(part[f"{name}_error"].values.ravel())))
    if "free_ccf" in part.data_vars:
        columns.append(("free_ccf", each(part["free_ccf"].values)))
    if "stability" in part.data_vars:
        stability = np.repeat(part["stability"].values, samples)
        columns.append(("stability", probabilities(stability, _MISSING)))
    if names := given_names(part):
        columns.append(("cluster", each(np.array(names, object)[:, None])))
    return _table([columns], separator)


def pyclone_table(data: xr.Dataset) -> Iterator[str]:
    """Simulated counts in PyClone-VI's format: one line for each variant and sample."""
    samples = data.sizes["samples"]
    read = [name for name in ("y", "depth", "major_cn", "minor_cn") if name in data]
    blocks = row_blocks(data, read, max(1, block_rows(len(read)) // samples))
    names, purity = _cells(data["samples"].values), _cells(data["purity"].values)
    return _table((_pyclone_columns(*block, names, purity) for block in blocks), "\t")


def _table(blocks: Iterable[Columns], separator: str) -> Iterator[str]:
    for index, columns in enumerate(blocks):
        if index == 0:
            yield separator.join(map(_cell, _distinct([name for name, _ in columns]))) + "\n"
        if columns[0][1]:
            yield lines([cells for _, cells in columns], separator)


def _distinct(names: list[str]) -> list[str]:
    """Rename a label column of the input that is called like one of ours, which come later."""
    taken: dict[str, None] = {}
    for name in reversed(names):
        while name in taken:
            name = f"input_{name}"
        taken[name] = None
    return list(reversed(taken))


def _component_columns(result: xr.Dataset) -> list[str]:
    return column_names(result, reserved=_RESERVED, endings=_ENDINGS)


def _window_blocks(result: xr.Dataset, windows: int) -> Iterator[xr.Dataset]:
    small = result.drop_dims(_LARGE, errors="ignore")
    if "windows" not in small.dims:
        yield load(small)
        return
    small = small.assign_coords(windows=np.arange(small.sizes["windows"]))
    step = max(1, windows)
    for start in range(0, small.sizes["windows"], step):
        yield load(small.isel(windows=slice(start, start + step)))


def _window_columns(part: xr.Dataset, names: Iterable[str], repeats: int) -> Columns:
    stored = {"window": "windows"} | {name: f"window_{name}" for name in names}
    return [
        (name, _cells(part[variable].values.repeat(repeats)))
        for name, variable in stored.items()
        if variable in part.variables
    ]


def _weight_columns(names: list[str], part: xr.Dataset) -> Columns:
    columns = _window_columns(part, _PLACE, part.sizes["samples"]) if "windows" in part.dims else []
    columns.append(("sample", _cells(part["samples"].values) * part.sizes.get("windows", 1)))
    weights = by_component(part).reshape(len(names), -1)
    columns += zip(names, map(_cells, weights), strict=True)
    for name in _OF_SAMPLES:
        if name in part:
            columns.append((name, _cells(part[name].transpose(..., "samples").values.ravel())))
    if "weight_quantiles" in part:
        quantiles = part["weight_quantiles"].transpose("components", "quantiles", ..., "samples")
        for name, bounds in zip(names, quantiles.values, strict=True):
            for level, bound in zip(part["quantiles"].values, bounds, strict=True):
                columns.append((_at_level(name, level), _cells(bound.ravel())))
    if len(names) > _LEGIBLE and not has_clones(part):
        columns += _main_columns(names, weights)
    if "weight_error" in part.data_vars:
        errors = part["weight_error"].transpose("components", ..., "samples").values
        columns += [(f"{x}_error", _errors(y.ravel())) for x, y in zip(names, errors, strict=True)]
    return columns


def _main_columns(names: list[str], weights: np.ndarray) -> Columns:
    """Of weights (components, lines)."""
    labels = np.array([*map(_cell, names), _MISSING], object)
    columns = []
    for rank, which in zip(_RANKS, main_components(weights, _MAIN).T, strict=True):
        values = np.where(which < 0, np.nan, weights[which, np.arange(len(which))])
        columns += [(rank, labels[which].tolist()), (f"{rank}_weight", _cells(values))]
    return columns


def _at_level(name: str, level: float) -> str:
    return f"{name}_q{round(100 * level):02d}"


def _rows(
    result: xr.Dataset,
    fitted: Iterable[str],
    columns: Callable[[xr.Dataset], Columns],
    rows: int | None = None,
    last: Callable[[xr.Dataset], Columns] = lambda _: [],
) -> Iterator[Columns]:
    """Block by block: the labels, `columns` of those `fitted` that there are, reasons, `last`."""
    found = [str(name) for name, coord in result.coords.items() if coord.dims == ("variants",)]
    labels = [name for name in _SITE if name in found]
    labels += sorted(set(found) - {*_SITE, "window"})
    present = [name for name in fitted if name in result.variables and name not in labels]
    for start, block in row_blocks(result, labels + present, rows):
        own = block.drop_vars(labels)
        yield _label_columns(start, block, labels) + columns(own) + _reason_column(own) + last(own)


def _reason_column(block: xr.Dataset) -> Columns:
    if "set_aside" not in block.variables:
        return []
    names = reason_names(block["set_aside"])
    return [("set_aside", spell(block["set_aside"].values, lambda x: _cell(names[x]), _MISSING))]


def _label_columns(start: int, block: xr.Dataset, labels: list[str]) -> Columns:
    columns = [
        ("variant" if name == "variants" else name, _cells(block[name].values)) for name in labels
    ]
    if "variants" not in labels and "position" not in labels:
        columns.insert(0, ("row", _cells(start + 1 + np.arange(block.sizes["variants"]))))
    return columns


def _source_columns(names: list[str], block: xr.Dataset) -> Columns:
    columns = [("window", _cells(block["window"].values))] if "window" in block else []
    sources = block["sources"].transpose("components", "variants").values
    columns += zip(names, map(_cells, sources), strict=True)
    columns += _row_columns(block)
    for variable, ending in _OF_ENTRIES.items():
        if variable in block:
            entries = block[variable].transpose("components", "variants").values
            for name, shares in zip(names, entries, strict=True):
                columns.append((name + ending, probabilities(shares, _MISSING)))
    return columns


def _frequency_columns(
    samples: list[str], weights: np.ndarray, bias: np.ndarray, block: xr.Dataset
) -> Columns:
    """Of weights (windows, components, samples) and bias (windows, samples)."""
    sources = block["sources"].transpose("variants", "components").values
    windows = np.asarray(block.get("window", np.zeros(len(sources))), int)
    kind = np.complex64 if weights.dtype.kind == "c" else np.float32
    fitted = np.full((len(sources), len(samples)), np.nan, kind)
    for window in np.unique(windows):
        if (has := np.isfinite(weights[window]).any(axis=1)).any():
            rows = windows == window
            fitted[rows] = sources[rows][:, has] @ weights[window, has] + bias[window]
    columns = [("window", _cells(windows))] if "window" in block else []
    return [*columns, *zip(samples, map(_cells, fitted.T), strict=True), *_row_columns(block)]


def _row_columns(block: xr.Dataset) -> Columns:
    return [
        (name, _cells(values) if name == "outlier" else probabilities(values, _MISSING))
        for name, values in ((name, block[name].values) for name in _OF_ROWS if name in block)
    ]


def _variant_columns(samples: list[str], block: xr.Dataset) -> Columns:
    columns = [
        ("clone", _clones(block["clone"].values)),
        ("probability", probabilities(block["confidence"].values, _MISSING)),
        ("outlier", _cells(block["outlier"].values)),
    ]
    if "multiplicity" in block:
        copies = block["multiplicity"].transpose(..., "variants").values
        names = [f"multiplicity_{name}" for name in samples] if copies.ndim == 2 else []
        columns += zip(names or ["multiplicity"], map(_cells, np.atleast_2d(copies)), strict=True)
    return columns


def _ccf_columns(samples: list[str], block: xr.Dataset) -> Columns:
    columns = []
    if "clonal" in block:
        columns.append(("clonal", probabilities(block["clonal"].values, _MISSING)))
    for j, sample in enumerate(samples):
        for name in (x for x in _BY_SAMPLE if x in block):
            written = _errors if name.endswith("_error") else _cells
            heading = f"{name.removeprefix('variant_')}_{sample}"
            columns.append((heading, written(block[name].values[:, j])))
    return columns


def _pyclone_columns(
    start: int, block: xr.Dataset, samples: list[str], purity: list[str]
) -> Columns:
    n, depth = block.sizes["variants"], block["depth"].values.ravel()
    alt = np.rint(np.nan_to_num(block["y"].values.ravel()) * depth).astype(depth.dtype)
    copies = [
        (name, _cells(np.repeat(np.asarray(block.get(name, np.ones(n))), len(samples))))
        for name in ("major_cn", "minor_cn")
    ]
    return [
        ("mutation_id", [f"mut{start + row + 1}" for row in range(n) for _ in samples]),
        ("sample_id", samples * n),
        ("ref_counts", _cells(depth - alt)),
        ("alt_counts", _cells(alt)),
        *copies,
        ("normal_cn", ["2"] * len(depth)),
        ("tumour_content", purity * n),
    ]


def _errors(values: np.ndarray) -> list[str]:
    """To the two digits that an error is good for. That of an open share is `inf`."""
    return spell(values, "{:.2g}".format, _MISSING)


def _clones(values: np.ndarray) -> list[str]:
    """Clones' numbers, of which a negative one means none."""
    return numbers(np.where(values < 0, np.nan, values), _MISSING)


def _cells(values: np.ndarray) -> list[str]:
    if values.dtype.kind == "b":
        return spell(values, lambda flag: "TRUE" if flag else "FALSE", _MISSING)
    if values.dtype.kind in "iuf":
        return numbers(values, _MISSING)
    if values.dtype.kind == "c":  # without the brackets, a spreadsheet would see a formula
        return spell(values, lambda x: f"({str(x + 0).strip('()')})", _MISSING)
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
