"""The shares of groups of components, with their errors."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from mabs_dask.errors import InputError
from mabs_dask.io.reading.inputs import origins
from mabs_dask.io.reading.known.groups import read_groups
from mabs_dask.io.reading.options import make_options
from mabs_dask.io.stores.places import StorageOptions, by_protocol
from mabs_dask.notices import listed
from mabs_dask.pipeline.estimation import Estimate
from mabs_dask.pipeline.result import Variables
from mabs_dask.pipeline.settings import Settings


@dataclass(frozen=True)
class Groups:
    by_name: dict[str, str]

    def of(self, names: Sequence[str]) -> list[str]:
        """Known components that are not listed are in the group "other"."""
        if self.by_name.keys().isdisjoint(names):
            raise InputError(
                f"groups lists {listed(self.by_name or ['nothing'], 3)}, and none of the known "
                f"components, which are {listed(names, 3)}; name those in its first column"
            )
        return [self.by_name.get(name, "other") for name in names]


def open_groups(
    groups: Any, known: Any, window: object, storage_options: StorageOptions | None
) -> Groups | None:
    if groups is None:
        return None
    if known is None or window is not None:
        raise InputError("groups needs known components, and a fit without windows")
    storage = by_protocol(storage_options, *origins(groups))
    return Groups(read_groups(groups, make_options(storage_options=storage)))


def group_variables(names: Sequence[str], weights: np.ndarray, errors: np.ndarray) -> Variables:
    by_sample = ("groups", "samples")
    return {
        "groups": ("groups", np.array(names, object)),
        "group_weights": (by_sample, weights),
        "group_weight_error": (by_sample, errors),
    }


def summed(
    of_known: list[str], settings: Settings, found: Estimate, weights: np.ndarray
) -> Variables:
    """For a fit of all samples at once. A new component is a group by itself."""
    own = np.array([*of_known, *settings.names(len(weights))[len(of_known) :]], object)
    names, errors = list(dict.fromkeys(own)), found.judgement.shares.errors
    members = np.array(names, object)[:, None] == own
    sums = members[:, errors.support.components].swapaxes(0, 1) * errors.support.meant.T[:, None]
    # A group outside a sample's support is as sure to be 0 as its members are.
    surest = np.where(members[:, :, None], errors.weights, np.inf).min(1)
    spread = np.where(sums.any(2).T, errors.of(sums.astype(float)), surest)
    if (places := found.refined.mixture.family.counted_as) is not None:
        spread = spread[:, places]
    shares = members @ weights
    spread = np.where(np.isnan(shares), np.nan, spread)
    return group_variables(names, shares, spread) | {"component_group": ("components", own)}
