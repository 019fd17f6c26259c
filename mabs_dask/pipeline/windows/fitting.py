"""Spreading the windows over tasks, and joining the fits into one result."""

from collections import Counter
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from mabs_dask.errors import InputError
from mabs_dask.model.matching import chain_components
from mabs_dask.notices import Kind, Notice
from mabs_dask.passes.blocks import Blocks, silent
from mabs_dask.passes.label import WindowLabeller, label_pass
from mabs_dask.pipeline.result import Variables
from mabs_dask.pipeline.run import Run
from mabs_dask.pipeline.windows.chains import WindowFit, as_start, fit_chain
from mabs_dask.pipeline.windows.drifting import fit_drift
from mabs_dask.pipeline.windows.following import Neighbour
from mabs_dask.pipeline.windows.layout import AUTO, Layout, WindowSize, lay_out

# A window is held whole by one task.
_MOST_CELLS = 64_000_000
# A task fits a chain of windows: a long one saves searches, and this many spread over a cluster.
_CHAIN_WINDOWS, _ENOUGH_CHAINS = (4, 32), 32
# A chain holds no more than a block does.
_CHAIN_CELLS = 8_000_000
# Chains between checkpoints.
_WAVE = 256


def fit_windows(
    run: Run, data: xr.Dataset, size: WindowSize
) -> tuple[WindowLabeller, Variables, dict[str, Any], list[Notice]]:
    own: Variables = {}
    facts: dict[str, Any] = {}
    notices: list[Notice] = []
    if size == AUTO:
        layout, fits, own, facts, notices = fit_drift(run, data)
    else:
        layout = run.stage("layout", lay_out, run.blocks, data, size)
        fits = _fit_each(run, layout, size)
    weights = [
        np.nan_to_num(fit.variables["weights"][1]) if fit.variables else None for fit in fits
    ]
    slots = chain_components(weights, len(run.settings.known))
    labeller = WindowLabeller(layout.edges, [fit.labeller for fit in fits], slots)
    if run.rows is not None and (write := run.rows.open(labeller.empty())):
        label_pass(run.blocks, labeller, write)
    variables = _variables(fits, slots, labeller.width, layout) | own
    attrs = _attrs(fits, np.diff(layout.edges), labeller.width) | facts | {"window": str(size)}
    return labeller, variables, attrs, notices + _notices(fits)


def _fit_each(run: Run, layout: Layout, size: WindowSize) -> list[WindowFit]:
    rows = np.diff(layout.edges)
    if rows.max() * run.blocks.y.shape[1] > _MOST_CELLS:
        raise InputError(
            f"a window of {size} has {rows.max():,} variants, more than one task can hold; "
            "use a smaller window, or fit that region alone"
        )
    tasks = _chain_edges(layout.edges, run.blocks.y.shape[1])
    like = Run(replace(run.blocks, arrays={}, progress=silent), run.settings)
    start = None
    if len(tasks) > 2:
        start = run.stage("first window", _first_start, run.blocks, like, layout.edges)
    function = partial(fit_chain, like, layout.edges, start)
    fits: list[WindowFit] = []
    for wave in range(0, len(tasks) - 1, _WAVE):
        stage = f"windows {wave // _WAVE + 1}"
        fits += run.stage(
            stage, _fit_wave, run.blocks, stage, tasks[wave : wave + _WAVE + 1], function
        )
    if not any(fit.labeller for fit in fits):
        raise InputError(f"none of the {len(fits)} windows could be fitted: {fits[0].failure}")
    return fits


def _chain_edges(edges: np.ndarray, samples: int) -> np.ndarray:
    """Group windows into chains by their sizes alone, so that chunks and workers change nothing."""
    length = np.clip((len(edges) - 1) // _ENOUGH_CHAINS, *_CHAIN_WINDOWS)
    chosen = [0]
    for index in range(1, len(edges) - 1):
        cells = (edges[index + 1] - edges[chosen[-1]]) * samples
        if index - chosen[-1] == length or cells > _CHAIN_CELLS:
            chosen.append(index)
    return edges[[*chosen, -1]]


def _first_start(blocks: Blocks, like: Run, edges: np.ndarray) -> Neighbour | None:
    """What each chain starts from: the fit of a window of the median size."""
    index = np.argsort(np.diff(edges), kind="stable")[(len(edges) - 1) // 2]
    return blocks.recut(edges[index : index + 2]).total("first window", partial(as_start, like))


def _fit_wave(
    blocks: Blocks, stage: str, edges: np.ndarray, function: Callable[..., tuple[WindowFit, ...]]
) -> tuple[WindowFit, ...]:
    return blocks.recut(edges).total(stage, partial(function, int(edges[0])))


def _variables(
    fits: list[WindowFit], slots: list[np.ndarray], width: int, layout: Layout
) -> Variables:
    variables: Variables = {}
    for index, fit in enumerate(fits):
        for name, (dims, values) in (fit.variables or {}).items():
            if name not in variables:
                shape = [
                    width if d == "components" else n
                    for d, n in zip(dims, values.shape, strict=True)
                ]
                variables[name] = ("windows", *dims), np.full((len(fits), *shape), np.nan)
            place = (..., slots[index], slice(None)) if "components" in dims else ...
            variables[name][1][index][place] = values
    columns = {
        "window_contig": layout.contigs.astype(object),
        "window_start": layout.starts,
        "window_end": layout.ends,
        "window_rows": np.diff(layout.edges),
        "window_fitted": [fit.labeller is not None for fit in fits],
        "window_message": np.array([fit.message for fit in fits], object),
        "window_components": [len(slot) for slot in slots],
        "window_rmse": [fit.rmse for fit in fits],
        "window_expected_wrong": [fit.doubt for fit in fits],
        "windows": np.arange(len(fits)),
    }
    return variables | {name: ("windows", values) for name, values in columns.items()}


def _attrs(fits: list[WindowFit], rows: np.ndarray, width: int) -> dict[str, Any]:
    done = np.array([fit.labeller is not None for fit in fits])
    fitted = [fit for fit in fits if fit.labeller is not None]
    squares = np.average([fit.rmse**2 for fit in fitted], weights=[fit.cells for fit in fitted])
    return {
        "n_components": width,
        "rmse": float(np.sqrt(squares)),
        "expected_wrong": float(np.average([fit.doubt for fit in fitted], weights=rows[done])),
        "outlier_share": float(sum(fit.outliers for fit in fitted) / rows[done].sum()),
        "converged": all(fit.converged for fit in fitted),
        "passes": 2,
    }


def _notices(fits: list[WindowFit]) -> list[Notice]:
    notices = []
    if failed := sum(fit.labeller is None for fit in fits):
        facts = f"{failed} of {len(fits)} windows could not be fitted, and their sources are NaN"
        remedy = "window_message says why; larger windows usually help."
        notices.append(Notice(Kind.POOR_FIT, facts, remedy))
    kinds = Counter(kind for fit in fits for kind in {notice.kind for notice in fit.notices})
    remedy = "window_message has each window's reason and what to do."
    return notices + [
        Notice(kind, f"in {kinds[kind]} of {len(fits)} windows", remedy)
        for kind in Kind
        if kinds[kind]
    ]
