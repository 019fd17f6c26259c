"""Blind separation of finite-alphabet sources: Y = F·ω + Z, out of core on Dask.

The names in `__all__`, here and in `mabs_dask.report`, are the public interface.
They load on first use, so that `mabs --help` imports neither Numba nor xarray.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from mabs_dask._version import __version__
from mabs_dask.errors import FitWarning, InputError, InputWarning, RunError

if TYPE_CHECKING:
    from mabs_dask.cluster import open_cluster
    from mabs_dask.io.exporting.exporter import export
    from mabs_dask.io.reading.conversion import convert
    from mabs_dask.io.reading.reader import read
    from mabs_dask.io.stores.store import open_result
    from mabs_dask.model.matching import match
    from mabs_dask.model.spectral.rank import estimate_rank
    from mabs_dask.model.theory import (
        alpha,
        asb,
        lower_bound,
        recovery_radius,
        upper_bound,
    )
    from mabs_dask.pipeline.fitting import fit
    from mabs_dask.pipeline.prediction import predict
    from mabs_dask.pipeline.simulation import simulate
    from mabs_dask.report import write_report

_HOMES = {
    "alpha": "model.theory",
    "asb": "model.theory",
    "convert": "io.reading.conversion",
    "estimate_rank": "model.spectral.rank",
    "export": "io.exporting.exporter",
    "fit": "pipeline.fitting",
    "lower_bound": "model.theory",
    "match": "model.matching",
    "open_cluster": "cluster",
    "open_result": "io.stores.store",
    "predict": "pipeline.prediction",
    "read": "io.reading.reader",
    "recovery_radius": "model.theory",
    "simulate": "pipeline.simulation",
    "upper_bound": "model.theory",
    "write_report": "report",
}

__all__ = [
    "FitWarning",
    "InputError",
    "InputWarning",
    "RunError",
    "__version__",
    "alpha",
    "asb",
    "convert",
    "estimate_rank",
    "export",
    "fit",
    "lower_bound",
    "match",
    "open_cluster",
    "open_result",
    "predict",
    "read",
    "recovery_radius",
    "simulate",
    "upper_bound",
    "write_report",
]


def __getattr__(name: str) -> Any:
    if name == "report":
        return import_module(f"{__name__}.report")
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return list(__all__)
