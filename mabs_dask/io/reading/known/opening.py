"""Telling the form of `known`, and opening it. No more than its head is read.

Calls and tables have readers of their own. All else is a matrix of numbers: an array, a store, or
an earlier result's sources.
"""

from collections import Counter
from collections.abc import Iterator, Mapping
from typing import Any

import dask
import dask.array as da
import numpy as np
import pandas as pd
import xarray as xr

from mabs_dask.io.reading.alleles import base_numbers
from mabs_dask.io.reading.arrays.layout import stored_rows
from mabs_dask.io.reading.arrays.stored import is_stored, origin
from mabs_dask.io.reading.blocks import SITE, Block
from mabs_dask.io.reading.detection import container, stage
from mabs_dask.io.reading.files import File, locate_all, plain_path, reaching
from mabs_dask.io.reading.inputs import as_data, is_path, open_data
from mabs_dask.io.reading.known.barcodes import frame_in_rows, table_in_rows
from mabs_dask.io.reading.known.genotypes import stored_panel, vcf_panel
from mabs_dask.io.reading.known.index import as_positions, row_labels
from mabs_dask.io.reading.known.panel import (
    DOUBTFUL,
    OF_REF,
    RECORD,
    SURE,
    Holds,
    Panel,
    as_block,
    check_components,
    piece_rows,
)
from mabs_dask.io.reading.known.tables import frame_panel, table_panel
from mabs_dask.io.reading.notes import warn
from mabs_dask.io.reading.options import Options
from mabs_dask.io.reading.sites import SUBSTITUTION, Sites, numbered_as, sites_of
from mabs_dask.io.stores import netcdf

_OBJECT = File("known", "known")


def open_known(known: Any, options: Options) -> list[Panel]:
    """A panel for each file, or one for an object."""
    if not is_path(known):
        return [_from_object(known, _OBJECT, options)]
    files = locate_all(known, options.storage_options)
    panels = [_from_file(stage(file, options.scratch), options) for file in files]
    if len(panels) > 1:
        for file, panel in zip(files, panels, strict=True):
            if panel.components is None:
                raise file.error("its columns need names, to be joined to those of other files")
        check_components(len(component_names(panels) or ()), (), "known")
    return panels


def component_names(panels: list[Panel]) -> list[str] | None:
    """In order of appearance. Files that name the same component each give some of its sites."""
    return list(dict.fromkeys(n for panel in panels for n in panel.components or ())) or None


def known_sites(panels: list[Panel]) -> Sites:
    """Their single-base variants. It takes a pass over them."""
    found: dict[str, list[np.ndarray]] = {}
    for block in (block for panel in panels for block in filter(len, panel.read(Counter()))):
        unplaced = {"contig": np.full(len(block), "", object)} if "position" in block.labels else {}
        sites = {**block.labels, **sites_of(unplaced | block.labels)}
        if not set(SITE) <= sites.keys():
            continue
        refs, alts = (base_numbers(sites[name].astype(str)) for name in SITE[2:])
        oriented = sites.get(OF_REF, np.ones(len(block), bool))
        positions = as_positions(sites["position"], "known")
        own: np.ndarray = np.rec.fromarrays([positions, refs, alts, oriented], dtype=SUBSTITUTION)
        kept = (refs >= 0) & (alts >= 0)
        own, contigs = own[kept], sites["contig"][kept]
        for contig, rows in pd.Series(contigs).groupby(contigs).indices.items():
            found.setdefault(str(contig), []).append(own[rows])
    by_contig = {name: np.sort(np.concatenate(x), order="position") for name, x in found.items()}
    aliases = numbered_as(by_contig) | {"m": "mt", "mt": "m"}
    return Sites(
        {a: by_contig[name] for a, name in aliases.items() if name in by_contig} | by_contig
    )


def _from_file(file: File, options: Options) -> Panel:
    kind = container(file, options)
    if kind == "vcf":
        return vcf_panel(file, options)
    if kind in ("text", "workbook"):
        return table_in_rows(file, options) or table_panel(file, options)
    if kind == "sync":
        raise file.error("a sync file has counts of reads; known needs genotypes")
    if kind != "npy":
        variables, attrs = _stored_variables(file, kind, options)
        if panel := _from_variables(variables, attrs, file, options):
            return panel
    path = file.copy or file.location
    return _matrix_panel(as_data(path, storage_options=options.storage_options), file)


