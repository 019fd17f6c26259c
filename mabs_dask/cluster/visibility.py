"""Ask the workers, before any heavy work, whether they see what the client sees."""

import os
import tempfile
from contextlib import ExitStack
from pathlib import Path

import fsspec
from distributed import Client

from mabs_dask._version import __version__
from mabs_dask.errors import InputError, RunError
from mabs_dask.io.redaction import redact

_SHARED = "use a file system that all nodes share"


def require_visible(client: Client, inputs: list[str], writable: Path | None) -> None:
    """Raise `InputError` unless each present worker can read `inputs` and write in `writable`."""
    absolute = [
        name if "://" in name else str(Path(name).expanduser().absolute()) for name in inputs
    ]
    # An input that is missing here too is for its reader to report.
    readable = [name for name in absolute if _readable(name)]
    with ExitStack() as stack:
        # A folder of the same name on a node's own disk would not hold this new file.
        token = None
        if writable is not None:
            folder = writable.absolute()
            token = stack.enter_context(tempfile.NamedTemporaryFile(dir=folder, prefix=".")).name
        answers = client.run(_problem, readable, token, __version__, on_error="return")
    for worker, answer in answers.items():
        if isinstance(answer, str):
            raise InputError(redact(f"the worker at {worker} {answer}"))
        # An OSError is a worker that has just died, which is no reason to stop.
        if isinstance(answer, Exception) and not isinstance(answer, OSError):
            raise RunError(redact(f"the worker at {worker} cannot run mabs_dask: {answer!r}"))


def _problem(inputs: list[str], token: str | None, version: str) -> str | None:
    if version != __version__:
        return f"has mabs-dask {__version__}, not {version}"
    for name in inputs:
        if not _readable(name):
            return f"cannot read {name}; {'check its network' if '://' in name else _SHARED}"
    if token is None:
        return None
    folder = os.path.dirname(token)
    if not os.path.exists(token):
        return f"cannot see {folder}; {_SHARED}"
    try:
        with tempfile.TemporaryFile(dir=folder):
            return None
    except OSError as error:
        return f"cannot write in {folder}: {error.strerror}"


def _readable(name: str) -> bool:
    if "://" not in name:
        return os.access(name, os.R_OK)
    try:
        system, path = fsspec.core.url_to_fs(name)
        return any(system.exists(path + tail) for tail in ("", "/zarr.json", "/.zmetadata"))
    except Exception:  # each remote file system has errors of its own
        return False
