"""The samples that a user names for a figure, and their order in time."""

from collections.abc import Sequence

import numpy as np
import xarray as xr

from mabs_dask.errors import InputError
from mabs_dask.io.exporting.ancestry import has_tree
from mabs_dask.notices import listed
from mabs_dask.report import parts

Names = Sequence[str] | str


def sample_places(result: xr.Dataset, samples: Names) -> list[int]:
    """Of a list of names, or of one text with commas between them."""
    places = {name: j for j, name in enumerate(parts.sample_names(result))}
    if isinstance(samples, str):
        samples = [samples] if samples in places else [x.strip() for x in samples.split(",")]
    names = list(map(str, samples))
    if unknown := [repr(name) for name in names if name not in places]:
        raise InputError(f"no sample is called {listed(unknown)}: they are {listed(places)}")
    if twice := [name for name in places if names.count(name) > 1]:
        raise InputError(f"the samples name {listed(twice)} more than once")
    return [places[name] for name in names]


def in_time(result: xr.Dataset, timeline: Names | None) -> list[int] | None:
    """The samples by `timeline`, else by any dates."""
    if timeline is None:
        date = result.coords.get("date")
        if date is None or date.dims != ("samples",) or date.dtype.kind != "M":
            return None
        return np.argsort(date.values, kind="stable")[: int(date.count())].tolist() or None
    if not has_tree(result):
        raise InputError("a timeline is for the fish plot, which needs structure='tree'")
    if isinstance(timeline, str) and timeline == "input":
        return list(range(result.sizes["samples"]))
    return sample_places(result, timeline)
