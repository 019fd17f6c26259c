import socket
from importlib import import_module

import dask.array as da
import pytest
from distributed import Client, default_client
from threadpoolctl import threadpool_info, threadpool_limits

from mabs_dask import InputError, RunError, open_cluster
from mabs_dask.cluster.security import on_disk
from tests.cluster.helpers import someone_elses


def use_two_blas_threads():
    import_module("scipy.linalg")
    threadpool_limits(2)


def blas_threads(client):
    pools = client.submit(threadpool_info, pure=False).result()
    return max(pool["num_threads"] for pool in pools)


@pytest.mark.usefixtures("forking")
def test_a_tls_scheduler_is_joined_and_left_as_it_was(tmp_path):
    with (
        on_disk(tmp_path) as security,
        someone_elses(n_workers=1, security=security) as cluster,
        Client(cluster, set_as_default=False) as owner,
    ):
        owner.write_scheduler_file(tmp_path / "scheduler.json")
        owner.run(use_two_blas_threads)
        before = blas_threads(owner)
        keys = ("tls_ca_file", "tls_client_cert", "tls_client_key")
        profile = {"type": "existing", **{key: getattr(security, key) for key in keys}}
        for place in (
            {"address": cluster.scheduler_address},
            {"scheduler_file": str(tmp_path / "scheduler.json")},
        ):
            with open_cluster(profile | place) as client:
                assert da.ones(4, chunks=2).sum().compute() == 4
                assert blas_threads(client) == 1
            assert blas_threads(owner) == before == 2


def test_a_scheduler_without_workers_times_out_at_the_start_or_at_work():
    with someone_elses(n_workers=0) as cluster:
        profile = {"type": "existing", "address": cluster.scheduler_address, "timeout": "3s"}
        with pytest.raises(RunError, match=r"0 of 1 worker\(s\) came within 3s\nStart workers"):
            open_cluster(profile).__enter__()
        with (
            pytest.raises(RunError, match="no worker for 3s"),
            open_cluster(profile | {"wait_for_workers": 0}),
        ):
            da.ones(4).sum().compute()


def test_a_scheduler_that_is_not_there_is_named(tmp_path):
    profile = {"type": "existing", "timeout": "0.5s"}
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{deaf.getsockname()[1]}"
        with pytest.raises(RunError, match=f"cannot reach the scheduler at {address}"):
            open_cluster(profile | {"address": address}).__enter__()
    with pytest.raises(RunError, match="the file did not appear"):
        open_cluster(profile | {"scheduler_file": str(tmp_path / "none.json")}).__enter__()
    with pytest.raises(InputError, match="cannot use the scheduler"):
        open_cluster(profile | {"address": "nonsense://127.0.0.1:1"}).__enter__()
    with pytest.raises(ValueError, match="No clients"):
        default_client()
    assert da.ones(4).sum().compute() == 4
