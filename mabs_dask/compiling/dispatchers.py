"""Numba's dispatcher with our cache, signals and libraries. All three need its private classes."""

from collections.abc import Callable
from typing import Any

from numba.core.compiler import Compiler
from numba.core.registry import CPUDispatcher

from mabs_dask.compiling import signals
from mabs_dask.compiling.cache import Cache
from mabs_dask.compiling.libraries import WRAPPER, CalleeCompiler, sparing_callees

_OPTIONS = {"nopython": True, "nogil": True, "no_cfunc_wrapper": True}


def dispatcher(function: Callable[..., Any], options: dict[str, Any]) -> Any:
    entry = _Entry(function, {}, _OPTIONS | options, Compiler)
    entry.callee = _Dispatcher(function, {}, _OPTIONS | options, CalleeCompiler)
    entry._cache = Cache(function, wrapped=True)
    entry.callee._cache = Cache(function, wrapped=False)
    return entry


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


def try_out() -> None:
    """Raise unless a function that calls another can be compiled, kept, loaded and run.

    The cache tells versions of Numba apart, so each is tried in full once, and then only loaded.
    """
    for _ in range(2):
        caller = dispatcher(_caller, {})
        caller.compile("(int64,)")
        # A wrapper that went unrecognised would have no code, and calling it would crash.
        (result,) = caller.overloads.values()
        if not result.fndesc.llvm_cpython_wrapper_name.startswith(WRAPPER) or caller(3) != 7:
            raise RuntimeError("a trial function was compiled wrongly")


def _doubled(x: int) -> int:
    return 2 * x


_callee = dispatcher(_doubled, {})


def _caller(x: int) -> Any:
    return _callee(x) + 1
