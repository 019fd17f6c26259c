import os
import signal
from pathlib import Path

import dask
import dask.array as da
import distributed
import psutil
import pytest
from threadpoolctl import threadpool_info

from mabs_dask import InputError, RunError, open_cluster
from mabs_dask.cli._running import running
from mabs_dask.cluster import check_visible, visibility
from tests.cluster.helpers import hosts_of_cluster

ONE_WORKER = {"type": "local", "n_workers": 1, "threads_per_worker": 2}


@pytest.mark.parametrize("tls", [False, True])
def test_a_local_cluster_is_active_on_loopback_and_then_gone(tls):
    with open_cluster(ONE_WORKER | {"security": tls, "dashboard_address": ":0"}) as client:
        (worker,) = client.run(os.getpid).values()
        pids = da.zeros(2, chunks=1).map_blocks(lambda block: block + os.getpid()).compute()
        assert set(pids) == {worker}
        assert client.scheduler.address.startswith("tls://" if tls else "tcp://")
        assert hosts_of_cluster(client) == {"127.0.0.1"}
        assert {pool["num_threads"] for pool in client.submit(threadpool_info).result()} == {1}
    assert not psutil.pid_exists(worker)
    with pytest.raises(ValueError, match="No clients"):
        distributed.default_client()


@pytest.mark.usefixtures("forking")
def test_a_task_that_kills_its_workers_ends_in_advice():
    with (
        pytest.raises(RunError, match=r"1 workers died on the task _exit.*more memory"),
        dask.config.set({"distributed.scheduler.allowed-failures": 0}),
        open_cluster(ONE_WORKER) as client,
    ):
        client.submit(os._exit, 1).result()


@pytest.mark.usefixtures("forking")
def test_a_worker_that_dask_gives_up_on_is_started_again():
    with (
        dask.config.set({"distributed.deploy.lost-worker-timeout": "1ms"}),
        open_cluster(ONE_WORKER) as client,
    ):
        (first,) = client.run(os.getpid).values()
        os.kill(first, signal.SIGKILL)
        assert client.submit(os.getpid).result(timeout=180) != first


@pytest.mark.usefixtures("forking")
def test_workers_that_see_other_files_are_found_out(tmp_path, monkeypatch):
    # Through /proc/self/cwd, one absolute path leads each process to a folder of its own.
    if not Path("/proc/self/cwd").exists():
        pytest.skip("needs Linux's /proc")
    here, there, own = tmp_path / "here", tmp_path / "there", Path("/proc/self/cwd")
    for folder in (here, there):
        (folder / "out").mkdir(parents=True)
    (here / "y.csv").touch()
    with open_cluster(ONE_WORKER) as client:
        monkeypatch.chdir(here)
        client.run(os.chdir, there)
        check_visible(["y.csv", f"file://{here}/y.csv", "missing.csv"], Path("out"))
        with pytest.raises(InputError, match=r"worker at .* cannot read /proc/self/cwd/y.csv"):
            check_visible([str(own / "y.csv")], None)
        with pytest.raises(InputError, match="cannot see /proc/self/cwd/out; use a file system"):
            check_visible([], own / "out")
        monkeypatch.setattr(visibility, "__version__", "99")
        with pytest.raises(InputError, match=r"has mabs-dask .*, not 99"):
            check_visible([], None)
    assert not list(tmp_path.glob("*/out/*"))


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM, signal.SIGHUP])
def test_a_signal_unwinds_and_a_second_does_not_disturb_that(number):
    def elsewhere(*_):
        raise AssertionError("the earlier handler ran")

    def interrupted_twice():
        try:
            signal.raise_signal(number)
        finally:
            signal.raise_signal(number)
            cleaned.append(True)

    cleaned, before = [], signal.signal(number, elsewhere)
    try:
        with pytest.raises(KeyboardInterrupt), running(None, None):
            interrupted_twice()
        assert signal.getsignal(number) is elsewhere
    finally:
        signal.signal(number, before)
    assert cleaned
