"""An input file, local or at a URL, compressed or not, as bytes."""

import atexit
import bz2
import gzip
import lzma
import os
import re
import secrets
import shutil
import stat
import sys
import tempfile
import zipfile
import zlib
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field
from importlib import import_module
from pathlib import Path
from typing import IO, Any, NamedTuple

from mabs_dask.errors import InputError, RunError
from mabs_dask.io.reading.blocks import listing
from mabs_dask.io.reading.options import Location
from mabs_dask.io.redaction import redact
from mabs_dask.io.stores.places import Place, Remote, StorageOptions, as_place, options_for

_OPENERS: dict[bytes, Any] = {b"\x1f\x8b": gzip.open, b"BZh91AY": bz2.open, b"\xfd7zXZ": lzma.open}
# The empty block that ends every bgzip file (SAM specification, section 4.1.2).
_BGZF_END = bytes.fromhex("1f8b08040000000000ff0600424302001b0003000000000000000000")
ZARR_MARKS = ("zarr.json", ".zgroup", ".zarray")
VCF_STARTS = (b"##fileformat=VCF", b"BCF\x02")
ZIP_START = b"PK\x03\x04"
STANDARD_INPUT = "-"
# A request for less takes no less time.
_LEAST_FETCH = 1 << 16


class Version(NamedTuple):
    """What tells a file from another at the same path. Times differ too much between URLs."""

    size: int
    seconds: int = 0


@dataclass(frozen=True)
class File:
    """`location` is an absolute path or a URL; `name` is what messages call it.

    `copy` is a local file that stands in for it, and `member` the input within a zip file.
    """

    location: str
    name: str
    storage_options: Mapping[str, Any] = field(default_factory=dict, repr=False, compare=False)
    copy: str | None = None
    member: str | None = None

    @property
    def local_path(self) -> str | None:
        return self.copy or (None if self.is_url else self.location)

    @property
    def is_url(self) -> bool:
        return "://" in self.location

    @property
    def stem(self) -> str:
        """The name without folders, extension or compression suffix."""
        base = os.path.basename((self.member or self.name).split("?")[0].rstrip("/"))
        return os.path.splitext(re.sub(r"(?i)\.(b?gz|bz2|xz|zip)$", "", base))[0]

    def version(self) -> Version:
        with reaching(self):
            if self.local_path:
                status = os.stat(self.local_path)
                return Version(status.st_size, int(status.st_mtime))
            with open_raw(self, ahead=0) as stream:
                return Version(stream.seek(0, os.SEEK_END))

    def require_version(self, version: Version | None) -> None:
        if self.version() != version:
            raise self.error("it is not the file that was opened: it has changed since")

    def error(self, cause: str, line: int | None = None) -> InputError:
        place = self.name if line is None else f"{self.name}, line {line}"
        return InputError(f"{place}: {cause}")


def locate(given: Location, storage_options: StorageOptions | None = None) -> File:
    if not isinstance(given, str | os.PathLike):
        raise InputError(f"expected a path or URL, not {type(given).__name__}")
    text = os.fspath(given)
    if text == STANDARD_INPUT:
        if sys.stdin is None or sys.stdin.isatty():
            raise InputError("- stands for standard input, but nothing is piped in")
        return File(text, "standard input")
    name = redact(text)
    text = text.removeprefix("file://")
    if "://" in text:
        return File(text, name, options_for(text, storage_options))
    file = File(os.path.abspath(os.path.expanduser(text)), name)
    if not text or not os.path.exists(file.location):
        raise file.error("no such file or folder")
    if not (
        os.path.isfile(file.location) or os.path.isdir(file.location) or is_pipe(file.location)
    ):
        raise file.error("a device cannot be read; save the data to a file first")
    return file


def is_pipe(location: str) -> bool:
    """Whether the content can be read only once."""
    if location == STANDARD_INPUT:
        return True
    return os.path.exists(location) and stat.S_ISFIFO(os.stat(location).st_mode)


def describe(files: Sequence[File]) -> str:
    names = [file.name for file in files]
    return names[0] if len(names) == 1 else listing(short_names(names), 3)


def short_names(paths: Sequence[str]) -> list[str]:
    """Several files go by their last names, since a message cuts long ones short."""
    names = [os.path.basename(path.rstrip("/")) for path in paths]
    return names if len(set(names)) == len(names) else [path[-40:] for path in paths]


def is_zarr_folder(file: File) -> bool:
    if file.copy or file.member:
        return False
    if not file.is_url:
        if not os.path.isdir(file.location):
            return False
        if any(Path(file.location, mark).exists() for mark in ZARR_MARKS):
            return True
        raise file.error("this folder is no Zarr store; name the files in it instead")
    with reaching(file):
        # A server may ignore what is appended to a query, and so seem to have every mark.
        return "?" not in file.location and Remote(file.location, file.storage_options).is_zarr()


