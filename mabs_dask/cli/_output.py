"""The flag that names a store to write."""

import re
from collections.abc import Callable
from typing import Any

import click

from mabs_dask.io.redaction import redact

_FILE_SUFFIXES = re.compile(r"\.(csv|tsv|txt|xlsx?|vcf|gz|html|json|nc|npy|h5)(?=/*$)", re.I)


def _store_option(advice: str) -> Callable[[Any], Any]:
    """`-o`, with a warning that ends in `advice` if the name is that of another kind of file."""

    def check(_: click.Context, __: click.Parameter, output: str) -> str:
        if suffix := _FILE_SUFFIXES.search(output):
            message = f"{output} will be a Zarr folder, not a {suffix[0]} file; {advice}"
            click.echo(f"warning: {redact(message)}", err=True)
        return output

    return click.option(
        "--output",
        "-o",
        required=True,
        metavar="OUT.zarr",
        callback=check,
        help="The store to write.",
    )


result_option = _store_option("`mabs export` writes tables and VCF from it")
data_option = _store_option("name it OUT.zarr")
