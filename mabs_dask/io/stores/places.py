"""Where a store lies: at a `Path`, or at a URL that fsspec can reach."""

import os
import posixpath
import re
import secrets
import time
from collections.abc import Callable, Iterable, Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass, field, replace
from fnmatch import fnmatchcase
from pathlib import Path
from typing import Any, TypeVar

from mabs_dask.errors import InputError
from mabs_dask.io.redaction import redact

T = TypeVar("T")
StorageOptions = Mapping[str, Any]

# Each array or group of Zarr's has one of the first files, and a store's root may have the last.
ZARR_ROOTS = ("zarr.json", ".zgroup", ".zarray", ".zmetadata")
ZARR_METADATA = (*ZARR_ROOTS, ".zattrs")
# Requests in flight when many small objects are copied or deleted, each of which mostly waits.
# S3's client keeps this many connections.
_REQUESTS = 10
# Windows renames nothing that is open, as in a virus scanner or a task's twin. That soon passes.
_RENAME_WAITS = (0.05, 0.2, 0.75, 2.0)
_LINK = re.compile(r"(?:^|(?<=::))([A-Za-z][\w+.-]*)(?=://|::)")


@dataclass(frozen=True, repr=False)
class Remote:
    """A file or a folder at a URL, with those methods of `Path` that stores need.

    Every failure is an `OSError`. Neither that nor `str` and `repr` show a credential.
    """

    url: str
    options: StorageOptions = field(default_factory=dict, compare=False)
    tail: str = ""  # what follows the URL's own path

    def __truediv__(self, name: str) -> "Remote":
        return replace(self, tail=f"{self.tail}/{name}") if name else self

    def __repr__(self) -> str:
        return redact(self.url).rstrip("/") + self.tail

    @property
    def name(self) -> str:
        return posixpath.basename(str(self))

    @property
    def parent(self) -> "Remote":
        """Only of what lies below the URL."""
        return replace(self, tail=self.tail.rpartition("/")[0])

    @contextmanager
    def reached(self) -> Iterator[tuple[Any, str]]:
        """The file system and the path. fsspec gives each thread its own where it must."""
        import fsspec

        try:
            system, path = fsspec.url_to_fs(self.url, **self.options)
            yield system, path.rstrip("/") + self.tail
        except (FileNotFoundError, IsADirectoryError, NotADirectoryError):
            raise FileNotFoundError(f"{self}: no such file, folder or bucket") from None
        except Exception as error:  # each file system has errors of its own
            cause = " ".join(redact(str(error)).split()) or type(error).__name__
            if isinstance(error, NotImplementedError):
                cause = "this kind of URL does not allow it"
            kind = PermissionError if isinstance(error, PermissionError) else OSError
            raise kind(f"{self}: {cause}") from None

    def read_bytes(self, start: int | None = None, end: int | None = None) -> bytes:
        with self.reached() as (system, path):
            try:
                return bytes(system.cat_file(path, start=start, end=end))
            except Exception as error:
                # FTP has one error for an absent file and for a forbidden one.
                if not isinstance(error, OSError) and not system.async_impl and not self.exists():
                    raise FileNotFoundError from None
                raise

    def write_bytes(self, content: bytes) -> None:
        """The file appears whole or not at all."""
        with self.reached() as (system, path):
            if system.async_impl:
                system.pipe_file(path, content)
            else:
                draft = _draft_name(path)
                _make_folder(system, posixpath.dirname(path))
                system.pipe_file(draft, content)
                system.mv(draft, path)

    def copy_to(self, target: "Remote") -> None:
        """Copy a file. An object store does so without sending it here."""
        with self.reached() as (system, path), target.reached() as (_, new):
            if system.async_impl:
                with suppress(NotImplementedError):
                    system.cp_file(path, new)
                    return
        target.write_bytes(self.read_bytes())

    def exists(self) -> bool:
        with suppress(FileNotFoundError), self.reached() as (system, path):
            system.invalidate_cache()
            return bool(system.info(path))
        return False

    def is_zarr(self) -> bool:
        """Whether a Zarr store can be read here.

        To those who may read but not list, S3 calls a missing file forbidden.
        """
        for mark in ZARR_ROOTS:
            with suppress(PermissionError):
                if (self / mark).exists():
                    return True
        return False

    def glob(self, pattern: str) -> list["Remote"]:
        """The folder's own files and folders that match."""
        with suppress(FileNotFoundError), self.reached() as (system, path):
            system.invalidate_cache()
            found = {name.rstrip("/") for name in system.ls(path, detail=False)} - {path}
            names = sorted(map(posixpath.basename, found))
            return [self / name for name in names if fnmatchcase(name, pattern)]
        return []

    def keys(self) -> list[str]:
        """Every file below this folder, by its path from here."""
        with suppress(FileNotFoundError), self.reached() as (system, path):
            system.invalidate_cache()
            found = system.find(path)
            # Some tools make a folder as an empty object whose name ends in a slash.
            return [key for name in found if (key := name[len(path) + 1 :]) and key[-1] != "/"]
        return []

    def unlink(self) -> None:
        """Delete the file, if it is there."""
        with suppress(FileNotFoundError), self.reached() as (system, path):
            if system.async_impl or self.exists():
                system.rm_file(path)

    def remove(self, keys: Iterable[str] | None = None) -> None:
        """Delete these files of the folder, by default all, and the folders left empty."""
        # One by one: fsspec's `rm` would take a `*` or a `[` in a name for a pattern.
        self.each(lambda key: (self / key).unlink(), self.keys() if keys is None else keys)
        with suppress(OSError), self.reached() as (system, path):
            if not system.async_impl:
                for folder, *_ in list(system.walk(path, topdown=False)):
                    with suppress(Exception):  # it is not empty
                        system.rmdir(folder)

    def each(self, act: Callable[[T], object], items: Iterable[T]) -> None:
        """Make many requests: several at a time where the file system is made for that."""
        with self.reached() as (system, _):
            concurrent = system.async_impl
        if not concurrent:
            for item in items:
                act(item)
            return
        pool = ThreadPoolExecutor(_REQUESTS)
        try:
            list(pool.map(act, items))
        finally:
            pool.shutdown(cancel_futures=True)


