"""`mabs inspect`."""

from typing import Any

import click

from mabs_dask.cli._reading import as_flags, reading_options
from mabs_dask.cli._storage import storage_option


@click.command("inspect")
@click.argument("inputs", nargs=-1, required=True, metavar="INPUT...")
@click.option(
    "--known",
    multiple=True,
    metavar="FILE",
    help="Known genotypes, as for mabs fit: show their names, their gaps and what matches.",
)
@click.option(
    "--alphabet",
    metavar="A,B,...",
    help="The alphabet of the fit, in which --known is read.  [default with --known: binary]",
)
@storage_option
@reading_options
def command(
    inputs: tuple[str, ...],
    known: tuple[str, ...],
    alphabet: str | None,
    storage_options: dict[str, Any],
    reading: dict[str, Any],
) -> None:
    """Show how the input is understood, without fitting it."""
    from mabs_dask.cli.inspect.description import describe
    from mabs_dask.io.reading.reader import read

    words = [*inputs, *as_flags(reading), *(word for path in known for word in ("--known", path))]
    if not known:
        data = read(inputs, storage_options=storage_options, **reading)
        click.echo("\n".join(describe(data, words, alphabet)))
        return
    from mabs_dask.pipeline.session import open_session

    alphabet = alphabet or "binary"
    with open_session(
        *(inputs, None, reading, None, "result"),
        overwrite=False,
        progress=None,
        storage_options=storage_options,
        known=known,
        alphabet=alphabet,
        panel_needs=None if alphabet == "binary" else "the alphabet binary",
    ) as session:
        click.echo("\n".join(describe(session.data, words, alphabet)))
        if (panel := session.barcodes) is not None:
            from mabs_dask.cli._summary.facts import known_site_lines

            click.echo(f"known       {len(panel.names):,} lineages × {panel.listed:,} mutations")
            click.echo("\n".join(known_site_lines(session.data.attrs)))
