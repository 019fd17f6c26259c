"""What the stages on the sample are given: the client's cores, and a way to show their progress."""

from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from functools import partial

import dask
from dask.system import cpu_count

from mabs_dask.model.search.evidence import Report
from mabs_dask.model.threads import lending
from mabs_dask.passes.blocks import blas
from mabs_dask.pipeline.run import Run

# A step on a sample has no more pieces, and the client may be a login node that others share.
_MOST_THREADS = 8


def on_all_cores(run: Run) -> AbstractContextManager[None]:
    """As many threads as Dask's own scheduler would take; within a task, that task's alone."""
    threads = 1 if run.blocks.inline else dask.config.get("num_workers", None) or cpu_count()
    return lending(min(threads, _MOST_THREADS), partial(blas().limit, limits=1, user_api="blas"))


@contextmanager
def searching(run: Run) -> Iterator[Report]:
    """The search's stage. Its news comes as stages of one step, named "search: …"."""
    progress, told = run.blocks.progress, set()

    def report(m: int, evidence: float | None) -> None:
        stage = f"search: m = {m}"
        if evidence is not None:
            stage += f", log evidence {evidence:,.0f}"
        if stage not in told:
            told.add(stage)
            progress(stage, 0, 1)
            progress(stage, 1, 1)

    progress("search", 0, 1)
    with on_all_cores(run):
        yield report
    progress("search", 1, 1)
