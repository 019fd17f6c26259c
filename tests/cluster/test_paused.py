import re
import time
from contextlib import nullcontext

import dask
import pytest
from distributed import Client, get_worker

import mabs_dask as mabs
from mabs_dask.cluster import paused, watching_memory
from tests.cluster.helpers import someone_elses, wait_until

STOOD_STILL = r"stood still .* paused 1 of 1 worker\(s\) for lack of memory .* more memory"
IN_THIS_PROCESS = {"processes": False, "protocol": "tcp://"}


@pytest.fixture(autouse=True)
def little_patience(monkeypatch):
    monkeypatch.setattr(paused, "_LOOK_SECONDS", 0)
    monkeypatch.setattr(paused, "_PATIENCE_SECONDS", 2)


def pause(worker):
    worker.memory_manager.memory_limit = 1
    wait_until(lambda: worker.status.name == "paused", "the worker is paused")


@pytest.mark.usefixtures("forking")
def test_a_fit_on_a_worker_with_too_little_memory_says_so(cli, tmp_path):
    mabs.simulate(500, 4, n_components=2, alphabet="binary", output=tmp_path / "y.zarr")
    (profile := tmp_path / "cluster.yaml").write_text(
        "{type: local, n_workers: 1, memory_limit: 2GB}"
    )
    command = ["fit", tmp_path / "y.zarr", "-o", tmp_path / "out.zarr", "--alphabet", "binary"]
    with dask.config.set({"distributed.worker.memory.pause": 0.01}):
        outcome = cli(*command, "--cluster", profile)
    assert outcome.status == 1
    assert re.match(f"error: .*{STOOD_STILL}", outcome.err.splitlines()[-1])
    assert "of 1.86 GiB" in outcome.err


def test_the_callers_own_client_is_watched_and_keeps_its_other_work():
    with someone_elses(n_workers=1, **IN_THIS_PROCESS) as cluster, Client(cluster) as client:
        pause(worker := cluster.workers[0])
        earlier = client.submit(abs, -1)
        with pytest.raises(mabs.RunError, match=STOOD_STILL), watching_memory():
            dask.delayed(abs)(-2).compute()
        worker.memory_manager.memory_limit = 10**15
        assert earlier.result() == 1


def test_a_paused_worker_may_finish_a_long_task():
    def long_task():
        pause(get_worker())
        time.sleep(5)
        return "done"

    with (
        someone_elses(n_workers=1, **IN_THIS_PROCESS) as cluster,
        Client(cluster),
        watching_memory(),
    ):
        assert dask.delayed(long_task)().compute() == "done"


@pytest.mark.parametrize("changed", [False, True])
def test_the_other_workers_take_over_the_task_of_a_paused_one(monkeypatch, changed):
    """Where Dask has changed its private way to move a task, the wait ends in the usual error."""

    def pause_with_a_task_waiting():
        worker = get_worker()
        wait_until(lambda: worker.state.ready, "a second task has come")
        pause(worker)

    if changed:
        monkeypatch.delattr("distributed.stealing.WorkStealing.move_task_request")
    else:
        monkeypatch.setattr(paused, "_PATIENCE_SECONDS", 60)
    ending = pytest.raises(mabs.RunError, match="stood still") if changed else nullcontext()
    monkeypatch.setattr(paused.logger, "warning", (warnings := []).append)
    with (
        # Dask itself might move the task while the first one runs, though never later.
        dask.config.set({"distributed.scheduler.work-stealing-interval": "1h"}),
        someone_elses(n_workers=2, **IN_THIS_PROCESS) as cluster,
        Client(cluster) as client,
    ):
        first, other = (cluster.workers[index].address for index in range(2))
        running = client.submit(pause_with_a_task_waiting, workers=[first])
        wait_until(lambda: cluster.workers[0].state.executing, "the first task runs")
        with ending, watching_memory():
            where = client.submit(
                lambda: get_worker().address, workers=[first], allow_other_workers=True
            )
            assert where.result() == other
        running.result()
    assert ["paused 1 of 2 worker(s)" in text for text in warnings] == [True]
