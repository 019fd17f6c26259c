"""Running the tasks of reading: on the active Dask client, or else on threads."""

import logging
import threading
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from contextvars import ContextVar
from functools import partial
from typing import Any, TypeVar
from uuid import uuid4

from mabs_dask.clients import active_client
from mabs_dask.io.reading.notes import Note, holding, warn
from mabs_dask.io.redaction import redact

T = TypeVar("T")
# Told a stage's name, how many of its steps are done, and how many it has.
Progress = Callable[[str, int, int], None]

_PROGRESS: ContextVar[Progress | None] = ContextVar("progress", default=None)
_THREAD = threading.local()


@contextmanager
def reporting(progress: Progress | None) -> Iterator[None]:
    """Have the tasks that are run within reported to `progress`."""
    token = _PROGRESS.set(progress)
    try:
        yield
    finally:
        _PROGRESS.reset(token)


def check_stopped() -> None:
    """A long task calls this now and then, so that an error or Ctrl-C need not wait for it."""
    if (stopped := getattr(_THREAD, "stopped", None)) and stopped.is_set():
        raise InterruptedError


def announce_rows(stage: str, rows: int) -> None:
    """Say how far a stage that is under way has come."""
    if progress := _PROGRESS.get():
        progress(f"{stage}: {rows:,} rows", 1, 1)


@contextmanager
def reporting_rows(listener: Callable[[int], None]) -> Iterator[None]:
    """For `convert`, whose `progress` takes only the rows that are announced."""
    outer = _PROGRESS.get()

    def progress(stage: str, done: int, total: int) -> None:
        if outer:
            outer(stage, done, total)
        if news := stage.partition(": ")[2]:
            listener(int(news.removesuffix(" rows").replace(",", "")))

    with reporting(progress):
        yield


def run_all(
    stage: str,
    tasks: Sequence[Callable[[], T]],
    *,
    small: bool = False,
    each: Callable[[T], None] | None = None,
) -> list[T]:
    """The tasks' results, which `each` is given as they come.

    `small` tasks, and a lone one, run in this thread. Results, warnings and the first error come
    in the tasks' order, however they were scheduled.
    """
    progress = None if small else _PROGRESS.get()
    results: list[T] = []
    with ExitStack() as stack:
        if progress:
            progress(stage, 0, len(tasks))
        here = small or len(tasks) == 1
        for result, warnings in map(_noted, tasks) if here else _spread(stage, tasks, stack):
            for note in warnings:
                warn(*note)
            results.append(result)
            if each:
                each(result)
            if progress:
                progress(stage, len(results), len(tasks))
    return results


def _spread(
    stage: str, tasks: Sequence[Callable[[], T]], stack: ExitStack
) -> Iterator[tuple[T, list[Note]]]:
    """A task that fails on a worker is run again here.

    So workers need not see the input, and a fault of the input gives the same error as on threads.
    """
    from dask import config, system

    threads, stopped = config.get("num_workers", None) or system.CPU_COUNT, threading.Event()
    pool = ThreadPoolExecutor(threads, initializer=setattr, initargs=(_THREAD, "stopped", stopped))
    stack.callback(pool.shutdown, cancel_futures=True)
    stack.callback(stopped.set)
    if (client := active_client()) is None:
        for future in [pool.submit(_noted, task) for task in tasks]:
            yield future.result()
        return

    run = uuid4().hex
    # As partials, since Dask would look into a dataclass or a list.
    sent = client.map(
        _attempt,
        [partial(_noted, task) for task in tasks],
        key=[f"{stage}-{run}-{number}" for number in range(len(tasks))],
    )
    stack.callback(lambda: [future.release() for future in sent])
    waiting: deque[tuple[Any, Future[Any] | None]] = deque()
    told = False
    for number, (task, future) in enumerate(zip(tasks, sent, strict=True), 1):
        outcome = future.result()
        waiting.append((outcome, pool.submit(_noted, task) if isinstance(outcome, str) else None))
        while waiting and (not waiting[0][1] or len(waiting) > threads or number == len(tasks)):
            outcome, again = waiting.popleft()
            yield again.result() if again else outcome
            if again and not told:
                told = True
                message = "A worker could not %s its part, so this process did: %s"
                logging.getLogger("mabs_dask.cluster").warning(message, stage, outcome)


def _noted(task: Callable[[], T]) -> tuple[T, list[Note]]:
    with holding() as warnings:
        return task(), list(warnings)


def _attempt(task: Callable[[], T]) -> T | str:
    try:
        return task()
    except Exception as error:
        return redact(str(error)) or type(error).__name__
