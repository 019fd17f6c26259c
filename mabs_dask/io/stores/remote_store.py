"""A `Remote` as a Zarr store.

Zarr's own store for fsspec makes no folders, shares one FTP or SSH connection between threads, and
lets errors through that quote a URL with its password.
"""

import asyncio
import posixpath
from collections.abc import AsyncIterator, Iterable
from typing import Any

from zarr.abc.store import ByteRequest, OffsetByteRequest, RangeByteRequest, Store

from mabs_dask.io.stores.places import ZARR_METADATA, Remote


class RemoteStore(Store):
    supports_writes = supports_deletes = supports_listing = True

    def __init__(self, root: Remote, *, read_only: bool = False) -> None:
        super().__init__(read_only=read_only)
        self.root = root

    def with_read_only(self, read_only: bool = False) -> "RemoteStore":
        return RemoteStore(self.root, read_only=read_only)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, RemoteStore) and self.root == other.root

    def __repr__(self) -> str:
        return str(self.root)

    async def get(self, key: str, prototype: Any, byte_range: ByteRequest | None = None) -> Any:
        try:
            content = await asyncio.to_thread((self.root / key).read_bytes, *_span(byte_range))
        except FileNotFoundError:
            return None
        except PermissionError as error:
            # Zarr looks for the metadata of each of its formats. A chunk is never taken for absent.
            if not await asyncio.to_thread(self.root.is_zarr):
                raise
            if posixpath.basename(key) in ZARR_METADATA:
                return None
            raise PermissionError(
                f"{error}; if that chunk was never written, reading needs leave to list the bucket"
            ) from None
        return prototype.buffer.from_bytes(content)

    async def get_partial_values(
        self, prototype: Any, key_ranges: Iterable[tuple[str, ByteRequest | None]]
    ) -> Any:
        return await asyncio.gather(*(self.get(key, prototype, span) for key, span in key_ranges))

    async def exists(self, key: str) -> bool:
        return await asyncio.to_thread((self.root / key).exists)

    async def set(self, key: str, value: Any) -> None:
        self._check_writable()
        await asyncio.to_thread((self.root / key).write_bytes, value.to_bytes())

    async def delete(self, key: str) -> None:
        self._check_writable()
        await asyncio.to_thread((self.root / key).unlink)

    def list(self) -> AsyncIterator[str]:
        return self.list_prefix("")

    async def list_prefix(self, prefix: str) -> AsyncIterator[str]:
        folder = prefix.strip("/")
        for key in await asyncio.to_thread((self.root / folder).keys):
            yield f"{folder}/{key}".lstrip("/")

    async def list_dir(self, prefix: str) -> AsyncIterator[str]:
        for member in await asyncio.to_thread((self.root / prefix.strip("/")).glob, "*"):
            yield member.name


def _span(request: ByteRequest | None) -> tuple[int | None, int | None]:
    if request is None:
        return None, None
    if isinstance(request, RangeByteRequest):
        return request.start, request.end
    return request.offset if isinstance(request, OffsetByteRequest) else -request.suffix, None
