"""`mabs.read`, and the one way of every file: a format gives parts, the join matches them, and the
store takes them."""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any, Literal

from mabs_dask.errors import InputError
from mabs_dask.io.reading.blocks import fits_memory
from mabs_dask.io.reading.detection import are_alignments, container, stage
from mabs_dask.io.reading.files import File, as_list, describe, locate, locate_all, shared_folder
from mabs_dask.io.reading.join.depths import with_depths
from mabs_dask.io.reading.join.genome import Member
from mabs_dask.io.reading.join.several import as_one
from mabs_dask.io.reading.notes import noting, warn, with_notes
from mabs_dask.io.reading.options import MIN_QUALITY, Location, Options, make_options
from mabs_dask.io.reading.shelf import Shelf, shelving
from mabs_dask.io.reading.source import Source
from mabs_dask.io.reading.store.dataset import Written
from mabs_dask.io.reading.store.selection import sample_columns
from mabs_dask.io.reading.store.storing import shelve
from mabs_dask.io.stores.places import Place, Remote, StorageOptions, as_place, by_protocol

if TYPE_CHECKING:
    import xarray as xr

_MATRICES = ("table", "zarr", "netcdf", "npy")
# The formats that take each of these flags, besides those.
_ONLY_FOR = {"transpose": (), "percent": ("grenedalf", "long"), "depth": ("grenedalf", "long")}


def read(
    paths: Location | Sequence[Location],
    *,
    format: str | None = None,
    depth: Location | None = None,
    reference: Location | None = None,
    min_base_quality: int = MIN_QUALITY,
    min_mapping_quality: int = MIN_QUALITY,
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
) -> "xr.Dataset":
    """Read a file or store, or several: parts of one genome, or samples to be joined by site.

    The Dataset has `y(variants, samples)`, with NaN for unobserved cells, and `depth` where the
    input has counts. It is lazy for Zarr, NetCDF, `.npy` and large text. `attrs["left_out"]`
    counts what was dropped, by reason. A large VCF or BCF is read in parts, on the active Dask
    client or else on threads.

    Parameters
    ----------
    paths
        Paths, pipes or fsspec URLs; `"-"` is standard input.
    format
        One of those that docs/formats.md lists. By default the content tells.
    depth
        A second table or matrix with the read depths.
    reference
        The FASTA file that BAM or CRAM files were aligned to.
    min_base_quality, min_mapping_quality
        Of BAM and CRAM files, bases and reads of a lower quality are not counted.
    samples
        The samples to keep, in this order. Columns named here are samples, whatever they hold.
    region
        `CONTIG` or `CONTIG:START-END`, or several of them. A file's index is used.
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
        A folder for the store that large text is streamed into. Workers must be able to use it.
        By default it is a temporary folder, removed when Python exits.
        It may be at a URL.
    storage_options
        For fsspec. They apply to the protocol of the first URL, or to those that they name:
        `{"s3": {"anon": True}}`.
    """
    return read_files(**locals())


@noting()
def read_files(
    paths: Location | Sequence[Location],
    scratch: Location | Remote | None = None,
    storage_options: StorageOptions | None = None,
    **settings: Any,
) -> "xr.Dataset":
    """`read`: in place if it is a store, in memory if it fits, and otherwise in a new store."""
    given = as_list(paths)
    storage = by_protocol(storage_options, *given, settings.get("depth"), scratch)
    options = make_options(**settings, scratch=scratch, storage_options=storage)
    files = locate_all(given, storage)
    names = [file.name for file in with_depth_files(files, options.depth)]
    folder = partial(shared_folder, scratch, storage)
    with shelving(folder if scratch is None else partial(as_place, scratch, storage)) as shelf:
        source = open_files(files, options, shelf)
        if source.in_place:
            from mabs_dask.io.reading.store.lazy import open_lazily

            return with_notes(open_lazily(source, options, names))
        shelved = shelve(source, options, describe(files), shelf)
        if fits_memory(shelved.n_rows, shelved.like):
            return with_notes(shelved.load(names))
        path = folder() / "data.zarr"
        return open_written(path, shelved.write(path, names))


