"""A work area in an object store, which has no locks and can replace only one object at a time.

That is enough. A store's root holds the metadata of all its arrays, and Zarr has two ways to name a
chunk. The new chunks take the names that the old ones do not have, so both lie in the output side
by side, and writing the root turns it from the old store into the new one.
"""

import hashlib
import json
import re
import secrets
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from itertools import count
from typing import Any

from mabs_dask.errors import InputError, RunError
from mabs_dask.io.stores.local_site import RUN, in_the_way
from mabs_dask.io.stores.places import Remote, is_draft

# A run rewrites its lock this often, in seconds. One that misses five turns is taken for dead.
_BEAT = 3.0
_MISSED_BEATS = 5
_ROOT = "zarr.json"
_OURS = re.compile(rf"{RUN.pattern}|checkpoints|publishing\.json|mabs-\w+\.lock")
_OTHER_NAMING = {"name": "v2", "configuration": {"separator": "."}}


class RemoteSite:
    """Besides what every work area has, `root` holds:

    mabs-TOKEN.lock     rewritten while a run lives
    publishing.json     the old root, the new one and the new chunks, while they are put in place
    """

    def __init__(self, output: Remote) -> None:
        self.output = output
        self.root = replace(output, tail=f"{output.tail}.partial")
        self._lock = self.root / f"mabs-{secrets.token_hex(4)}.lock"
        self._plan = self.root / "publishing.json"
        self._renewed = time.time()

    @contextmanager
    def locked(self) -> Iterator[None]:
        if not all(_OURS.fullmatch(x.name) or is_draft(x.name) for x in self.root.glob("*")):
            raise in_the_way(self.root)
        self._lock.write_bytes(b"0")
        ended = threading.Event()
        heart = threading.Thread(target=self._beat, args=[ended], daemon=True)
        heart.start()
        try:
            self._outlast_others()
            yield
        finally:
            ended.set()
            heart.join()
            with suppress(OSError):
                self.root.remove([self._lock.name])

    def require_lock(self) -> None:
        """A run that was suspended, or cut off, may have been taken for dead."""
        if not self._lock.exists():
            raise RunError(f"another run has taken over {self.output}")

    def _beat(self, ended: threading.Event) -> None:
        for beat in count(1):
            if ended.wait(_BEAT):
                return
            with suppress(OSError):
                if self._lock.exists():
                    self._lock.write_bytes(str(beat).encode())
                    self._renewed = time.time()

    def _outlast_others(self) -> None:
        """Watch the other locks for a sign of life, which needs no clock in common."""
        others = first = self._other_locks()
        for _ in range(2 * _MISSED_BEATS):
            if not others:
                return
            time.sleep(_BEAT / 2)
            others = self._other_locks()
            if others.items() - first.items():
                raise InputError(f"another run is writing {self.output}")
        self.root.remove(others)

    def _other_locks(self) -> dict[str, bytes]:
        locks = {}
        for lock in self.root.glob("*.lock"):
            with suppress(FileNotFoundError):
                if lock != self._lock:
                    locks[lock.name] = lock.read_bytes()
        return locks

    def is_vacant(self) -> bool:
        if not self.output.exists():
            return True
        if (self.output / _ROOT).exists():
            return False
        # A run may have been killed while it put the first store in place.
        planned = set(json.loads(_text(self._plan) or "{}").get("chunks", ()))
        with self.output.reached() as (system, path):
            is_folder = system.isdir(path)
        return is_folder and all(map(is_draft, set(self.output.keys()) - planned))

    def stamp(self, store: Remote) -> str:
        attributes = json.loads((store / _ROOT).read_bytes())["attributes"]
        return hashlib.sha256(json.dumps(attributes).encode()).hexdigest()

    def prepare(self, scratch: Remote) -> None:
        """A folder appears with its first file."""

    def publish(self, store: Remote) -> None:
        root, before = json.loads((store / _ROOT).read_bytes()), _text(self.output / _ROOT)
        old = _arrays(json.loads(before or "{}"))
        renamed = set()
        for name, array in _arrays(root).items():
            if before and name not in old:  # someone may have added it, or dropped the summary
                old[name] = json.loads(_text(self.output / name / _ROOT) or "{}")
            if old.get(name, {}).get("chunk_key_encoding", {}).get("name") == "default":
                array["chunk_key_encoding"] = _OTHER_NAMING
                renamed.add(name)
        targets = {}
        for key in store.keys():  # noqa: SIM118
            if chunk := re.fullmatch(r"([^/]+)/c((/\d+)*)", key):
                other = f"{chunk[1]}/{chunk[2][1:].replace('/', '.') or 0}"
                targets[key] = other if chunk[1] in renamed else key
        after = json.dumps(root, indent=2)
        plan = {"before": before, "after": after, "chunks": [*targets.values()]}
        self._plan.write_bytes(json.dumps(plan).encode())
        store.each(lambda key: self._copy(store / key, self.output / targets[key]), targets)
        self.require_lock()
        (self.output / _ROOT).write_bytes(after.encode())
        self.recover()

    def _copy(self, chunk: Remote, target: Remote) -> None:
        if time.time() - self._renewed > 2 * _BEAT:
            self.require_lock()
        chunk.copy_to(target)

    def recover(self) -> None:
        """Finish a publication whose root was written, and undo one whose root was not."""
        if (text := _text(self._plan)) is None:
            return
        plan, root = json.loads(text), _text(self.output / _ROOT)
        chunks, present = set(plan["chunks"]), self.output.keys()
        if root == plan["after"]:
            arrays = _arrays(json.loads(plan["after"]))
            own = {f"{name}/{_ROOT}": json.dumps(x, indent=2) for name, x in arrays.items()}
            self.output.each(lambda key: (self.output / key).write_bytes(own[key].encode()), own)
            self.output.remove(set(present) - chunks - {_ROOT, *own})
        elif root == plan["before"]:  # else someone has put another store there since
            self.output.remove(key for key in present if key in chunks or is_draft(key))
        self._plan.unlink()

    def clear_runs(self) -> None:
        for folder in self.root.glob("run-*"):
            # Without its root metadata a half-deleted store does not open.
            (folder / "store" / _ROOT).unlink()
            folder.remove()
        drafts = [member.name for member in self.root.glob("*") if is_draft(member.name)]
        self.root.remove(name for name in drafts if not name.startswith(self._lock.name))

    def discard(self, checkpoints: Remote) -> None:
        # The stages go first, so that a kill leaves none without its identity.
        checkpoints.remove(stage.name for stage in checkpoints.glob("*.stage"))
        checkpoints.remove()


def _arrays(root: dict[str, Any]) -> dict[str, Any]:
    return dict((root.get("consolidated_metadata") or {}).get("metadata", {}))


def _text(file: Remote) -> str | None:
    try:
        return file.read_bytes().decode()
    except FileNotFoundError:
        return None
