"""Making an input readable more than once and from any point, and telling its format."""

import os
import posixpath
import re
import shutil
import sys
import zipfile
import zlib
from collections.abc import Sequence
from dataclasses import replace
from typing import IO

from mabs_dask.errors import InputError
from mabs_dask.io.reading.blocks import listing
from mabs_dask.io.reading.files import (
    STANDARD_INPUT,
    VCF_STARTS,
    ZARR_MARKS,
    ZIP_START,
    File,
    first_bytes,
    is_bgzf,
    is_pipe,
    is_zarr_folder,
    open_raw,
    plain_path,
    raw_start,
    reaching,
    scratch_folder,
)
from mabs_dask.io.reading.options import Location, Options
from mabs_dask.io.reading.text import marked_encoding

_SYNC_LINE = re.compile(r"(^|[\r\n])[^#\s]\S*[ \t]+\d+[ \t]+\S+[ \t]+([\d.]+:){5}[\d.]")
# As far as its first sample: a site, its depth, and a sign and a quality for each read.
_PILEUP_LINE = re.compile(r"[^\t]+\t\d+\t[A-Za-z]\t(\d{1,9})\t([.,*#<>^A-Za-z]\S*|)\t(\S*)")
_PILEUP_LINES = 20
_VCF_COLUMNS = "#CHROM\tPOS\tID\tREF\tALT\tQUAL\tFILTER\tINFO"
_ALIGNMENTS = (b"BAM\x01", b"CRAM\x02", b"CRAM\x03", b"CRAM\x04")
_SAM = "a SAM file; make a BAM file of it with samtools sort, and run samtools index on that"
_UNREADABLE = {
    b"\xd0\xcf\x11\xe0": "an old or encrypted Excel workbook; save it as xlsx or CSV",
    b"\x28\xb5\x2f\xfd": "compressed with Zstandard; unpack it, or use gzip",
    b"PAR1\x15": "a Parquet file; open it in Python and pass the DataFrame to mabs.fit",
    **dict.fromkeys(
        _ALIGNMENTS,
        "a BAM or CRAM file, which is read only as the data, from a folder that has its index",
    ),
    b"@HD\tVN:": _SAM,
    b"@SQ\tSN:": _SAM,
    b"%PDF": "a PDF document",
}
# Enough of a compressed block for the first bytes of its content.
_PEEK_BYTES = 1024


def stage(file: File, scratch: Location | None) -> File:
    """Copy what comes only once, and look inside a zip file that holds one input."""
    if is_pipe(file.location):
        file = _copy_pipe(file, scratch)
    elif is_zarr_folder(file):
        return file
    elif file.location.lower().startswith(("http://", "https://")):
        file = file if _is_read_in_ranges(file) else _download(file, scratch)
    return _look_inside(file)


def _copy_pipe(file: File, scratch: Location | None) -> File:
    path = scratch_folder(scratch) / "copy"
    with path.open("wb") as copy:
        if file.location == STANDARD_INPUT:
            shutil.copyfileobj(sys.stdin.buffer, copy)
        else:
            with open(file.location, "rb") as pipe:
                shutil.copyfileobj(pipe, copy)
    return replace(file, copy=str(path))


def _is_read_in_ranges(file: File) -> bool:
    """Whether it is a bgzipped VCF or a BCF, on a server that gives any part of it."""
    try:
        with reaching(file), open_raw(file, ahead=0) as stream:
            if not is_bgzf(start := stream.read(_PEEK_BYTES)):
                return False
            content = zlib.decompressobj(16 + zlib.MAX_WBITS).decompress(start, _PEEK_BYTES)
            stream.seek(-1, os.SEEK_END)
            return content.startswith(VCF_STARTS) and len(stream.read(1)) == 1
    except InputError:
        return False