def _stored_variables(file: File, kind: str, options: Options) -> tuple[Any, Any]:
    with reaching(file):
        if kind == "netcdf":
            return netcdf.open_netcdf(plain_path(file, options.scratch))
        from mabs_dask.io.reading.arrays.zarr_store import from_node, open_node

        return from_node(open_node(file, options))


def _from_variables(
    variables: Mapping[str, xr.Variable], attrs: Mapping[str, Any], file: File, options: Options
) -> Panel | None:
    """None for a store that holds a plain matrix."""
    if "call_genotype" in variables:
        return stored_panel(file, variables, attrs, options)
    if attrs.get("mabs_kind") not in ("result", "prediction"):
        return None
    from mabs_dask.io.stores.store import open_result

    result = open_result(file.copy or file.location, storage_options=options.storage_options)
    return _from_object(result, file, options)


def _from_object(known: Any, file: File, options: Options) -> Panel:
    if is_stored(known) and hasattr(known, "group_keys"):  # a Zarr group
        from mabs_dask.io.reading.arrays.zarr_store import from_node

        stored = File(origin(known) or file.location, file.name)
        if panel := _from_variables(*from_node(known), stored, options):
            return panel
    if isinstance(known, dict | pd.Series):
        try:
            known = pd.DataFrame(known)
        except ValueError as error:
            raise file.error(f"its columns do not make a table: {error}") from None
    if isinstance(known, pd.DataFrame):
        return frame_in_rows(known, file) or frame_panel(known, file)
    if isinstance(known, list | tuple):
        try:
            known = np.array(known)
        except ValueError:
            raise file.error("a list must hold paths, or rows of one length") from None
    if isinstance(known, xr.DataArray) and known.name == "sources":
        known = known.to_dataset()
    if isinstance(known, xr.Dataset):
        if "call_genotype" in known:
            return stored_panel(file, known.variables, known.attrs, options)
        if "sources" in known:
            known = _sure_sources(known, file)
    if isinstance(known, np.ndarray | da.Array | xr.DataArray):
        if known.ndim == len(("variants", "components", "ploidy")):
            return stored_panel(file, {"call_genotype": xr.DataArray(known).variable}, {}, options)
        known = _as_column(known) if known.ndim == 1 else known
        if isinstance(known, np.ndarray) and known.ndim == 2 and known.dtype.kind in "OU":
            return frame_panel(pd.DataFrame(known), file)
    return _matrix_panel(open_data(known, file.name, {}, None), file)


def _as_column(known: Any) -> Any:
    if not isinstance(known, xr.DataArray):
        return known[:, None]
    # One column of a labelled matrix keeps its name as a scalar.
    scalars = [name for name in ("components", "samples") if name in known.coords]
    return known.expand_dims(scalars[0] if scalars else "components", axis=1)


def _matrix_panel(data: xr.Dataset, file: File) -> Panel:
    """`data` is what `as_data` makes of the matrix, whose samples are the components."""
    matrix, labels = data["y"].data, row_labels(data)
    n_rows, width = matrix.shape

    def blocks(tally: Counter[str]) -> Iterator[Block]:
        tally[RECORD] += n_rows
        for start in range(0, n_rows, rows := piece_rows(width, stored_rows(data["y"].variable))):
            part = slice(start, end := min(start + rows, n_rows))
            values, read = dask.compute(matrix[part], {n: x[part] for n, x in labels.items()})
            yield as_block(np.asarray(values, np.float32), read, np.arange(start, end))

    names = None
    if "samples" in data.coords and data["samples"].values.tolist() != list(range(width)):
        names = tuple(map(str, data["samples"].values))
    return Panel(file.name, width, names, Holds.NUMBERS, blocks, matrix=matrix, in_place=True)


def _sure_sources(result: xr.Dataset, file: File) -> xr.DataArray:
    """The sources of a result or a prediction, marked where they are in doubt."""
    if "windows" in result.dims:
        warn(
            "{} was fitted in windows, so a component that was not known to it may be "
            "another haplotype in each",
            file.name,
        )
    sources = result["sources"].astype(np.float32)
    sure = xr.Variable((), True)
    for name in ("entry_confidence", "confidence"):
        if name in result.variables:
            sure = result[name].variable >= SURE
            break
    if "outlier" in result.variables:
        sure = sure & ~result["outlier"].variable.astype(bool)
    return sources.copy(data=sources.variable.where(sure, DOUBTFUL).data)
