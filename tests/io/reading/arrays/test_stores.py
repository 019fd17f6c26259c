"""Zarr and .npy input, which stays lazy."""

import pickle
import shutil
import threading
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer

import dask
import fsspec
import numpy as np
import pytest
import xarray as xr
import zarr
from dask.blockwise import Blockwise
from numpy.testing import assert_allclose, assert_array_equal

from mabs_dask import RunError, read
from mabs_dask.io.reading import blocks

pytestmark = pytest.mark.filterwarnings("ignore:Consolidated metadata")

DIMS = ("variants", "samples")
Y = np.random.default_rng(0).random((103, 5)).astype(np.float32)


@pytest.fixture(autouse=True)
def small_blocks(monkeypatch):
    monkeypatch.setattr(blocks, "_BLOCK_ROWS", 32)


@pytest.fixture
def labelled():
    return xr.Dataset(
        {"y": (DIMS, Y), "depth": (DIMS, np.arange(1, 516, dtype=np.int16).reshape(103, 5))},
        {
            "variants": np.array([f"v{i}" for i in range(103)], object),
            "samples": np.array(list("abcde"), object),
            "position": ("variants", np.arange(103)),
            "day": ("samples", np.arange(5).astype("M8[D]").astype("M8[ns]")),
        },
    )


def assert_lazy(data):
    """Every variable with rows is a Dask array in the same uniform blocks of whole rows."""
    rows = data.y.chunks[0]
    assert len(set(rows[:-1])) <= 1
    assert rows[-1] <= rows[0]
    assert "variants" not in data.indexes
    for variable in data.variables.values():
        if "variants" in variable.dims:
            assert variable.chunks == (rows, *((size,) for size in variable.shape[1:]))


@pytest.mark.parametrize(
    "layout",
    [
        {"zarr_format": 2, "chunks": (7, 2)},
        {"zarr_format": 2, "chunks": (103, 1), "order": "F"},
        {"zarr_format": 3, "chunks": (8, 5), "shards": (64, 5)},
    ],
)
def test_a_bare_array_in_any_layout(tmp_path, layout):
    zarr.create_array(tmp_path / "y", data=Y, **layout)
    data = read(tmp_path / "y")
    assert_lazy(data)
    (layer,) = data.y.data.dask.layers.values()
    assert isinstance(layer, Blockwise)
    assert data.y.dtype == np.float32
    assert_array_equal(data.y, Y)
    assert_array_equal(read(tmp_path / "y", transpose=True).y, Y.T)


@pytest.mark.parametrize("consolidated", [True, False])
@pytest.mark.parametrize("zarr_format", [2, 3])
def test_a_group_keeps_its_labels(tmp_path, labelled, zarr_format, consolidated):
    labelled.chunk(variants=8).to_zarr(tmp_path, zarr_format=zarr_format, consolidated=consolidated)
    data = read(tmp_path)
    assert_lazy(data)
    assert data.y.chunks[0] == (32, 32, 32, 7)
    for name, variable in labelled.variables.items():
        assert_array_equal(data[name], variable)


def test_opening_reads_no_rows(tmp_path, labelled):
    labelled.to_zarr(tmp_path, zarr_format=3)
    for name in ("y", "depth", "variants", "position"):
        for chunk in (tmp_path / name / "c").rglob("0"):
            if chunk.is_file():
                chunk.write_bytes(b"damaged")
    data = read(tmp_path, samples=["b"])
    with pytest.raises(RunError, match="cannot read rows"):
        data.y.compute()


def test_other_names_and_the_other_orientation(tmp_path, labelled):
    labelled.rename(y="vaf", variants="snp", samples="pool").to_zarr(tmp_path / "renamed")
    labelled.transpose().to_zarr(tmp_path / "turned")
    for name in ("renamed", "turned"):
        data = read(tmp_path / name)
        for variable in ("y", "depth", "variants", "samples"):
            assert_array_equal(data[variable], labelled[variable])


def test_a_group_without_dimension_names(tmp_path):
    group = zarr.create_group(tmp_path)
    group.create_array("y", data=Y)
    group.create_array("depth", data=np.where(Y > 0.5, np.nan, 9))
    group.create_array("samples", shape=5, dtype=str)[:] = list("abcde")
    data = read(tmp_path, samples="e,a")
    assert_array_equal(data.y, Y[:, [4, 0]])
    assert_array_equal(data.depth, np.where(Y > 0.5, 0, 9)[:, [4, 0]])


def test_a_fill_value_of_zero_is_a_value(tmp_path):
    counts = np.array([[0, 1], [2, 0]], np.int16)
    group = zarr.create_group(tmp_path, zarr_format=2)
    group.create_array("y", data=counts, fill_value=0, attributes={"_ARRAY_DIMENSIONS": DIMS})
    assert_array_equal(read(tmp_path).y, counts)


