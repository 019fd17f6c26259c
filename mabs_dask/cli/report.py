"""`mabs report`"""

import click

from mabs_dask.cli._progress import unneeded_quiet_option


@click.command("report")
@click.argument("result")
@click.option("-o", "--output", metavar="FILE", help="The page.  [default: out.html for out.zarr]")
@click.option("--overwrite", is_flag=True, help="Replace the page if it exists.")
@unneeded_quiet_option
def command(result: str, output: str | None, overwrite: bool) -> None:
    """Write a result as one HTML page that works offline."""
    from mabs_dask.io.exporting.files import beside
    from mabs_dask.report import write_report

    path = write_report(result, output or beside(result, ".html"), overwrite=overwrite)
    click.echo(f"wrote {path}")
