"""`mabs export`"""

import click


@click.command("export")
@click.argument("result")
@click.option("--weights", metavar="FILE", help="Table of weights, one line a sample.")
@click.option("--sources", metavar="FILE", help="Table of sources, one line a variant.")
@click.option("--vcf", metavar="FILE", help="Sources as VCF, one genotype column a component.")
@click.option("--windows", metavar="FILE", help="Table of windows, for a fit with --window.")
@click.option("--overwrite", is_flag=True, help="Replace files that exist.")
def command(result: str, overwrite: bool, **files: str | None) -> None:
    """Write a result or a prediction as TSV, CSV or VCF.

    A file's name sets its format: .tsv, .csv or .vcf, each with or without .gz. With no file
    named, everything that RESULT has is written next to it: out.weights.tsv, out.sources.tsv
    and, where the variants have sites, out.sources.vcf for out.zarr.
    """
    from mabs_dask.io.exporting.exporter import export

    for path in export(result, overwrite=overwrite, **files):
        click.echo(f"wrote {path}")
