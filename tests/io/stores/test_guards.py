"""A store that a task cannot see is an error, never zeros."""

import logging
import os
import runpy
import shutil
import sys
import threading

import dask
import dask.array as da
import fsspec
import numpy as np
import pytest
import xarray as xr
import zarr
from distributed import Client, LocalCluster
from numpy.testing import assert_array_equal

import mabs_dask as mabs
from mabs_dask.io.reading.inputs import as_data
from mabs_dask.io.stores import guards
from mabs_dask.io.stores.places import as_place
from mabs_dask.io.stores.store import RowStore, write_dataset
from tests.support import gaussian

pytestmark = pytest.mark.filterwarnings("ignore:Consolidated metadata")

TRUTH = gaussian(0, 600, 5, 2, 0.02)
Y = TRUTH.y.astype(np.float32)
DIMS = ("variants", "samples")


def in_a_closure(place):
    array = zarr.open_array(f"{place}/y", mode="r")
    return da.from_delayed(dask.delayed(lambda: array[:])(), array.shape, array.dtype)


OPENERS = {
    "zarr": lambda place: zarr.open_array(f"{place}/y", mode="r"),
    "zarr group": lambda place: zarr.open_group(place, mode="r"),
    "dask": lambda place: da.from_zarr(f"{place}/y"),
    "dask, inline": lambda place: da.from_zarr(f"{place}/y", inline_array=True),
    "dask, derived": lambda place: (da.from_zarr(f"{place}/y").T.rechunk((2, 70)) + 0).T,
    "closure": in_a_closure,
    "xarray": xr.open_zarr,
    "xarray, no chunks": lambda place: xr.open_zarr(place, chunks=None),
    "xarray, derived": lambda place: xr.open_zarr(place)["y"].drop_encoding() * 1,
    "read": mabs.read,
}


def save(place, values=Y, zarr_format=3):
    encoding = {"y": {"chunks": (100, 5)}}
    data = xr.Dataset({"y": (DIMS, values)})
    data.to_zarr(str(place), mode="w", encoding=encoding, zarr_format=zarr_format)
    return str(place)


@pytest.fixture(scope="module")
def fitted():
    return TRUTH.fit(Y)


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    """One worker, in a process and a folder of its own."""
    with LocalCluster(
        n_workers=1,
        threads_per_worker=1,
        host="127.0.0.1",
        dashboard_address="127.0.0.1:0",
        silence_logs=logging.CRITICAL,
    ) as started:
        with Client(started) as client:
            client.run(os.chdir, tmp_path_factory.mktemp("elsewhere"))
        yield started


@pytest.fixture
def only_here(tmp_path):
    """A URL that no other process can see."""
    yield f"memory://{tmp_path.name}/y.zarr"
    fsspec.filesystem("memory").rm(tmp_path.name, recursive=True)


@pytest.mark.parametrize("opener", OPENERS)
def test_workers_in_another_folder_read_a_relative_store(
    cluster, fitted, tmp_path, monkeypatch, opener
):
    monkeypatch.chdir(tmp_path)
    with Client(cluster):
        sources = mabs.predict(fitted, OPENERS[opener](save("y.zarr"))).compute()
    assert_array_equal(sources, fitted["sources"])


@pytest.mark.parametrize("opener", OPENERS)
def test_workers_that_cannot_see_a_store_say_so(cluster, fitted, only_here, opener):
    data = OPENERS[opener](save(only_here))
    with Client(cluster), pytest.raises(mabs.InputError, match=r"cannot see .*y\.zarr"):
        mabs.predict(fitted, data).compute()


def test_a_path_or_an_output_that_workers_cannot_see_is_refused_at_once(cluster, only_here):
    with Client(cluster):
        with pytest.raises(mabs.InputError, match=r"the worker at .* cannot read memory://"):
            TRUTH.fit(save(only_here))
        with pytest.raises(mabs.InputError, match=r"the worker at .* cannot see memory://"):
            TRUTH.fit(Y, output=f"{only_here}.out")


def test_a_worker_that_joins_late_neither_reads_zeros_nor_writes_elsewhere(cluster, only_here):
    def once_work_waits(client):
        while not client.run_on_scheduler(lambda dask_scheduler: len(dask_scheduler.tasks)):
            threading.Event().wait(0.05)
        cluster.scale(1)

    cluster.scale(0)
    cluster.sync(cluster._correct_state)
    with Client(cluster) as client:
        assert not client.nthreads()
        threading.Thread(target=once_work_waits, args=[client], daemon=True).start()
        with pytest.raises(mabs.InputError, match=r"a task on .* cannot see memory://"):
            TRUTH.fit(save(only_here))
        # Without the check at the start, which a late worker escapes.
        rows = RowStore(as_place(only_here) / "store", (600,))
        write = rows.open({"sources": Y[:0]})
        with pytest.raises(mabs.InputError, match="cannot see"):
            client.submit(write, 0, {"sources": Y}).result()


