"""The Dask client that is in use, if any. Every layer may import this module."""

import sys
from typing import Any


def active_client() -> Any:
    if "distributed" not in sys.modules:  # it is slow to import, and no client can exist without
        return None
    try:
        return sys.modules["distributed"].default_client()
    except ValueError:
        return None
