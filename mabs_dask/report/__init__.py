"""A result as one HTML page, and the page's figures one by one.

Each `plot_*` function takes a result, or the path of its store, and returns a matplotlib Figure
that pyplot does not know of. The rows that any of them reads are bounded in number.
"""

from mabs_dask.report.clones.ccfs import plot_ccfs
from mabs_dask.report.clones.fish import plot_fish
from mabs_dask.report.clones.maps import plot_fractions, plot_variants
from mabs_dask.report.clones.rivals import plot_trees
from mabs_dask.report.clones.tree import plot_tree
from mabs_dask.report.diagnostics import plot_evidence, plot_projection, plot_residuals
from mabs_dask.report.page import write_report
from mabs_dask.report.sources import plot_patterns, plot_sources
from mabs_dask.report.streams import plot_constellations
from mabs_dask.report.weights import plot_weights
from mabs_dask.report.windows.quality import plot_windows

__all__ = [
    "plot_ccfs",
    "plot_constellations",
    "plot_evidence",
    "plot_fish",
    "plot_fractions",
    "plot_patterns",
    "plot_projection",
    "plot_residuals",
    "plot_sources",
    "plot_tree",
    "plot_trees",
    "plot_variants",
    "plot_weights",
    "plot_windows",
    "write_report",
]
