"""Stores that fail, rather than give zeros, in a process that cannot see them.

Zarr takes a chunk that it cannot find for one of fill values, and makes the folders for a chunk
that it writes. So a worker without the store would read zeros, and write to its own disk. The check
is part of each read and write, which covers workers that join late and results computed later.
"""

import asyncio
import hashlib
import io
import pickle
import posixpath
import socket
import warnings
from collections.abc import AsyncIterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from typing import TYPE_CHECKING, Any

import cloudpickle
import numpy as np
import zarr
from zarr.abc.store import ByteRequest, Store
from zarr.buffer import default_buffer_prototype
from zarr.storage import LocalStore, MemoryStore, StorePath, ZipStore

from mabs_dask.errors import InputError
from mabs_dask.io.redaction import redact
from mabs_dask.io.stores.places import ZARR_METADATA, ZARR_ROOTS, Place, Remote
from mabs_dask.io.stores.remote_store import RemoteStore

if TYPE_CHECKING:
    import dask.array as da

try:
    # Not public, but the stores of fsspec are bound to the event loop that it runs on.
    from zarr.core.sync import sync
except ImportError:

    def sync(coroutine: Any) -> Any:  # type: ignore[misc]
        with ThreadPoolExecutor(1) as pool:  # this thread may have a loop running
            return pool.submit(asyncio.run, coroutine).result()


class Guarded(Store):
    """Believes that a chunk is absent, and writes one, only where the file `witness` is there.

    With a `digest`, that file must also be what it was when the store was opened. This is no
    `WrapperStore`, which would pass on each new way of reading, such as `get_sync`, unchecked.
    """

    supports_writes = supports_deletes = True

    def __init__(self, inner: Store, witness: str, digest: bytes | None = None) -> None:
        super().__init__(read_only=inner.read_only)
        self.inner, self._witness, self._digest = inner, witness, digest

    def with_read_only(self, read_only: bool = False) -> "Guarded":
        return Guarded(self.inner.with_read_only(read_only), self._witness, self._digest)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Guarded) and self.inner == other.inner

    def __repr__(self) -> str:
        return store_name(self.inner)

    async def get(self, key: str, prototype: Any, byte_range: ByteRequest | None = None) -> Any:
        with suppress(FileNotFoundError):
            if (value := await self.inner.get(key, prototype, byte_range)) is not None:
                return value
        await self._require_witness(key)
        return None

    async def get_partial_values(self, prototype: Any, key_ranges: Any) -> Any:
        return await asyncio.gather(*(self.get(key, prototype, span) for key, span in key_ranges))

    async def set(self, key: str, value: Any) -> None:
        await self._require_witness(key)
        await self.inner.set(key, value)

    async def exists(self, key: str) -> bool:
        return await self.inner.exists(key)

    async def delete(self, key: str) -> None:
        await self._require_witness(key)
        await self.inner.delete(key)

    async def delete_dir(self, prefix: str) -> None:
        await self.inner.delete_dir(prefix)

    @property
    def supports_listing(self) -> bool:
        return self.inner.supports_listing

    def list(self) -> AsyncIterator[str]:
        return self.inner.list()

    def list_prefix(self, prefix: str) -> AsyncIterator[str]:
        return self.inner.list_prefix(prefix)

    def list_dir(self, prefix: str) -> AsyncIterator[str]:
        return self.inner.list_dir(prefix)

    async def _require_witness(self, key: str) -> None:
        if posixpath.basename(key) in ZARR_METADATA:
            return
        digest = await _digest(self.inner, self._witness)
        if digest is None:
            raise unseen(self)
        if self._digest not in (None, digest):
            raise InputError(f"{self} is not the store that was opened: it has changed since")


def unseen(store: object) -> InputError:
    return InputError(
        f"a task on {socket.gethostname()} cannot see {store}; it must stay in place, "
        "on a file system or in an object store that all workers share"
    )


def store_name(store: Any) -> str:
    """A store's path or URL, without credentials."""
    if isinstance(store, LocalStore | ZipStore):
        return str((store.root if isinstance(store, LocalStore) else store.path).absolute())
    if hasattr(store, "fs"):
        return redact(store.fs.unstrip_protocol(store.path))
    return "a Zarr store in memory" if isinstance(store, MemoryStore) else redact(str(store))


def folder_of(array: Any) -> Place | None:
    """The folder of a Zarr array's chunks, if they are plain files or objects."""
    store: Any = array.store.inner if isinstance(array.store, Guarded) else array.store
    return store.root / array.path if type(store) in (LocalStore, RemoteStore) else None


