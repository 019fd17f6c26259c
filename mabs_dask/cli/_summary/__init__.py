"""A result in a few lines of plain text."""

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    import xarray as xr


def summary(result: "xr.Dataset") -> str:
    # Imported here, so that `--help` does not wait for NumPy.
    from mabs_dask.cli._summary.clones import clone_lines
    from mabs_dask.cli._summary.facts import fact_lines
    from mabs_dask.cli._summary.weights import weight_lines

    free = result.attrs.get("structure", "free") == "free"
    table = list(weight_lines(result) if free else clone_lines(result))
    return "\n".join([*fact_lines(result), *[""] * bool(table), *table])
