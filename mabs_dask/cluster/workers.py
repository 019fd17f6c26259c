"""What every worker needs before it runs a task, whoever started it."""

import ctypes
import logging
import secrets
import signal
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from importlib import import_module

from distributed import Client, Worker, WorkerPlugin
from threadpoolctl import threadpool_limits

from mabs_dask.errors import RunError
from mabs_dask.io.redaction import redact, redacted_logs

_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD = -1, -3
_ROOMY = 10**9  # bytes a thread


class IgnoreCtrlC(WorkerPlugin):
    """A terminal sends Ctrl-C to local workers too, but it is for the client to stop them."""

    def setup(self, worker: Worker) -> None:
        signal.signal(signal.SIGINT, signal.SIG_IGN)


class _Preparation(WorkerPlugin):
    def __init__(self, ours: bool) -> None:
        self._ours = ours

    def setup(self, worker: Worker) -> None:
        # This cannot be undone, and could take a tight worker to where Dask pauses it.
        limit = worker.memory_manager.memory_limit
        if self._ours and (not limit or limit >= _ROOMY * worker.state.nthreads):
            _keep_block_buffers()
        # A BLAS can be limited only once it is loaded, and SciPy brings its own.
        import_module("scipy.linalg")
        self._undo = ExitStack()
        self._undo.enter_context(threadpool_limits(1))
        # Dask logs the arguments and the exception of a failed task, and those hold the URL.
        self._undo.enter_context(redacted_logs(logging.getLogger("distributed.worker")))

    def teardown(self, worker: Worker) -> None:
        self._undo.close()


def _keep_block_buffers() -> None:
    """Let glibc reuse a block's buffers for the next block.

    Dask's nanny has it hand every large buffer back to the system, which must then clear new pages
    for each block.
    """
    mallopt = getattr(ctypes.CDLL(None), "mallopt", None) if sys.platform == "linux" else None
    if mallopt is not None:
        mallopt(_M_MMAP_THRESHOLD, 32 * 2**20)
        mallopt(_M_TRIM_THRESHOLD, 64 * 2**20)


@contextmanager
def prepared_workers(client: Client, *, restore: bool) -> Iterator[None]:
    """Give present and future workers one BLAS thread a task, and logs without credentials.

    `restore` undoes that at the exit, for a cluster that goes on to serve others.
    """
    name = f"mabs-{secrets.token_hex(4)}"
    try:
        try:
            with suppress(OSError):  # a worker died just now; the others have the plugin
                client.register_plugin(_Preparation(not restore), name=name)
        except ImportError as error:
            raise RunError(redact(f"the workers cannot import mabs_dask: {error}")) from error
        yield
    finally:
        if restore and client.status == "running":
            with suppress(OSError, ValueError, KeyError):
                client.unregister_worker_plugin(name)
