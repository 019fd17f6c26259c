"""Rows of a Zarr array, decompressed straight into the result and compressed straight from it.

Zarr decodes a chunk into a buffer of its own and then copies it, which for large chunks costs more
than half as much again as decompressing. Reading is most of a fit, so the plain layout (a local
store, chunks that span all columns, Zstandard or Blosc) takes this shorter way. Every other layout,
and any chunk that is absent or odd, is left to Zarr.
"""

from pathlib import Path
from typing import Any

import numcodecs
import numpy as np
import zarr
from zarr.codecs import BloscCodec, BytesCodec, ZstdCodec

from mabs_dask.io.stores.guards import folder_of, unseen
from mabs_dask.io.stores.places import write_whole

_DECODERS = {
    ZstdCodec: numcodecs.Zstd,
    BloscCodec: numcodecs.Blosc,
    numcodecs.Zstd: numcodecs.Zstd,
    numcodecs.Blosc: numcodecs.Blosc,
}
# Letters and flags shrink well under this, several times as fast as under Zarr's default.
CODEC = BloscCodec(cname="lz4", clevel=5, shuffle="bitshuffle")
_SHUFFLES = {"shuffle": numcodecs.Blosc.SHUFFLE, "bitshuffle": numcodecs.Blosc.BITSHUFFLE}
# Put at the end of a chunk's place beforehand: the decoders accept a chunk that is too short.
_UNWRITTEN = np.frombuffer(b"\x93\x1d\xe7\x5a\xc4\x0b\x7e\xa6", np.uint8)


def read_rows(array: Any, rows: slice) -> np.ndarray:
    """`array[rows]`, for a Zarr array or anything else that can be sliced."""
    start, stop, step = rows.indices(array.shape[0])
    folder = folder_of(array) if isinstance(array, zarr.Array) else None
    decoder = _decoder(array) if isinstance(folder, Path) else None
    height = array.chunks[0] if decoder else 1
    whole = start % height == 0 and (stop % height == 0 or stop == array.shape[0])
    if not isinstance(folder, Path) or decoder is None or step != 1 or stop <= start or not whole:
        return np.asarray(array[rows])

    values = np.empty((-(-(stop - start) // height), *array.chunks), array.dtype)
    for index, place in enumerate(values, start // height):
        if not _decode(folder / array.metadata.encode_chunk_key((index, 0)), decoder, place):
            part = array[index * height : (index + 1) * height]
            place[: len(part)] = part
    return values.reshape(-1, array.shape[1])[: stop - start]


def write_chunk(array: Any, start: int, values: np.ndarray) -> None:
    """Store the chunk that begins at row `start`, whole or not at all.

    `array` is of numbers or text, on a `writable` store, and has chunks that span all columns and
    are compressed with Blosc. The chunk may lie past its end, if it is to be resized later.
    Zarr's own way takes five times as long, most of it in one thread for all tasks.
    """
    height, folder = array.chunks[0], folder_of(array)
    assert folder is not None
    index, offset = divmod(start, height)
    if offset or not min(height, array.shape[0] - start) <= len(values) <= height:
        raise ValueError(f"{len(values)} rows from row {start} are not one chunk")
    is_text = array.dtype.kind in "OT"
    dtype = np.dtype(object) if is_text else array.dtype.newbyteorder("<")
    chunk = np.ascontiguousarray(values, dtype)
    if len(chunk) < height:
        chunk = np.full(array.chunks, array.fill_value, dtype)
        chunk[: len(values)] = values
    settings = array.compressors[0].to_dict()["configuration"]
    encoder = numcodecs.Blosc(settings["cname"], settings["clevel"], _SHUFFLES[settings["shuffle"]])
    packed = encoder.encode(numcodecs.VLenUTF8().encode(chunk) if is_text else chunk)

    # Only within the array's folder, which a worker may not see, or which may have gone.
    if not (folder / "zarr.json").exists():
        raise unseen(folder)
    key = array.metadata.encode_chunk_key((index, *[0] * (array.ndim - 1)))
    if isinstance(folder, Path):
        for inner in reversed(Path(key).parents[:-1]):
            (folder / inner).mkdir(exist_ok=True)
    write_whole(folder / key, packed)


def _decoder(array: Any) -> Any:
    if array.ndim != 2:
        return None
    if array.metadata.zarr_format == 2:
        in_order = array.order == "C"
    else:
        codec = array.serializer
        in_order = type(codec) is BytesCodec and "big" not in str(codec.endian)
    plain = (
        in_order
        and np.little_endian
        and array.dtype.isnative
        and array.dtype.kind in "fiuc"
        and array.shards is None
        and not array.filters
        and len(array.compressors) == 1
        and array.chunks[1] == array.shape[1]
        and array.chunks[0] * array.chunks[1] >= len(_UNWRITTEN)
    )
    kind = _DECODERS.get(type(array.compressors[0])) if plain else None
    return kind() if kind else None


def _decode(path: Path, decoder: Any, place: np.ndarray) -> bool:
    end = place.reshape(-1).view(np.uint8)[-len(_UNWRITTEN) :]
    end[:] = _UNWRITTEN
    try:
        packed = np.fromfile(path, np.uint8)
        # Blosc trusts the length in its header, and would read past the end of a cut file.
        if isinstance(decoder, numcodecs.Blosc) and packed[12:16].view("<u4")[0] != len(packed):
            raise RuntimeError(f"the chunk {path} is cut short or corrupt")
        try:
            decoder.decode(packed, place)
        except (RuntimeError, ValueError):
            return False
    except (OSError, IndexError, ValueError):
        return False
    return not np.array_equal(end, _UNWRITTEN)
