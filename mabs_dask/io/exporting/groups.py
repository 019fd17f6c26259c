"""What a result says of groups of components, and of a panel of lineages."""

import xarray as xr


def is_of_panel(result: xr.Dataset) -> bool:
    return "panel_coverage" in result.data_vars


def by_group(result: xr.Dataset) -> xr.Dataset:
    """A result whose components are the groups, for whatever writes shares."""
    shares = {"group_weights": "weights", "group_weight_error": "weight_error"}
    rest = result.drop_dims(["components", "variants"], errors="ignore")
    return rest.rename({"groups": "components", **shares})
