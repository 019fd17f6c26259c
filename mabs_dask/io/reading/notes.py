"""Warnings about an input, which a converted store keeps."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from mabs_dask.errors import InputWarning

_NOTED: ContextVar[list[str] | None] = ContextVar("noted", default=None)


@contextmanager
def noting() -> Iterator[None]:
    """Keep what `warn` says within, and say nothing twice."""
    token = _NOTED.set(noted())
    try:
        yield
    finally:
        _NOTED.reset(token)


def noted() -> list[str]:
    said = _NOTED.get()
    return [] if said is None else said


def warn(message: str) -> None:
    if message not in (said := noted()):
        said.append(message)
        warnings.warn(message, InputWarning, stacklevel=3)
