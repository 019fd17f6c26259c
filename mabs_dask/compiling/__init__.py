"""Numba compilation for the whole package: cached safely, and interrupted cleanly."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

from numba import config
from numba.core.compiler import Compiler
from numba.core.registry import CPUDispatcher

from mabs_dask.compiling import signals
from mabs_dask.compiling.cache import Cache
from mabs_dask.compiling.libraries import CalleeCompiler, sparing_callees

_F = TypeVar("_F", bound=Callable[..., Any])

_OPTIONS = {"nopython": True, "nogil": True, "no_cfunc_wrapper": True}


def jit(**options: Any) -> Callable[[_F], _F]:
    """`numba.njit(**options)`: compile on first use, keep the code on disk, release the GIL."""

    def decorate(function: _F) -> _F:
        if config.DISABLE_JIT:  # type: ignore[attr-defined]
            return function
        entry = _Entry(function, {}, _OPTIONS | options, Compiler)
        entry.callee = _Dispatcher(function, {}, _OPTIONS | options, CalleeCompiler)
        entry._cache = Cache(function, wrapped=True)
        entry.callee._cache = Cache(function, wrapped=False)
        return cast(_F, entry)

    return decorate


class _Dispatcher(CPUDispatcher):
    _cache: Any

    def compile(self, sig: Any) -> Any:
        # One call can compile dozens of functions, and Ctrl-C should not wait for them all.
        signals.deliver()
        with sparing_callees(self.targetctx):
            entry_point = super().compile(sig)
        signals.deliver()
        return entry_point


class _Entry(_Dispatcher):
    """A function as Python calls it. Compiled functions call its `callee`."""

    callee: Any

    @property
    def _numba_type_(self) -> Any:
        return self.callee._numba_type_

    def __call__(self, *args: Any, **kwargs: Any) -> Any:
        return signals.call_undisturbed(super().__call__, args, kwargs)
