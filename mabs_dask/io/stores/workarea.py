"""Build a store beside its destination, and put it in place only when it is whole.

OUT.partial/
    checkpoints/    kept after a failure
    run-TOKEN/      the store and the scratch folder. The name is new in each run, because the
                    workers of a killed run may still be writing to the old one
"""

import json
import os
import secrets
from collections.abc import Iterable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager, suppress
from pathlib import Path
from types import TracebackType
from typing import Any, Literal, Protocol, Self

from mabs_dask.errors import InputError, RunError
from mabs_dask.io.redaction import redact
from mabs_dask.io.stores.checkpoint import Checkpoints, has_stages
from mabs_dask.io.stores.local_site import NO_SPACE, LocalSite
from mabs_dask.io.stores.places import (
    Place,
    Remote,
    StorageOptions,
    as_place,
    is_url,
    without_local_scheme,
)
from mabs_dask.io.stores.remote_site import RemoteSite


class Site(Protocol):
    """What differs between a disk and an object store. Its places are all of one kind."""

    output: Any
    root: Any

    def locked(self) -> AbstractContextManager[None]:
        """Keep other runs out. An empty `root` goes with the lock."""

    def require_lock(self) -> None: ...

    def is_vacant(self) -> bool:
        """Whether the output holds nothing to keep."""

    def stamp(self, store: Any) -> str:
        """What tells this store from any other, before and after it is published."""

    def prepare(self, scratch: Any) -> None: ...

    def publish(self, store: Any) -> None: ...

    def recover(self) -> None:
        """Leave the output whole after a publication that was cut short."""

    def clear_runs(self) -> None: ...

    def discard(self, checkpoints: Any) -> None: ...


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
        storage_options: StorageOptions | None = None,
    ) -> None:
        self._site = _site(os.fspath(output), storage_options)
        self._kind, self._overwrite, self._resume = kind, overwrite, resume
        self._inputs = [os.fspath(source) for source in inputs]
        self._saved: Place = self._site.root / "checkpoints"
        self._receipt = self._saved / "published"
        run: Place = self._site.root / f"run-{secrets.token_hex(4)}"
        self.output: Place = self._site.output
        self.store = run / "store"
        self.scratch = run / "scratch"

    def check(self) -> None:
        """Refuse an output that must not be written. Entering does so too."""
        for source in self._inputs:
            _require_apart(self.output, source)
            _require_apart(self._site.root, source)
        with self._refusing():
            self._require_replaceable()

    def __enter__(self) -> Self:
        self.check()
        self._held = ExitStack()
        with self._refusing():
            self._held.enter_context(self._site.locked())
        try:
            self._site.recover()
            self._require_replaceable()  # again: until now, another run could have published
            self._site.clear_runs()
            self._site.prepare(self.scratch)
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
        resumable = error is not None
        # What cannot be cleared now is left to the next run, and must not hide the first error.
        with self._held, suppress(OSError, RunError):
            self._site.require_lock()
            self._site.recover()
            self._site.clear_runs()
            if not (resumable := resumable and has_stages(self._saved)):
                self._site.discard(self._saved)
        if isinstance(error, OSError) and error.errno in NO_SPACE:
            advice = "; make room and add --resume" if resumable else ""
            reason = os.strerror(error.errno).lower()
            raise RunError(f"cannot write {self.output}: {reason}{advice}") from error
        if isinstance(error, OSError) and isinstance(self.output, Remote):
            advice = "; add --resume to go on" if resumable and self._kind == "result" else ""
            raise RunError(f"cannot finish {self.output}: {error}{advice}") from error

    def checkpoints(self, identity: dict[str, Any]) -> Checkpoints:
        """The checkpoints of the run whose settings and data `identity` describes."""
        if not (self._resume and has_stages(self._saved)):
            self._site.discard(self._saved)
        return Checkpoints(self._saved, identity, self._site.require_lock)

    def publish(self) -> None:
        """Put `store` in the place of the output, whole and at once."""
        self._site.require_lock()
        self._require_replaceable()
        if has_stages(self._saved):
            self._receipt.write_bytes(self._site.stamp(self.store).encode())
        self._site.publish(self.store)

    @contextmanager
    def _refusing(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            raise InputError(f"cannot write {self.output}: {error.strerror or error}") from None

    def _require_replaceable(self) -> None:
        if self._site.is_vacant():
            return
        found = _kind_of(self.output)
        if found != self._kind:
            what = f"a {found} store, not" if found else "not"
            raise InputError(
                f"{self.output} exists and is {what} a {self._kind} store, so it is never "
                "replaced; choose another output"
            )
        if not (self._overwrite or (self._resume and self._published_by_killed_run())):
            state = "is already finished" if self._resume else "already exists"
            raise InputError(f"{self.output} {state}; use --overwrite to replace it")

    def _published_by_killed_run(self) -> bool:
        try:
            return self._receipt.read_bytes().decode() == self._site.stamp(self.output)
        except OSError:
            return False


def _site(output: str, storage_options: StorageOptions | None) -> Site:
    place = as_place(output, storage_options)
    if isinstance(place, Path):
        # Not `place` itself, in which a ".." after a symbolic link is already gone.
        path = Path(os.path.realpath(os.path.expanduser(without_local_scheme(output))))
        if without_local_scheme(output) and path.name:
            return LocalSite(path)
    elif "cache::" in output:
        raise InputError(f"the output cannot lie behind a cache, as {place} does")
    elif output.startswith(("http://", "https://")):
        raise InputError(f"cannot write {place}: a web server can only be read")
    elif "/" in _path_of(place).rstrip("/"):  # a bucket has nothing beside it to work in
        return RemoteSite(place)
    raise InputError(f"the output needs a name of its own, not {redact(output)!r}")


def _path_of(place: Remote) -> str:
    try:
        with place.reached() as (_, path):
            return path
    except OSError as error:
        raise InputError(f"cannot write {error}") from None


def _require_apart(target: Place, source: str) -> None:
    """Refuse a `target` that is, holds or lies in `source`, or in any link of an fsspec chain."""
    for link in source.split("::") if "://" in source else [source]:
        if isinstance(target, Remote):
            relation = _remote_relation(target, link) if is_url(link) else None
        else:
            relation = None if is_url(link) else _local_relation(target, link)
        if relation:
            shown = redact(source)
            raise InputError(f"{target} {relation} the input {shown}; choose another output")


def _remote_relation(target: Remote, url: str) -> str | None:
    # One store has several schemes, as s3 and s3a, so they are not compared.
    ours, theirs = (x.rpartition("://")[2].strip("/") + "/" for x in (str(target), redact(url)))
    if theirs.startswith(ours):
        return "is" if ours == theirs else "contains"
    return "is inside" if ours.startswith(theirs) else None


def _local_relation(target: Path, name: str) -> str | None:
    given = Path(without_local_scheme(name)).expanduser().absolute()
    real = Path(os.path.realpath(given))
    # Deleting a symbolic link on the way to an input would lose the input too.
    way = [real, *real.parents, *([] if ".." in given.parts else given.parents)]
    if any(_same(target, step) for step in way):
        return "is" if _same(target, real) else "contains"
    return "is inside" if any(_same(real, parent) for parent in target.parents) else None


def _same(one: Path, other: Path) -> bool:
    try:
        return one.samefile(other)
    except OSError:
        return one == other


def _kind_of(store: Place) -> str | None:
    try:
        return str(json.loads((store / "zarr.json").read_bytes())["attributes"]["mabs_kind"])
    except (OSError, ValueError, LookupError, TypeError):
        return None
