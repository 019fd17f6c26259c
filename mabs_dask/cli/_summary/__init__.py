"""A result in a few lines of plain text."""

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    import xarray as xr


def summary(result: "xr.Dataset") -> str:
    # Imported here, so that `--help` does not wait for NumPy.
    from mabs_dask.cli._summary.clones import clone_lines
    from mabs_dask.cli._summary.facts import fact_lines
    from mabs_dask.cli._summary.groups import group_lines
    from mabs_dask.cli._summary.set_aside import example_lines
    from mabs_dask.cli._summary.streams import stream_lines
    from mabs_dask.cli._summary.weights import weight_lines
    from mabs_dask.io.exporting.streams import has_streams

    if has_streams(result):
        return "\n".join(stream_lines(result))
    free = result.attrs.get("structure", "free") == "free"
    table = weight_lines(result) if free else clone_lines(result)
    parts = map("\n".join, (fact_lines(result), example_lines(result), group_lines(result), table))
    return "\n\n".join(filter(None, parts))
