"""A worker whose link is cut in mid-pass, and that comes back when the fit is over."""

import json
import shutil
import subprocess
import sys

import pytest

from tests.cluster.helpers import missing, require_namespaces, wait_until
from tests.faults.helpers import SETTINGS, assert_same, contents
from tests.faults.hosts import ADDRESSES, dask_over_tls, network

# Once armed, the first task to touch a file under `path` cuts its host's link and stands still.
PRELOAD = """
import asyncio, os, subprocess, sys, time
from pathlib import Path

from distributed.worker import thread_state

folder = Path({folder!r})

def cut(event, arguments):
    if event not in ("open", "os.mkdir") or not str(arguments[0]).startswith({path!r}):
        return
    if hasattr(thread_state, "key") and (folder / "armed").exists():
        (folder / "armed").rename(folder / "cut")
        subprocess.run(["ip", "link", "set", "eth0", "down"], check=True)
        while not (folder / "go on").exists():
            time.sleep(0.1)
        (folder / "went on").touch()

sys.addaudithook(cut)

def dask_setup(worker):
    # A worker that stopped on losing its scheduler would take the late task with it.
    async def live_on(*args, **kwargs):
        for executor in worker.executors.values():
            await asyncio.to_thread(executor.shutdown, wait=True)
        os._exit(0)

    worker.close = live_on
"""
DRIVER = """
import json, sys
from pathlib import Path
import mabs_dask as mabs

profile, data, output, settings, fatal = json.loads(sys.argv[1])

def progress(stage, done, total):
    if (stage, done) == (fatal, 0):
        Path(output).with_name("armed").touch()

with mabs.open_cluster(profile) as client:
    print(*sorted(client.nthreads()))
    mabs.fit(data, output=output, progress=progress, **settings)
    print(*client.nthreads())
"""


def hosts_in(line):
    return [address.rpartition(":")[0].removeprefix("tls://") for address in line.split()]


@pytest.mark.slow
@pytest.mark.parametrize("stage", ["refine 1", "label"])
def test_a_cut_link_changes_nothing(data, undisturbed, tmp_path, stage):
    require_namespaces()
    if not shutil.which("ip"):
        missing("separate hosts need iproute2")
    reference, output = undisturbed("em"), tmp_path / "out.zarr"
    # While it reads a block to sum, or just before it writes one of the result.
    path = f"{output}.partial" if stage == "label" else str(data)
    (preload := tmp_path / "cut.py").write_text(PRELOAD.format(folder=str(tmp_path), path=path))
    with (
        network() as net,
        dask_over_tls(net, tmp_path, ["--preload", preload]) as (profile, processes),
    ):
        arguments = json.dumps([profile, str(data), str(output), SETTINGS, stage])
        command = [*net.on("head"), sys.executable, "-c", DRIVER, arguments]
        # Under the five minutes after which Dask would give up on a silent worker anyway.
        fit = subprocess.run(command, capture_output=True, text=True, timeout=280)
        assert fit.returncode == 0, fit.stderr
        before, after = map(hosts_in, fit.stdout.splitlines())
        assert (before, after) == ([ADDRESSES["near"], ADDRESSES["far"]], [ADDRESSES["near"]])
        assert_same(output, reference)

        finished, stamps = contents(output), [x.stat().st_mtime_ns for x in output.rglob("*")]
        net.ip("far", "link set eth0 up")
        (tmp_path / "go on").touch()
        wait_until(lambda: processes["far"].poll() is not None, "the late task has ended")
    assert (tmp_path / "went on").exists()
    assert contents(output) == finished
    assert [x.stat().st_mtime_ns for x in output.rglob("*")] == stamps
    assert_same(output, reference)
