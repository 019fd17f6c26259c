"""`mabs demo`."""

from pathlib import Path

import click

from mabs_dask.cli._progress import quiet_option, showing_progress
from mabs_dask.cli._running import running
from mabs_dask.cli._summary import summary


@click.command("demo")
@click.option(
    "--output",
    "-o",
    default="mabs-demo",
    show_default=True,
    type=click.Path(file_okay=False, path_type=Path),
    help="The folder to write to. The files of an earlier demo there are replaced.",
)
@quiet_option
def command(output: Path, quiet: bool) -> None:
    """Simulate, fit on a local cluster, compare with the truth."""
    import mabs_dask as mabs

    data, fitted, page = (output / f"demo-{x}" for x in ("data.zarr", "result.zarr", "report.html"))
    truth = mabs.simulate(
        1_000_000, 16, n_components=3, alphabet="binary", sigma=0.15, output=data, overwrite=True
    )
    click.echo(f"simulated {data}; starting a local cluster. A first run also compiles.", err=True)
    with running(None, "local"), showing_progress(quiet) as progress:
        result = mabs.fit(
            data, alphabet="binary", bootstrap=20, output=fitted, overwrite=True, progress=progress
        )
    click.echo(summary(result))

    found = mabs.match(truth["true_weights"], result["weights"])
    wrong = (result["sources"].data[:, found.order] != truth["true_sources"].data).mean().compute()
    mabs.write_report(result, page, overwrite=True)
    click.echo(f"\nagainst the truth: RMS error of the weights {found.rmse:.2g}", nl=False)
    click.echo(f"; {wrong:.3%} of the sources' entries are wrong\nwrote {fitted} and {page}")
