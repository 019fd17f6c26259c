"""Machine code only for the functions that Python calls.

Numba links a callee into its caller, and there optimises it and makes its machine code. By default
it also does all that for the callee alone, whose code then never runs.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import llvmlite.binding as llvm
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler
from numba.core.compiler_lock import global_compiler_lock

# How Numba's mangled names begin: of a wrapper for Python, and of a pointer to an environment.
WRAPPER, _ENVIRONMENT = "_ZN7cpython", "_ZN08NumbaEnv"


class CalleeCompiler(Compiler):
    """Makes no wrapper for Python."""

    def define_pipelines(self) -> Any:
        # As an option, this would make Numba compile `np.empty`, `max` and the like once more: it
        # keeps them by their caller's options, of which it has taken its copy by now.
        self.state.flags.no_cpython_wrapper = True
        return super().define_pipelines()


class _Library(JITCodeLibrary):
    def _optimize_final_module(self) -> None:
        module = self._final_module
        pointers = [x for x in module.global_variables if x.name.startswith(_ENVIRONMENT)]
        if not pointers or any(function.name.startswith(WRAPPER) for function in module.functions):
            super()._optimize_final_module()
            return
        # Callers get the module as it is. The engine gets only the pointers that Numba then sets.
        self._shared_module = module
        for function in module.functions:
            if not function.is_declaration and function.linkage == llvm.Linkage.external:
                function.linkage = llvm.Linkage.linkonce_odr
        header = self._codegen._create_empty_module(self.name)
        self._final_module = llvm.parse_assembly("\n".join(map(str, [header, *pointers])))


@contextmanager
def sparing_callees(context: Any) -> Iterator[None]:
    """While one of our functions compiles. The lock keeps other threads' functions out."""
    with global_compiler_lock:
        context.refresh()  # Numba's own runtime has no wrapper either, and must be whole
        codegen = context.codegen()
        before, codegen._library_class = codegen._library_class, _Library
        try:
            yield
        finally:
            codegen._library_class = before
