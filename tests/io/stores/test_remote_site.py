"""The promises of a work area, where nothing can be locked or renamed."""

import itertools
import os
import pickle
from contextlib import suppress
from functools import cache

import numpy as np
import pytest
import xarray as xr

from mabs_dask import InputError, RunError, open_result
from mabs_dask.io.stores import remote_site
from mabs_dask.io.stores.places import Remote, as_place
from mabs_dask.io.stores.records import load_records
from mabs_dask.io.stores.stamps import stamp
from mabs_dask.io.stores.store import write_dataset
from mabs_dask.io.stores.workarea import WorkArea

pytestmark = pytest.mark.usefixtures("quick_takeover")


def result(values, name):
    """Each value is a chunk, so a stale one shows."""
    variables = {"sources": ("variants", np.array(values)), "scalar": len(values), name: 1}
    return xr.Dataset(variables, attrs=stamp("result") | {"name": name}).chunk(variants=1)


OLD, NEW, NEWER = result([1, 2, 3], "old"), result([4, 0], "new"), result([0, 0, 5], "newer")


RESULTS = {each.name: each for each in (OLD, NEW, NEWER)}


@cache
def files_of(name):
    store = as_place(f"memory://results/{name}")
    write_dataset(RESULTS[name], store)
    return {key: (store / key).read_bytes() for key in store.keys()}  # noqa: SIM118


def area_at(bucket, **settings):
    return WorkArea(bucket / "out.zarr", kind="result", storage_options=bucket.options, **settings)


def write(bucket, dataset, before_publishing=lambda: None, **settings):
    with area_at(bucket, **settings) as area:
        area.checkpoints({}).stage("only", lambda: 1)
        for key, content in files_of(dataset.name).items():
            (area.store / key).write_bytes(content)
        before_publishing()
        area.publish()


def stored(bucket):
    """The output's name if it is one of ours in full, as xarray alone opens it; else None."""
    if "zarr.json" not in bucket.contents("out.zarr"):
        with pytest.raises(InputError, match="not a result"):
            open_result(bucket / "out.zarr", storage_options=bucket.options)
        return None
    found = xr.open_zarr(bucket / "out.zarr", storage_options=bucket.options or None, chunks=None)
    xr.testing.assert_identical(found, RESULTS[found.name])
    return found.name


class Outage:
    """Once armed, it lets `left` changes through and fails all later ones, as after a kill."""

    def __init__(self, monkeypatch):
        self.left = None
        for name in ("write_bytes", "unlink", "copy_to"):
            monkeypatch.setattr(Remote, name, self._failing(getattr(Remote, name)))

    def _failing(self, change):
        def method(*arguments):
            if self.left is not None:
                self.left -= 1
                if self.left < 0:
                    raise OSError("the link is down")
            return change(*arguments)

        return method


@pytest.mark.parametrize("first", [True, False])
@pytest.mark.slow
def test_a_kill_at_any_moment_leaves_one_whole_result(memory, monkeypatch, first):
    outage, seen = Outage(monkeypatch), []
    for moment in itertools.count():
        bucket = type(memory)(memory / str(moment), {})
        if not first:
            write(bucket, OLD)
        with suppress(RunError):
            write(bucket, NEW, lambda n=moment: setattr(outage, "left", n), overwrite=not first)
        finished, outage.left = outage.left >= 0, None
        seen.append(stored(bucket))
        over = not any(key.endswith(".stage") for key in bucket.contents())
        write(bucket, NEWER, resume=True, overwrite=over or not first)
        assert stored(bucket) == "newer"
        # The root, three arrays and five chunks.
        assert len(bucket.contents()) == 9
        if finished:
            break
    assert [name for name, _ in itertools.groupby(seen)] == [None if first else "old", "new"]
    assert moment > 15


def test_a_failed_copy_leaves_the_old_result_as_it_was(s3, monkeypatch):
    write(s3, OLD)
    before, copy, calls = s3.contents("out.zarr"), Remote.copy_to, itertools.count()

    def failing(source, target):
        if next(calls) == 2:
            raise OSError("slow down")
        copy(source, target)

    monkeypatch.setattr(Remote, "copy_to", failing)
    with pytest.raises(RunError, match="slow down; add --resume"):
        write(s3, NEW, overwrite=True)
    assert s3.contents("out.zarr") == before
    opened = open_result(s3 / "out.zarr", storage_options=s3.options)
    write(s3, NEW, overwrite=True, resume=True)
    assert stored(s3) == "new"
    with pytest.raises(InputError, match="has changed since"):
        opened.load()
    with pytest.raises(InputError, match="already exists"):
        write(s3, OLD)


def test_a_store_that_was_put_there_after_a_kill_is_not_undone(memory, monkeypatch):
    outage = Outage(monkeypatch)
    with pytest.raises(RunError):
        write(memory, NEW, lambda: setattr(outage, "left", 3))
    outage.left = None
    assert "out.zarr.partial/publishing.json" in memory.contents()
    write_dataset(OLD, as_place(memory / "out.zarr"))
    with area_at(memory, overwrite=True):
        assert stored(memory) == "old"


def test_a_living_run_keeps_a_second_one_out(s3, monkeypatch):
    monkeypatch.setattr(remote_site, "_BEAT", 0.1)
    monkeypatch.setattr(remote_site, "_MISSED_BEATS", 1000)

    def intrude():
        with pytest.raises(InputError, match="another run is writing"):
            write(s3, OLD, overwrite=True)

    write(s3, NEW, intrude)
    assert stored(s3) == "new"


def test_a_run_that_was_taken_for_dead_touches_nothing(memory):
    with pytest.raises(RunError, match="taken over"):
        write(memory, OLD, lambda: write(memory, NEW), overwrite=True)
    assert stored(memory) == "new"
    assert all(key.startswith("out.zarr/") for key in memory.contents())


@pytest.mark.parametrize("thing", [os.getcwd, eval, np.load, WorkArea])
def test_a_checkpoint_cannot_name_a_function_to_call(thing):
    with pytest.raises(InputError, match="no record of a fit"):
        load_records(pickle.dumps(thing))
