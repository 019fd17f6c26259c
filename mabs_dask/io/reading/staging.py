"""Making an input readable more than once and from any point, which its readers need."""

import posixpath
import shutil
import sys
import zipfile
from dataclasses import replace

from mabs_dask.io.reading.blocks import listing
from mabs_dask.io.reading.files import (
    STANDARD_INPUT,
    ZARR_MARKS,
    File,
    is_pipe,
    is_zarr_folder,
    open_raw,
    reaching,
    scratch_folder,
)
from mabs_dask.io.reading.options import Location


def stage(file: File, scratch: Location | None) -> File:
    """Copy what comes only once, and look inside a zip file that holds one input."""
    if is_pipe(file.location):
        file = _copy_pipe(file, scratch)
    elif is_zarr_folder(file):
        return file
    elif file.location.lower().startswith(("http://", "https://")):
        file = _download(file, scratch)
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


def _download(file: File, scratch: Location | None) -> File:
    """A web server need not serve parts of a file, nor say how long it is."""
    import fsspec

    path = str(scratch_folder(scratch) / "copy")
    with reaching(file):
        system, remote = fsspec.url_to_fs(file.location, **file.storage_options)
        system.get_file(remote, path)
    return replace(file, copy=path)


def _look_inside(file: File) -> File:
    with reaching(file), open_raw(file) as stream:
        if stream.read(4) != b"PK\x03\x04":
            return file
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
