"""`mabs.read`: any input format to the Dataset that a fit takes."""

import os
import secrets
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import chain
from typing import Any, Literal

import xarray as xr

from mabs_dask.errors import InputError
from mabs_dask.io.reading.blocks import Block, Source, Stored, concatenate
from mabs_dask.io.reading.detection import open_input
from mabs_dask.io.reading.files import File, describe, locate, scratch_folder
from mabs_dask.io.reading.formats.bases import choose_alleles
from mabs_dask.io.reading.notes import noting, warn, with_notes
from mabs_dask.io.reading.options import Location, Options, as_names, parse_region
from mabs_dask.io.reading.staging import stage
from mabs_dask.io.reading.streams.collecting import as_dataset, write_store
from mabs_dask.io.reading.streams.joining import join
from mabs_dask.io.reading.streams.selection import select
from mabs_dask.io.stores.places import Place, Remote, StorageOptions, as_place, by_protocol, is_url

# Text that gives more than this is streamed into a store. A label counts as ten cells.
IN_MEMORY_CELLS = 8_000_000
_MATRICES = ("table", "zarr", "netcdf", "npy")
# The formats that take each of these flags, besides those.
_ONLY_FOR = {"transpose": (), "percent": ("grenedalf", "long"), "depth": ("grenedalf", "long")}


@noting()
def read(
    paths: Location | Sequence[Location],
    *,
    format: str | None = None,
    depth: Location | None = None,
    samples: str | Iterable[object] | None = None,
    region: str | Iterable[str] | None = None,
    absent: str = "missing",
    min_depth: int = 1,
    keep_filtered: bool = False,
    keep_invariant: bool | None = None,
    diploid_only: bool = False,
    purity: float | Mapping[Any, float] | Location | None = None,
    copy_number: Location | Literal[False] | None = None,
    transpose: bool = False,
    percent: bool = False,
    labels: str | Iterable[str] | None = None,
    sample_column: str | Iterable[str] | None = None,
    header: bool | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
    scratch: Location | Remote | None = None,
    storage_options: StorageOptions | None = None,
) -> xr.Dataset:
    """Read a file or store, or several whose samples are joined by site.

    The Dataset has `y(variants, samples)`, with NaN for unobserved cells, and `depth` where the
    input has counts. It is lazy for Zarr, NetCDF, `.npy` and large text. `attrs["left_out"]`
    counts what was dropped, by reason.

    Parameters
    ----------
    paths
        Paths, pipes or fsspec URLs; `"-"` is standard input.
    format
        One of those that docs/formats.md lists. By default the content tells.
    depth
        A second table or matrix with the read depths.
    samples
        The samples to keep, in this order. Columns named here are samples, whatever they hold.
    region
        `CONTIG` or `CONTIG:START-END`, or several of them.
    absent
        What a site means that a file, or a sample of a long table, does not list: `"missing"`, or
        `"reference"` for no alternative reads at that sample's median depth.
    min_depth
        Cells with fewer reads become unobserved.
    keep_filtered
        Keep VCF records that fail FILTER.
    keep_invariant
        By default only sites without an alternative allele are left out. True keeps those too;
        False also leaves out rows that are 0 in every sample, or 1 in every sample.
    diploid_only
        Leave out variants whose copy number is not 2 in every sample.
    purity
        The share of tumour cells: one number, a number for each sample's name, or a table.
    copy_number
        A table of segments, in place of the input's copy numbers. False drops those, and its
        purities.
    transpose
        The samples are in rows.
    percent
        The values run from 0 to 100.
    labels
        Columns of a table that hold labels, though they look like numbers.
    sample_column
        The column of a long table that names each line's sample, or several that do together.
    header, decimal, encoding, sheet
        Whether a table has a header, its decimal mark, its text encoding and its sheet, for files
        that leave them in doubt.
    scratch
        A folder for the store that large text is streamed into. Workers must be able to read it.
        By default it is a temporary folder, removed when Python exits.
        It may be at a URL.
    storage_options
        For fsspec. They apply to the protocol of the first URL, or to those that they name:
        `{"s3": {"anon": True}}`.
    """
    given = as_list(paths)
    storage = by_protocol(storage_options, *given, depth, scratch)
    options = make_options(
        format=format,
        depth=depth,
        samples=samples,
        region=region,
        absent=absent,
        min_depth=min_depth,
        keep_filtered=keep_filtered,
        keep_invariant=keep_invariant,
        diploid_only=diploid_only,
        purity=purity,
        copy_number=copy_number,
        transpose=transpose,
        percent=percent,
        labels=labels,
        sample_column=sample_column,
        header=header,
        decimal=decimal,
        encoding=encoding,
        sheet=sheet,
        scratch=scratch,
        storage_options=storage,
    )
    files = locate_all(given, storage)
    names = [file.name for file in files]
    if depth is not None:
        names.append(locate(depth).name)
    opened = open_all(files, options)
    if isinstance(opened, Stored):
        from mabs_dask.io.reading.arrays.lazy import open_lazily

        return with_notes(open_lazily(opened, options, names))

    source = select(opened, options, describe(files))
    held: list[Block] = []
    cells = 0
    for block in source.blocks:
        held.append(block)
        cells += block.y.size + 10 * len(block) * len(block.labels)
        if cells > IN_MEMORY_CELLS:
            path = _shared_folder(scratch, storage) / "data.zarr"
            taken = (held.pop(0) for _ in range(len(held)))
            write_store(replace(source, blocks=chain(taken, source.blocks)), path, names)
            from mabs_dask.io.reading.arrays.stored import read_place

            return read_place(path).assign_attrs(source=names, input_format=source.format)
    return with_notes(as_dataset(concatenate(held).arrays(), source, names))


