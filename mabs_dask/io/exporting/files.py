"""Output files that appear whole or not at all, and never replace what a fit depends on."""

import os
import struct
import zlib
from collections.abc import Callable, Iterable, Iterator, Mapping
from pathlib import Path

import xarray as xr

from mabs_dask.errors import InputError, RunError
from mabs_dask.io.redaction import redact
from mabs_dask.io.stores.places import ZARR_ROOTS, drafting, flush, is_url, without_local_scheme

# Text in pieces, or a function that writes the file it is given.
Content = Iterable[str] | Callable[[Path], None]

# A BGZF block (SAM specification, 4.1) holds at most 64 KiB, even of data that deflate enlarges.
_BGZF_BYTES = 0xFF00
_BGZF_HEADER = b"\x1f\x8b\x08\x04\0\0\0\0\0\xff\x06\0BC\x02\0"


def beside(store: str | os.PathLike[str], ending: str) -> Path:
    """`out` + `ending` next to `out.zarr`, or in the current folder for a URL."""
    location = os.fspath(store)
    if "://" in location:
        path = Path(location.partition("?")[0].rstrip("/").rpartition("/")[2])
    else:
        path = Path(os.path.normpath(location))
        if path.name in ("", ".."):
            path = path.resolve()
    return path.with_name(path.name.removesuffix(".zarr").removesuffix(".nc") + ending)


def local_path(name: str | os.PathLike[str]) -> Path:
    """`Path` would take a URL for a folder named after its scheme."""
    if is_url(name):
        raise InputError(f"{redact(str(name))}: this file must be local; copy it there afterwards")
    return Path(without_local_scheme(os.fspath(name)))


def check_target(path: Path, result: xr.Dataset, overwrite: bool) -> None:
    """Refuse a path that cannot be written, or that holds something to keep."""
    real = Path(os.path.realpath(path))
    for folder in real.parents:
        if any(os.path.exists(folder / mark) for mark in ZARR_ROOTS):
            raise InputError(f"{path} lies inside the Zarr store {folder}: write it elsewhere")
        if folder.exists() and not folder.is_dir():
            raise InputError(f"{path} cannot be written: {folder} is not a folder")
    if not real.exists():
        return
    if not real.is_file():
        raise InputError(f"{path} exists and is not an ordinary file: choose another name")
    if real == Path(os.path.realpath(result.encoding.get("source", ""))):
        raise InputError(f"{path} is the result itself: choose another name")
    if any(_may_be(source, real) for source in result.attrs.get("source", ())):
        raise InputError(f"{path} is an input of this result: choose another name")
    if not overwrite:
        raise InputError(f"{path} exists: pass --overwrite (overwrite=True) to replace it")


def _may_be(source: str, path: Path) -> bool:
    if os.path.exists(source) and path.samefile(source):
        return True
    # The folder that a relative path started from is not recorded, so its name has to decide.
    return not os.path.isabs(source) and "://" not in source and Path(source).name == path.name


def write_files(contents: Mapping[Path, Content], overwrite: bool) -> None:
    """Write each file under a hidden name, and give them their names once all are complete.

    A name ending in `.gz` is compressed in blocks, which gzip reads and tabix can index.
    """
    targets = {path: Path(os.path.realpath(path)) for path in contents}
    at_fault = " and ".join(map(str, contents))
    try:
        for real in targets.values():
            real.parent.mkdir(parents=True, exist_ok=True)
        with drafting(*targets.values()) as drafts:
            for (path, content), draft in zip(contents.items(), drafts, strict=True):
                at_fault = str(path)
                if callable(content):
                    content(draft)
                else:
                    data = (piece.encode(errors="replace") for piece in content)
                    with draft.open("wb") as file:
                        file.writelines(_bgzf(data) if path.suffix.lower() == ".gz" else data)
                flush(draft)
            for path in targets.values():
                if not overwrite and path.exists():
                    raise InputError(f"{path} appeared while it was being written, and was kept")
    except OSError as error:
        raise RunError(f"{at_fault} could not be written: {error.strerror or error}") from error


def _bgzf(pieces: Iterable[bytes]) -> Iterator[bytes]:
    for piece in pieces:
        for start in range(0, len(piece), _BGZF_BYTES):
            yield _bgzf_block(piece[start : start + _BGZF_BYTES])
    yield _bgzf_block(b"")


def _bgzf_block(data: bytes) -> bytes:
    body = zlib.compress(data, wbits=-15) + struct.pack("<II", zlib.crc32(data), len(data))
    return _BGZF_HEADER + struct.pack("<H", len(_BGZF_HEADER) + 1 + len(body)) + body
