"""Fits on a real SLURM. The fixture `slurm_profile` checks that each leaves no job behind."""

import os
import re
import signal
import subprocess
import sys
from pathlib import Path

import pytest
import yaml

import mabs_dask as mabs
from tests.cluster.helpers import jobs_of, wait_until
from tests.faults.helpers import FLAGS, MABS, SETTINGS, arming, assert_same, saboteur

BATCH_SCRIPT = Path(__file__).parents[2] / "workflows" / "slurm" / "fit.sbatch"


def fit_arguments(data, folder, profile):
    folder.joinpath("cluster.yaml").write_text(yaml.safe_dump(profile))
    return [data, "-o", folder / "out.zarr", *FLAGS, "--cluster", folder / "cluster.yaml"]


def logs_of(profile):
    return "".join(path.read_text() for path in Path(profile["log_directory"]).glob("*.err"))


def test_a_fit_over_tls_equals_the_threaded_one(cli, data, undisturbed, slurm_profile, tmp_path):
    profile = slurm_profile | {"jobs": 2, "wait_for_workers": 2}
    outcome = cli("fit", *fit_arguments(data, tmp_path, profile))
    assert outcome.status == 0, outcome.err
    assert_same(tmp_path / "out.zarr", undisturbed("em"))
    assert len(re.findall(r"Registered to: +tls:", logs_of(profile))) == 2


def test_a_job_cancelled_in_mid_pass_changes_nothing(data, undisturbed, slurm_profile, tmp_path):
    trigger, struck = tmp_path / "trigger", []
    with mabs.open_cluster(slurm_profile | {"jobs": 2, "wait_for_workers": 2}) as client:
        client.register_plugin(saboteur(trigger, "scancel $SLURM_JOB_ID"))
        progress = arming(trigger, {"refine 1"}, struck)
        mabs.fit(data, output=tmp_path / "out.zarr", progress=progress, **SETTINGS)
        assert "CANCELLED" in logs_of(slurm_profile)
    assert struck == ["refine 1"]
    assert_same(tmp_path / "out.zarr", undisturbed("em"))


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM, signal.SIGKILL])
def test_a_signal_ends_running_and_queued_jobs(data, slurm_profile, tmp_path, number):
    # The second job queues behind the first, and the fit waits for both, so nothing is a race.
    waiting = {"jobs": 2, "wait_for_workers": 2, "job_extra_directives": ["-d singleton"]}
    with subprocess.Popen(
        [*MABS, "fit", *fit_arguments(data, tmp_path, slurm_profile | waiting)],
        stderr=subprocess.PIPE,
        text=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as driver:
        try:
            wait_until(lambda: "Registered to" in logs_of(slurm_profile), "a worker is up")
            (queued,) = jobs_of(slurm_profile, "pending")
        finally:
            driver.send_signal(number)
        errors = driver.communicate()[1]
    if number == signal.SIGKILL:
        # The queued job would spend half a minute looking for its scheduler.
        subprocess.run(["scancel", queued], check=True)
        wait_until(lambda: not jobs_of(slurm_profile), "the running job has ended by itself")
    else:
        assert (driver.returncode, errors.splitlines()[-1]) == (1, "error: interrupted")
        assert "Traceback" not in errors
        assert not jobs_of(slurm_profile, "pending,running")
        assert not list(Path(slurm_profile["log_directory"]).glob(".mabs-tls-*"))


def test_the_batch_script_goes_on_past_its_walltime(data, undisturbed, slurm_profile, tmp_path):
    held, driver = slurm_profile | {"job_extra_directives": ["-H"]}, {"job_name": tmp_path.name}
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
        fit_arguments(data, tmp_path, slurm_profile)
        # SLURM holds a requeued job back for two minutes, though a few seconds will do.
        subprocess.run(["scontrol", "update", f"JobId={job}", "StartTime=now+3"], check=True)
        wait_until(lambda: not jobs_of(driver), "the driver has finished")
    finally:
        subprocess.run(["scancel", "--quiet", job])
    assert "wrote" in tmp_path.joinpath("log").read_text()
    assert_same(tmp_path / "out.zarr", undisturbed("em"))
