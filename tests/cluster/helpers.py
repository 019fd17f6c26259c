import os
import shutil
import subprocess
import time

import psutil
import pytest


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


def jobs_of(profile, state=None):
    """The ids of this profile's jobs that are in SLURM's queue."""
    command = ["squeue", "--noheader", "--format=%i", "--name", profile["job_name"]]
    return subprocess.check_output(command + ["--states", state] * bool(state), text=True).split()


def listening_hosts(pid=None):
    """The addresses on which a process, by default this one, accepts connections."""
    sockets = psutil.Process(pid).net_connections("tcp")
    return {socket.laddr.ip for socket in sockets if socket.status == psutil.CONN_LISTEN}


def hosts_of_cluster(client):
    """The same for a scheduler in this process, its workers and their nannies."""
    pids = [*client.run(os.getpid).values(), *client.run(os.getppid).values(), os.getpid()]
    return set().union(*map(listening_hosts, pids))