def plain_store(place: Place, *, read_only: bool) -> Store:
    if isinstance(place, Remote):
        return RemoteStore(place, read_only=read_only)
    return LocalStore(place.absolute(), read_only=read_only)


def readable(place: Place) -> Store:
    """A store for tasks to read."""
    return guarded_store(plain_store(place, read_only=True))


def writable(place: Place) -> Store:
    """A store for tasks to fill, once this process has created its root."""
    return Guarded(plain_store(place, read_only=False), "zarr.json")


def consolidate(store: Place) -> None:
    """Gather a store's metadata in its root, without which `xarray.open_zarr` warns."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Consolidated metadata is currently not part")
        zarr.consolidate_metadata(writable(store))


def guarded_store(store: Store, path: str = "") -> Store:
    """The same store, for tasks to read the array or the group at `path` from."""
    if isinstance(store, Guarded | MemoryStore):  # the second travels with the task
        return store
    # A worker may run in another folder.
    if type(store) is LocalStore:
        store = LocalStore(store.root.absolute(), read_only=store.read_only)
    elif type(store) is ZipStore and store.read_only and not store.path.is_absolute():
        store = sync(ZipStore.open(store.path.absolute(), mode="r"))
    for witness in (posixpath.join(folder, name) for folder in (path, "") for name in ZARR_ROOTS):
        if digest := sync(_digest(store, witness)):
            return Guarded(store, witness, digest)
    raise InputError(
        f"{store_name(store)} is not there: it was moved, or opened from another folder"
    )


def guarded_node(node: Any) -> Any:
    """The same Zarr array or group, on a guarded store."""
    place = StorePath(guarded_store(node.store, node.path), node.path)
    if isinstance(node, zarr.Group):
        return zarr.Group(zarr.AsyncGroup(node.metadata, place))
    return zarr.Array(zarr.AsyncArray(node.metadata, place))


def guarded_graph(array: "da.Array") -> "da.Array":
    """The same Dask array, with every Zarr store in its graph guarded."""
    import dask.array as da  # slow to import, and converting a VCF can do without
    from dask.highlevelgraph import HighLevelGraph

    graph = array.__dask_graph__()
    assert isinstance(graph, HighLevelGraph)
    layers = {name: _guarded_layer(layer) for name, layer in graph.layers.items()}
    if all(layers[name] is layer for name, layer in graph.layers.items()):
        return array
    guarded = HighLevelGraph(layers, graph.dependencies)
    return da.Array(guarded, array.name, array.chunks, meta=da.utils.meta_from_array(array))


async def _digest(store: Store, key: str) -> bytes | None:
    with suppress(FileNotFoundError):
        if (value := await store.get(key, default_buffer_prototype())) is not None:
            return hashlib.sha256(value.to_bytes()).digest()
    return None


def _guarded_layer(layer: Any) -> Any:
    """Pickling finds a store wherever a worker would: in xarray's wrappers, or in a closure."""
    stream = io.BytesIO()
    finder = _Finder(stream)
    try:
        finder.dump(layer)
    except (TypeError, ValueError, NotImplementedError, RuntimeError, pickle.PicklingError):
        return layer  # so no worker can be sent it either
    parts = finder.parts
    stores = {
        index: guarded_store(part.store, part.path)
        for index, part in enumerate(parts)
        if isinstance(part, StorePath) and not isinstance(part.store, Guarded | MemoryStore)
    }
    if not stores:
        return layer
    for index, store in stores.items():
        parts[index] = StorePath(store, parts[index].path)
    return _Rebuilder(stream.getvalue(), parts).load()


class _Finder(cloudpickle.Pickler):
    """Sets stores aside in `parts`, and with them what is too large or too live to copy."""

    def __init__(self, stream: io.BytesIO) -> None:
        from dask.task_spec import TaskRef

        super().__init__(stream)
        self._set_aside = StorePath, np.ndarray, TaskRef
        self.parts: list[Any] = []
        self._indices: dict[int, int] = {}

    def persistent_id(self, part: Any) -> int | None:
        if not issubclass(type(part), self._set_aside):
            return None
        if id(part) not in self._indices:
            self._indices[id(part)] = len(self.parts)
            self.parts.append(part)
        return self._indices[id(part)]


class _Rebuilder(pickle.Unpickler):
    def __init__(self, pickled: bytes, parts: list[Any]) -> None:
        super().__init__(io.BytesIO(pickled))
        self._parts = parts

    def persistent_load(self, index: int) -> Any:
        return self._parts[index]