@pytest.mark.parametrize("zarr_format", [2, 3])
@pytest.mark.parametrize(
    "encoding",
    [
        {"dtype": "int16", "scale_factor": 1e-4, "add_offset": 0.5, "_FillValue": -32000},
        {"_FillValue": -999.9},
    ],
)
def test_cf_encodings_agree_with_xarray(tmp_path, zarr_format, encoding):
    data = xr.Dataset({"y": (DIMS, np.where(Y > 0.9, np.nan, Y))})
    data.to_zarr(tmp_path, zarr_format=zarr_format, encoding={"y": encoding})
    assert_allclose(read(tmp_path).y, xr.open_zarr(tmp_path).y, atol=1e-6)


def test_zipped_relative_and_remote_stores(tmp_path, labelled, monkeypatch, refusal):
    labelled.to_zarr(tmp_path / "data.zarr")
    shutil.make_archive(tmp_path / "data", "zip", tmp_path / "data.zarr")
    url = f"memory://{tmp_path.name}/data.zarr"
    fsspec.filesystem("memory").put(str(tmp_path / "data.zarr"), url, recursive=True)
    monkeypatch.chdir(tmp_path)
    opened = [
        read(place) for place in ("data.zarr", "data.zip", url, (tmp_path / "data.zarr").as_uri())
    ]
    monkeypatch.chdir(tmp_path.parent)
    for data in opened:
        assert_array_equal(pickle.loads(pickle.dumps(data.y.data)), Y)
    assert refusal("memory://me:secret@host/absent?token=secret").count("secret") == 0


class Unlisting(SimpleHTTPRequestHandler):
    def list_directory(self, _):
        self.send_error(403)

    def log_message(self, *_):
        pass


@pytest.mark.parametrize("chain", ["", "simplecache::"])
@pytest.mark.parametrize("zarr_format", [2, 3])
def test_a_store_on_a_server_that_forbids_listing(tmp_path, labelled, chain, zarr_format):
    pytest.importorskip("aiohttp")
    labelled["y"] = labelled["y"].where(labelled["position"] > 7)  # a chunk that is not stored
    labelled.chunk(variants=8).to_zarr(tmp_path / "y", zarr_format=zarr_format, consolidated=False)
    with ThreadingHTTPServer(("127.0.0.1", 0), partial(Unlisting, directory=tmp_path)) as server:
        threading.Thread(target=server.serve_forever, args=[0.01], daemon=True).start()
        data = read(f"{chain}http://127.0.0.1:{server.server_port}/y").compute()
        server.shutdown()
    for name in ("y", "depth", "variants", "samples", "position"):
        assert_array_equal(data[name], labelled[name])


def test_stores_that_hold_no_usable_matrix(tmp_path, refusal):
    def store(attributes=None, **members):
        group = zarr.create_group(tmp_path, attributes=attributes, overwrite=True)
        for name, values in members.items():
            group.create_array(name, data=values)
        return tmp_path

    assert "no matrix" in refusal(store())
    assert "shape is (103,)" in refusal(store(y=Y[:, 0]))
    assert "complex" in refusal(store(y=Y * 1j))
    assert "several matrices (a, b)" in refusal(store(a=Y, b=Y))
    assert "depth has shape" in refusal(store(y=Y, depth=Y[1:]))
    assert "upgrade" in refusal(store({"mabs_kind": "data", "format_version": 99}, y=Y))
    assert "a result" in refusal(store({"mabs_kind": "result", "format_version": 1}, weights=Y))
    (tmp_path / "zarr.json").write_text("{")
    assert "cannot be opened" in refusal(tmp_path)


@pytest.mark.parametrize("matrix", [Y, np.asfortranarray(Y), Y.astype(">f8"), Y > 0.5])
def test_npy(tmp_path, matrix):
    np.save(tmp_path / "y.npy", matrix)
    data = read(tmp_path / "y.npy")
    assert_lazy(data)
    assert data.y.dtype in (np.float32, np.float64)
    assert_array_equal(data.y, matrix)


def test_npy_is_not_pickled_with_the_graph(tmp_path):
    np.save(tmp_path / "y.npy", np.ones((64, 5000)))
    np.save(tmp_path / "depth.npy", np.full((64, 5000), 7))
    data = read(tmp_path / "y.npy", depth=tmp_path / "depth.npy", percent=True)
    graph = pickle.dumps((data.y.data, data.depth.data))
    assert len(graph) < 10_000
    assert_allclose(dask.compute(*(array.mean() for array in pickle.loads(graph))), [0.01, 7])


def test_npy_faults(tmp_path, save, refusal):
    path = tmp_path / "y.npy"
    for matrix, words in [(Y[:0], "empty"), (Y[0], "shape"), (Y.astype(object), "objects")]:
        np.save(path, matrix)
        assert words in refusal(path)
    np.save(path, Y)
    assert "truncated" in refusal(save(path.read_bytes()[:-4]))
