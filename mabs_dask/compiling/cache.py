"""Machine code on disk, each piece under a digest of all that it depends on.

Numba's own cache looks only at a function's own file, so callers keep the old code of what they
call. It also numbers its files through an index without a lock, so that two nodes that compile at
once can be given each other's code. Here one name can only ever mean one piece of code.
"""

import hashlib
import logging
import pickle
import sys
from collections.abc import Callable, Iterator
from functools import cache
from typing import Any

import llvmlite
import numba
import numpy as np
from numba import config, types
from numba.core import serialize, sigutils
from numba.core.caching import NullCache
from numba.core.compiler import CompileResult

from mabs_dask.compiling import folders, sources

_TOOLS = (sys.implementation.cache_tag, numba.__version__, llvmlite.__version__, np.__version__)
# Those of Numba's environment variables that change the code, other than by naming a CPU.
_SETTINGS = ("BOUNDSCHECK", "OPT", "LOOP_VECTORIZE", "SLP_VECTORIZE", "DEBUGINFO_DEFAULT")


class Cache(NullCache):
    """What a Numba dispatcher asks before it compiles, and tells afterwards."""

    def __init__(self, function: Callable[..., Any], wrapped: bool) -> None:
        self._function = function
        self._wrapped = wrapped  # so that Python can call it

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        name = self._name(sig, target_context.codegen())
        if name is None or (content := folders.load(name)) is None:
            if not self._function.__module__.startswith(__package__):  # more than a trial
                _announce()
            return None
        return CompileResult._rebuild(target_context, *pickle.loads(content))

    def save_overload(self, sig: Any, cres: Any) -> None:
        # Dynamic globals are addresses in this process.
        if not cres.library.has_dynamic_globals and (name := self._name(sig, cres.codegen)):
            folders.save(name, serialize.dumps(cres._reduce()))

    def _name(self, sig: Any, codegen: Any) -> str | None:
        """None where the code depends on values that no source file shows."""
        function = self._function
        arguments = list(_with_parts(sigutils.normalize_signature(sig)[0]))
        if "<locals>" in function.__qualname__ or any(
            isinstance(kind, types.Callable) for kind in arguments
        ):
            return None
        if (source := sources.digest(function.__module__)) is None:
            return None
        key = (
            (function.__module__, function.__qualname__, function.__code__.co_firstlineno, source),
            self._wrapped,
            [_described(kind) for kind in arguments],
            codegen.magic_tuple(),  # the system, the CPU and its features
            _TOOLS,
            [getattr(config, setting, None) for setting in _SETTINGS],
        )
        return hashlib.sha256(repr(key).encode()).hexdigest()


@cache
def _announce() -> None:
    logging.getLogger("mabs_dask.compiling").info(
        "compiling for this machine; later runs skip this"
    )


def _with_parts(kinds: Any) -> Iterator[Any]:
    for kind in kinds:
        yield kind
        if isinstance(kind, types.BaseTuple):
            yield from _with_parts(kind)


def _described(kind: Any) -> Any:
    """The name of a record's type leaves out its module and its fields."""
    if isinstance(kind, types.NamedTuple | types.NamedUniTuple):
        return kind.name, kind.instance_class.__module__, kind.fields
    return kind.name
