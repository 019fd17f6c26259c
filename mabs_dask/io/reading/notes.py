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


def with_notes(data: "xr.Dataset") -> "xr.Dataset":
    said = list(dict.fromkeys([*data.attrs.get("warnings", []), *noted()]))
    return data.assign_attrs(warnings=said) if said else data


def warn(message: str) -> None:
    if message not in (said := noted()):
        said.append(message)
        warnings.warn(message, InputWarning, stacklevel=3)
