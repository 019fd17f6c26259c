import gc
import hashlib
import os
from dataclasses import dataclass
from pathlib import Path

import dask
import pytest
from distributed.utils import get_mp_context
from filelock import FileLock
from hypothesis import settings
from numba.core.compiler_lock import global_compiler_lock
from numba.core.registry import CPUDispatcher

from mabs_dask.cli import main

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")

# What a worker or a fit would import for itself.
PRELOADED = [
    "distributed",
    "mabs_dask.cluster",
    "mabs_dask.pipeline.fitting",
    "numba.np.linalg",
    "pytest",
    "scipy.linalg",
]


def pytest_configure(config):
    """A library's warning that one of our calls will stop working is an error."""
    for kind in ("DeprecationWarning", "PendingDeprecationWarning", "FutureWarning"):
        config.addinivalue_line("filterwarnings", f"error::{kind}:mabs_dask.*")


def pytest_collection_finish():
    """As `mabs_dask.cli.launch` does, spare the collector all that the imports have made."""
    gc.freeze()
    gc.set_threshold(50_000, 20, 20)


@pytest.fixture(scope="session", autouse=True)
def compiled_once(tmp_path_factory):
    """Of the processes that run the tests, one compiles a kernel, and the others wait and load it.

    Locks are taken from caller to callee, by one thread of a process, so none waits in a circle.
    """
    folder, compile_alone = tmp_path_factory.getbasetemp().parent, CPUDispatcher.compile

    def compile_in_turn(dispatcher, signature):
        function = dispatcher.py_func
        if not function.__module__.startswith("mabs_dask."):
            return compile_alone(dispatcher, signature)
        name = hashlib.sha256(f"{function.__module__}.{function.__qualname__}".encode()).hexdigest()
        with global_compiler_lock, FileLock(folder / f"{name}.lock", is_singleton=True):
            return compile_alone(dispatcher, signature)

    with pytest.MonkeyPatch.context() as patch:
        if "PYTEST_XDIST_WORKER" in os.environ:
            patch.setattr(CPUDispatcher, "compile", compile_in_turn)
        yield


@pytest.fixture
def forking():
    """A `multiprocessing` context whose processes start with the libraries imported, which saves
    each of them seconds. Local clusters use it too. They do not see a test's `os.environ`."""
    with dask.config.set({"distributed.worker.multiprocessing-method": "forkserver"}):
        context = get_mp_context()
        context.set_forkserver_preload(PRELOADED)
        yield context


@pytest.fixture(scope="session")
def public_data():
    """The folder of public data sets that MABS_TEST_DATA names."""
    folder = os.environ.get("MABS_TEST_DATA")
    if not folder or not Path(folder).is_dir():
        pytest.skip("set MABS_TEST_DATA to the folder of public data sets")
    return Path(folder).resolve()


@dataclass
class Outcome:
    status: int
    out: str
    err: str


@pytest.fixture
def cli(capsys):
    """Run `mabs ARGS...` in this process."""

    def run(*args):
        capsys.readouterr()
        status = main([str(arg) for arg in args])
        return Outcome(status, *capsys.readouterr())

    return run
