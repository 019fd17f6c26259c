"""Ask the workers, before any heavy work, whether they see what the client sees.

This only spares the user a wait. Each read and write checks again, on whichever worker it runs.
"""

import asyncio
import os
import secrets
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

from distributed import Client

from mabs_dask._version import __version__
from mabs_dask.errors import InputError, RunError
from mabs_dask.io.redaction import redact
from mabs_dask.io.stores.places import Place, Remote, as_place

_SHARED = "use a file system that all nodes share, or an object store"
_REACHABLE = "check its network and its credentials"


def require_visible(client: Client, inputs: Sequence[str | Place], writable: Place | None) -> None:
    """Raise `InputError` unless each present worker can read `inputs` and write in `writable`."""
    # An input that is missing here too is for its reader to report.
    readable = [place for place in map(as_place, inputs) if _readable(place)]
    # A folder of the same name on a node's own disk would not hold this new file.
    token = None if writable is None else _new_file(as_place(writable))
    try:
        answers = client.run(_problem, readable, token, __version__, on_error="return")
    finally:
        if token is not None:
            token.unlink()
    for worker, answer in answers.items():
        if isinstance(answer, str):
            raise InputError(redact(f"the worker at {worker} {answer}"))
        # An OSError is a worker that has just died, which is no reason to stop.
        if isinstance(answer, Exception) and not isinstance(answer, OSError):
            raise RunError(redact(f"the worker at {worker} cannot run mabs_dask: {answer!r}"))


def _new_file(folder: Place) -> Place:
    file = folder / f".{secrets.token_hex(8)}"
    file.write_bytes(b"")
    return file


async def _problem(inputs: list[Place], token: Place | None, version: str) -> str | None:
    # Off the worker's event loop, which a slow network would stop.
    return await asyncio.to_thread(_look, inputs, token, version)


def _look(inputs: list[Place], token: Place | None, version: str) -> str | None:
    if version != __version__:
        return f"has mabs-dask {__version__}, not {version}"
    for place in inputs:
        if not _readable(place):
            return f"cannot read {place}; {_advice(place)}"
    if token is None:
        return None
    if not _readable(token):
        return f"cannot see {token.parent}; {_advice(token)}"
    try:
        _new_file(token.parent).unlink()
    except OSError as error:
        return f"cannot write in {token.parent}: {error.strerror or error}"
    return None


def _advice(place: Place) -> str:
    return _REACHABLE if isinstance(place, Remote) else _SHARED


def _readable(place: Place) -> bool:
    if isinstance(place, Path):
        return os.access(place, os.R_OK)
    for name in ("", "zarr.json", ".zmetadata"):
        with suppress(OSError):
            if (place / name).exists():
                return True
    return False