def _download(file: File, scratch: Location | None) -> File:
    """A web server need not serve parts of a file, nor say how long it is."""
    import fsspec

    path = str(scratch_folder(scratch) / "copy")
    with reaching(file):
        system, remote = fsspec.url_to_fs(file.location, **file.storage_options)
        system.get_file(remote, path)
    return replace(file, copy=path)


def _look_inside(file: File) -> File:
    if not raw_start(file).startswith(ZIP_START):
        return file
    with reaching(file), open_raw(file) as stream:
        names = _zipped_names(file, stream)
    if "[Content_Types].xml" in names or any(posixpath.basename(n) in ZARR_MARKS for n in names):
        return file
    # Folders, and what macOS adds.
    names = [n for n in names if posixpath.basename(n)[:1] not in "." and "__MACOSX/" not in n]
    if len(names) != 1:
        held = f"{len(names):,} files ({listing(names)})" if names else "no file"
        raise file.error(f"this zip file holds {held}; unpack it, and name the inputs")
    return replace(file, member=names[0])


def _zipped_names(file: File, content: IO[bytes] | str) -> list[str]:
    try:
        with zipfile.ZipFile(content) as archive:
            return archive.namelist()
    except (zipfile.BadZipFile, NotImplementedError, ValueError):
        raise file.error("the workbook or zip file is truncated or damaged") from None


def are_alignments(files: Sequence[File], options: Options) -> bool:
    """Whether they are BAM or CRAM files. One at a URL goes by its name, to spare a download."""

    def holds_them(file: File) -> bool:
        if file.is_url:
            return file.location.partition("?")[0].lower().endswith((".bam", ".cram"))
        return os.path.isfile(file.location) and first_bytes(file, 8).startswith(_ALIGNMENTS)

    others = [file for file in files if not holds_them(file)]
    named = options.format in ("bam", "cram")
    if others and (named or len(others) < len(files)):
        raise others[0].error("this is no BAM or CRAM file, and those are read with no other kind")
    if not (others or named or options.format is None):
        raise files[0].error(f"this is a BAM or CRAM file, not --format {options.format}")
    return not others


def container(file: File, options: Options) -> str:
    """One of zarr, netcdf, npy, vcf, sync, workbook and text; the last two hold tables."""
    if options.format in ("zarr", "vcz") or is_zarr_folder(file):
        if options.format not in (None, "zarr", "vcz"):
            raise file.error(f"this is a Zarr store, not --format {options.format}")
        return "zarr"
    if options.format in ("netcdf", "npy", "vcf", "sync"):
        return options.format
    if options.format is None and first_bytes(file, 256).startswith(VCF_STARTS):
        return "vcf"
    from mabs_dask.io.stores.netcdf import MAGIC  # with xarray, which a VCF can do without

    start = first_bytes(file, 1 << 21)
    if start.startswith(MAGIC):
        return "netcdf"
    for magic, what in _UNREADABLE.items():
        if start.startswith(magic):
            raise file.error(f"this is {what}")
    if start.startswith(ZIP_START):
        names = _zipped_names(file, plain_path(file, options.scratch))
        return "workbook" if "xl/workbook.xml" in names else "zarr"
    if options.format is None:
        text = start.decode(marked_encoding(start[:256]) or "latin-1", errors="replace")
        if start.startswith(b"\x93NUMPY"):
            return "npy"
        if text.lstrip().startswith("##fileformat=VCF") or _VCF_COLUMNS in text:
            return "vcf"
        if _SYNC_LINE.search(text):
            return "sync"
        if _is_pileup(text):
            raise file.error(
                "this is the text of samtools mpileup; give the BAM or CRAM files themselves, "
                "with --reference"
            )
    return "text"


def _is_pileup(text: str) -> bool:
    """By its first lines. The last of `text` may be cut short."""
    lines = text.splitlines()
    found = [_PILEUP_LINE.match(line) for line in lines[:-1][:_PILEUP_LINES] or lines]
    return bool(found) and all(
        each and (len(each[3]) == int(each[1]) or each.group(1, 3) == ("0", "*")) for each in found
    )
