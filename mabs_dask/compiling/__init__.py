"""Numba compilation for the whole package: cached safely, and interrupted cleanly."""

import logging
from collections.abc import Callable
from functools import cache
from typing import Any, TypeVar, cast

import numba

_F = TypeVar("_F", bound=Callable[..., Any])


def jit(**options: Any) -> Callable[[_F], _F]:
    """`numba.njit(**options)`: compile on first use, keep the code on disk, release the GIL."""

    def decorate(function: _F) -> _F:
        return cast(_F, _chosen_way()(function, options))

    return decorate


@cache
def _chosen_way() -> Callable[[Any, dict[str, Any]], Any]:
    """Our own, unless Numba has changed the private classes that it is built on."""
    if numba.config.DISABLE_JIT:  # type: ignore[attr-defined]
        return _plain
    try:
        from mabs_dask.compiling import dispatchers

        dispatchers.try_out()
    except Exception as error:  # such a change can show as any
        logging.getLogger("mabs_dask").warning(
            "mabs-dask cannot keep compiled code under Numba %s (%s), so each process compiles "
            "its own, which is slow; upgrade mabs-dask, or install an older Numba",
            numba.__version__,
            f"{type(error).__name__}: {error}".partition("\n")[0],
        )
        return _plain
    return dispatchers.dispatcher


def _plain(function: Any, options: dict[str, Any]) -> Any:
    return numba.njit(nogil=True, **options)(function)
