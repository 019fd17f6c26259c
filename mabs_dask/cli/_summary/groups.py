"""The lines on a panel of lineages, and the shares of groups."""

from collections.abc import Iterator

import xarray as xr

from mabs_dask.cli._summary.layout import headed, sample_names
from mabs_dask.cli._summary.weights import weight_lines
from mabs_dask.io.exporting.groups import by_group, is_of_panel
from mabs_dask.io.exporting.wording import counted, percent


def group_lines(result: xr.Dataset) -> Iterator[str]:
    if is_of_panel(result):
        coverage = result["panel_coverage"].values
        covered = f"{percent(coverage.min())} of its sites have 10 reads or more"
        if len(coverage) > 1:
            covered += f" in {sample_names(result)[coverage.argmin()]}, which has fewest"
        joined = any("|" in str(name) for name in result["components"].values)
        yield from headed(
            "panel",
            f"{counted(result.attrs['panel_size'], 'lineage')}; {covered}",
            "names that are joined by | cannot be told apart, and have their share together"
            * joined,
        )
    if "group_weights" in result:
        yield from [""] * is_of_panel(result)
        yield from weight_lines(by_group(result), "group")
