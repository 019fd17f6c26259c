"""Workers that Dask has paused for lack of memory. Work could wait for them for ever."""

import logging
import time
from contextlib import suppress
from dataclasses import dataclass, field
from itertools import cycle
from typing import Any

from dask.utils import format_bytes
from distributed import Client, Scheduler

logger = logging.getLogger(__name__)

# A question about all workers is dear on a large cluster.
_LOOK_SECONDS = 5
# Time for a worker to spill its data to disk and go on.
_PATIENCE_SECONDS = 60
_REMEDY = "give each worker more memory, or fewer threads"


@dataclass
class PauseCheck:
    """Asked again and again while work is pending, it tells why that cannot go on, if so."""

    client: Client
    _looked: float = field(default_factory=time.monotonic)
    _stalled: float = 0.0
    _warned: bool = False

    def __call__(self, pending: bool) -> str | None:
        now = time.monotonic()
        if not pending:
            self._looked, self._stalled = now, 0.0
        if not pending or (elapsed := now - self._looked) < _LOOK_SECONDS:
            return None
        self._looked = now
        workers = self.client.sync(self.client.scheduler.identity, n_workers=-1)["workers"]
        paused = {name: info for name, info in workers.items() if info["status"] == "paused"}
        everyone = 0 < len(paused) == len(workers)
        stranded = not everyone and any(_count(info, "ready") for info in paused.values())
        # A task that ends may set memory free.
        busy = any(_count(info, "executing") for info in workers.values())
        self._stalled = self._stalled + elapsed if (everyone or stranded) and not busy else 0.0
        if not paused:
            return None
        news = _describe(paused, len(workers))
        if self._stalled > _PATIENCE_SECONDS:
            return f"the work has stood still for {_PATIENCE_SECONDS}s: {news}"
        if not self._warned:
            self._warned = True
            logger.warning(news)
        if stranded:
            # Dask has no public way. Should its own change, work that stands still is an error.
            with suppress(AttributeError, TypeError):
                self.client.run_on_scheduler(_move_stranded)
        return None


def _count(worker: dict[str, Any], state: str) -> int:
    return int(worker["metrics"].get("task_counts", {}).get(state, 0))


def _describe(paused: dict[str, dict[str, Any]], total: int) -> str:
    address, info = min(paused.items())
    used, limit = format_bytes(info["metrics"]["memory"]), format_bytes(info["memory_limit"])
    return (
        f"Dask has paused {len(paused)} of {total} worker(s) for lack of memory ({address} uses "
        f"{used} of {limit}, with {info['nthreads']} thread(s)); {_REMEDY}"
    )


def _move_stranded(dask_scheduler: Scheduler) -> None:
    """Offer the tasks of paused workers to the others. Dask leaves each thread one of them."""
    stealing, running = dask_scheduler.extensions.get("stealing"), dask_scheduler.running
    if stealing is None or not running:
        return
    thieves = cycle(running)
    for worker in dask_scheduler.workers.values():
        if worker.status.name == "paused":
            for task in list(worker.processing):
                if task.loose_restrictions or dask_scheduler.valid_workers(task) is None:
                    stealing.move_task_request(task, worker, next(thieves))
