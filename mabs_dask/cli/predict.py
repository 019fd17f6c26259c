"""`mabs predict`."""

from typing import Any

import click

from mabs_dask.cli._output import result_option
from mabs_dask.cli._progress import overwrite_option, quiet_option, showing_progress
from mabs_dask.cli._reading import left_out_lines, reading_options
from mabs_dask.cli._running import cluster_options, running
from mabs_dask.cli._storage import storage_option
from mabs_dask.cli.fit import known_option
from mabs_dask.io.redaction import redact


@click.command("predict")
@click.argument("result")
@click.argument("inputs", nargs=-1, required=True)
@result_option
@known_option
@overwrite_option
@quiet_option
@cluster_options
@storage_option
@reading_options
def command(
    result: str,
    inputs: tuple[str, ...],
    quiet: bool,
    cluster: str | None,
    profile: str | None,
    **settings: Any,
) -> None:
    """Give the sources of new rows under fitted weights."""
    from mabs_dask.cli._summary.facts import known_site_lines
    from mabs_dask.io.reading.files import locate_all
    from mabs_dask.io.stores.places import by_protocol
    from mabs_dask.io.stores.store import open_result
    from mabs_dask.pipeline.prediction import predict

    storage = by_protocol(settings["storage_options"], settings["output"], result)
    open_result(result, storage_options=storage)  # before waiting in a queue
    for paths in filter(None, (inputs, settings["known"])):
        locate_all(paths)
    with running(cluster, profile), showing_progress(quiet) as progress:
        sources = predict(result, inputs, progress=progress, **settings)
    for line in left_out_lines(sources.attrs):
        click.echo(f"left out    {line}")
    for line in known_site_lines(sources.attrs):
        click.echo(line)
    click.echo(f"wrote {redact(settings['output'])}: the sources of {len(sources):,} variants")