Place = Path | Remote


def move(folder: Place, target: Place) -> None:
    """`target` must not exist: Windows replaces no folder, not even an empty one."""
    if isinstance(folder, Remote):
        assert isinstance(target, Remote)
        keys = folder.keys()
        folder.each(lambda key: (folder / key).copy_to(target / key), keys)
        folder.remove(keys)
        return
    assert isinstance(target, Path)
    target.parent.mkdir(exist_ok=True)
    _patiently(folder.rename, target)


def write_whole(place: Place, *pieces: Any) -> None:
    """Write these buffers as one file, which appears whole or not at all."""
    if isinstance(place, Remote):
        place.write_bytes(b"".join(pieces))
        return
    with drafting(place) as (draft,), draft.open("wb") as file:
        file.writelines(pieces)


@contextmanager
def drafting(*paths: Path, mode: int = 0o666) -> Iterator[list[Path]]:
    """New, empty files to write. They take the places of `paths` together, unless that fails.

    Each has a name of its own, so that a task may run twice at once.
    """
    # Not after the file's own name, which may be as long as the system allows.
    drafts = [path.with_name(_draft_name(".mabs")) for path in paths]
    with ExitStack() as made:
        for draft in drafts:
            draft.touch(mode, exist_ok=False)
            made.callback(draft.unlink, missing_ok=True)
        yield drafts
        for draft, path in zip(drafts, paths, strict=True):
            _patiently(draft.replace, path)


def flush(path: Path) -> None:
    """Wait until the file is on the disk, for one that must outlast a loss of power."""
    with path.open("ab") as file:
        os.fsync(file.fileno())


def _patiently(rename: Callable[[Path], object], target: Path) -> None:
    for wait in _RENAME_WAITS:
        with suppress(PermissionError):
            rename(target)
            return
        time.sleep(wait)
    rename(target)


def _draft_name(name: str) -> str:
    return f"{name}.{secrets.token_hex(8)}.draft"


def is_draft(name: str) -> bool:
    """Whether this is a file that a writer has not finished."""
    return bool(re.search(r"\.[0-9a-f]{8,}\.draft$", name))


def _make_folder(system: Any, path: str) -> None:
    try:
        system.makedirs(path, exist_ok=True)
    except Exception:  # another task may have made a part of it at that moment
        system.invalidate_cache()
        system.makedirs(path, exist_ok=True)


def is_url(location: object) -> bool:
    """Whether it names something other than a local file."""
    return isinstance(location, str) and "://" in without_local_scheme(location)


def as_place(
    location: str | os.PathLike[str] | Remote, storage_options: StorageOptions | None = None
) -> Place:
    """A URL with the options that are meant for it, or an absolute path."""
    if isinstance(location, Remote):
        return location
    text = os.fspath(location)
    if is_url(text):
        return Remote(text, options_for(text, storage_options))
    return Path(os.path.abspath(os.path.expanduser(without_local_scheme(text))))


def without_local_scheme(text: str) -> str:
    return text.removeprefix("file://").removeprefix("local://")


def by_protocol(options: StorageOptions | None, *locations: object) -> dict[str, Any]:
    """The options under the name of their protocol, as in `{"s3": {"anon": True}}`.

    Those that name none are for the protocol of the first URL among `locations`, so that the keys
    to a bucket are never sent to a web server.
    """
    if not options:
        return {}
    if not isinstance(options, Mapping):
        raise InputError(f"storage_options must be a mapping, not a {type(options).__name__}")
    from fsspec.registry import known_implementations, registry

    protocols = {*known_implementations, *registry}
    named = {
        key: dict(value)
        for key, value in options.items()
        if key in protocols and isinstance(value, Mapping)
    }
    plain = {key: value for key, value in options.items() if key not in named}
    for protocol in next((_protocols(str(x)) for x in locations if is_url(x)), [])[-1:]:
        named[protocol] = plain | named.get(protocol, {})
    return named


def options_for(url: str, options: StorageOptions | None) -> dict[str, Any]:
    """What `fsspec.url_to_fs` takes for this URL."""
    named, protocols = by_protocol(options, url), _protocols(url)
    if len(protocols) == 1:
        return dict(named.get(protocols[0], {}))
    return {protocol: named[protocol] for protocol in protocols if protocol in named}


def _protocols(url: str) -> list[str]:
    """One for each link of a chain, such as `simplecache::s3://bucket/y.zarr`."""
    return _LINK.findall(url)
