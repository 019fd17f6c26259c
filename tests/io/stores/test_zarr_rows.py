import numcodecs
import numpy as np
import pytest
import zarr
from zarr.codecs import BloscCodec, BytesCodec, TransposeCodec

from mabs_dask.io.stores.guards import writable
from mabs_dask.io.stores.places import as_place
from mabs_dask.io.stores.zarr_rows import CODEC, read_rows, write_chunk

LAYOUTS = {
    "default": {},
    "blosc": {"compressors": BloscCodec()},
    "format 2": {"zarr_format": 2},
    "format 2, blosc": {"zarr_format": 2, "compressors": numcodecs.Blosc()},
    "format 2, by column": {"zarr_format": 2, "order": "F"},
    "format 2, big-endian": {"zarr_format": 2, "dtype": ">f4"},
    "big-endian": {"serializer": BytesCodec(endian="big")},
    "transposed": {"filters": [TransposeCodec(order=(1, 0))]},
    "sharded": {"shards": (20, 6)},
    "split columns": {"chunks": (10, 4)},
    "uncompressed": {"compressors": None},
    "integers": {"dtype": "i2"},
}


def stored(path, **layout):
    settings = {"shape": (45, 6), "chunks": (10, 6), "dtype": "f4", "fill_value": 7} | layout
    array = zarr.create_array(path, name="group/y", **settings)
    values = np.random.default_rng(0).integers(0, 99, array.shape).astype(array.dtype)
    values[10:20] = 7  # a chunk of fill values is not written
    array[:] = values
    return array, values


@pytest.mark.parametrize("layout", LAYOUTS)
def test_rows_equal_what_was_stored(tmp_path, layout):
    array, values = stored(tmp_path, **LAYOUTS[layout])
    for rows in (slice(None), slice(10, 30), slice(40, 50), slice(3, 27), slice(0, 0)):
        np.testing.assert_array_equal(read_rows(array, rows), values[rows])


@pytest.mark.parametrize("layout", ["default", "blosc"])
@pytest.mark.parametrize("damage", ["cut", "empty", "of another size"])
def test_a_damaged_chunk_is_an_error(tmp_path, layout, damage):
    array, _ = stored(tmp_path, **LAYOUTS[layout])
    chunk = tmp_path / "group/y/c/0/0"
    codec = numcodecs.Blosc() if layout == "blosc" else numcodecs.Zstd()
    content = {"cut": chunk.read_bytes()[:-20], "empty": b""}
    chunk.write_bytes(content.get(damage, codec.encode(np.ones(30, "f4"))))
    with pytest.raises((RuntimeError, ValueError, IndexError)):
        read_rows(array, slice(0, 10))


@pytest.mark.parametrize("remote", [False, True])
@pytest.mark.parametrize("codec", [CODEC, BloscCodec(cname="lz4", shuffle="shuffle")])
@pytest.mark.parametrize(("width", "dtype"), [((), bool), ((3,), "f4"), ((1,), "f8"), ((), str)])
def test_zarr_reads_the_chunks_that_were_written(tmp_path, memory, remote, codec, width, dtype):
    place = memory.url if remote else str(tmp_path)
    layout = {"shape": (15, *width), "chunks": (10, *width), "dtype": dtype, "compressors": codec}
    array = zarr.create_array(writable(as_place(place)), name="y", **layout)
    values = np.random.default_rng(0).integers(0, 3, (25, *width)).astype(dtype)
    for start in range(0, 25, 10):
        write_chunk(array, start, values[start : start + 10])
    array.resize(values.shape)
    assert zarr.open_array(f"{place}/y")[:].tolist() == values.tolist()
    for start, rows in [(5, 10), (0, 9), (0, 11)]:
        with pytest.raises(ValueError, match="not one chunk"):
            write_chunk(array, start, values[:rows])
