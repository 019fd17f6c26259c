"""Warnings about an input, which its Dataset keeps."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import TYPE_CHECKING

from mabs_dask.errors import InputWarning

if TYPE_CHECKING:
    import xarray as xr

_NOTED: ContextVar[list[str] | None] = ContextVar("noted", default=None)
_HELD: ContextVar[list[str] | None] = ContextVar("held", default=None)


@contextmanager
def noting() -> Iterator[None]:
    """Keep what `warn` says within, and say nothing twice."""
    token = _NOTED.set(noted())
    try:
        yield
    finally:
        _NOTED.reset(token)


@contextmanager
def holding() -> Iterator[list[str]]:
    """Keep back what `warn` says within, as a task must for whoever gets its result."""
    held: list[str] = []
    token = _HELD.set(held)
    try:
        yield held
    finally:
        _HELD.reset(token)


def noted() -> list[str]:
    said = _NOTED.get()
    return [] if said is None else said


def with_notes(data: "xr.Dataset") -> "xr.Dataset":
    said = list(dict.fromkeys([*data.attrs.get("warnings", []), *noted()]))
    return data.assign_attrs(warnings=said) if said else data


def warn(message: str) -> None:
    if (held := _HELD.get()) is not None:
        if message not in held:
            held.append(message)
    elif message not in (said := noted()):
        said.append(message)
        warnings.warn(message, InputWarning, stacklevel=3)
