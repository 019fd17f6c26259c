import logging
import os
import shutil
import subprocess
import time
from dataclasses import dataclass
from xml.etree import ElementTree

import psutil
import pytest
from distributed import LocalCluster


@dataclass(frozen=True)
class Dialect:
    cancel: str
    job_id: str
    hold: str
    shown_as_held: str
    after_namesakes: str
    unknown_queue: str


DIALECTS = {
    "slurm": Dialect(
        "scancel", "$SLURM_JOB_ID", "-H", "JobHeld", "-d singleton", "invalid partition"
    ),
    "sge": Dialect("qdel", "$JOB_ID", "-h", "hqw", "-hold_jid {job_name}", "unknown queue"),
}


def missing(reason):
    """Skip for want of a program, except in CI, which must have installed it."""
    (pytest.fail if os.environ.get("MABS_TEST_NO_SKIP") else pytest.skip)(reason)


def require_namespaces():
    command = ["unshare", "--mount", "--net", "true"]
    if not shutil.which("unshare") or subprocess.run(command, capture_output=True).returncode:
        missing("making namespaces needs Linux and root")


def wait_until(condition, what):
    """The first true value of `condition`. The limit only ends a test that would hang."""
    deadline = time.monotonic() + 180
    while not (value := condition()):
        assert time.monotonic() < deadline, f"gave up waiting until {what}"
        time.sleep(0.1)
    return value


def someone_elses(**settings):
    """A cluster that the package did not start."""
    return LocalCluster(
        host="127.0.0.1",
        dashboard_address="127.0.0.1:0",
        threads_per_worker=1,
        silence_logs=logging.CRITICAL,
        **settings,
    )


def jobs_of(profile, *states):
    """The ids of this profile's jobs in its queue, or of those "pending" or "running"."""
    name = profile["job_name"]
    if profile["type"] == "sge":
        listing = ElementTree.fromstring(subprocess.check_output(["qstat", "-xml"]))
        return [
            job.findtext("JB_job_number")
            for job in listing.iter("job_list")
            if job.findtext("JB_name") == name
            # One that is being deleted is still listed as running.
            and (not states or (job.get("state") in states and "d" not in job.findtext("state")))
        ]
    command = ["squeue", "--noheader", "--format=%i", "--name", name]
    only = ["--states", ",".join(states)] if states else []
    return subprocess.check_output(command + only, text=True).split()


def cancel(profile, job):
    subprocess.run([DIALECTS[profile["type"]].cancel, job], check=True)


def listening_hosts(pid=None):
    """The addresses on which a process, by default this one, accepts connections."""
    sockets = psutil.Process(pid).net_connections("tcp")
    return {socket.laddr.ip for socket in sockets if socket.status == psutil.CONN_LISTEN}


def hosts_of_cluster(client):
    """The same for a scheduler in this process, its workers and their nannies."""
    pids = [*client.run(os.getpid).values(), *client.run(os.getppid).values(), os.getpid()]
    return set().union(*map(listening_hosts, pids))
