"""Open a profile of any type as an active client."""

import logging
import os
import time
from collections.abc import Iterator
from concurrent.futures import CancelledError
from contextlib import contextmanager, suppress
from typing import Any

from dask.utils import parse_timedelta
from distributed import Client, KilledWorker, LocalCluster, Security, default_client

from mabs_dask.cluster.profiles import LOOPBACK, Profile
from mabs_dask.cluster.queues import open_queue
from mabs_dask.cluster.security import in_memory
from mabs_dask.cluster.waiting import supervised
from mabs_dask.cluster.workers import prepared_workers
from mabs_dask.errors import InputError, RunError
from mabs_dask.io.redaction import redact


@contextmanager
def open_profile(profile: Profile) -> Iterator[Client]:
    """The client of `profile`, with the failures of a cluster raised as `RunError`."""
    opener = {"local": _local, "existing": _existing}.get(profile.type, _queue)
    try:
        with (
            opener(profile) as client,
            prepared_workers(client, restore=profile.type == "existing"),
        ):
            yield client
    except KilledWorker as error:
        raise RunError(
            f"{error.allowed_failures + 1} workers died on the task {error.task}; "
            "most likely each needs more memory, or fewer threads"
        ) from error
    except CancelledError as error:
        raise RunError(redact(f"the cluster dropped the work: {error}")) from error


@contextmanager
def _local(profile: Profile) -> Iterator[Client]:
    options = {**profile.options, "security": in_memory() if profile.options["security"] else None}
    try:
        cluster = LocalCluster(host=LOOPBACK, silence_logs=logging.CRITICAL, **options)
    except RuntimeError as error:
        raise RunError(f"cannot start the local cluster: {error.__cause__ or error}") from error
    with cluster, Client(cluster) as client:
        yield client


@contextmanager
def _queue(profile: Profile) -> Iterator[Client]:
    with (
        open_queue(profile) as queue,
        Client(queue.cluster) as client,
        supervised(client, profile.options, queue.describe, queue.replace_ended),
    ):
        yield client


@contextmanager
def _existing(profile: Profile) -> Iterator[Client]:
    options = profile.options
    where = redact(options.get("address") or options["scheduler_file"])
    try:
        client = _connect(options)
    except (ValueError, TypeError, KeyError) as error:
        raise InputError(redact(f"cannot use the scheduler at {where}: {error}")) from error
    except (OSError, RuntimeError) as error:
        raise RunError(redact(f"cannot reach the scheduler at {where}: {error}")) from error
    with client, supervised(client, options, lambda: f"Start workers for the scheduler at {where}"):
        yield client


def _connect(options: dict[str, Any]) -> Client:
    seconds = parse_timedelta(options["timeout"])
    # A batch script starts the scheduler and us together, and Dask would wait for ever.
    deadline = time.monotonic() + seconds
    while "scheduler_file" in options and not os.path.exists(options["scheduler_file"]):
        if time.monotonic() > deadline:
            raise FileNotFoundError("the file did not appear")
        time.sleep(0.1)
    certificates = {key: value for key, value in options.items() if key.startswith("tls_")}
    security = Security(require_encryption=True, **certificates) if certificates else None
    try:
        return Client(
            options.get("address"),
            scheduler_file=options.get("scheduler_file"),
            security=security,
            timeout=seconds,
        )
    except BaseException:
        # A client that failed to connect can stay the default, and would swallow later work.
        with suppress(ValueError):
            if default_client().status == "connecting":
                default_client().close()
        raise
