"""Numba compilation for the whole package: cached safely, and interrupted cleanly."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

from numba import config
from numba.core.registry import CPUDispatcher

from mabs_dask.compiling import signals
from mabs_dask.compiling.cache import Cache

_F = TypeVar("_F", bound=Callable[..., Any])


def jit(**options: Any) -> Callable[[_F], _F]:
    """`numba.njit(**options)`: compile on first use, keep the code on disk, release the GIL."""

    def decorate(function: _F) -> _F:
        if config.DISABLE_JIT:  # type: ignore[attr-defined]
            return function
        dispatcher: Any = _Dispatcher(function, {}, {"nopython": True, "nogil": True, **options})
        dispatcher._cache = Cache(function)
        return cast(_F, dispatcher)

    return decorate


class _Dispatcher(CPUDispatcher):
    def __call__(self, *args: Any, **kwargs: Any) -> Any:
        """A call from Python. Compiled functions call each other without coming here."""
        return signals.call_undisturbed(super().__call__, args, kwargs)

    def compile(self, sig: Any) -> Any:
        # One call can compile dozens of functions, and Ctrl-C should not wait for them all.
        signals.deliver()
        entry_point = super().compile(sig)
        signals.deliver()
        return entry_point