@pytest.mark.parametrize("zarr_format", [2, 3])
@pytest.mark.parametrize("opener", OPENERS)
def test_an_absent_chunk_is_fill_only_while_its_store_is_there(tmp_path, opener, zarr_format):
    values = Y.copy()
    values[100:200] = np.nan
    place = save(tmp_path / "y.zarr", values, zarr_format)
    assert len([x for x in (tmp_path / "y.zarr/y").rglob("*0") if x.is_file()]) == 5
    lazy = as_data(OPENERS[opener](place))["y"]
    assert_array_equal(lazy, values)
    shutil.move(place, tmp_path / "moved")
    with pytest.raises(mabs.InputError, match="cannot see"):
        lazy.compute()


def test_the_depths_and_the_labels_are_guarded_too(tmp_path):
    zarr.create_array(tmp_path / "depth", data=np.full(Y.shape, 9))
    zarr.create_array(tmp_path / "position", data=np.arange(600))
    coords = {"position": ("variants", da.from_zarr(tmp_path / "position"))}
    y = xr.DataArray(da.from_array(Y), coords, DIMS)
    data = as_data(y, depth=da.from_zarr(tmp_path / "depth"))
    for name in ("depth", "position"):
        shutil.rmtree(tmp_path / name)
        with pytest.raises(mabs.InputError, match=f"cannot see .*{name}"):
            data[name].variable.compute()


def test_a_relative_store_is_not_looked_for_in_a_later_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    opened = OPENERS["zarr"](save("y.zarr"))
    monkeypatch.chdir(tmp_path.parent)
    for array in (opened, da.from_array(opened)):
        with pytest.raises(mabs.InputError, match="opened from another folder"):
            as_data(array)


def test_a_store_that_was_replaced_is_not_read_as_fill(tmp_path):
    lazy = mabs.read(save(tmp_path / "y.zarr"))["y"]
    save(tmp_path / "y.zarr", Y[:100])
    with pytest.raises(mabs.InputError, match="has changed"):
        lazy.compute()


@pytest.mark.parametrize("remote", [False, True])
def test_a_late_task_spoils_no_later_pass_and_leaves_nothing_behind(tmp_path, remote):
    run = as_place(f"memory://{tmp_path.name}" if remote else tmp_path)
    rows = RowStore(run / "store", (600,))
    first = rows.open({"sources": Y[:0]})
    second = rows.open({"sources": Y[:0]})
    second(0, {"sources": Y})
    rows.reorder(np.arange(5)[::-1])
    first(0, {"sources": Y + 1})
    second(0, {"sources": Y})
    write_dataset(xr.Dataset({"sources": (DIMS, Y)}), run / "store", rows.finish())
    assert_array_equal(zarr.open_array(str(run / "store/sources"), mode="r")[:], Y[:, ::-1])

    run.remove() if remote else shutil.rmtree(run)
    with pytest.raises(mabs.InputError, match="cannot see"):
        second(0, {"sources": Y})
    assert not run.exists()


@pytest.mark.parametrize("shards", [None, (200, 5)])
def test_zarrs_synchronous_pipeline_is_guarded_too(tmp_path, shards):
    if not hasattr(zarr.core.codec_pipeline, "FusedCodecPipeline"):
        pytest.skip("this Zarr has one way to read")
    with zarr.config.set({"codec_pipeline.path": "zarr.core.codec_pipeline.FusedCodecPipeline"}):
        zarr.create_array(tmp_path / "y", data=Y, chunks=(100, 5), shards=shards)
        array = guards.guarded_node(zarr.open_array(tmp_path / "y", mode="r+"))
        assert_array_equal(array[:], Y)
        shutil.rmtree(tmp_path / "y")
        with pytest.raises(mabs.InputError, match="cannot see"):
            array[:]
        with pytest.raises(mabs.InputError, match="cannot see"):
            array[:200] = Y[:200]


def test_stores_are_guarded_without_zarrs_private_loop(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "zarr.core.sync", None)
    guard = runpy.run_path(guards.__file__)["guarded_node"]
    monkeypatch.undo()
    array = guard(OPENERS["zarr"](save(tmp_path / "y.zarr")))
    assert_array_equal(array[:], Y)
    shutil.rmtree(tmp_path / "y.zarr")
    with pytest.raises(mabs.InputError, match="cannot see"):
        array[:]
