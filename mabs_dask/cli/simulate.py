"""`mabs simulate`."""

from typing import Any

import click
from click.core import ParameterSource

from mabs_dask.cli._output import data_option
from mabs_dask.cli._progress import overwrite_option, unneeded_quiet_option
from mabs_dask.cli._running import cluster_options, running
from mabs_dask.cli._storage import storage_option
from mabs_dask.cli.fit import alphabet_help, constraints
from mabs_dask.io.redaction import redact


@click.command("simulate", context_settings={"show_default": True})
@data_option
@click.option("--n-variants", "-n", default=100_000, help="Rows.")
@click.option("--n-samples", "-M", default=16, help="Columns.")
@click.option("--n-components", "-m", default=3, help="The number of sources.")
@click.option("--alphabet", default="binary", metavar="A,B,...", help=alphabet_help)
@click.option("--constraint", type=constraints, default="simplex", help="On the true weights.")
@click.option("--sigma", type=float, help="Deviation of Gaussian noise.  [default: 0.1]")
@click.option("--mean-depth", type=float, help="Draw read counts at this depth instead.")
@click.option("--missing", default=0.0, help="Share of cells that are unobserved.")
@click.option(
    "--structure",
    type=click.Choice(["free", "clusters", "tree"]),
    default="free",
    help="Clusters or a tree make a tumour, by default heterozygous and at depth 200.",
)
@click.option("--purity", type=float, help="A tumour's share of cells.  [default: 0.5 to 0.95]")
@click.option("--aneuploidy", default=0.0, help="Share of variants with gained or lost copies.")
@click.option("--pyclone", metavar="FILE.tsv", help="Also write a tumour in PyClone-VI's format.")
@click.option("--seed", default=0, help="One seed gives one data set.")
@overwrite_option
@unneeded_quiet_option
@cluster_options
@storage_option
def command(cluster: str | None, profile: str | None, **settings: Any) -> None:
    """Write simulated data, with the truth beside it."""
    from mabs_dask.pipeline.simulation import simulate

    if click.get_current_context().get_parameter_source("alphabet") is ParameterSource.DEFAULT:
        del settings["alphabet"]  # the structure decides
    with running(cluster, profile):
        rows, samples = simulate(**settings)["y"].shape
    click.echo(f"wrote {redact(settings['output'])}: {rows:,} variants × {samples:,} samples")
    if settings["pyclone"]:
        click.echo(f"wrote {settings['pyclone']}")
