"""The flags for reading and selecting input, which several commands share."""

import functools
import glob
import os
from collections.abc import Callable, Mapping
from typing import Any

import click

from mabs_dask.io.reading.options import ABSENT, FORMATS, MIN_QUALITY


def _split(_: click.Context, __: click.Parameter, given: tuple[str, ...]) -> list[str]:
    return [name for names in given for name in names.split(",") if name.strip()]


def _expand(_: click.Context, __: click.Parameter, given: tuple[str, ...]) -> list[str]:
    """A pattern that the shell expanded would give the flag its first file alone."""
    return [
        path
        for name in given
        for path in (not os.path.exists(name) and sorted(glob.glob(name))) or [name]
    ]


# By the keyword of `mabs.read` that each one sets.
_FLAGS: dict[str, tuple[str, dict[str, Any]]] = {
    "format": (
        "--format",
        {
            "type": click.Choice(FORMATS, case_sensitive=False),
            "metavar": "FORMAT",
            "help": f"One of {', '.join(FORMATS)}. By default the content tells.",
        },
    ),
    "depth": (
        "--depth",
        {
            "metavar": "FILE",
            "multiple": True,
            "callback": _expand,
            "help": "A second table, with the read depths; or beside calls, a sample's depths of "
            "all positions. May be repeated, or be a quoted pattern such as '*.depth'.",
        },
    ),
    "reference": (
        "--reference",
        {"metavar": "FASTA", "help": "The genome that BAM or CRAM files were aligned to."},
    ),
    **{
        f"min_{kind}_quality": (
            f"--min-{kind}-quality",
            {
                "type": click.IntRange(min=0),
                "metavar": "Q",
                "help": f"Of alignments, count no {what} below this.  [default: {MIN_QUALITY}]",
            },
        )
        for kind, what in {"base": "base of a quality", "mapping": "read mapped"}.items()
    },
    "samples": (
        "--samples",
        {"metavar": "A,B,...", "multiple": True, "help": "Keep these samples, in this order."},
    ),
    "region": (
        "--region",
        {
            "metavar": "CONTIG[:START-END]",
            "multiple": True,
            "help": "Keep the sites in this region. May be repeated.",
        },
    ),
    "absent": (
        "--absent",
        {
            "type": click.Choice(ABSENT, case_sensitive=False),
            "help": "What a site means that a sample does not list.  [default: missing]",
        },
    ),
    "min_depth": (
        "--min-depth",
        {
            "type": click.IntRange(min=0),
            "metavar": "N",
            "help": "Treat cells with fewer reads as unobserved.",
        },
    ),
    "keep_filtered": (
        "--keep-filtered",
        {"is_flag": True, "help": "Keep records that fail FILTER."},
    ),
    "keep_invariant": (
        "--keep-invariant/--drop-invariant",
        {"help": "Keep sites with no alternative allele, or drop all-0 and all-1 rows too."},
    ),
    "diploid_only": (
        "--diploid-only",
        {"is_flag": True, "help": "Leave out variants whose copy number is not 2."},
    ),
    "purity": (
        "--purity",
        {
            "metavar": "SHARE",
            "help": "The share of tumour cells: 0.6, A=0.6,B=0.8, or a table of them.",
        },
    ),
    "copy_number": (
        "--copy-number",
        {"metavar": "SEGMENTS", "help": "A table of contig, start, end, sample, major and minor."},
    ),
    "transpose": ("--transpose", {"is_flag": True, "help": "The samples are in rows."}),
    "percent": ("--percent", {"is_flag": True, "help": "The values run from 0 to 100."}),
    "labels": (
        "--labels",
        {
            "metavar": "A,B,...",
            "multiple": True,
            "callback": _split,
            "help": "Columns that hold labels, though they look like numbers.",
        },
    ),
    "sample_column": (
        "--sample-column",
        {
            "metavar": "A,B,...",
            "multiple": True,
            "callback": _split,
            "help": "The column of a long table that names each line's sample.",
        },
    ),
    "header": (
        "--header/--no-header",
        {"help": "Whether a first row of numbers names the samples."},
    ),
    "decimal": (
        "--decimal",
        {
            "type": click.Choice([".", ","]),
            "help": "The decimal mark, where 1,234 leaves it in doubt.",
        },
    ),
    "encoding": (
        "--encoding",
        {"metavar": "NAME", "help": "The code page of text that is not Unicode, as gbk."},
    ),
    "sheet": ("--sheet", {"metavar": "NAME", "help": "The sheet of a workbook that has several."}),
}
_no_copy_number = click.option(
    "--no-copy-number", is_flag=True, help="Ignore the input's copy numbers and purities."
)


def reading_options(command: Callable[..., Any]) -> Callable[..., Any]:
    """Add the flags. The command gets those that were given as `reading`, for `read(**reading)`."""

    @functools.wraps(command)
    def with_reading(*args: Any, **kwargs: Any) -> Any:
        values = {keyword: kwargs.pop(f"reading_{keyword}") for keyword in _FLAGS}
        if kwargs.pop("no_copy_number"):
            if values["copy_number"]:
                raise click.UsageError("give --copy-number or --no-copy-number, not both")
            values["copy_number"] = False
        reading = {key: value for key, value in values.items() if value not in (None, (), [])}
        return command(*args, reading=reading, **kwargs)

    decorated: Callable[..., Any] = with_reading
    for keyword, (flag, settings) in reversed(_FLAGS.items()):
        if keyword == "copy_number":
            decorated = _no_copy_number(decorated)
        decorated = click.option(flag, f"reading_{keyword}", default=None, **settings)(decorated)
    return decorated


def as_flags(reading: Mapping[str, Any]) -> list[str]:
    """The words of a command line that give these keywords."""
    words = []
    for keyword, (flag, _) in _FLAGS.items():
        value = reading.get(keyword)
        if keyword == "copy_number" and value is False:
            words.append("--no-copy-number")
        elif isinstance(value, bool):
            words += flag.split("/")[not value :][:1]
        elif value is not None:
            for each in value if isinstance(value, list | tuple) else [value]:
                words += [flag, str(each)]
    return words


def left_out_lines(attrs: Mapping[Any, Any]) -> list[str]:
    """One line for each reason that removed something, as in `rows that fail FILTER: 12`."""
    return [f"{reason}: {count:,}" for reason, count in attrs.get("left_out", {}).items() if count]
