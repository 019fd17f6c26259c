"""A result as one HTML page, and the page's figures one by one.

Each `plot_*` function takes a result, or the path of its store, and returns a matplotlib Figure
that pyplot does not know of. None reads more than a few thousand rows.
"""

from mabs_dask.report.diagnostics import plot_evidence, plot_projection, plot_residuals
from mabs_dask.report.page import write_report
from mabs_dask.report.sources import plot_patterns, plot_sources
from mabs_dask.report.weights import plot_weights
from mabs_dask.report.windows import plot_windows

__all__ = [
    "plot_evidence",
    "plot_patterns",
    "plot_projection",
    "plot_residuals",
    "plot_sources",
    "plot_weights",
    "plot_windows",
    "write_report",
]
