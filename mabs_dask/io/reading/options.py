"""How to read the input, and which part of it to keep. `mabs.read` documents each setting."""

import codecs
import os
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any, Literal

from mabs_dask.errors import InputError
from mabs_dask.io.stores.places import Remote, is_url

FORMATS = (
    *("table", "counts", "long", "grenedalf", "pyclone", "pairtree", "maf", "ivar", "instrain"),
    *("popoolation", "sync", "vcf", "vcz", "bam", "cram", "zarr", "netcdf", "npy"),
)
ABSENT = ("missing", "reference")

# The least quality of a base and of its read's mapping: each is then wrong once in a hundred.
MIN_QUALITY = 20

FILTERED = "rows that fail FILTER"

Location = str | os.PathLike[str]


@dataclass(frozen=True)
class Region:
    """A contig, or the positions from `start` to `end` of it, both included."""

    contig: str
    start: int = 0
    end: int = 2**62


@dataclass(frozen=True)
class Options:
    format: str | None = None
    depth: tuple[Location, ...] = ()
    reference: Location | None = None
    min_base_quality: int = MIN_QUALITY
    min_mapping_quality: int = MIN_QUALITY
    samples: tuple[str, ...] = ()
    regions: tuple[Region, ...] = ()
    absent: str = "missing"
    min_depth: int = 1
    keep_filtered: bool = False
    keep_invariant: bool | None = None
    diploid_only: bool = False
    purity: float | Mapping[Any, float] | Location | None = None
    copy_number: Location | Literal[False] | None = None
    transpose: bool = False
    percent: bool = False
    complex_values: bool = False  # the matrix may have them, as under a complex alphabet
    labels: tuple[str, ...] = ()
    sample_column: tuple[str, ...] = ()
    header: bool | None = None
    decimal: str | None = None
    encoding: str | None = None
    sheet: str | None = None
    scratch: Location | None = None
    storage_options: Mapping[str, Any] = field(default_factory=dict, repr=False, compare=False)

    def __post_init__(self) -> None:
        if self.format not in (None, *FORMATS):
            raise InputError(f"unknown format {self.format!r}: choose from {', '.join(FORMATS)}")
        if self.absent not in ABSENT:
            raise InputError(f"--absent must be {' or '.join(ABSENT)}, not {self.absent!r}")
        if self.copy_number is False and self.diploid_only:
            raise InputError("--diploid-only needs the copy numbers that --no-copy-number drops")
        for name in ("min_depth", "min_base_quality", "min_mapping_quality"):
            if (least := getattr(self, name)) < 0:
                raise InputError(f"--{name.replace('_', '-')} cannot be negative, but is {least}")
        if self.decimal not in (None, ".", ","):
            raise InputError(f"--decimal must be '.' or ',', not {self.decimal!r}")
        if self.encoding is not None:
            try:
                "".encode(codecs.lookup(self.encoding).name)
            except LookupError:
                raise InputError(f"unknown --encoding {self.encoding!r}") from None

    @property
    def selects_rows(self) -> bool:
        return (
            bool(self.regions)
            or self.min_depth > 1
            or self.keep_invariant is False
            or self.diploid_only
        )


def as_names(given: str | Iterable[object] | None) -> tuple[str, ...]:
    """One name or several, as a tuple."""
    if given is None:
        return ()
    return (given,) if isinstance(given, str) else tuple(str(name) for name in given)


def as_locations(given: Any) -> tuple[Location, ...]:
    return () if given is None else tuple(given) if isinstance(given, list | tuple) else (given,)


def parse_region(text: str) -> tuple[Region, ...]:
    """Read `CONTIG`, `CONTIG:POSITION`, `CONTIG:START-END` or `CONTIG:START-`.

    A contig's name may have colons, so the whole text may be one, unless braces mark the name.
    """
    text = text.strip()
    contig, _, span = text.rpartition(":")
    if braced := re.fullmatch(r"\{(.+)\}(?::(.+))?", text):
        contig, span = braced.groups()
        if span is None:
            return (Region(contig),)
    elif ":" not in text:
        return (Region(text),)
    match = re.fullmatch(r"(\d{1,18})(-(\d{0,18}))?", re.sub(r"[,_ ]", "", span))
    whole = (Region(text),) if contig and span.isalnum() and not braced else ()
    if not match or not contig:
        if whole:
            return whole
        raise InputError(f"--region {text!r} is not of the form CONTIG or CONTIG:START-END")
    start = int(match[1])
    end = int(match[3] or Region.end) if match[2] else start
    if end < start:
        raise InputError(f"--region {text!r} ends before it starts")
    return Region(contig, start, end), *whole


def make_options(**settings: Any) -> Options:
    """Check the keywords of `read`, and bring those that take one name or several to tuples."""
    names: dict[str, Any] = {
        key: as_names(settings.pop(key, None)) for key in ("samples", "labels", "sample_column")
    }
    regions = sum(map(parse_region, as_names(settings.pop("region", None))), ())
    if isinstance(scratch := settings.get("scratch"), Remote) or is_url(scratch):
        settings["scratch"] = None  # copies and sorted runs are for this process, and stay local
    settings["depth"] = as_locations(settings.get("depth"))
    return Options(regions=regions, **names, **settings)
