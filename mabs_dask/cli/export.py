"""`mabs export`"""

from typing import Any

import click

from mabs_dask.cli._progress import unneeded_quiet_option
from mabs_dask.cli._storage import storage_option


@click.command("export")
@click.argument("result")
@click.option(
    "--output", "-o", metavar="PREFIX", help="Write every text as PREFIX.weights.tsv etc."
)
@click.option("--weights", metavar="FILE", help="Table of weights, one line a sample.")
@click.option("--groups", metavar="FILE", help="Table of the groups' shares, one line a sample.")
@click.option("--sources", metavar="FILE", help="Table of sources, one line a variant.")
@click.option("--vcf", metavar="FILE", help="Sources as VCF, one genotype column a component.")
@click.option("--windows", metavar="FILE", help="Table of windows, for a fit with --window.")
@click.option("--newick", metavar="FILE", help="The tree of clones, as Newick.")
@click.option("--variants", metavar="FILE", help="Table of each variant's clone, reads and CCFs.")
@click.option("--fractions", metavar="FILE", help="Table of cell fractions by clone and sample.")
@click.option("--clonevol", metavar="FILE", help="Table of variants for ClonEvol.")
@click.option("--fishplot", metavar="FILE", help="Table of parents and percentages for fishplot.")
@click.option("--machina", metavar="PREFIX", help="PREFIX.tree, .labeling and .tsv for MACHINA.")
@click.option("--frequencies", metavar="FILE", help="Table of fitted values, one line a variant.")
@click.option("--fasta", metavar="FILE", help="Each component's sequence; needs --reference.")
@click.option("--reference", metavar="FILE", help="The FASTA file that the reads were aligned to.")
@click.option("--netcdf", metavar="FILE", help="The whole result, as NetCDF.")
@click.option("--overwrite", is_flag=True, help="Replace files that exist.")
@unneeded_quiet_option
@storage_option
def command(result: str, **settings: Any) -> None:
    """Write a result or a prediction as TSV, CSV, VCF, FASTA, Newick or NetCDF.

    A file's name sets its format: .tsv, .csv, .vcf, .fasta or .nwk, each maybe with .gz, or .nc.
    With no file named, every text that RESULT allows is written next to it: out.weights.tsv,
    out.sources.tsv and, where the variants have sites, out.sources.vcf for out.zarr. Clones add
    out.variants.tsv and out.fractions.tsv, and their tree out.tree.nwk. Frequencies,
    sequences and the inputs of other programs are written only when named.
    """
    from mabs_dask.io.exporting.exporter import export

    for path in export(result, **settings):
        click.echo(f"wrote {path}")
