"""Save what each stage of a run returns, so that a killed run can go on from there."""

import hashlib
import json
import os
import pickle
import stat
from collections.abc import Callable, Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeGuard, TypeVar
from urllib.parse import quote

from mabs_dask._version import __version__
from mabs_dask.errors import InputError
from mabs_dask.io.redaction import redact
from mabs_dask.io.stores.places import Place, Remote, StorageOptions, as_place, drafting, flush
from mabs_dask.io.stores.records import load_records

T = TypeVar("T")

_SUFFIX = ".stage"
_DIGEST_BYTES = hashlib.sha256().digest_size
# What fsspec's file systems call the size, the time and the version of a file.
_REMOTE_FACTS = ("size", "mtime", "LastModified", "last_modified", "Last-Modified", "ETag", "etag")


class Checkpoints:
    """The saved stages in `folder`. They belong to one `identity`: the settings and the data."""

    def __init__(
        self,
        folder: Place,
        identity: dict[str, Any],
        require_lock: Callable[[], None] = lambda: None,
    ) -> None:
        self._folder, self._require_lock = folder, require_lock
        if isinstance(folder, Path):
            folder.mkdir(mode=0o700, exist_ok=True)
        text = json.dumps({**identity, "package_version": __version__}, default=_plain)
        record = folder / "identity.json"
        if has_stages(folder):
            if _has_owner(folder):
                _require_private(folder, folder.lstat())
            _require_same(record, json.loads(text))
        else:
            _save(record, text.encode())
        self._usable = {path.name for path in folder.glob(f"*{_SUFFIX}")}

    def stage(self, name: str, compute: Callable[[], T]) -> T:
        """The value that an earlier run saved under `name`; else `compute()`, which is saved."""
        path = self._folder / f"{quote(name, safe='')}{_SUFFIX}"
        if path.name in self._usable and (saved := _read_intact(path)) is not None:
            restored: T = pickle.loads(saved) if _has_owner(path) else load_records(saved)
            return restored
        value = compute()
        payload = pickle.dumps(value, pickle.HIGHEST_PROTOCOL)
        self._require_lock()
        _save(path, hashlib.sha256(payload).digest() + payload)
        self._usable.add(path.name)
        return value


def has_stages(folder: Place) -> bool:
    """Whether `folder` holds anything to resume from."""
    return any(folder.glob(f"*{_SUFFIX}"))


def fingerprint_files(sources: list[str], storage_options: StorageOptions | None = None) -> str:
    """A digest of the names, sizes and times of files, stores and URLs. It reads no data."""
    digest = hashlib.sha256()
    for source in sources:
        place = as_place(source, storage_options)
        facts = _remote_facts(place) if isinstance(place, Remote) else _local_facts(str(place))
        for fact in facts:
            digest.update(repr(fact).encode())
    return digest.hexdigest()


def _local_facts(source: str) -> Iterator[tuple[str, int, int]]:
    path = os.path.realpath(source)
    if os.path.isdir(path):
        for name in sorted(os.listdir(path)):
            child = os.path.join(path, name)
            if os.path.exists(child) and not _leads_back(child):
                yield from _local_facts(child)
    else:
        status = os.stat(path)
        yield path, status.st_size, status.st_mtime_ns


def _leads_back(path: str) -> bool:
    return os.path.islink(path) and Path(path).parent.is_relative_to(os.path.realpath(path))


def _remote_facts(place: Remote) -> Iterator[object]:
    import fsspec

    yield str(place)
    system, path = fsspec.url_to_fs(place.url, **place.options)
    system.invalidate_cache()
    files = {}
    # Each remote file system has errors of its own, and reading will report those that matter.
    with suppress(Exception):
        # To list a web server, fsspec would download every file in search of links.
        if "http" not in system.protocol:
            files = system.find(path, detail=True)
    for name in (path, *(f"{path.rstrip('/')}/{name}" for name in ("zarr.json", ".zmetadata"))):
        with suppress(Exception):
            files[name] = system.info(name)
    for name, info in sorted(files.items()):
        yield redact(name), [str(info.get(fact)) for fact in _REMOTE_FACTS]


def _plain(value: Any) -> Any:
    return value.tolist() if hasattr(value, "tolist") else os.fspath(value)


def _require_same(record: Place, now: dict[str, Any]) -> None:
    advice = "leave out --resume to start again"
    try:
        then = json.loads(record.read_bytes())
    except (FileNotFoundError, ValueError):
        raise InputError(f"cannot resume: {record} is missing or damaged; {advice}") from None
    pairs = {key: (_shown(then.get(key)), _shown(now.get(key))) for key in {**then, **now}}
    differences = [
        f"{key} was {old} and is now {new}" if len(old + new) < 80 else f"{key} has changed"
        for key, (old, new) in pairs.items()
        if old != new
    ]
    if differences:
        raise InputError(redact(f"cannot resume: {', '.join(differences)}; {advice}"))


def _shown(value: Any) -> str:
    return json.dumps(value, sort_keys=True)


def _has_owner(place: Place) -> TypeGuard[Path]:
    """Whether the system tells who could have written it. Windows and object stores do not."""
    return isinstance(place, Path) and hasattr(os, "geteuid")


def _require_private(path: Path, status: os.stat_result) -> None:
    # Unpickling runs code, so nobody else may have been able to write what is loaded.
    if status.st_uid != os.geteuid() or status.st_mode & (stat.S_IWGRP | stat.S_IWOTH):
        raise InputError(
            f"cannot resume: {path} is not yours alone to write; leave out --resume to start again"
        )


def _read_intact(path: Place) -> bytes | None:
    if _has_owner(path):
        with path.open("rb") as file:
            _require_private(path, os.fstat(file.fileno()))
            content = file.read()
    else:
        content = path.read_bytes()
    digest, payload = content[:_DIGEST_BYTES], content[_DIGEST_BYTES:]
    return payload if hashlib.sha256(payload).digest() == digest else None


def _save(path: Place, content: bytes) -> None:
    if isinstance(path, Remote):
        path.write_bytes(content)
        return
    with drafting(path, mode=0o600) as (draft,):
        draft.write_bytes(content)
        flush(draft)
