"""Fits on real queues. The fixture `queue_profile` checks that each leaves no job behind."""

import os
import re
import signal
import subprocess
import sys
from pathlib import Path

import pytest
import yaml

import mabs_dask as mabs
from tests.cluster.helpers import DIALECTS, cancel, jobs_of, wait_until
from tests.faults.helpers import FLAGS, MABS, SETTINGS, arming, assert_same, saboteur

BATCH_SCRIPT = Path(__file__).parents[2] / "workflows" / "slurm" / "fit.sbatch"


def fit_arguments(data, folder, profile):
    folder.joinpath("cluster.yaml").write_text(yaml.safe_dump(profile))
    return [data, "-o", folder / "out.zarr", *FLAGS, "--cluster", folder / "cluster.yaml"]


def logs_of(profile):
    logs = Path(profile["log_directory"]).glob(f"{profile['job_name']}*")
    return "".join(path.read_text() for path in logs)


def test_a_fit_over_tls_equals_the_threaded_one(cli, data, undisturbed, queue_profile, tmp_path):
    profile = queue_profile | {"jobs": 2, "wait_for_workers": 2}
    outcome = cli("fit", *fit_arguments(data, tmp_path, profile))
    assert outcome.status == 0, outcome.err
    assert_same(tmp_path / "out.zarr", undisturbed("em"))
    assert len(re.findall(r"Registered to: +tls:", logs_of(profile))) == 2


def test_a_job_cancelled_in_mid_pass_changes_nothing(data, undisturbed, queue_profile, tmp_path):
    trigger, struck = tmp_path / "trigger", []
    dialect = DIALECTS[queue_profile["type"]]
    with mabs.open_cluster(queue_profile | {"jobs": 2, "wait_for_workers": 2}) as client:
        first = set(jobs_of(queue_profile, "running"))
        client.register_plugin(saboteur(trigger, f"{dialect.cancel} {dialect.job_id}"))
        progress = arming(trigger, {"refine 1"}, struck)
        mabs.fit(data, output=tmp_path / "out.zarr", progress=progress, **SETTINGS)
        assert len(first - set(jobs_of(queue_profile, "running"))) == 1
    assert struck == ["refine 1"]
    assert_same(tmp_path / "out.zarr", undisturbed("em"))


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM, signal.SIGKILL])
def test_a_signal_ends_running_and_queued_jobs(data, queue_profile, tmp_path, number):
    # The second job queues behind the first, and the fit waits for both, so nothing is a race.
    behind = DIALECTS[queue_profile["type"]].after_namesakes.format(**queue_profile)
    waiting = {"jobs": 2, "wait_for_workers": 2, "job_extra_directives": [behind]}
    with subprocess.Popen(
        [*MABS, "fit", *fit_arguments(data, tmp_path, queue_profile | waiting)],
        stderr=subprocess.PIPE,
        text=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as driver:
        try:
            wait_until(lambda: "Registered to" in logs_of(queue_profile), "a worker is up")
            (queued,) = jobs_of(queue_profile, "pending")
        finally:
            driver.send_signal(number)
        errors = driver.communicate()[1]
    if number == signal.SIGKILL:
        # The queued job would spend half a minute looking for its scheduler.
        cancel(queue_profile, queued)
        wait_until(lambda: not jobs_of(queue_profile), "the running job has ended by itself")
    else:
        assert (driver.returncode, errors.splitlines()[-1]) == (1, "error: interrupted")
        assert "Traceback" not in errors
        assert not jobs_of(queue_profile, "pending", "running")
        assert not list(Path(queue_profile["log_directory"]).glob(".mabs-tls-*"))


@pytest.mark.parametrize("queue_profile", ["slurm"], indirect=True)
def test_the_batch_script_goes_on_past_its_walltime(data, undisturbed, queue_profile, tmp_path):
    held = queue_profile | {"job_extra_directives": ["-H"]}
    driver = {"type": "slurm", "job_name": tmp_path.name}
    submit = ["sbatch", "--parsable", "-J", driver["job_name"], "-o", "log", BATCH_SCRIPT]
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    job = subprocess.check_output(
        [*submit, *fit_arguments(data, tmp_path, held)],
        cwd=tmp_path,
        env=os.environ | {"PATH": path},
        text=True,
    ).strip()
    try:
        wait_until(lambda: jobs_of(held), "the driver has submitted a job")
        subprocess.run(["scancel", "--batch", "--signal", "USR1", job], check=True)
        wait_until(lambda: jobs_of(driver, "pending"), "the driver is queued again")
        assert not jobs_of(held)
        fit_arguments(data, tmp_path, queue_profile)
        # SLURM holds a requeued job back for two minutes, though a few seconds will do.
        subprocess.run(["scontrol", "update", f"JobId={job}", "StartTime=now+3"], check=True)
        wait_until(lambda: not jobs_of(driver), "the driver has finished")
    finally:
        subprocess.run(["scancel", "--quiet", job])
    assert "wrote" in tmp_path.joinpath("log").read_text()
    assert_same(tmp_path / "out.zarr", undisturbed("em"))
