"""`mabs.fit`."""

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import fields, replace
from functools import partial
from typing import Any

import xarray as xr
from dask.base import tokenize

from mabs_dask.errors import InputError
from mabs_dask.io.clusters import open_clusters
from mabs_dask.io.reading.files import locate_all
from mabs_dask.io.reading.inputs import origins
from mabs_dask.io.stores.places import StorageOptions
from mabs_dask.io.stores.workarea import WorkArea
from mabs_dask.model.alphabet import AlphabetLike
from mabs_dask.notices import for_the_user
from mabs_dask.passes.blocks import Progress
from mabs_dask.passes.held import HeldRows
from mabs_dask.passes.label import Labeller, WindowLabeller
from mabs_dask.pipeline.cells import known_names
from mabs_dask.pipeline.clones import as_tumour, contigs_of
from mabs_dask.pipeline.estimation import estimate
from mabs_dask.pipeline.groups import open_groups, summed
from mabs_dask.pipeline.panels.fitting import panel_needs
from mabs_dask.pipeline.panels.result import panel_result
from mabs_dask.pipeline.radio import fit_streams
from mabs_dask.pipeline.refining import FUSED_CELLS
from mabs_dask.pipeline.result import assemble, component_variables, describe
from mabs_dask.pipeline.run import Run
from mabs_dask.pipeline.session import PathLike, open_session
from mabs_dask.pipeline.settings import Settings, make_settings
from mabs_dask.pipeline.windows.fitting import fit_windows
from mabs_dask.pipeline.windows.layout import in_genome_order, parse_window


