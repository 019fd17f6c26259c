"""The report: one HTML file with its styles and figures inside it, and no script."""

import base64
import io
import os
import warnings
from collections.abc import Callable, Sequence
from pathlib import Path, PurePath
from typing import Any

import jinja2
import matplotlib.style
import xarray as xr
from matplotlib.backends.backend_svg import FigureCanvasSVG
from matplotlib.figure import Figure

from mabs_dask._version import __version__
from mabs_dask.errors import InputError
from mabs_dask.io.exporting.ancestry import has_clones
from mabs_dask.io.exporting.files import check_target, write_files
from mabs_dask.io.exporting.streams import has_streams
from mabs_dask.io.exporting.wording import counted
from mabs_dask.report import tables
from mabs_dask.report.clones.samples import in_time
from mabs_dask.report.details import details, inputs
from mabs_dask.report.groups import with_dates
from mabs_dask.report.parts import Result, as_result
from mabs_dask.report.sections import sections
from mabs_dask.report.streams import streams_page
from mabs_dask.report.verdict import judge

_SVG_SETTINGS = {
    # Text stays text: it is smaller than outlines, and the browser has fonts for every script.
    "svg.fonttype": "none",
    "svg.hashsalt": "mabs",
    "font.sans-serif": ["DejaVu Sans", "Helvetica", "Arial"],
}


def write_report(
    result: Result,
    path: str | os.PathLike[str],
    *,
    dates: Any = None,
    timeline: Sequence[str] | str | None = None,
    overwrite: bool = False,
) -> Path:
    """Write a result, or the store at that path, as one HTML page that works offline.

    The page's size and the time taken do not grow with the number of variants. The file appears
    whole or not at all, and replaces one that exists only with `overwrite`. Returns its path.

    With `dates`, shares are stacked along them. It is a table with the samples' names and a column
    `date`, written like 2024-01-31, or a mapping from each name to its date.

    A tree of clones gets a fish plot if its samples have an order in time: by `timeline`, which is
    their names from first to last or `"input"` for the input's order, or else by `dates`.
    """
    dataset = with_dates(as_result(result, streams=True), dates)
    dataset = dataset.assign_attrs(timeline=in_time(dataset, timeline))
    if dataset.attrs.get("mabs_kind") == "prediction":
        raise InputError("a prediction has no report: report the fit that it was made from")
    page = Path(path)
    if page.suffix.lower() not in (".html", ".htm"):
        raise InputError(f"{page}: the name of a report ends in .html")
    check_target(page, dataset, overwrite)
    write_files({page: [_render(dataset)]}, overwrite)
    return page


def _render(result: xr.Dataset) -> str:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader(__package__, "templates"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    content = streams_page(result) if has_streams(result) else _content(result)
    template = environment.get_template("page.html")
    return template.render(content, title=_title(result), picture=_picture, version=__version__)


def _content(result: xr.Dataset) -> dict[str, object]:
    return {
        "shape": " × ".join(counted(result.sizes[f"{of}s"], of) for of in ("variant", "sample")),
        "verdict": judge(result),
        "key_figures": tables.key_figures(result),
        "sections": sections(result),
        "details": details(result),
    }


def _title(result: xr.Dataset) -> str:
    files = inputs(result)
    if not files and has_streams(result):
        return "Streams of a signal"
    if not files:
        return "Clones of a tumour" if has_clones(result) else "Components of a mixture"
    others = f" and {counted(len(files) - 1, 'other file')}" if len(files) > 1 else ""
    return PurePath(files[0]).name + others


def _picture(draw: Callable[[], Figure]) -> str:
    """The figure as a data URL. As an image, an SVG can neither run nor fetch anything."""
    svg = io.BytesIO()
    with matplotlib.style.context(["default", _SVG_SETTINGS]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from|Matplotlib currently does not")
        figure = draw()
        # Left to `savefig`, the layout would cost a whole rehearsal of the drawing.
        if (engine := figure.get_layout_engine()) is not None:
            FigureCanvasSVG(figure)
            figure.set_dpi(72)
            engine.execute(figure)
            figure.set_layout_engine(None)
        figure.savefig(svg, format="svg", dpi=150, metadata={"Date": None, "Creator": None})
    return "data:image/svg+xml;base64," + base64.b64encode(svg.getvalue()).decode()
