"""The rows of pools of recombinants, and of complex signals."""

from functools import partial

import numpy as np
import xarray as xr

from workflows.scenarios import pools_and_radio as scenarios
from workflows.scoreboard.jobs import STRAINS, Entry, Job

WINDOWS = (50_000, 100_000, 200_000, 500_000, 1_000_000, 2_000_000)


def dataset(case):
    dims, y = ("variants", "samples"), case.alt / np.maximum(case.depth, 1)
    cells = {"y": (dims, y), "depth": (dims, case.depth)}
    return xr.Dataset(cells, {"position": ("variants", case.position)})


def pool_error(case, result):
    return scenarios.score_pools(case, result["weights"].values[result["window"].values])


def pools(name, seed):
    """The rival is least squares in the fixed window that turns out best."""
    case = scenarios.make(name, seed)
    rival = min(scenarios.fixed_windows(case, size) for size in WINDOWS)
    return Job(
        dataset(case),
        STRAINS | {"known": case.founders, "window": "auto"},
        case.founders.shape[1],
        "share",
        partial(pool_error, case),
        rival,
        rival=f"best fixed window {rival:.2g}",
    )


def burst(name, seed):
    """The rival is a zero-forcing receiver that is told the channel."""
    case = scenarios.make(name, seed)
    rival = scenarios.zero_forcing(case)
    return Job(
        case.y,
        {"alphabet": name.split("-")[0], "constraint": "none"},
        len(case.channel),
        "symbols",
        lambda result: scenarios.score_burst(case, result["sources"].values),
        # Where both get nearly all right, either may be the one with a wrong symbol.
        rival + 1 / case.symbols.size,
        rival=f"zero forcing {rival:.2g}",
    )


ENTRIES = [
    Entry(name, partial(pools if "pools" in name else burst, name), long=name == "pools-18-old")
    for name in scenarios.SCENARIOS
]
