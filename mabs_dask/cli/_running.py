"""What the heavy commands share: the cluster's flags, news of compiling, and a clean end."""

import logging
import os
import signal
import subprocess
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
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
        stack.enter_context(_minding_compilation())
        if cluster is not None or profile is not None:
            stack.enter_context(_news("cluster", _echo))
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
def _minding_compilation() -> Iterator[None]:
    """Say so when code has to be compiled, and let a second core do a part of a fit's."""
    context = click.get_current_context(silent=True)

    def begun(message: str) -> None:
        if context is None:
            return
        if not context.params.get("quiet"):
            _echo(message)
        if context.command.name == "fit":
            _compile_ahead(stack)

    with ExitStack() as stack, _news("compiling", begun):
        yield


def _compile_ahead(stack: ExitStack) -> None:
    """Nothing waits for this process: what it has not cached in time, the fit compiles itself."""
    from dask.system import cpu_count

    if cpu_count() > 1:
        with suppress(OSError):
            helper = subprocess.Popen(
                [sys.executable, "-P", "-m", "mabs_dask.em.ahead"],
                env=os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)},
                stdin=subprocess.DEVNULL,
                stdout=subprocess.DEVNULL,
                stderr=subprocess.DEVNULL,
            )
            stack.enter_context(helper)
            stack.callback(helper.kill)


@contextmanager
def _news(topic: str, tell: Callable[[str], None]) -> Iterator[None]:
    logger, handler = logging.getLogger(f"mabs_dask.{topic}"), _Telling(tell)
    level = logger.level
    logger.setLevel(logging.INFO)
    logger.addHandler(handler)
    try:
        yield
    finally:
        logger.removeHandler(handler)
        logger.setLevel(level)


class _Telling(logging.Handler):
    def __init__(self, tell: Callable[[str], None]) -> None:
        super().__init__()
        self.tell = tell

    def emit(self, record: logging.LogRecord) -> None:
        self.tell(record.getMessage())


def _echo(message: str) -> None:
    """Writes to what stderr is at that moment: progress bars replace it while they are shown."""
    click.echo(message, file=sys.stderr)
