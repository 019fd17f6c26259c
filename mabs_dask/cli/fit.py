"""`mabs fit`."""

from typing import Any

import click

from mabs_dask.cli._output import result_option
from mabs_dask.cli._progress import overwrite_option, quiet_option, showing_progress
from mabs_dask.cli._reading import reading_options
from mabs_dask.cli._running import cluster_options, running
from mabs_dask.cli._storage import storage_option
from mabs_dask.cli._summary import summary
from mabs_dask.io.redaction import redact

alphabet_help = "The sources' values, as 0,0.5,1; or binary, heterozygous or diploid."
constraints = click.Choice(["subsimplex", "simplex", "none"])
known_option = click.option(
    "--known",
    multiple=True,
    metavar="FILE",
    callback=lambda _, __, paths: paths or None,
    help="Genotypes of some or all sources: a table, a VCF, a store or a result. May be repeated.",
)


class _Alphabet(click.types.StringParamType):
    def get_missing_message(self, param: click.Parameter, ctx: click.Context | None) -> str:
        return (
            "Choose binary (0,1: strains, haplotypes), heterozygous (0,0.5: tumour clones), "
            "diploid (0,0.5,1: individuals), or list the values, as in 0,1,2,3."
        )


def _components(_: click.Context, __: click.Parameter, value: str) -> int | str:
    return int(value) if value.isdecimal() else value.lower()


@click.command("fit", context_settings={"show_default": True})
@click.argument("inputs", nargs=-1, required=True)
@result_option
@click.option(
    "--alphabet",
    required=True,
    type=_Alphabet(),
    metavar="A,B,...",
    help=f"{alphabet_help} For complex data: qpsk, 8psk, 16qam, 64qam, or as in 1,1j,-1,-1j.",
)
@click.option(
    "--n-components",
    "-m",
    default="auto",
    metavar="N",
    callback=_components,
    help="The number of sources, known ones included.",
)
@known_option
@click.option(
    "--groups",
    metavar="FILE",
    help="Sum known sources by group: a table of two columns, or Pango's lineages.yml.",
)
@click.option(
    "--constraint",
    type=constraints,
    default="subsimplex",
    help="Each sample's weights sum to at most 1, sum to 1, or are free.",
)
@click.option(
    "--method",
    type=click.Choice(["em", "lloyd", "combimin"]),
    default="em",
    help="Maximum likelihood, least squares, or the paper's two steps.",
)
@click.option(
    "--structure",
    type=click.Choice(["free", "tree", "clusters"]),
    default="free",
    help="Any patterns; a tumour's clones and their ancestry; or clusters of variants.",
)
@click.option(
    "--clusters",
    metavar="FILE",
    help="A tumour's variants in your own groups: a table, or PyClone-VI's or Pairtree's file.",
)
@click.option("--bias", is_flag=True, help="Fit an intercept for each sample.")
@click.option("--bootstrap", default=0, metavar="B", help="Replicates for intervals.")
@click.option(
    "--window",
    metavar="SIZE",
    help="Fit region by region: 100kb, 500variants, or with --known, auto.",
)
@click.option("--seed", default=0, help="One seed gives one answer.")
@click.option("--sample-rows", type=int, metavar="N", help="Rows that the search holds in memory.")
@click.option("--resume", is_flag=True, help="Go on from where a killed run stopped.")
@overwrite_option
@quiet_option
@cluster_options
@storage_option
@reading_options
def command(
    inputs: tuple[str, ...], quiet: bool, cluster: str | None, profile: str | None, **settings: Any
) -> None:
    """Separate INPUTS into sources and weights."""
    from mabs_dask.pipeline.fitting import check_request, fit

    check_request(inputs, settings)  # before waiting in a queue
    with running(cluster, profile), showing_progress(quiet) as progress:
        result = fit(inputs, progress=progress, **settings)
    click.echo(f"{summary(result)}\n\nwrote {redact(settings['output'])}")
