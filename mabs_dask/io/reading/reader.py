"""`mabs.read`, and the one way of every file: a format gives parts, the join matches them, and the
store takes them."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any, Literal

from mabs_dask.io.reading.blocks import fits_memory
from mabs_dask.io.reading.detection import are_alignments, container, stage
from mabs_dask.io.reading.files import File, as_list, describe, locate, locate_all, shared_folder
from mabs_dask.io.reading.join.depths import with_depths
from mabs_dask.io.reading.join.positions import with_positions
from mabs_dask.io.reading.join.several import Member, as_one
from mabs_dask.io.reading.join.tumours import with_purity_given, with_segments, without_copies
from mabs_dask.io.reading.notes import noting, tell_notes, warn, with_notes
from mabs_dask.io.reading.options import MIN_QUALITY, Location, Options, as_locations, make_options
from mabs_dask.io.reading.shelf import Shelf, shelving
from mabs_dask.io.reading.sites import Sites
from mabs_dask.io.reading.source import Source
from mabs_dask.io.reading.store.dataset import Written
from mabs_dask.io.reading.store.storing import shelve
from mabs_dask.io.stores.places import Place, Remote, StorageOptions, as_place, by_protocol

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr

_MATRICES = ("table", "zarr", "netcdf", "npy")
# The formats that take each of these flags, besides those.
_ONLY_FOR = {"transpose": (), "percent": ("grenedalf", "long")}


def read(
    paths: Location | Sequence[Location],
    *,
    format: str | None = None,
    depth: Location | Sequence[Location] | None = None,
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
        For values, a second table or matrix with their read depths. For calls that have counts,
        the depths of all positions, as `samtools depth` or Freyja write them, in a file for each
        sample: a site that has reads but no call is then an observed 0.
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
    known: Callable[[], Sites] | None = None,
    **settings: Any,
) -> "xr.Dataset":
    """`read`: in place if it is a store, in memory if it fits, and otherwise in a new store.

    `known` gives sites that are to have a row if they have reads, where the input tells that.
    """
    given = as_list(paths)
    storage = by_protocol(storage_options, *given, *as_locations(settings.get("depth")), scratch)
    options = make_options(**settings, scratch=scratch, storage_options=storage)
    files = locate_all(given, storage)
    names = [file.name for file in (*files, *map(locate, options.depth))]
    folder = partial(shared_folder, scratch, storage)
    with shelving(folder if scratch is None else partial(as_place, scratch, storage)) as shelf:
        source = open_files(files, options, shelf, known)
        if source.in_place:
            from mabs_dask.io.reading.store.lazy import open_lazily

            return with_notes(open_lazily(source, options, names))
        shelved = shelve(source, options, describe(files), shelf)
        if fits_memory(shelved.n_rows, shelved.like):
            return with_notes(shelved.load(names))
        path = folder() / "data.zarr"
        return open_written(path, shelved.write(path, names))


def open_files(
    files: Sequence[File], options: Options, shelf: Shelf, known: Callable[[], Sites] | None = None
) -> Source:
    """The input as one matrix, before any selection. All files are opened, and then joined."""
    name = describe(files)
    if are_alignments(files, options):
        from mabs_dask.io.reading.alignments.opening import read_alignments

        source = read_alignments(files, options, known() if known else None)
        members = [Member(files[0], source, source)]
    else:
        files = [stage(file, options.scratch) for file in files]
        if options.complex_values and (len(files) > 1 or options.depth):
            raise files[0].error("complex data is one matrix in one file, without depths")
        members = [_member(file, options, len(files) > 1) for file in files]
    for member in members:
        _refuse_idle_flags(member.file, member.source.format, options)
    positions: list[tuple[File, Source]] = []
    depths: list[Member] = []
    if options.depth and any(_has_counts(member.source) for member in members):
        from mabs_dask.io.reading.tables.beside import read_positions

        positions = [read_positions(location, options) for location in options.depth]
        options = replace(options, absent="reference")
    elif options.depth:
        members, depths = _open_depths(members, options)
    purity, segments = _open_tumour_tables(options)

    source = as_one(members, options, shelf)
    if positions:
        sites = known() if known else None
        source = with_positions(source, positions, sites, options, name, shelf)
    elif options.absent == "reference" and not source.joined:
        warn(f"{name} lists every site for every sample, so --absent changes nothing")
    if depths:
        table = as_one(depths, Options(), shelf)
        source = with_depths(source, table, files[0], depths[0].file, options, shelf)
    if options.copy_number is False:
        source = without_copies(source)
    if purity is not None:
        source = with_purity_given(source, purity, options, name)
    if segments is not None:
        source = with_segments(source, *segments, options, name)
    tell_notes()  # now, since reading the rest may take hours
    return source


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


def read_place(store: Place) -> "xr.Dataset":
    """What `read` gives for a store that this package has written."""
    from mabs_dask.io.reading.arrays.stored import open_own
    from mabs_dask.io.reading.store.lazy import open_lazily

    return open_lazily(open_own(store), Options(), [str(store)])


def open_written(path: Place, written: Written) -> "xr.Dataset":
    """The store, as a Dataset that tells of the input."""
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
    if options.depth and format.startswith(("bam", "cram")):
        raise file.error("alignments have their own depths, and take no --depth")
    for flag in ("reference", "min_base_quality", "min_mapping_quality"):
        if getattr(options, flag) != getattr(Options, flag) and format not in ("bam", "cram"):
            raise file.error(f"--{flag.replace('_', '-')} is for BAM and CRAM files, not {format}")


def _has_counts(source: Source) -> bool:
    if source.alleles > 1 or source.format in ("vcf", "vcz", "ivar", "maf"):
        return True
    return (first := source.first_block()) is not None and first.depth is not None


def _open_depths(members: list[Member], options: Options) -> tuple[list[Member], list[Member]]:
    """The inputs, and the tables of depths that are still to be joined to them."""
    samples = [name for member in members for name in member.source.samples.tolist()]
    names = tuple(dict.fromkeys(name for name in samples if isinstance(name, str)))
    settings = replace(options, format=None, percent=False, samples=names, sample_column=())
    depths = []
    for location in options.depth:
        file = stage(locate(location, options.storage_options), options.scratch)
        source = open_format(file, settings, depths=True)
        if source.format not in _MATRICES:
            raise file.error(f"--depth takes a plain table or matrix, not {source.format}")
        depths.append(Member(file, source, source))
    if len(members) == len(depths) == 1:
        values = members[0].source
        if values.in_place and source.in_place and not source.in_place.labels:
            from mabs_dask.io.reading.arrays.matrix import with_stored_depths

            values = with_stored_depths(values, source, file)
            return [Member(members[0].file, values, values)], []
    return members, depths


def _open_tumour_tables(options: Options) -> tuple[Any, "tuple[File, pd.DataFrame] | None"]:
    if options.purity is None and not options.copy_number:
        return None, None
    from mabs_dask.io.reading.tables.beside import read_purities, read_segments

    purity = None if options.purity is None else read_purities(options)
    return purity, read_segments(options.copy_number, options) if options.copy_number else None