def open_files(files: Sequence[File], options: Options, shelf: Shelf) -> Source:
    """The input as one matrix, before any selection."""
    name = describe(files)
    if len(files) > 1 and options.depth is not None:
        raise InputError("--depth goes with a single input table")
    if are_alignments(files, options):
        from mabs_dask.io.reading.alignments.opening import read_alignments

        source = read_alignments(files, options, None)
        members = [Member(files[0], source, source)]
    else:
        files = [stage(file, options.scratch) for file in files]
        members = [_member(file, options, len(files) > 1) for file in files]
    for member in members:
        _refuse_idle_flags(member.file, member.source.format, options)
    source = as_one(members, options, shelf)
    if options.absent == "reference" and not source.joined:
        warn(f"{name} lists every site for every sample, so --absent changes nothing")
    if options.depth is not None:
        depth_file = stage(locate(options.depth, options.storage_options), options.scratch)
        depths = _open_depths(depth_file, source, options)
        source = with_depths(source, depths, files[0], depth_file, options, shelf)
    if options.purity is None and options.copy_number is None:
        return source
    from mabs_dask.io.reading.join.tumours import with_tumour_facts

    columns = sample_columns(source.samples, options, name, Counter())
    chosen = source.samples if columns is None else source.samples[columns]
    return with_tumour_facts(source, set(map(str, chosen)), options)


def open_format(file: File, options: Options, depths: bool = False) -> Source:
    """It may hold `depths` alone. Each format's reader is imported only when it is needed."""
    kind = container(file, options)
    if kind in ("zarr", "netcdf", "npy"):
        from mabs_dask.io.reading.arrays.stored import read_netcdf, read_npy, read_zarr

        return {"zarr": read_zarr, "netcdf": read_netcdf, "npy": read_npy}[kind](file, options)
    if kind == "vcf":
        from mabs_dask.io.reading.vcf.counts import read_vcf

        return read_vcf(file, options)
    if kind == "sync":
        from mabs_dask.io.reading.formats.sync import read_sync

        return read_sync(file, options)
    from mabs_dask.io.reading.tables.tools import read_table

    return read_table(file, options, depths)


def with_depth_files(files: Sequence[File], depth: Location | None) -> list[File]:
    return [*files, *([] if depth is None else [locate(depth)])]


def open_written(path: Place, written: Written) -> "xr.Dataset":
    """The store, as a Dataset that tells of the input."""
    from mabs_dask.io.reading.store.lazy import read_place

    return read_place(path).assign_attrs({n: written.attrs[n] for n in ("source", "input_format")})


def _member(file: File, options: Options, among_others: bool) -> Member:
    source = whole = open_format(file, options)
    if among_others and options.regions and source.format in ("vcf", "vcz"):
        whole = open_format(file, replace(options, regions=()))
    return Member(file, source, whole)


def _refuse_idle_flags(file: File, format: str, options: Options) -> None:
    for flag, formats in _ONLY_FOR.items():
        if getattr(options, flag) and format not in (*_MATRICES, *formats):
            raise file.error(f"--{flag} is for plain tables and matrices, not {format}")
    for flag in ("reference", "min_base_quality", "min_mapping_quality"):
        if getattr(options, flag) != getattr(Options, flag) and format not in ("bam", "cram"):
            raise file.error(f"--{flag.replace('_', '-')} is for BAM and CRAM files, not {format}")


def _open_depths(file: File, values: Source, options: Options) -> Source:
    names = tuple(map(str, values.samples)) if values.samples.dtype == object else ()
    settings = replace(options, format=None, percent=False, samples=names, sample_column=())
    depths = open_format(file, settings, depths=True)
    if depths.format not in _MATRICES:
        raise file.error(f"--depth takes a plain table or matrix, not {depths.format}")
    return depths