def _shared_folder(scratch: Location | Remote | None, storage: StorageOptions) -> Place:
    place = None if scratch is None else as_place(scratch, storage)
    if isinstance(place, Remote):
        return place / f"input-{secrets.token_hex(4)}"
    return scratch_folder(place)


def make_options(**settings: Any) -> Options:
    """Check the keywords of `read`, and bring those that take one name or several to tuples."""
    names: dict[str, Any] = {
        key: as_names(settings.pop(key, None)) for key in ("samples", "labels", "sample_column")
    }
    regions = tuple(map(parse_region, as_names(settings.pop("region", None))))
    if isinstance(scratch := settings.get("scratch"), Remote) or is_url(scratch):
        settings["scratch"] = None  # copies and sorted runs are for this process, and stay local
    return Options(regions=regions, **names, **settings)


def as_list(paths: Any) -> list[Any]:
    several = isinstance(paths, Iterable) and not isinstance(paths, str | bytes | os.PathLike)
    return list(paths) if several else [paths]


def locate_all(
    paths: Location | Sequence[Location], storage_options: StorageOptions | None = None
) -> list[File]:
    files = [locate(path, storage_options) for path in as_list(paths)]
    if not files:
        raise InputError("no input was given")
    seen = set()
    for file in files:
        if file.location in seen:
            raise file.error("it is given twice")
        seen.add(file.location)
    return files


def open_all(files: Sequence[File], options: Options) -> Source | Stored:
    """The input as one matrix, before any selection."""
    opened = _open_matrix(files, options)
    if options.purity is None and options.copy_number is None:
        return opened
    from mabs_dask.io.reading.tumours.applying import with_tumour_facts

    return with_tumour_facts(opened, options, describe(files))


def _open_matrix(files: Sequence[File], options: Options) -> Source | Stored:
    files = [stage(file, options.scratch) for file in files]
    if len(files) > 1:
        if options.depth is not None:
            raise InputError("--depth goes with a single input table")
        return _join(files, options)
    opened = _with_alleles(_open(files[0], options), options)
    if options.absent == "reference" and not (isinstance(opened, Source) and opened.joined):
        warn(f"{files[0].name} lists every site for every sample, so --absent changes nothing")
    if options.depth is None:
        return opened
    depth = stage(locate(options.depth, options.storage_options), options.scratch)
    return _add_depth(opened, files[0], depth, options)


def streamed(opened: Source | Stored) -> Source:
    if isinstance(opened, Source):
        return opened
    from mabs_dask.io.reading.arrays.lazy import as_stream

    return as_stream(opened)


class _Unlike(Exception):
    """Some files have counts by base, and others have not."""


def _join(files: Sequence[File], options: Options) -> Source:
    """Counts by base are joined as they are, so that the alleles chosen suit all samples."""

    def alike() -> Iterator[Source]:
        alleles = None
        for file in files:
            source = streamed(_open(file, options))
            if alleles not in (None, source.alleles):
                raise _Unlike
            alleles = source.alleles
            yield source

    try:
        return streamed(_with_alleles(join(files, alike(), options), options))
    except _Unlike:
        each = (streamed(_with_alleles(_open(file, options), options)) for file in files)
        return join(files, each, options)


def _with_alleles(opened: Source | Stored, options: Options) -> Source | Stored:
    return choose_alleles(opened, options) if isinstance(opened, Source) else opened


def _open(file: File, options: Options) -> Source | Stored:
    opened = open_input(file, options)
    for flag, formats in _ONLY_FOR.items():
        if getattr(options, flag) and opened.format not in (*_MATRICES, *formats):
            raise file.error(f"--{flag} is for plain tables and matrices, not {opened.format}")
    return opened


def _add_depth(
    opened: Source | Stored, file: File, depth_file: File, options: Options
) -> Source | Stored:
    names = tuple(map(str, opened.samples)) if opened.samples.dtype == object else ()
    settings = replace(options, format=None, percent=False, samples=names, sample_column=())
    depths = open_input(depth_file, settings, counts=True)
    if depths.format not in _MATRICES:
        raise depth_file.error(f"--depth takes a plain table or matrix, not {depths.format}")
    if isinstance(opened, Stored) and isinstance(depths, Stored) and not depths.labels:
        from mabs_dask.io.reading.arrays.matrix import attach_depth

        return attach_depth(opened, depths, depth_file)
    from mabs_dask.io.reading.depths import pair_with_depths

    return pair_with_depths(streamed(opened), streamed(depths), file, depth_file, options)
