"""`mabs inspect`."""

from typing import Any

import click

from mabs_dask.cli._reading import reading_options
from mabs_dask.cli._storage import storage_option


@click.command("inspect")
@click.argument("inputs", nargs=-1, required=True, metavar="INPUT...")
@storage_option
@reading_options
def command(
    inputs: tuple[str, ...], storage_options: dict[str, Any], reading: dict[str, Any]
) -> None:
    """Show how the input is understood, without fitting it."""
    from mabs_dask.cli.inspect.description import describe
    from mabs_dask.io.reading.reader import read

    data = read(inputs, storage_options=storage_options, **reading)
    click.echo("\n".join(describe(data, inputs, reading)))
