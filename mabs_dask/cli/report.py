"""`mabs report`"""

from typing import Any

import click

from mabs_dask.cli._progress import unneeded_quiet_option
from mabs_dask.cli._storage import storage_option


@click.command("report")
@click.argument("result")
@click.option("-o", "--output", metavar="FILE", help="The page.  [default: out.html for out.zarr]")
@click.option(
    "--dates", metavar="FILE", help="A table of samples and dates, to stack shares along."
)
@click.option(
    "--timeline",
    metavar="A,B,…",
    help="Samples from first to last, for a fish plot of clones; 'input' is the input's order.",
)
@click.option("--overwrite", is_flag=True, help="Replace the page if it exists.")
@unneeded_quiet_option
@storage_option
def command(
    result: str,
    output: str | None,
    dates: str | None,
    timeline: str | None,
    overwrite: bool,
    storage_options: dict[str, Any],
) -> None:
    """Write a result as one HTML page that works offline."""
    from mabs_dask.io.exporting.files import beside, local_path
    from mabs_dask.io.stores.store import open_result
    from mabs_dask.report import write_report

    page = local_path(output) if output else beside(result, ".html")
    path = write_report(
        open_result(result, storage_options=storage_options),
        page,
        dates=dates,
        timeline=timeline,
        overwrite=overwrite,
    )
    click.echo(f"wrote {path}")
