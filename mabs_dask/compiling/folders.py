"""Named entries on disk, in whichever folder can be written. No failure here stops a run."""

import hashlib
import os
import stat
import sys
import tempfile
import uuid
from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path

from numba import config

from mabs_dask.compiling.sources import PACKAGE

# One version on one kind of CPU takes a few megabytes.
MAX_BYTES = 100 * 10**6
_SUFFIX = ".code"
_DIGEST_BYTES = hashlib.sha256().digest_size


def load(name: str) -> bytes | None:
    """The entry, from the first folder that has it undamaged."""
    for folder in _folders():
        path = folder / f"{name}{_SUFFIX}"
        with suppress(OSError):
            stored = path.read_bytes()
            content = stored[_DIGEST_BYTES:]
            if hashlib.sha256(content).digest() == stored[:_DIGEST_BYTES]:
                with suppress(OSError):
                    os.utime(path)  # what is in use is pruned last
                return content
    return None


def save(name: str, content: bytes) -> None:
    """Put the entry, whole, in the first folder that takes it."""
    for folder in _folders(create=True):
        draft = folder / f"draft-{uuid.uuid4().hex}{_SUFFIX}"
        try:
            folder.mkdir(parents=True, exist_ok=True)
            _prune_once(folder)
            draft.write_bytes(hashlib.sha256(content).digest() + content)
            os.replace(draft, folder / f"{name}{_SUFFIX}")
            return
        except OSError:
            with suppress(OSError):
                draft.unlink()


@cache
def _prune_once(folder: Path) -> None:
    """Delete what was used longest ago, down to `MAX_BYTES`."""
    entries = []
    for path in folder.glob(f"*{_SUFFIX}"):
        with suppress(OSError):  # another process may be pruning too
            status = path.stat()
            entries.append((status.st_mtime_ns, status.st_size, path))
    total = 0
    for _, size, path in sorted(entries, reverse=True):
        total += size
        if total > MAX_BYTES:
            with suppress(OSError):
                path.unlink()


def _folders(create: bool = False) -> Iterator[Path]:
    """Numba's own order of places, and then the temporary folder."""
    if chosen := config.CACHE_DIR:  # type: ignore[attr-defined]
        yield Path(chosen, "mabs-dask")
    yield PACKAGE / "__pycache__" / "compiled"
    if (home := _user_cache()).is_absolute():
        yield home / "mabs-dask"
    if private := _private_temporary(create):
        yield private


def _user_cache() -> Path:
    """Not absolute for a user without a home."""
    variable = "LOCALAPPDATA" if sys.platform == "win32" else "XDG_CACHE_HOME"
    usual = "~/Library/Caches" if sys.platform == "darwin" else "~/.cache"
    return Path(os.environ.get(variable) or os.path.expanduser(usual))


def _private_temporary(create: bool) -> Path | None:
    """Loading an entry runs it, so a folder that another user could have filled is passed over."""
    if not hasattr(os, "getuid"):
        return None
    user = os.getuid()
    try:
        folder = Path(tempfile.gettempdir(), f"mabs-dask-{user}")
        if create:
            folder.mkdir(mode=0o700, exist_ok=True)
        status = folder.lstat()
    except OSError:
        return None
    ours = status.st_uid == user and not status.st_mode & 0o077
    return folder if ours and stat.S_ISDIR(status.st_mode) else None
