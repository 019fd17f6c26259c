"""Unpickling that builds arrays and the estimator's records, and can call nothing else."""

import io
import pickle
from typing import Any

from mabs_dask.errors import InputError

# The estimator's layers, whose classes touch no file and start no process.
_LAYERS = ("model", "kernels", "em", "search", "passes", "pipeline", "notices")
_HARMLESS = tuple(f"mabs_dask.{x}" for x in _LAYERS)
_PLAIN = {
    "builtins": {"bytearray", "complex", "frozenset", "range", "set", "slice"},
    "collections": {"Counter", "OrderedDict"},
    "numpy": {"dtype", "ndarray"},
    "numpy._core.multiarray": {"_reconstruct", "scalar"},
    "numpy._core.numeric": {"_frombuffer"},
}


def load_records(pickled: bytes) -> Any:
    """For a checkpoint that someone else may have been able to write."""
    return _Records(io.BytesIO(pickled)).load()


class _Records(pickle.Unpickler):
    def find_class(self, module: str, name: str) -> Any:
        if name in _PLAIN.get(module, ()):
            return super().find_class(module, name)
        if module.startswith(_HARMLESS) and name.isidentifier():
            found = super().find_class(module, name)
            # Not what that module has imported.
            if isinstance(found, type) and found.__module__ == module:
                return found
        raise InputError(
            f"cannot resume: a checkpoint holds {module}.{name}, which is no record of a fit; "
            "leave out --resume to start again"
        )
