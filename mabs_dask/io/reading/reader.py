"""`mabs.read`: any input format to the Dataset that a fit takes."""

import os
import secrets
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from itertools import chain
from typing import TYPE_CHECKING, Any, Literal

from mabs_dask.errors import InputError
from mabs_dask.io.reading.blocks import Block, Source, Stored, concatenate
from mabs_dask.io.reading.detection import open_input
from mabs_dask.io.reading.files import File, describe, locate, scratch_folder
from mabs_dask.io.reading.formats.bases import choose_alleles
from mabs_dask.io.reading.notes import noting, warn, with_notes
from mabs_dask.io.reading.options import Location, Options, as_names, parse_region
from mabs_dask.io.reading.parts.shelf import Shelf, shelving
from mabs_dask.io.reading.parts.split import Split, is_small
from mabs_dask.io.reading.parts.storing import shelve, write_shelved
from mabs_dask.io.reading.several import open_several
from mabs_dask.io.reading.staging import stage
from mabs_dask.io.reading.streams.collecting import Written, as_dataset, write_store
from mabs_dask.io.reading.streams.selection import select
from mabs_dask.io.stores.places import Place, Remote, StorageOptions, as_place, by_protocol, is_url

if TYPE_CHECKING:
    import xarray as xr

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
    samples
        The samples to keep, in this order. Columns named here are samples, whatever they hold.
    region
        `CONTIG` or `CONTIG:START-END`, or several of them. A VCF's or BCF's index is used.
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
    folder = partial(shared_folder, scratch, storage)
    with shelving(folder if scratch is None else partial(as_place, scratch, storage)) as shelf:
        opened = open_all(files, options, shelf)
        if isinstance(opened, Stored):
            from mabs_dask.io.reading.arrays.lazy import open_lazily

            return with_notes(open_lazily(opened, options, names))
        if isinstance(opened, Source) or is_small(opened.parts):
            return _collected(select(streamed(opened), options, describe(files)), names, folder)
        shelved = shelve(opened, options, describe(files), shelf())
        if not _is_large(shelved.n_rows, shelved.like):
            return with_notes(as_dataset(shelved.load().arrays(), shelved.origin, names))
        path = folder() / "data.zarr"
        return open_written(path, write_shelved(shelved, path, names))


def _collected(source: Source, names: list[str], folder: Callable[[], Place]) -> "xr.Dataset":
    """In memory, unless it turns out to be large."""
    held: list[Block] = []
    n_rows = 0
    for block in source.blocks:
        held.append(block)
        if _is_large(n_rows := n_rows + len(block), block):
            path = folder() / "data.zarr"
            taken = (held.pop(0) for _ in range(len(held)))
            rest = replace(source, blocks=chain(taken, source.blocks))
            return open_written(path, write_store(rest, path, names))
    return with_notes(as_dataset(concatenate(held).arrays(), source, names))


def _is_large(n_rows: int, like: Block) -> bool:
    return n_rows * (like.y.shape[1] + 10 * len(like.labels)) > IN_MEMORY_CELLS


def open_written(path: Place, written: Written) -> "xr.Dataset":
    """The store, as a Dataset that tells of the input."""
    from mabs_dask.io.reading.arrays.stored import read_place

    return read_place(path).assign_attrs({n: written.attrs[n] for n in ("source", "input_format")})


def shared_folder(scratch: Location | Remote | None, storage: StorageOptions) -> Place:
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


def open_all(
    files: Sequence[File], options: Options, shelf: Callable[[], Shelf]
) -> Source | Stored | Split:
    """The input as one matrix, before any selection."""
    opened = _open_matrix(files, options, shelf)
    if options.purity is None and options.copy_number is None:
        return opened
    from mabs_dask.io.reading.tumours.applying import with_tumour_facts

    return with_tumour_facts(opened, options, describe(files))


def _open_matrix(
    files: Sequence[File], options: Options, shelf: Callable[[], Shelf]
) -> Source | Stored | Split:
    files = [stage(file, options.scratch) for file in files]
    if len(files) > 1:
        if options.depth is not None:
            raise InputError("--depth goes with a single input table")
        opened: Source | Stored | Split = open_several(files, options, _open, shelf)
    else:
        opened = _open(files[0], options)
    if not isinstance(opened, Stored):
        opened = choose_alleles(opened, options)
    if options.absent == "reference" and (isinstance(opened, Stored) or not opened.joined):
        warn(f"{describe(files)} lists every site for every sample, so --absent changes nothing")
    if options.depth is None:
        return opened
    depth = stage(locate(options.depth, options.storage_options), options.scratch)
    return _add_depth(opened, files[0], depth, options)


def in_parts(opened: Stored | Split) -> Split:
    if isinstance(opened, Split):
        return opened
    from mabs_dask.io.reading.arrays.lazy import as_split

    return as_split(opened)


def streamed(opened: Source | Stored | Split) -> Source:
    return opened if isinstance(opened, Source) else in_parts(opened).as_source()


def _open(file: File, options: Options) -> Source | Stored | Split:
    opened = open_input(file, options)
    for flag, formats in _ONLY_FOR.items():
        if getattr(options, flag) and opened.format not in (*_MATRICES, *formats):
            raise file.error(f"--{flag} is for plain tables and matrices, not {opened.format}")
    return opened


def _add_depth(
    opened: Source | Stored | Split, file: File, depth_file: File, options: Options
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
