"""`mabs convert`."""

from typing import Any

import click

from mabs_dask.cli._output import data_option
from mabs_dask.cli._progress import quiet_option
from mabs_dask.cli._reading import left_out_lines, reading_options
from mabs_dask.cli._storage import storage_option
from mabs_dask.io.redaction import redact


@click.command("convert")
@click.argument("inputs", nargs=-1, required=True, metavar="INPUT...")
@data_option
@click.option("--overwrite", is_flag=True, help="Replace an earlier data store.")
@quiet_option
@storage_option
@reading_options
def command(
    inputs: tuple[str, ...],
    output: str,
    overwrite: bool,
    quiet: bool,
    storage_options: dict[str, Any],
    reading: dict[str, Any],
) -> None:
    """Stream any input into a chunked Zarr store, which is the quickest to fit."""
    from rich.console import Console
    from rich.progress import Progress, SpinnerColumn, TextColumn, TimeElapsedColumn

    from mabs_dask.io.reading.blocks import listing
    from mabs_dask.io.reading.conversion import convert

    console = Console(stderr=True)
    columns = SpinnerColumn(), TextColumn("{task.completed:,} rows written"), TimeElapsedColumn()
    with Progress(
        *columns, console=console, transient=True, disable=quiet or not console.is_terminal
    ) as bar:
        task = bar.add_task("", total=None)
        data = convert(
            inputs,
            output,
            overwrite=overwrite,
            progress=lambda rows: bar.update(task, completed=rows),
            storage_options=storage_options,
            **reading,
        )
    n_rows, n_samples = data["y"].shape
    depths = "with" if "depth" in data else "without"
    shape = f"{n_rows:,} variants x {n_samples:,} samples"
    click.echo(f"Wrote {redact(output)}: {shape}, {depths} read depths")
    click.echo(f"Format: {data.attrs['input_format']}")
    click.echo(f"Samples: {listing(data['samples'].values, 12)}")
    if labels := [name for name in data.coords if data[name].dims == ("variants",)]:
        click.echo(f"Labels: {listing(labels, 12)}")
    if lines := left_out_lines(data.attrs):
        click.echo("\n  ".join(["Left out:", *lines]))
