"""Never wait for workers without end: not at the start, and not when all are lost or paused."""

import logging
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError
from contextlib import contextmanager
from typing import Any
from weakref import WeakKeyDictionary

from dask.utils import parse_timedelta
from distributed import Client, Future

from mabs_dask.cluster.paused import PauseCheck
from mabs_dask.errors import RunError
from mabs_dask.io.redaction import redact

logger = logging.getLogger(__name__)

# Told whether work is pending, it gives the reason to abandon that work, if there is one.
Check = Callable[[bool], str | None]

_POLL_SECONDS = 0.5
_UNFINISHED = ("pending", "lost")
# For each client that is being watched, the reasons found and not yet raised.
_problems: WeakKeyDictionary[Client, list[str]] = WeakKeyDictionary()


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
    seconds, content = parse_timedelta(timeout), time.monotonic()

    def starving(pending: bool) -> str | None:
        nonlocal content
        tend()
        if not pending or client.nthreads():
            content = time.monotonic()
        elif time.monotonic() - content > seconds:
            return f"the work has had no worker for {_shown(timeout)}\n{describe()}"
        return None

    with watched(client, starving):
        deadline = time.monotonic() + seconds
        if len(client.nthreads()) < wanted:
            logger.info("Waiting up to %s for %d worker(s)", _shown(timeout), wanted)
        while (present := len(client.nthreads())) < wanted:
            if time.monotonic() > deadline:
                problem = f"{present} of {wanted} worker(s) came within {_shown(timeout)}"
                raise RunError(redact(f"{problem}\n{describe()}"))
            time.sleep(_POLL_SECONDS)
        yield


@contextmanager
def watched(client: Client, *checks: Check) -> Iterator[None]:
    """Fail work begun in this context when paused workers hold it up, or another check says so.

    Where the client is being watched already, that watch serves.
    """
    stop, watcher = threading.Event(), None
    if client not in _problems:
        _problems[client] = []
        arguments = client, [*checks, PauseCheck(client)], set(client.futures), stop
        watcher = threading.Thread(target=_watch, args=arguments, name="mabs-watch", daemon=True)
        watcher.start()
    problems = _problems[client]
    try:
        yield
    except (CancelledError, RunError) as error:
        if not problems:
            raise
        problem = problems[-1]
        problems.clear()
        raise RunError(redact(problem)) from error
    finally:
        if watcher is not None:
            stop.set()
            watcher.join(timeout=30)
            del _problems[client]


def _watch(client: Client, checks: list[Check], earlier: set[Any], stop: threading.Event) -> None:
    problems = _problems[client]
    while not stop.wait(_POLL_SECONDS):
        if client.status != "running":
            continue
        try:
            states = dict(client.futures)
            keys = [key for key in states.keys() - earlier if states[key].status in _UNFINISHED]
            for check in checks:
                if problem := check(bool(keys)):
                    problems.append(problem)
                    client.cancel([Future(key, client) for key in keys], reason="no workers")
        except Exception:
            # A lost scheduler is reported by the call that waits for it, in the main thread.
            logger.debug("Could not look after the cluster", exc_info=True)


def _shown(duration: str | float) -> str:
    return duration if isinstance(duration, str) else f"{duration}s"
