"""`mabs.predict`."""

import os
import warnings
from collections.abc import Mapping
from typing import Any

import xarray as xr

from mabs_dask.errors import InputError
from mabs_dask.io.reading.arrays.objects import align_samples
from mabs_dask.io.reading.inputs import origins
from mabs_dask.io.stores.places import StorageOptions, by_protocol
from mabs_dask.io.stores.store import open_result
from mabs_dask.passes.blocks import Progress
from mabs_dask.passes.label import CheckedLabeller, label_pass
from mabs_dask.pipeline.judging import check_new_rows
from mabs_dask.pipeline.restoring import restore_mixture
from mabs_dask.pipeline.result import assemble
from mabs_dask.pipeline.session import PathLike, open_session

_SETTINGS = ("alphabet", "n_components", "constraint", "method", "with_bias", "structure")
_KEPT = ("weights", "bias", "background", "parent", "prevalence", "ccf", "clone_size")


def predict(
    result: xr.Dataset | PathLike,
    data: Any,
    *,
    depth: Any = None,
    output: PathLike | None = None,
    overwrite: bool = False,
    reading: Mapping[str, Any] | None = None,
    progress: Progress | None = None,
    storage_options: StorageOptions | None = None,
) -> xr.DataArray:
    """The sources of new rows under a result's weights; lazy for lazy input.

    `data` must have the result's samples. They are matched by name where both have names, else by
    position. Each row's `confidence` and `outlier` are coordinates of the answer. The other
    arguments are as in `fit`.
    """
    stored = (os.fspath(result),) if isinstance(result, str | os.PathLike) else ()
    storage = by_protocol(storage_options, output, *stored, *origins(data), *origins(depth))
    fitted = open_result(stored[0], storage_options=storage) if stored else result
    if not isinstance(fitted, xr.Dataset):
        raise InputError(f"predict needs a result of mabs fit, not a {type(result).__name__}")
    restore_mixture(fitted)  # refuse before reading
    with open_session(
        *(data, depth, reading, output, "prediction"),
        overwrite=overwrite,
        progress=progress,
        storage_options=storage,
        also_read=stored,
    ) as session:
        session.data = align_samples(session.data, fitted)
        labeller = CheckedLabeller(restore_mixture(fitted, session.data))
        notices = check_new_rows(session.blocks(), labeller.mixture)
        if session.sink is not None:
            label_pass(session.blocks(), labeller, session.sink.open(labeller.empty()))
        kept = [name for name in _KEPT if name in fitted]
        variables = {name: (fitted[name].dims, fitted[name].values) for name in kept}
        rows = session.rows(labeller, labeller.empty())
        attrs = {name: fitted.attrs[name] for name in _SETTINGS if name in fitted.attrs}
        attrs["warnings"] = [str(notice) for notice in (*session.notices, *notices)]
        answer = session.finish(assemble(session.data, variables, rows, attrs, "prediction"))
    for notice in notices:
        warnings.warn(str(notice), notice.category, stacklevel=2)
    of_rows = [name for name, x in answer.data_vars.items() if x.dims == ("variants",)]
    return answer.set_coords(of_rows)["sources"].assign_attrs(answer.attrs)
