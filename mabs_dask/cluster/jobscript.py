"""Turn a profile into the job that dask-jobqueue submits."""

import math
import os
import re
import shlex
import signal
import tempfile
from importlib import import_module
from pathlib import Path
from typing import Any

from dask.utils import parse_timedelta
from distributed import Security

from mabs_dask.cluster.profiles import LOOPBACK, Profile
from mabs_dask.cluster.security import in_folder
from mabs_dask.errors import InputError

# These keys steer the cluster. All others are arguments of dask-jobqueue's job, by the same name.
_NOT_FOR_THE_JOB = {
    "jobs",
    "minimum_jobs",
    "maximum_jobs",
    "lifetime",
    "lifetime_stagger",
    "wait_for_workers",
    "timeout",
    "scheduler_options",
    "shared_temp_directory",
}


def job_class(queue: str) -> Any:
    """dask-jobqueue's class for one job of this type of queue."""
    handler = signal.getsignal(signal.SIGINT)
    try:
        return getattr(import_module(f"dask_jobqueue.{queue}"), f"{queue.upper()}Job")
    except ImportError:
        raise InputError(f"{queue} needs dask-jobqueue; install the extra 'hpc'") from None
    finally:
        # Importing dask-jobqueue makes Ctrl-C exit with status 0, as if the work were done.
        if signal.getsignal(signal.SIGINT) is not handler:
            signal.signal(signal.SIGINT, handler)


def job_arguments(profile: Profile, security: Security | None) -> dict[str, Any]:
    """The keyword arguments of `job_class`."""
    options = profile.options
    arguments = {key: value for key, value in options.items() if key not in _NOT_FOR_THE_JOB}
    if "death_timeout" in options:
        arguments["death_timeout"] = math.ceil(parse_timedelta(options["death_timeout"]))
    # dask-jobqueue quotes nothing.
    for key in {"local_directory", "interface"} & options.keys():
        arguments[key] = _shell_word(options[key])
    if os.path.isfile(options["python"]):  # or else it is a command, such as `srun python`
        arguments["python"] = shlex.quote(options["python"])
    if profile.type == "sge":
        # Grid Engine ignores the shebang for the queue's shell, often csh. A later -S wins.
        arguments["job_extra_directives"] = [
            "-S /bin/bash",
            *options.get("job_extra_directives", []),
        ]
    return {
        **arguments,
        "security": security,
        "protocol": "tls://" if security else "tcp://",
        "worker_extra_args": [
            *("--lifetime", options["lifetime"], "--lifetime-stagger", options["lifetime_stagger"]),
            # A worker serves HTTP, without TLS, even when it has no dashboard.
            *("--no-dashboard", "--dashboard-address", f"{LOOPBACK}:0"),
            *options.get("worker_extra_args", []),
        ],
    }


def _shell_word(text: str) -> str:
    """`text` as one argument, in which the node's shell still expands `~` and variables."""
    rest = re.sub(r"^~[\w.-]*(/|$)", "", text)
    return text if not rest or shlex.quote(rest) == rest else f'{text.removesuffix(rest)}"{rest}"'


def job_script(profile: Profile) -> str:
    """The script of one job, with XXXX for what is not known until the scheduler runs."""
    options = profile.options
    certificates = Path(options["shared_temp_directory"], ".mabs-tls-XXXX")
    arguments = job_arguments(profile, in_folder(certificates) if options["security"] else None)
    # Making a job creates its log folder, and a look at the script should leave nothing behind.
    with tempfile.TemporaryDirectory() as logs:
        job = job_class(profile.type)(
            f"{arguments['protocol']}XXXX", name="XXXX", **{**arguments, "log_directory": logs}
        )
    return str(job.job_script()).replace(logs, options["log_directory"])
