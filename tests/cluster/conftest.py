import os
import secrets
import shutil
import subprocess
from pathlib import Path

import pytest

from tests.cluster.helpers import cancel, jobs_of, missing, wait_until


@pytest.fixture(scope="session")
def slurm():
    """A SLURM whose only node is this machine. A site's real queue is left in peace."""
    advice = "`.ci/with-slurm make test` starts one"
    conf = Path(os.environ.get("SLURM_CONF", "/etc/slurm/slurm.conf"))
    if not (shutil.which("sinfo") and conf.is_file()):
        missing(f"no SLURM here; {advice}")
    nodes = subprocess.run(["sinfo", "--noheader", "--format=%o"], capture_output=True, text=True)
    if nodes.stdout.split() != ["127.0.0.1"]:
        missing(f"no one-node SLURM on loopback here; {advice}")


@pytest.fixture(scope="session")
def sge():
    if "MABS_TEST_SGE" not in os.environ:
        missing("no Grid Engine for tests here; `.ci/with-sge .venv/bin/pytest -m sge` starts one")


@pytest.fixture(params=["slurm", pytest.param("sge", marks=pytest.mark.sge)])
def queue_profile(request, tmp_path):
    """A small profile whose jobs have a name of their own. None of them may outlive the test."""
    request.getfixturevalue(request.param)
    profile = {
        "type": request.param,
        "cores": 1,
        "memory": "1500MB",
        "walltime": "00:20:00",
        "interface": "lo",
        "timeout": "3m",
        "job_name": f"mabs-{secrets.token_hex(4)}",
        "log_directory": str(tmp_path / "logs"),
    }
    yield profile
    try:
        wait_until(lambda: not jobs_of(profile), "the queue is empty")
    finally:
        for job in jobs_of(profile):
            cancel(profile, job)
