"""Clusters on real queues. The fixture `queue_profile` checks that each leaves no job behind."""

import asyncio
import ssl
import time
from pathlib import Path

import dask
import dask.array as da
import pytest
from distributed import Security
from distributed.comm import connect
from distributed.comm.core import FatalCommClosedError

from mabs_dask import InputError, RunError, convert, open_cluster
from mabs_dask.cluster import queues
from tests.cluster.helpers import DIALECTS, hosts_of_cluster, jobs_of, wait_until
from tests.io.reading.parts import calls


@pytest.fixture(autouse=True)
def prompt_replacement():
    with dask.config.set({"distributed.deploy.lost-worker-timeout": "1s"}):
        yield


def ask_identity(address, seconds, **connection):
    async def ask():
        comm = await connect(address, timeout=seconds, **connection)
        try:
            await comm.write({"op": "identity"})
            return await comm.read()
        finally:
            comm.abort()

    return asyncio.run(ask())


def test_only_the_holder_of_the_certificate_gets_in(queue_profile):
    logs = Path(queue_profile["log_directory"])
    with open_cluster(queue_profile) as client:
        (worker,) = client.nthreads()
        assert hosts_of_cluster(client) == {"127.0.0.1"}
        (folder,) = logs.glob(".mabs-tls-*")
        assert all(path.stat().st_mode & 0o077 == 0 for path in [folder, *folder.iterdir()])

        # The stranger trusts the cluster, so it is the cluster that does the refusing.
        stranger = Security.temporary().get_connection_args("client")
        stranger["ssl_context"].load_verify_locations(folder / "certificate.pem")
        nameless = ssl.create_default_context(cafile=folder / "certificate.pem")
        nameless.check_hostname = False
        nameless.verify_flags &= ~ssl.VERIFY_X509_STRICT
        for address in (client.scheduler.address, worker):
            assert address.startswith("tls://")
            for target, connection in (
                (address, stranger),
                (address, {"ssl_context": nameless}),
                (address.replace("tls://", "tcp://"), {}),
            ):
                with pytest.raises((OSError, FatalCommClosedError)):
                    ask_identity(target, 1, **connection)
            assert ask_identity(address, 120, **client.connection_args)["id"]
    assert not folder.exists()


def test_a_retired_job_of_several_workers_is_replaced(queue_profile):
    profile = queue_profile | {"cores": 2, "lifetime": "6s", "lifetime_stagger": "0s"}
    with open_cluster(profile) as client:

        def jobs_of_workers():
            workers = client.scheduler_info()["workers"].values()
            return {worker["name"].rpartition("-")[0] for worker in workers}

        first = wait_until(jobs_of_workers, "a job has workers")
        wait_until(lambda: jobs_of_workers() - first, "another job has workers")
        assert da.ones(4, chunks=2).sum().compute() == 4


def test_a_job_runs_in_bash_and_spills_where_it_is_told(queue_profile, tmp_path):
    prologue = [f"declare -a places=('{tmp_path}/a b')"]
    settings = {"job_script_prologue": prologue, "local_directory": "${places[0]}/my spill"}
    with open_cluster(queue_profile | settings) as client:
        (folder,) = client.run(lambda dask_worker: dask_worker.local_directory).values()
    assert Path(folder).is_relative_to(tmp_path / "a b/my spill")


def test_a_conversion_runs_its_parts_in_a_job(queue_profile, tmp_path, monkeypatch):
    calls.shrink_parts(monkeypatch)
    records = calls.random_records()
    path = calls.write(tmp_path / "calls", calls.vcf_bytes(records), "bgzf")
    with open_cluster(queue_profile) as client:
        converted = convert(path, tmp_path / "out")
        assert {"read", "write"} <= calls.stages_run(client)
    calls.assert_rows(converted, *calls.expected(records))


def test_an_adaptive_cluster_follows_the_work(queue_profile, monkeypatch):
    monkeypatch.setattr(queues, "_IDLE_SECONDS", 2)
    with open_cluster(queue_profile | {"cores": 2, "maximum_jobs": 2}) as client:
        assert len(jobs_of(queue_profile)) == 1
        work = client.map(lambda _: time.sleep(0.5), range(2000))
        wait_until(lambda: len(client.nthreads()) == 4, "a second job runs")
        client.cancel(work)
        wait_until(lambda: len(jobs_of(queue_profile)) == 1, "one job is given back")
        assert da.ones(4, chunks=2).sum().compute() == 4


def test_a_refused_job_fails_at_once_with_the_queues_reason(queue_profile):
    queue = queue_profile["type"]
    reason = f"{queue} refused the job: .*{DIALECTS[queue].unknown_queue}.*nowhere"
    with pytest.raises(RunError, match=reason):
        open_cluster(queue_profile | {"queue": "nowhere"}).__enter__()


def test_the_time_out_shows_the_queue_and_the_logs(queue_profile):
    dialect = DIALECTS[queue_profile["type"]]
    with pytest.raises(RunError, match="came within 1s") as raised:
        open_cluster(
            queue_profile | {"job_extra_directives": [dialect.hold], "timeout": 1}
        ).__enter__()
    assert dialect.shown_as_held in str(raised.value)
    assert queue_profile["log_directory"] in str(raised.value)


def test_work_without_workers_fails_with_the_last_log(queue_profile):
    profile = queue_profile | {"python": "/no/python", "wait_for_workers": 0, "timeout": 1}

    def work_after_the_job_failed():
        with open_cluster(profile):
            wait_until(lambda: not jobs_of(profile), "the job has failed")
            da.ones(4).sum().compute()

    with pytest.raises(RunError, match=r"(?s)no worker for 1s.*/no/python: No such file"):
        work_after_the_job_failed()


def test_an_unknown_interface_is_named(queue_profile):
    with pytest.raises(InputError, match=r"no network interface 'ib9' here, only .*lo"):
        open_cluster(queue_profile | {"interface": "ib9"}).__enter__()


def test_a_machine_without_the_queue_is_named(monkeypatch, tmp_path):
    monkeypatch.setenv("PATH", str(tmp_path))
    profile = {"type": "pbs", "cores": 1, "memory": "1GB", "walltime": "10:00", "interface": "lo"}
    with pytest.raises(InputError, match="needs qsub, which is not on PATH"):
        open_cluster(profile).__enter__()
