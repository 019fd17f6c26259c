"""Never wait for workers without end: not at the start, and not when all are lost later."""

import logging
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError
from contextlib import contextmanager
from typing import Any

from dask.utils import parse_timedelta
from distributed import Client, Future

from mabs_dask.errors import RunError
from mabs_dask.io.redaction import redact

logger = logging.getLogger(__name__)

_POLL_SECONDS = 0.5


@contextmanager
def supervised(
    client: Client,
    options: dict[str, Any],
    describe: Callable[[], str],
    tend: Callable[[], None] = lambda: None,
) -> Iterator[None]:
    """Wait for the profile's workers, then fail any work that has none for its time-out.

    `describe` says why there may be no workers. `tend` is called again and again, in a thread.
    """
    wanted, timeout = options["wait_for_workers"], options["timeout"]
    seconds = parse_timedelta(timeout)
    stop, starved = threading.Event(), threading.Event()
    watcher = threading.Thread(
        target=_watch, args=(client, seconds, tend, stop, starved), name="mabs-watch", daemon=True
    )
    watcher.start()
    try:
        deadline = time.monotonic() + seconds
        if len(client.nthreads()) < wanted:
            logger.info("Waiting up to %s for %d worker(s)", _shown(timeout), wanted)
        while (present := len(client.nthreads())) < wanted:
            if time.monotonic() > deadline:
                problem = f"{present} of {wanted} worker(s) came within {_shown(timeout)}"
                raise RunError(redact(f"{problem}\n{describe()}"))
            time.sleep(_POLL_SECONDS)
        try:
            yield
        except (CancelledError, RunError) as error:
            if not starved.is_set():
                raise
            problem = f"the work has had no worker for {_shown(timeout)}"
            raise RunError(redact(f"{problem}\n{describe()}")) from error
    finally:
        stop.set()
        watcher.join(timeout=30)


def _watch(
    client: Client,
    seconds: float,
    tend: Callable[[], None],
    stop: threading.Event,
    starved: threading.Event,
) -> None:
    content = time.monotonic()
    while not stop.wait(_POLL_SECONDS):
        if client.status != "running":
            continue
        try:
            tend()
            keys = list(client.futures)
            if not keys or client.nthreads():
                content = time.monotonic()
            elif time.monotonic() - content > seconds:
                starved.set()
                client.cancel([Future(key, client) for key in keys], reason="no workers")
        except Exception:
            # A lost scheduler is reported by the call that waits for it, in the main thread.
            logger.debug("Could not look after the cluster", exc_info=True)


def _shown(duration: str | float) -> str:
    return duration if isinstance(duration, str) else f"{duration}s"
