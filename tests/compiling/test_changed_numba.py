"""A Numba whose private classes have changed still gives the answer, and one line says so."""

import pytest

SAID = r"mabs-dask cannot keep compiled code under Numba .* older Numba\n"
PRELUDE = """
from numba.core import caching, codegen, compiler, funcdesc, registry
"""
# Numba itself goes on working under each.
CHANGES = {
    "a class has moved": "import numba.core.ccallback; del caching.NullCache",
    "a dispatcher takes other arguments": """
init = registry.CPUDispatcher.__init__
registry.CPUDispatcher.__init__ = lambda self, py_func, **named: init(self, py_func, **named)
""",
    "a library's class is fixed": """
codegen.JITCPUCodegen._library_class = property(lambda self: codegen.JITCodeLibrary)
""",
    "code is saved otherwise": "del compiler.CompileResult._reduce",
    "code is loaded otherwise": "del compiler.CompileResult._rebuild",
    "wrappers have other names": """
name = property(lambda self: f"wrapper_{self.mangled_name}")
funcdesc.FunctionDescriptor.llvm_cpython_wrapper_name = name
""",
}


@pytest.mark.parametrize("change", CHANGES)
def test_plain_njit_takes_over(install, change):
    assert install.ask(first=PRELUDE + CHANGES[change], said=SAID) == "3 compiled"


def test_environments_under_other_names_do_no_harm(install):
    change = """
init = funcdesc.FunctionDescriptor.__init__
def renaming(self, *given, **named):
    init(self, *given, **named)
    self.env_name = f"env_{self.env_name}"
funcdesc.FunctionDescriptor.__init__ = renaming
"""
    assert install.ask(first=PRELUDE + change) == "3 compiled"
