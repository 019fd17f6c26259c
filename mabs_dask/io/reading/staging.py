"""Making an input readable more than once and from any point, which its readers need."""

import os
import posixpath
import shutil
import sys
import zipfile
import zlib
from dataclasses import replace

from mabs_dask.errors import InputError
from mabs_dask.io.reading.blocks import listing
from mabs_dask.io.reading.files import (
    STANDARD_INPUT,
    VCF_STARTS,
    ZARR_MARKS,
    File,
    is_bgzf,
    is_pipe,
    is_zarr_folder,
    open_raw,
    raw_start,
    reaching,
    scratch_folder,
)
from mabs_dask.io.reading.options import Location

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
    if not raw_start(file).startswith(b"PK\x03\x04"):
        return file
    with reaching(file), open_raw(file) as stream:
        try:
            names = zipfile.ZipFile(stream).namelist()
        except (zipfile.BadZipFile, NotImplementedError, ValueError):
            raise file.error("the workbook or zip file is truncated or damaged") from None
    if "[Content_Types].xml" in names or any(posixpath.basename(n) in ZARR_MARKS for n in names):
        return file
    # Folders, and what macOS adds.
    names = [n for n in names if posixpath.basename(n)[:1] not in "." and "__MACOSX/" not in n]
    if len(names) != 1:
        held = f"{len(names):,} files ({listing(names)})" if names else "no file"
        raise file.error(f"this zip file holds {held}; unpack it, and name the inputs")
    return replace(file, member=names[0])
