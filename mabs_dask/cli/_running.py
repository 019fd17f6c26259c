"""What the heavy commands share: the cluster's flags, and a clean end on a signal."""

import logging
import os
import signal
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from types import FrameType
from typing import Any, TypeVar

import click

from mabs_dask.cluster import open_cluster

Command = TypeVar("Command", bound=Callable[..., Any])

# Windows has no hang-up.
_STOPS = [getattr(signal, x) for x in ("SIGINT", "SIGTERM", "SIGHUP") if hasattr(signal, x)]


def cluster_options(command: Command) -> Command:
    """Add `--cluster` and `--profile`, which arrive as the arguments `cluster` and `profile`."""
    cluster = click.option(
        "--cluster",
        metavar="FILE",
        help="Run on a cluster that this YAML file describes, rather than on threads.",
    )
    profile = click.option(
        "--profile", metavar="NAME", help="The profile of that file, if not its default."
    )
    return cluster(profile(command))


@contextmanager
def running(cluster: str | os.PathLike[str] | None, profile: str | None) -> Iterator[None]:
    """Run on the cluster, if one is asked for, and unwind on Ctrl-C, SIGTERM or a hang-up.

    The profile "local" needs no file.
    """
    with ExitStack() as stack:
        stack.enter_context(_interruptible())
        if cluster is not None or profile is not None:
            stack.enter_context(_news_on_stderr())
            stack.enter_context(open_cluster(cluster, profile))
        yield


@contextmanager
def _interruptible() -> Iterator[None]:
    with ExitStack() as stack:
        if threading.current_thread() is threading.main_thread():
            for number in _STOPS:
                if signal.getsignal(number) not in (signal.SIG_IGN, None):  # as under nohup
                    stack.callback(signal.signal, number, signal.signal(number, _interrupt))
        yield


def _interrupt(number: int, frame: FrameType | None) -> None:
    # A second signal must not cut short the cancelling of jobs that the first one began.
    error = sys.exception()
    while error is not None:
        if isinstance(error, KeyboardInterrupt):
            return
        error = error.__context__
    raise KeyboardInterrupt


@contextmanager
def _news_on_stderr() -> Iterator[None]:
    logger, handler = logging.getLogger("mabs_dask.cluster"), _Echo()
    level = logger.level
    logger.setLevel(logging.INFO)
    logger.addHandler(handler)
    try:
        yield
    finally:
        logger.removeHandler(handler)
        logger.setLevel(level)


class _Echo(logging.Handler):
    """Writes to what stderr is at that moment: progress bars replace it while they are shown."""

    def emit(self, record: logging.LogRecord) -> None:
        click.echo(record.getMessage(), file=sys.stderr)
