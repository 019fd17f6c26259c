"""Build a store beside its destination, and put it in place only when it is whole.

OUT.partial/
    mabs.lock       held while a run lives; it also marks the folder as ours to delete
    checkpoints/    kept after a failure
    run-TOKEN/      the store and the scratch folder. The name is new in each run, because the
                    workers of a killed run may still be writing to the old one
    previous/       the earlier output, for an instant, where folders cannot be swapped
"""

import ctypes
import errno
import fcntl
import json
import os
import re
import secrets
import shutil
import warnings
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path
from types import TracebackType
from typing import Any, Literal, Self

from mabs_dask.errors import InputError, RunError
from mabs_dask.io.redaction import redact
from mabs_dask.io.stores.checkpoint import Checkpoints, has_stages

_LOCK = "mabs.lock"
_RUN = re.compile(r"run-[0-9a-f]{8}")
_NO_SPACE = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
_NO_LOCKS = (errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP)
_AT_FDCWD, _RENAME_EXCHANGE = -100, 2


class WorkArea:
    """A context in which to build the store `output`.

    Write the store at `store`, then call `publish`. `scratch` is a folder for anything else that
    workers must see. Neither outlives the run; only `checkpoints` do, and only after a failure.
    """

    def __init__(
        self,
        output: str | os.PathLike[str],
        *,
        kind: Literal["result", "data", "prediction"],
        inputs: Iterable[str | os.PathLike[str]] = (),
        overwrite: bool = False,
        resume: bool = False,
    ) -> None:
        self.output = _output_path(os.fspath(output))
        self._kind, self._overwrite, self._resume = kind, overwrite, resume
        self._inputs = [os.fspath(source) for source in inputs]
        self._root = self.output.with_name(f"{self.output.name}.partial")
        self._saved = self._root / "checkpoints"
        self._receipt = self._saved / "published"
        self._previous = self._root / "previous"
        self._run = self._root / f"run-{secrets.token_hex(4)}"
        self.store = self._run / "store"
        self.scratch = self._run / "scratch"

    def check(self) -> None:
        """Refuse an output that must not be written. Entering does so too."""
        for source in self._inputs:
            _require_apart(self.output, source)
            _require_apart(self._root, source)
        self._require_replaceable()

    def __enter__(self) -> Self:
        self.check()
        self._lock = _take_lock(self._root, self.output)
        try:
            self._restore_previous()
            self._require_replaceable()  # again: until now, another run could have published
            self._clear(keep_checkpoints=True)
            self.scratch.mkdir(parents=True)
        except BaseException as error:
            self.__exit__(type(error), error, None)
            raise
        return self

    def __exit__(
        self,
        kind: type[BaseException] | None,
        error: BaseException | None,
        traceback: TracebackType | None,
    ) -> None:
        try:
            self._restore_previous()
            self._clear(keep_checkpoints=error is not None and has_stages(self._saved))
            with suppress(OSError):
                # Whatever could not be deleted keeps its mark, so that the next run may clear it.
                if os.listdir(self._root) == [_LOCK]:
                    (self._root / _LOCK).unlink()
        finally:
            os.close(self._lock)
        with suppress(OSError):
            self._root.rmdir()
        if isinstance(error, OSError) and error.errno in _NO_SPACE:
            advice = "; make room and add --resume" if has_stages(self._saved) else ""
            reason = os.strerror(error.errno).lower()
            raise RunError(f"cannot write {self.output}: {reason}{advice}") from error

    def checkpoints(self, identity: dict[str, Any]) -> Checkpoints:
        """The checkpoints of the run whose settings and data `identity` describes."""
        if not (self._resume and has_stages(self._saved)):
            self._discard_checkpoints()
        return Checkpoints(self._saved, identity)

    def publish(self) -> None:
        """Put `store` in the place of the output, whole and at once."""
        self._require_replaceable()
        if has_stages(self._saved):
            self._receipt.write_text(_stamp(self.store))
        if not self.output.exists():
            self.store.rename(self.output)
        elif not _exchange(self.store, self.output):
            self.output.rename(self._previous)
            self.store.rename(self.output)
            self._previous.rename(self.store)

    def _require_replaceable(self) -> None:
        output = self.output
        if not output.exists() or (output.is_dir() and not any(output.iterdir())):
            return
        found = _kind_of(output)
        if found != self._kind:
            what = f"a {found} store, not" if found else "not"
            raise InputError(
                f"{output} exists and is {what} a {self._kind} store, so it is never replaced; "
                "choose another output"
            )
        if not (self._overwrite or (self._resume and self._published_by_killed_run())):
            state = "is already finished" if self._resume else "already exists"
            raise InputError(f"{output} {state}; use --overwrite to replace it")

    def _published_by_killed_run(self) -> bool:
        try:
            return self._receipt.read_text() == _stamp(self.output)
        except OSError:
            return False

    def _restore_previous(self) -> None:
        if self._previous.exists() and not self.output.exists():
            self._previous.rename(self.output)

    def _discard_checkpoints(self) -> None:
        # Renamed first, so that a kill leaves all of them or none.
        with suppress(FileNotFoundError):
            discarded = self._saved.rename(self._root / f"discarded-{secrets.token_hex(4)}")
            shutil.rmtree(discarded, ignore_errors=True)

    def _clear(self, *, keep_checkpoints: bool) -> None:
        for pattern in ("run-*", "discarded-*", self._previous.name):
            for folder in self._root.glob(pattern):
                # Without its root metadata a half-deleted store does not open.
                for metadata in (folder / "zarr.json", folder / "store" / "zarr.json"):
                    with suppress(OSError):
                        metadata.unlink()
                shutil.rmtree(folder, ignore_errors=True)
        if not keep_checkpoints:
            self._discard_checkpoints()


