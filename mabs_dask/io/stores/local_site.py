"""A work area on a disk, where the system locks a file and a folder can be renamed."""

import ctypes
import errno
import os
import re
import secrets
import shutil
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from filelock import lock_descriptor

from mabs_dask.errors import InputError, RunError
from mabs_dask.io.stores.places import move

NO_SPACE = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
RUN = re.compile(r"run-[0-9a-f]{8}")

_LOCK = "mabs.lock"
_NO_LOCKS = (errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP)
_AT_FDCWD, _RENAME_EXCHANGE = -100, 2


class LocalSite:
    """Besides what every work area has, `root` holds:

    mabs.lock       locked while a run lives; it also marks the folder as ours to delete
    previous/       the earlier output, for an instant, where folders cannot be swapped
    """

    def __init__(self, output: Path) -> None:
        self.output = output
        self.root = output.with_name(f"{output.name}.partial")
        self._previous = self.root / "previous"

    @contextmanager
    def locked(self) -> Iterator[None]:
        lock, path = _take_lock(self.root, self.output), self.root / _LOCK
        undeleted = False
        try:
            yield
        finally:
            try:
                # Whatever could not be deleted keeps its mark, so that the next run may clear it.
                if os.listdir(self.root) == [_LOCK]:
                    path.unlink()
            except OSError as error:
                undeleted = isinstance(error, PermissionError)
            os.close(lock)
            with suppress(OSError):
                # Windows deletes no open file: neither ours just now, nor the next run's lock.
                if undeleted:
                    path.unlink()
                self.root.rmdir()

    def require_lock(self) -> None:
        """A lock of the system is never lost."""

    def is_vacant(self) -> bool:
        return not self.output.exists() or (self.output.is_dir() and not any(self.output.iterdir()))

    def stamp(self, store: Path) -> str:
        status = (store / "zarr.json").stat()
        return f"{status.st_ino} {status.st_mtime_ns}"

    def prepare(self, scratch: Path) -> None:
        scratch.mkdir(parents=True)

    def publish(self, store: Path) -> None:
        if not self.output.exists():
            move(store, self.output)
        elif not _exchange(store, self.output):
            move(self.output, self._previous)
            move(store, self.output)
            move(self._previous, store)

    def recover(self) -> None:
        if self._previous.exists() and not self.output.exists():
            move(self._previous, self.output)

    def clear_runs(self) -> None:
        for pattern in ("run-*", "discarded-*", self._previous.name):
            for folder in self.root.glob(pattern):
                # Without its root metadata a half-deleted store does not open.
                for metadata in (folder / "zarr.json", folder / "store" / "zarr.json"):
                    with suppress(OSError):
                        metadata.unlink()
                shutil.rmtree(folder, ignore_errors=True)

    def discard(self, checkpoints: Path) -> None:
        # Renamed first, so that a kill leaves all of them or none.
        discarded = self.root / f"discarded-{secrets.token_hex(4)}"
        with suppress(FileNotFoundError):
            move(checkpoints, discarded)
            shutil.rmtree(discarded, ignore_errors=True)


def in_the_way(root: object) -> InputError:
    return InputError(f"{root} is in the way and is not a work area of mabs; move it")


def _take_lock(root: Path, output: Path) -> int:
    """Create and lock the work area. The system drops the lock however this process ends."""
    path = root / _LOCK
    for _ in range(10):
        try:
            root.mkdir(parents=True, exist_ok=True)
            names = os.listdir(root)
            # A task that outlived its run may have made that run's folder again.
            if _LOCK not in names and not all(map(RUN.fullmatch, names)):
                raise in_the_way(root)
            lock = os.open(path, os.O_RDWR | os.O_CREAT | getattr(os, "O_NOFOLLOW", 0), 0o666)
        except OSError as error:
            if isinstance(error, FileNotFoundError) and os.access(root.parent, os.W_OK):
                continue  # a finishing run has just removed the folder
            failure = RunError if error.errno in NO_SPACE else InputError
            raise failure(f"cannot write {root}: {str(error.strerror).lower()}") from error
        try:
            taken = lock_descriptor(lock, blocking=False)
        except OSError as error:
            if taken := error.errno in _NO_LOCKS:
                advice = f"do not start a second run on {output.name}"
                warnings.warn(f"{root.parent} has no file locks: {advice}", RuntimeWarning, 3)
        if not taken:
            os.close(lock)
            raise InputError(f"another run is writing {output}")
        # A finishing run deletes the file, and a lock on a deleted file keeps nobody out.
        with suppress(FileNotFoundError):
            if os.path.samestat(os.fstat(lock), path.stat()):
                return lock
        os.close(lock)
    raise InputError(f"cannot create and lock {root}")


def _exchange(one: Path, other: Path) -> bool:
    """Swap two folders in one step, if this system can. Only Linux does, and not on NFS."""
    renameat2 = getattr(ctypes.CDLL(None), "renameat2", None) if sys.platform == "linux" else None
    if renameat2 is None:
        return False
    return bool(renameat2(_AT_FDCWD, bytes(one), _AT_FDCWD, bytes(other), _RENAME_EXCHANGE) == 0)
