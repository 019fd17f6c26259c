"""`mabs inspect`."""

from typing import Any

import click

from mabs_dask.cli._reading import reading_options


@click.command("inspect")
@click.argument("inputs", nargs=-1, required=True, metavar="INPUT...")
@reading_options
def command(inputs: tuple[str, ...], reading: dict[str, Any]) -> None:
    """Show how the input is understood, without fitting it."""
    from mabs_dask.cli._description import describe
    from mabs_dask.io.reading.reader import read

    click.echo("\n".join(describe(read(inputs, **reading), inputs, reading)))
