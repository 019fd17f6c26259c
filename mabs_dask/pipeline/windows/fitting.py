"""Fitting window by window, each whole in one task, and joining the fits into one result."""

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np
import xarray as xr

from mabs_dask.errors import InputError
from mabs_dask.model.cells import Cells
from mabs_dask.model.matching import chain_components
from mabs_dask.notices import Kind, Notice
from mabs_dask.passes.blocks import Blocks, silent
from mabs_dask.passes.label import Labeller, WindowLabeller, label_pass
from mabs_dask.pipeline.cells import inline_blocks
from mabs_dask.pipeline.estimation import estimate
from mabs_dask.pipeline.result import Variables, sample_variables
from mabs_dask.pipeline.run import Run
from mabs_dask.pipeline.windows.layout import Layout, WindowSize, lay_out

# A window is held whole by one task.
_MOST_CELLS = 64_000_000
# Fewer rows cannot show both a pattern and its noise.
_LEAST_ROWS = 5
# A window's fit takes long enough that a few make a task.
_TASK_WINDOWS = 4
# Tasks between checkpoints.
_WAVE = 1024


@dataclass(frozen=True)
class WindowFit:
    failure: str = ""
    notices: tuple[Notice, ...] = ()
    labeller: Labeller | None = None
    variables: Variables | None = None
    cells: float = 0.0
    rmse: float = np.nan
    doubt: float = np.nan
    outliers: int = 0
    converged: bool = True

    @property
    def message(self) -> str:
        return self.failure or "\n".join(map(str, self.notices))


def fit_windows(
    run: Run, data: xr.Dataset, size: WindowSize
) -> tuple[WindowLabeller, Variables, dict[str, Any], list[Notice]]:
    layout = run.stage("layout", lay_out, run.blocks, data, size)
    rows = np.diff(layout.edges)
    if rows.max() * run.blocks.y.shape[1] > _MOST_CELLS:
        raise InputError(
            f"a window of {size} has {rows.max():,} variants, more than one task can hold; "
            "use a smaller window, or fit that region alone"
        )
    tasks = _task_edges(layout.edges, run.blocks.y.chunks[0][0])
    function = partial(
        _fit_task, Run(replace(run.blocks, arrays={}, progress=silent), run.settings), layout.edges
    )
    fits: list[WindowFit] = []
    for wave in range(0, len(tasks) - 1, _WAVE):
        stage = f"windows {wave // _WAVE + 1}"
        fits += run.stage(
            stage, _fit_wave, run.blocks, stage, tasks[wave : wave + _WAVE + 1], function
        )
    if not any(fit.labeller for fit in fits):
        raise InputError(f"none of the {len(fits)} windows could be fitted: {fits[0].failure}")

    weights = [fit.variables["weights"][1] if fit.variables else None for fit in fits]
    slots = chain_components(weights)
    labeller = WindowLabeller(layout.edges, [fit.labeller for fit in fits], slots)
    if run.rows is not None:
        label_pass(run.blocks, labeller, run.rows.open(labeller.empty()))
    variables = _variables(fits, slots, labeller.width, layout)
    attrs = _attrs(fits, rows, labeller.width) | {"window": str(size)}
    return labeller, variables, attrs, _notices(fits)


def _task_edges(edges: np.ndarray, most_rows: int) -> np.ndarray:
    """Group a few windows into a task, up to a block's rows."""
    chosen = [0]
    for index in range(1, len(edges) - 1):
        if index - chosen[-1] == _TASK_WINDOWS or edges[index + 1] - edges[chosen[-1]] > most_rows:
            chosen.append(index)
    return edges[[*chosen, -1]]


def _fit_wave(
    blocks: Blocks, stage: str, edges: np.ndarray, function: Callable[..., tuple[WindowFit, ...]]
) -> tuple[WindowFit, ...]:
    return blocks.recut(edges).total(stage, partial(function, int(edges[0])))


def _fit_task(
    like: Run,
    edges: np.ndarray,
    offset: int,
    start: int,
    cells: Cells,
) -> tuple[WindowFit, ...]:
    cuts = edges - offset - start
    inner = cuts[(cuts > 0) & (cuts < len(cells))]
    return tuple(_fit_window(like, cells[a:b]) for a, b in pairwise([0, *inner, len(cells)]))


def _fit_window(like: Run, cells: Cells) -> WindowFit:
    settings = like.settings
    if len(cells) < (least := max(_LEAST_ROWS, 2 * (settings.n_components or 1))):
        return WindowFit(f"it has {len(cells)} variants, and a fit needs at least {least}")
    try:
        found = estimate(Run(inline_blocks(cells, like.blocks), settings))
    except (InputError, np.linalg.LinAlgError) as error:
        return WindowFit(str(error))
    labeller, tally = found.refined.labeller, found.refined.sums.tally
    if labeller.agreement is not None:  # all windows' rows together would be of size n
        labeller = replace(labeller, agreement=replace(labeller.agreement, by_row=None))
    return WindowFit(
        notices=tuple(found.notices),
        labeller=labeller,
        variables=sample_variables(found),
        cells=found.survey.cells.sum(),
        rmse=found.judgement.rmse,
        doubt=tally.doubt / len(cells),
        outliers=tally.outliers,
        converged=found.refined.converged,
    )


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
        Notice(kind, f"in {kinds[kind]} of {len(fits)} windows", remedy) for kind in sorted(kinds)
    ]