def fit(
    data: Any,
    *,
    alphabet: AlphabetLike,
    n_components: int | str = "auto",
    constraint: str = "subsimplex",
    method: str = "em",
    structure: str = "free",
    known: Any = None,
    groups: Any = None,
    clusters: Any = None,
    depth: Any = None,
    reference: PathLike | None = None,
    seed: int = 0,
    bias: bool = False,
    bootstrap: int = 0,
    window: int | str | None = None,
    sample_rows: int | None = None,
    output: PathLike | None = None,
    overwrite: bool = False,
    resume: bool = False,
    reading: Mapping[str, Any] | None = None,
    progress: Progress | None = None,
    storage_options: StorageOptions | None = None,
) -> xr.Dataset:
    """Separate `data` (variants × samples) into `sources @ weights`.

    Work runs on the active `distributed.Client`, else on Dask's threads. Doubts about the fit are
    issued as `FitWarning` and kept in `attrs["warnings"]`.

    Parameters
    ----------
    data
        A path or several; a NumPy, Dask, sparse, Zarr, NetCDF or HDF5 array; a DataFrame or a
        DataArray; a Dataset with `y`, or in sgkit's layout. NaN is unobserved.
    alphabet
        Two or more distinct reals, or "binary", "heterozygous" or "diploid". For complex data:
        "qpsk", "8psk", "16qam", "64qam", or complex letters; `known` then holds pilot symbols.
    n_components
        m, up to 256, or "auto". It counts the known components too.
    constraint
        On each sample's weights: "simplex", "subsimplex" or "none".
    method
        "em" (maximum likelihood), "lloyd" (least squares) or "combimin" (the paper's two steps).
    structure
        "free": any pattern may occur. "tree": each variant arises in one clone, and all its
        descendants have it. "clusters": each variant has one component, and there is no tree.
    known
        Genotypes that are given, variants × components: in any form that `data` may have, a VCF of
        genotypes, or an earlier result. Rows are matched by site or label, else by position, and
        NaN is unknown. These components come first, under their names; "auto" may add others.
        A panel of up to 50,000 lineages, in rows or columns, gives each sample the few it needs.
    groups
        Adds `group_weights`, the sums of known components: a table of two columns, a mapping from
        each name to its group, or Pango's `lineages.yml`.
    clusters
        A tumour's variants in groups of your own, which stay as they are: a table, PyClone-VI's
        output, Pairtree's parameters, an exported table of variants, or a mapping. Variants whose
        cluster is NA are left out, and those that are not listed join the likeliest.
    depth
        Reads behind each cell, in any form that `data` may have. A Dataset's own is the default.
        Beside files of calls, the depths of all positions, as in `read`.
    reference
        The FASTA file that `data` was aligned to, where that names BAM or CRAM files.
    seed
        One seed gives one answer, to rounding, for any chunks and workers.
    bias
        Fit an intercept for each sample.
    bootstrap
        Replicates for `weight_quantiles` and `agreement`.
    window
        Fit each window of the genome by itself: "100kb", "50000bp" or "500variants". A bare number
        means base pairs where the data has positions, else variants. With `known` founders, "auto"
        ties small windows together, as closely as the data choose.
    sample_rows
        Rows that the search and the local iterations hold in memory; by default 2,048 to 65,536.
    output, overwrite, resume
        Write the result to the Zarr store at this path or URL, with checkpoints; replace an earlier
        result; go on from the checkpoints of a killed run.
    reading
        Keywords for `read`, where `data` names files, is an open store or is in sgkit's layout.
    progress
        Called with a stage's name, its steps done and its number of steps, from any thread.
    storage_options
        For fsspec, where the output or the data is at a URL. They apply to the protocol of the
        output or else of the first URL, or to those that they name: `{"s3": {"anon": True}}`.
        They are sent to the workers, and never stored.
    """
    settings = make_settings(
        alphabet,
        n_components,
        constraint,
        method,
        bias,
        bootstrap,
        seed,
        sample_rows,
        structure=structure,
        window=window,
        known=known,
        clusters=clusters,
    )
    curated = None if clusters is None else open_clusters(clusters, storage_options)
    size = None if window is None else parse_window(window)
    if resume and output is None:
        raise InputError("resume needs the output of the run to go on with")
    if reference is not None:
        reading = {**(reading or {}), "reference": reference}
    grouping = open_groups(groups, known, window, storage_options)
    with open_session(
        data,
        depth,
        reading,
        output,
        "result",
        overwrite=overwrite,
        resume=resume,
        progress=progress,
        storage_options=storage_options,
        known=known,
        alphabet=settings.alphabet,
        also_read=(*origins(groups), *origins(clusters)),
        panel_needs=panel_needs(settings, window),
    ) as session:
        if session.barcodes is not None:
            return panel_result(session, session.barcodes, settings, grouping)
        if settings.alphabet.dtype.kind == "c":
            return fit_streams(session, settings)
        settings = replace(settings, known=known_names(session.data))
        own_groups = grouping and grouping.of(settings.known)
        settings.require_shape(session.data.sizes["samples"])
        contigs = None
        if structure != "free":
            session.data, names = as_tumour(session.data, curated)
            m, contigs = len(names) or settings.n_components, partial(contigs_of, session.data)
            settings = replace(settings, clusters=tuple(names), n_components=m)
        if size is not None:
            session.data = in_genome_order(session.data)
        blocks = session.blocks()
        attrs = settings.attrs() | {"sample_rows": settings.sample_size(blocks.y.shape[1])}
        asked = {"n_components": settings.n_components, "window": size and str(size)}
        asked |= {} if curated is None else {"clusters": tokenize(session.data["cluster"].values)}
        held = HeldRows(blocks)
        holding = size is None and session.data["y"].chunks and blocks.y.size > FUSED_CELLS
        sink = session.sink or (held if holding else None)
        run = Run(blocks, settings, session.checkpoints(attrs | asked), sink, contigs)
        labeller: Labeller | WindowLabeller
        if size is None:
            found = estimate(run)
            labeller = found.refined.labeller
            variables, figures = describe(run, found)
            notices = found.notices
            if own_groups:
                variables |= summed(own_groups, settings, found, variables["weights"][1])
        else:
            labeller, variables, figures, notices = fit_windows(run, session.data, size)
        unsuited = settings.unsuited(session.data.data_vars)
        figures["warnings"] = [*map(str, for_the_user([*notices, *session.notices], unsuited))]
        rows = held.lazy() or session.rows(labeller, labeller.empty())
        variables |= component_variables(settings, figures["n_components"])
        result = session.finish(assemble(session.data, variables, rows, attrs | figures, "result"))
    for notice in for_the_user(notices, unsuited):
        warnings.warn(str(notice), notice.category, stacklevel=2)
    return result


def check_request(inputs: Sequence[str], arguments: Mapping[str, Any]) -> None:
    """Raise what `fit(inputs, **arguments)` would before it reads anything."""
    known = origins(arguments.get("known") or None)
    given = {x.name: arguments[x.name] for x in fields(Settings) if x.name != "known"}
    make_settings(**given, window=arguments["window"], known=known or None)
    if arguments["window"] is not None:
        parse_window(arguments["window"])
    for names in (inputs, known) if known else (inputs,):
        locate_all(names)
    guards = {name: arguments[name] for name in ("overwrite", "resume", "storage_options")}
    WorkArea(arguments["output"], kind="result", inputs=[*inputs, *known], **guards).check()
