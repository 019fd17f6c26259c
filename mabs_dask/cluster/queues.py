"""Keep a profile's jobs in a batch queue: submit them, replace those that end, cancel the rest."""

import asyncio
import getpass
import logging
import os
import shutil
import subprocess
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

import dask.config
import psutil
from dask.utils import parse_timedelta
from distributed.deploy.spec import ProcessInterface

from mabs_dask.cluster.jobscript import job_arguments, job_class
from mabs_dask.cluster.profiles import Profile
from mabs_dask.cluster.security import on_disk
from mabs_dask.errors import InputError, RunError

logger = logging.getLogger(__name__)

_STATUS_COMMANDS = {"slurm": "squeue", "pbs": "qstat", "sge": "qstat", "lsf": "bjobs"}
_RESUBMIT_SECONDS = 300
# A fit pauses between its passes, and a job that is given up has to queue again.
_IDLE_SECONDS = 120
_LOG_LINES = 10


@contextmanager
def open_queue(profile: Profile) -> Iterator["Queue"]:
    """Start a scheduler here and submit the first jobs. The exit cancels every job."""
    options = profile.options
    job = job_class(profile.type)
    _require_usable(profile, job.submit_command)

    from dask_jobqueue import JobQueueCluster

    with ExitStack() as stack:
        security = None
        if options["security"]:
            security = stack.enter_context(on_disk(options["shared_temp_directory"]))
        try:
            cluster = JobQueueCluster(
                job_cls=_with_refusals(job),
                name="mabs",
                scheduler_options=options["scheduler_options"],
                silence_logs=logging.CRITICAL,
                **job_arguments(profile, security),
            )
        except RuntimeError as error:
            raise RunError(f"cannot start the scheduler: {error.__cause__ or error}") from error
        stack.callback(cluster.close)
        queue = Queue(profile, cluster)
        cluster.sync(queue.submit)
        yield queue


class Queue:
    """The jobs of one running cluster."""

    def __init__(self, profile: Profile, cluster: Any) -> None:
        self.cluster = cluster
        self._profile = profile
        self._started = time.time()
        self._replace_at: dict[str, float] = {}

    async def submit(self) -> None:
        """Submit the first jobs, and fail if the queue takes none of them."""
        options, cluster = self._profile.options, self.cluster
        cluster.scale(jobs=options.get("jobs", options.get("minimum_jobs")))
        # Cut short by an interrupt, a submission would leave a job whose id nobody knows.
        await asyncio.shield(cluster)
        if not self._job_ids():
            raise RunError(f"{self._profile.type} refused the job: {self._refusal()}")
        logger.info("Submitted to %s: %s", self._profile.type, ", ".join(self._job_ids()))
        if refusal := self._refusal():
            logger.warning("Some jobs were refused: %s", refusal)
        if "maximum_jobs" in options:
            cluster.adapt(
                minimum_jobs=options["minimum_jobs"],
                maximum_jobs=options["maximum_jobs"],
                interval="1s",
                wait_count=_IDLE_SECONDS,
                worker_key=_job_name,
            )

    def replace_ended(self) -> None:
        """Submit a new job for each one whose workers have gone.

        Dask does not: a fixed cluster would dwindle to nothing as its workers retire, and an
        adaptive one never notices the end of a job that had several processes.
        """
        self.cluster.sync(self._replace_ended)

    async def _replace_ended(self) -> None:
        cluster, now = self.cluster, time.monotonic()
        # A worker that has only crashed gets this long to be restarted within its job.
        grace = parse_timedelta(dask.config.get("distributed.deploy.lost-worker-timeout"))
        for worker in cluster.scheduler.workers.values():
            self._replace_at[_job_name(worker)] = now + grace
        for name, job in cluster.workers.items():
            if job.refusal:
                self._replace_at.setdefault(name, now + _RESUBMIT_SECONDS)
        self._replace_at = {
            name: due for name, due in self._replace_at.items() if name in cluster.worker_spec
        }
        if ended := [name for name, due in self._replace_at.items() if due < now]:
            logger.info("Replacing %d ended job(s)", len(ended))
            # Up before down, so that no new job inherits the name of an old one.
            cluster.scale(jobs=len(cluster.worker_spec) + len(ended))
            await cluster.scale_down(ended)

    def describe(self) -> str:
        """The queue's state and the logs, for someone whose workers have not come."""
        logs = Path(self._profile.options["log_directory"])
        command = [_STATUS_COMMANDS[self._profile.type], "-u", getpass.getuser()]
        lines = [f"Jobs submitted: {', '.join(self._job_ids()) or 'none'}"]
        if refusal := self._refusal():
            lines.append(f"Jobs were refused: {refusal}")
        lines += [f"$ {' '.join(command)}", _output_of(command), f"The jobs' logs are in {logs}"]
        return "\n".join([*lines, *_newest_log(logs, self._started)])

    def _job_ids(self) -> list[str]:
        return sorted(job.job_id for job in list(self.cluster.workers.values()) if job.job_id)

    def _refusal(self) -> str:
        return next((job.refusal for job in list(self.cluster.workers.values()) if job.refusal), "")


def _job_name(worker: Any) -> str:
    """Job `mabs-3` names its workers `mabs-3-0`, `mabs-3-1` and so on, or just `mabs-3`."""
    return "-".join(str(worker.name).split("-")[:2])


def _with_refusals(base: Any) -> Any:
    """A job that keeps the queue's reason for refusing it. Dask would log that and wait on."""

    class Job(base):
        refusal = ""

        async def start(self) -> None:
            try:
                await super().start()
            except (RuntimeError, ValueError, OSError) as error:
                said = str(error).rpartition("stderr:")[2].strip() or str(error)
                self.refusal = " ".join(said.split())
                await ProcessInterface.start(self)

        async def close(self) -> None:
            await super().close()
            await ProcessInterface.close(self)

    return Job


def _require_usable(profile: Profile, submit_command: str) -> None:
    options = profile.options
    if shutil.which(submit_command) is None:
        raise InputError(f"profile {profile.name!r} needs {submit_command}, which is not on PATH")
    scheduler, interfaces = options["scheduler_options"], psutil.net_if_addrs()
    interface = (
        None if "host" in scheduler else scheduler.get("interface", options.get("interface"))
    )
    if interface is not None and interface not in interfaces:
        raise InputError(f"no network interface {interface!r} here, only {', '.join(interfaces)}")
    for key in ("log_directory", "shared_temp_directory"):
        try:
            os.makedirs(options[key], exist_ok=True)
        except OSError as error:
            raise InputError(f"cannot create {key} {options[key]}: {error.strerror}") from None
        if not os.access(options[key], os.W_OK):
            raise InputError(f"cannot write to {key} {options[key]}")


def _output_of(command: list[str]) -> str:
    try:
        done = subprocess.run(command, capture_output=True, text=True, timeout=30)
    except (OSError, subprocess.TimeoutExpired) as error:
        return str(error)
    return (done.stdout + done.stderr).rstrip()


def _newest_log(folder: Path, since: float) -> list[str]:
    try:
        logs = [path for path in folder.iterdir() if path.is_file() and path.stat().st_size]
        newest = max(logs, key=lambda path: path.stat().st_mtime)
        if newest.stat().st_mtime < since:
            return []
        lines = newest.read_text(errors="replace").splitlines()
    except (OSError, ValueError):
        return []
    return [f"{newest.name} ends with:", *(f"  {line}" for line in lines[-_LOG_LINES:])]