@contextmanager
def reaching(file: File) -> Iterator[None]:
    """Turn a failure to reach the file into one line. Each fsspec backend has its own errors."""
    try:
        yield
    except (InputError, RunError):
        raise
    except FileNotFoundError:
        raise file.error("no such file or folder") from None
    except Exception as error:
        cause = getattr(error, "strerror", None) or redact(str(error)) or type(error).__name__
        raise file.error(f"cannot be opened: {' '.join(cause.split())}") from None


@contextmanager
def open_bytes(file: File, ahead: int | None = None) -> Iterator[IO[bytes]]:
    """The content, decompressed. A cut or damaged archive raises `InputError`."""
    with ExitStack() as stack:
        with reaching(file):
            stream = stack.enter_context(open_raw(file, ahead))
            if file.member:
                stream = stack.enter_context(zipfile.ZipFile(stream).open(file.member))
            start = stream.read(16)
            whole = not is_bgzf(start) or _ends_with(stream, _BGZF_END)
            stream.seek(0)
        if not whole:
            raise file.error("the file is truncated: bgzip's end-of-file mark is missing")
        # The fourth byte of a bzip2 file is its block size.
        start = re.sub(rb"^BZh\d", b"BZh9", start)
        for magic, opener in _OPENERS.items():
            if start.startswith(magic):
                stream = stack.enter_context(opener(stream))
        try:
            yield stream
        except EOFError:
            raise file.error("the compressed file is truncated") from None
        except (zlib.error, lzma.LZMAError, zipfile.BadZipFile, OSError) as error:
            if getattr(error, "errno", None):
                raise
            raise file.error(f"the compressed file is damaged ({redact(str(error))})") from None


def first_bytes(file: File, count: int) -> bytes:
    with open_bytes(file, max(count, _LEAST_FETCH)) as stream:
        return stream.read(count)


def raw_start(file: File) -> bytes:
    """The first bytes as they lie on disk."""
    with reaching(file), open_raw(file, ahead=0) as stream:
        start: bytes = stream.read(32)
    return start


def plain_path(file: File, scratch: Location | None) -> str:
    """A local, uncompressed file with this content: the file itself where it is one."""
    if file.local_path and not file.member and raw_start(file) == first_bytes(file, 32):
        return file.local_path
    path = scratch_folder(scratch) / "copy"
    with open_bytes(file) as stream, path.open("wb") as copy:
        shutil.copyfileobj(stream, copy)
    return str(path)


def scratch_folder(scratch: Location | None) -> Path:
    """A new folder under `scratch`, which its owner removes; without one, it goes at exit."""
    if scratch is not None:
        os.makedirs(scratch, exist_ok=True)
        return Path(tempfile.mkdtemp(prefix="input-", dir=scratch)).absolute()
    folder = tempfile.mkdtemp(prefix="mabs-input-")
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    return Path(folder).absolute()


def import_extra(module: str, extra: str, file: File) -> Any:
    """An optional dependency, or the command that installs it."""
    try:
        return import_module(module)
    except ImportError:
        project = Path(__file__).parents[3]
        if (project / "pyproject.toml").exists():
            target = f"{project}[{extra}]"
        else:
            target = _installed_from(extra)
        raise file.error(f"reading it needs {module}; run: pip install '{target}'") from None


def _installed_from(extra: str) -> str:
    import json
    from importlib import metadata

    try:
        origin = json.loads(metadata.distribution("mabs-dask").read_text("direct_url.json") or "")
    except (metadata.PackageNotFoundError, ValueError):
        return f"PATH/TO/mabs-dask[{extra}]"
    prefix = f"{origin['vcs_info']['vcs']}+" if "vcs_info" in origin else ""
    return f"mabs-dask[{extra}] @ {prefix}{redact(origin['url'])}"


def open_raw(file: File, ahead: int | None = None) -> Any:
    """From a URL, `ahead` bytes more than are asked for are fetched; by default, many megabytes."""
    if file.local_path:
        return open(file.local_path, "rb")
    import fsspec

    system, path = fsspec.url_to_fs(file.location, **file.storage_options)
    # The asynchronous ones are those of buckets and web servers, which all take these options.
    if ahead is None or not system.async_impl:
        return system.open(path, "rb")
    return system.open(path, "rb", **({"block_size": ahead} if ahead else {"cache_type": "none"}))


def is_bgzf(start: bytes) -> bool:
    return start[:4] == _BGZF_END[:4] and start[12:14] == b"BC"


def _ends_with(stream: IO[bytes], end: bytes) -> bool:
    stream.seek(max(0, stream.seek(0, os.SEEK_END) - len(end)))
    return stream.read() == end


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


def shared_folder(scratch: Location | Remote | None, storage: StorageOptions) -> Place:
    place = None if scratch is None else as_place(scratch, storage)
    if isinstance(place, Remote):
        return place / f"input-{secrets.token_hex(4)}"
    return scratch_folder(place)
