"""`mabs convert`."""

from functools import partial
from typing import Any

import click

from mabs_dask.cli._output import data_option
from mabs_dask.cli._progress import quiet_option, showing_progress
from mabs_dask.cli._reading import left_out_lines, reading_options
from mabs_dask.cli._running import cluster_options, running
from mabs_dask.cli._storage import storage_option
from mabs_dask.io.redaction import redact


@click.command("convert")
@click.argument("inputs", nargs=-1, required=True, metavar="INPUT...")
@data_option
@click.option("--overwrite", is_flag=True, help="Replace an earlier data store.")
@quiet_option
@cluster_options
@storage_option
@reading_options
def command(
    inputs: tuple[str, ...],
    output: str,
    overwrite: bool,
    quiet: bool,
    cluster: str | None,
    profile: str | None,
    storage_options: dict[str, Any],
    reading: dict[str, Any],
) -> None:
    """Write any input to a chunked Zarr store, which is the quickest to fit.

    Several inputs may be the chromosomes of one set of samples, or different samples.
    """
    from mabs_dask.io.reading.blocks import listing
    from mabs_dask.io.reading.conversion import write_data
    from mabs_dask.io.reading.running import reporting

    on_cluster = partial(running, cluster, profile)
    with showing_progress(quiet) as progress, reporting(progress):
        _, data = write_data(inputs, output, overwrite, None, storage_options, reading, on_cluster)
    depths = "with" if data.has_depth else "without"
    shape = f"{data.n_rows:,} variants x {len(data.samples):,} samples"
    click.echo(f"Wrote {redact(output)}: {shape}, {depths} read depths")
    click.echo(f"Format: {data.attrs['input_format']}")
    click.echo(f"Samples: {listing(data.samples, 12)}")
    if data.labels:
        click.echo(f"Labels: {listing(data.labels, 12)}")
    if lines := left_out_lines(data.attrs):
        click.echo("\n  ".join(["Left out:", *lines]))