def _output_path(output: str) -> Path:
    name = output.removeprefix("file://")
    if "://" in name:
        raise InputError(
            f"the output must be a local or shared path, not {redact(output)}; "
            "write it there and copy it afterwards"
        )
    path = Path(os.path.realpath(os.path.expanduser(name)))
    if not name or not path.name:
        raise InputError(f"the output needs a name of its own, not {output!r}")
    return path


def _require_apart(target: Path, source: str) -> None:
    """Refuse a `target` that is, holds or lies in `source`, or in any link of an fsspec chain."""
    for link in source.split("::") if "://" in source else [source]:
        name = link.removeprefix("file://").removeprefix("local://")
        if "://" in name:
            continue
        given = Path(name).expanduser().absolute()
        real = Path(os.path.realpath(given))
        # Deleting a symbolic link on the way to an input would lose the input too.
        way = [real, *real.parents, *([] if ".." in given.parts else given.parents)]
        if any(_same(target, step) for step in way):
            relation = "is" if _same(target, real) else "contains"
        elif any(_same(real, parent) for parent in target.parents):
            relation = "is inside"
        else:
            continue
        raise InputError(f"{target} {relation} the input {redact(source)}; choose another output")


def _same(one: Path, other: Path) -> bool:
    try:
        return one.samefile(other)
    except OSError:
        return one == other


def _kind_of(store: Path) -> str | None:
    try:
        return str(json.loads((store / "zarr.json").read_bytes())["attributes"]["mabs_kind"])
    except (OSError, ValueError, LookupError, TypeError):
        return None


def _stamp(store: Path) -> str:
    """What tells this store from any other, and survives a rename."""
    status = (store / "zarr.json").stat()
    return f"{status.st_ino} {status.st_mtime_ns}"


def _take_lock(root: Path, output: Path) -> int:
    """Create and lock the work area. The system drops the lock however this process ends."""
    path = root / _LOCK
    for _ in range(10):
        try:
            root.mkdir(parents=True, exist_ok=True)
            names = os.listdir(root)
            # A task that outlived its run may have made that run's folder again.
            if _LOCK not in names and not all(map(_RUN.fullmatch, names)):
                raise InputError(f"{root} is in the way and is not a work area of mabs; move it")
            lock = os.open(path, os.O_RDWR | os.O_CREAT | os.O_NOFOLLOW, 0o666)
        except OSError as error:
            if isinstance(error, FileNotFoundError) and os.access(root.parent, os.W_OK):
                continue  # a finishing run has just removed the folder
            failure = RunError if error.errno in _NO_SPACE else InputError
            raise failure(f"cannot write {root}: {str(error.strerror).lower()}") from error
        try:
            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except OSError as error:
            if error.errno not in _NO_LOCKS:
                os.close(lock)
                raise InputError(f"another run is writing {output}") from None
            message = f"{root.parent} has no file locks: do not start a second run on {output.name}"
            warnings.warn(message, RuntimeWarning, stacklevel=3)
        # A finishing run deletes the file, and a lock on a deleted file keeps nobody out.
        with suppress(FileNotFoundError):
            if os.path.samestat(os.fstat(lock), path.stat()):
                return lock
        os.close(lock)
    raise InputError(f"cannot create and lock {root}")


def _exchange(one: Path, other: Path) -> bool:
    """Swap two folders in one step, if this system can. NFS and Lustre cannot."""
    renameat2 = getattr(ctypes.CDLL(None), "renameat2", None)
    if renameat2 is None:
        return False
    return bool(renameat2(_AT_FDCWD, bytes(one), _AT_FDCWD, bytes(other), _RENAME_EXCHANGE) == 0)
