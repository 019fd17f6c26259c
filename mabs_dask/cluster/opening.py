"""Open a profile of any type as an active client."""

import asyncio
import logging
import os
import time
from collections.abc import Iterator
from concurrent.futures import CancelledError
from contextlib import ExitStack, contextmanager, suppress
from functools import partial
from typing import Any

from dask.utils import parse_timedelta
from distributed import Client, KilledWorker, LocalCluster, Security, default_client
from distributed.system import MEMORY_LIMIT

from mabs_dask.cluster.profiles import LOOPBACK, Profile
from mabs_dask.cluster.queues import open_queue
from mabs_dask.cluster.security import in_memory
from mabs_dask.cluster.waiting import supervised
from mabs_dask.cluster.workers import IgnoreCtrlC, prepared_workers
from mabs_dask.errors import InputError, RunError
from mabs_dask.io.redaction import redact

_LOCAL_WAIT = {"wait_for_workers": 0, "timeout": "10m"}


@contextmanager
def open_profile(profile: Profile) -> Iterator[Client]:
    """The client of `profile`, with the failures of a cluster raised as `RunError`."""
    logging.getLogger("asyncio").addFilter(_not_an_abandoned_wait)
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


def _not_an_abandoned_wait(record: logging.LogRecord) -> bool:
    # After an interrupt, Dask leaves asyncio to log a traceback for every task it was waiting for.
    # That happens whenever they are collected as garbage, so this filter is never removed.
    return not (record.exc_info and type(record.exc_info[1]).__name__ == "AllExit")


@contextmanager
def _local(profile: Profile) -> Iterator[Client]:
    options = {**profile.options, "security": in_memory() if profile.options["security"] else None}
    n_workers = options.pop("n_workers")
    if options["memory_limit"] == "auto":
        options["memory_limit"] = MEMORY_LIMIT // n_workers
    with ExitStack() as stack:
        try:
            # Workers come second: a cluster that is interrupted in its constructor cannot close.
            cluster = stack.enter_context(
                LocalCluster(
                    n_workers=0,
                    host=LOOPBACK,
                    silence_logs=logging.CRITICAL,
                    plugins=[IgnoreCtrlC()],
                    **options,
                )
            )
            cluster.scale(n_workers)
            start_missing = partial(cluster.sync, _start_missing, cluster)
            start_missing()
        except (RuntimeError, OSError) as error:
            raise RunError(f"cannot start the local cluster: {error.__cause__ or error}") from error
        client = stack.enter_context(Client(cluster))
        # Dask gives up for good on a worker that is slow to restart, or dies twice in a row.
        with supervised(client, _LOCAL_WAIT, lambda: "Workers fail to restart", start_missing):
            yield client


async def _start_missing(cluster: LocalCluster) -> None:
    await asyncio.shield(cluster)  # from an interrupt, which would leave workers half started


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
