"""How the package's Numba functions are compiled."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

_F = TypeVar("_F", bound=Callable[..., Any])

# Sums may be reordered, so that they vectorise. NaN keeps its meaning: it marks unobserved cells.
FAST_MATH = {"reassoc", "contract", "nsz", "arcp"}


def compiled(function: _F) -> _F:
    """Compile on first use, keep the machine code on disk, and release the GIL."""
    jit = numba.njit(cache=True, nogil=True, fastmath=FAST_MATH, error_model="numpy")
    return cast(_F, jit(function))
