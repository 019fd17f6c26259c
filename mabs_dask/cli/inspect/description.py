"""A Dataset in a few lines of plain text, and the command that would fit it."""

import shlex
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import xarray as xr

from mabs_dask.cli._reading import left_out_lines
from mabs_dask.cli._summary.facts import known_site_lines
from mabs_dask.io.reading.blocks import COPIES, SITE, listing
from mabs_dask.io.reading.text import label
from mabs_dask.io.redaction import redact

_ROWS, _COLUMNS, _MOST_NAMES = 5, 6, 24
# The figures come from the first rows of a larger input, so that a store is not read whole.
_MOST_CELLS = 8_000_000
_TUMOUR_FORMATS = {"pyclone", "pairtree", "maf"}


@dataclass(frozen=True)
class _Scale:
    low: float
    high: float
    whole: bool

    @property
    def fractions(self) -> bool:
        return self.low >= 0 and self.high <= 1


def describe(data: xr.Dataset, words: Sequence[str], alphabet: str | None) -> Iterator[str]:
    """`words` name the data on a command line."""
    n_rows, n_samples = data["y"].shape
    width = n_samples + data.sizes.get("known_components", 0)
    part = data.isel(variants=slice(max(_ROWS, _MOST_CELLS // width))).compute()
    y = part["y"].values
    seen = y[~np.isnan(y)] if not np.isnan(y).all() else np.array([np.nan])
    scale = _Scale(seen.min(), seen.max(), not (seen % 1).any())
    within = f", in the first {len(y):,} variants" if len(y) < n_rows else ""
    labels = [str(name) for name in data.coords if data[name].dims == ("variants",)]

    yield f"format      {data.attrs['input_format']}"
    yield f"data        {n_rows:,} variants × {n_samples:,} samples"
    yield f"samples     {listing(map(_shown, data['samples'].values), _MOST_NAMES)}"
    yield f"labels      {listing(labels, _MOST_NAMES) or 'none'}"
    yield f"values      {scale.low:.4g} to {scale.high:.4g}{within}"
    yield f"depths      {_depths(part)}"
    if copies := [name for name in COPIES if name in data]:
        yield f"copies      {', '.join(copies)}"
    if "purity" in data:
        yield f"purity      {listing((f'{x:.3g}' for x in part['purity'].values), _MOST_NAMES)}"
    yield f"gaps        {_gaps(part['y'], data['samples'].values, 'cells')}{within}"
    if "known" in data.data_vars:
        yield from _known(part, within)
    yield from (f"left out    {line}" for line in left_out_lines(data.attrs) or ["nothing"])
    yield from (f"warned of   {line}" for line in data.attrs.get("warnings", []))
    yield ""
    yield from _first_values(part, labels)
    yield ""
    yield from _advice(data, scale, list(map(redact, words)), alphabet)


def _shown(name: object) -> str:
    return label(str(name))[:30]


def _depths(data: xr.Dataset) -> str:
    depth = data["depth"].values if "depth" in data else np.zeros(0)
    depth = depth[depth > 0]
    if not depth.size:
        return "none"
    return f"median {np.median(depth):,.0f}; {depth.min():,.0f} to {depth.max():,.0f}"


def _known(data: xr.Dataset, within: str) -> Iterator[str]:
    names = data["known_components"].values
    listed = listing(map(_shown, names), _MOST_NAMES)
    if "known_components" not in data.coords:
        names, listed = np.array([f"component {i}" for i in names]), "without names"
    yield f"known       {len(names):,} component{'s' * (len(names) > 1)}: {listed}"
    yield from known_site_lines(data.attrs)
    yield f"known gaps  {_gaps(data['known'], names, 'genotypes')}{within}"


def _gaps(matrix: xr.DataArray, columns: np.ndarray, entries: str) -> str:
    gaps = np.isnan(matrix.values)
    if not gaps.any():
        return "none"
    shares = gaps.mean(axis=0)
    worst = f"most in {_shown(columns[shares.argmax()])} ({shares.max():.1%})"
    return f"{gaps.sum():,} {entries} ({gaps.mean():.1%}); {worst}"


def _first_values(data: xr.Dataset, labels: list[str]) -> Iterator[str]:
    first = data.isel(variants=slice(_ROWS), samples=slice(_COLUMNS))
    names = [name for name in ("variants", *SITE) if name in labels] or labels[:1]
    columns = [[name, *map(_shown, first[name].values)] for name in names]
    for index, sample in enumerate(first["samples"].values):
        cells = ["NA" if np.isnan(x) else f"{x:.4g}" for x in first["y"].values[:, index]]
        if "depth" in first:
            depths = first["depth"].values[:, index]
            cells = [f"{x} of {d:.0f}" if d else x for x, d in zip(cells, depths, strict=True)]
        columns.append([_shown(sample), *cells])
    padded = ([cell.rjust(max(map(len, column))) for cell in column] for column in columns)
    yield from map("  ".join, zip(*padded, strict=True))


def _advice(data: xr.Dataset, scale: _Scale, words: list[str], given: str | None) -> Iterator[str]:
    alphabet = "A,B,..."
    if scale.fractions:
        tumour = data.attrs["input_format"] in _TUMOUR_FORMATS or "purity" in data
        alphabet = "heterozygous" if tumour else "binary"
        yield "The alphabet is binary for strains and haplotypes, heterozygous for tumour clones,"
        yield "and diploid for individuals."
    else:
        yield "The values are no fractions, so give the alphabet on their scale."
        if scale.low >= 0 and scale.whole:
            yield "If they are counts of reads, give their depths with --depth TABLE."
        if scale.low >= 0 and scale.high <= 100:
            yield "If they are percentages, add --percent."
    yield "  " + shlex.join(
        ["mabs", "fit", *words, "--alphabet", given or alphabet, "-o", "result.zarr"]
    )
