"""`mabs.predict`."""

import os
import warnings
from collections.abc import Mapping
from typing import Any

import xarray as xr

from mabs_dask.errors import InputError
from mabs_dask.io.reading.inputs import origins
from mabs_dask.io.reading.objects import align_samples
from mabs_dask.io.stores.places import StorageOptions, by_protocol
from mabs_dask.io.stores.store import open_result
from mabs_dask.notices import listed
from mabs_dask.passes.blocks import Progress
from mabs_dask.passes.label import CheckedLabeller, label_pass
from mabs_dask.pipeline.cells import known_names
from mabs_dask.pipeline.judging import check_new_rows
from mabs_dask.pipeline.radio import restore_streams, stream_labeller
from mabs_dask.pipeline.restoring import restore_mixture
from mabs_dask.pipeline.result import assemble
from mabs_dask.pipeline.session import PathLike, open_session

_SETTINGS = ("alphabet", "n_components", "constraint", "method", "with_bias", "structure")
_KEPT = (
    *("weights", "weight_error", "bias", "background", "counted_as"),
    *("parent", "prevalence", "ccf", "ccf_error", "clone_size"),
)
_OF_COMPONENTS = ("components", "known", "genotyped")


def predict(
    result: xr.Dataset | PathLike,
    data: Any,
    *,
    known: Any = None,
    depth: Any = None,
    output: PathLike | None = None,
    overwrite: bool = False,
    reading: Mapping[str, Any] | None = None,
    progress: Progress | None = None,
    storage_options: StorageOptions | None = None,
) -> xr.DataArray:
    """The sources of new rows under a result's weights; lazy for lazy input.

    `data` must have the result's samples. They are matched by name where both have names, else by
    position. Each row's `confidence` and `outlier` are coordinates of the answer, as is
    `entry_confidence` of free fits. `known` gives the new rows' letters for a result's
    known components; without it they are inferred like any others. The other arguments are as in
    `fit`.
    """
    stored = (os.fspath(result),) if isinstance(result, str | os.PathLike) else ()
    storage = by_protocol(storage_options, output, *stored, *origins(data), *origins(depth))
    fitted = open_result(stored[0], storage_options=storage) if stored else result
    if not isinstance(fitted, xr.Dataset):
        raise InputError(f"predict needs a result of mabs fit, not a {type(result).__name__}")
    radio = fitted.attrs.get("likelihood") == "circular"
    mixture = (restore_streams if radio else restore_mixture)(fitted)  # refuse before reading
    if radio and known is not None:
        raise InputError("pilots go with fit; predict keeps the order and turns of its result")
    with open_session(
        *(data, depth, reading, output, "prediction"),
        overwrite=overwrite,
        progress=progress,
        storage_options=storage,
        also_read=stored,
        known=known,
        alphabet=fitted.attrs["alphabet"],
    ) as session:
        session.data = given = _with_its_known(align_samples(session.data, fitted), fitted)
        if radio:
            labeller, empty, notices = stream_labeller(session, mixture)
        else:
            labeller = CheckedLabeller(restore_mixture(fitted, given))
            empty, notices = labeller.empty(), check_new_rows(session.blocks(), labeller.mixture)
        if session.sink is not None:
            label_pass(session.blocks(), labeller, session.sink.open(empty))
        kept = [name for name in (*_KEPT, *_OF_COMPONENTS) if name in fitted]
        variables = {name: (fitted[name].dims, fitted[name].values) for name in kept}
        rows = session.rows(labeller, empty)
        attrs = {name: fitted.attrs[name] for name in _SETTINGS if name in fitted.attrs}
        attrs["warnings"] = [str(notice) for notice in (*session.notices, *notices)]
        answer = session.finish(assemble(given, variables, rows, attrs, "prediction"))
    for notice in notices:
        warnings.warn(str(notice), notice.category, stacklevel=2)
    of_rows = [name for name, x in answer.data_vars.items() if x.dims == ("variants",)]
    of_rows += {"entry_confidence"} & set(answer)
    return answer.set_coords(of_rows)["sources"].assign_attrs(answer.attrs)


def _with_its_known(data: xr.Dataset, fitted: xr.Dataset) -> xr.Dataset:
    """With the known columns in the places that their components have in the result."""
    if "known" not in data.data_vars:
        return data
    if "letter_prior" not in fitted:
        raise InputError("known goes with a result that was fitted with known components")
    given, theirs = known_names(data), [str(name) for name in fitted["components"].values]
    if "known_components" not in data.coords or fitted["components"].dtype.kind == "i":
        if len(given) > len(theirs):
            raise InputError(f"known has {len(given)} components, and the result {len(theirs)}")
        return data
    if foreign := [name for name in given if name not in theirs]:
        raise InputError(f"known has {listed(foreign)}, and the result only {listed(theirs)}")
    return data.reindex(known_components=theirs[: max(map(theirs.index, given)) + 1])
