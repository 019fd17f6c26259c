"""The shares of groups of components, with their errors."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from mabs_dask.errors import InputError
from mabs_dask.model.trust.shares import Errors
from mabs_dask.notices import listed

# The group of the known components that the table does not list.
OTHER = "other"


def groups_of(names: Sequence[str], groups: Mapping[str, str]) -> list[str]:
    """Of known components."""
    if groups.keys().isdisjoint(names):
        raise InputError(
            f"groups names none of the known components: it has {listed(groups or ['nothing'], 3)}, "
            f"and they are {listed(names, 3)}; put the lineage in the first of its two columns"
        )
    return [groups.get(name, OTHER) for name in names]


def group_variables(
    names: Sequence[str], weights: np.ndarray, errors: np.ndarray
) -> dict[str, tuple[Any, ...]]:
    by_sample = ("groups", "samples")
    return {
        "groups": ("groups", np.array(names, object)),
        "group_weights": (by_sample, weights),
        "group_weight_error": (by_sample, errors),
    }


def summed(
    component_groups: Sequence[str], weights: np.ndarray, errors: Errors, places: np.ndarray | None
) -> dict[str, tuple[Any, ...]]:
    """For a fit of all samples at once. `places` has the sample that each was counted as."""
    names = list(dict.fromkeys(component_groups))
    members = np.array(names, object)[:, None] == np.array(component_groups, object)
    sums = members[:, errors.support.components].swapaxes(0, 1) * errors.support.meant.T[:, None]
    spread = errors.of(sums.astype(float))[:, slice(None) if places is None else places]
    shares = members @ weights
    own = {"component_group": ("components", np.array(component_groups, object))}
    return group_variables(names, shares, np.where(np.isnan(shares), np.nan, spread)) | own
