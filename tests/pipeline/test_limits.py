"""Settings that would run out of memory or time are refused before any fitting."""

import numpy as np
import pytest
import xarray as xr

import mabs_dask as mabs
from mabs_dask.pipeline.windows import layout


def sites(rows):
    y = np.random.default_rng(0).random((rows, 2))
    return xr.Dataset(
        {"y": (("variants", "samples"), y)}, {"position": ("variants", range(1, rows + 1))}
    )


@pytest.mark.parametrize(
    ("rows", "settings", "words"),
    [
        (20, {"bootstrap": 10**9}, "bootstrap=1000000000 is above the limit of 10,000"),
        (20, {"alphabet": range(20_000)}, "20,000 values, and the limit is 1,024"),
        (200_000, {"window": "1bp"}, "more windows than the limit of 100,000"),
        (50_000, {"window": "1bp"}, "every window of 1bp has a single variant"),
    ],
)
def test_limits(rows, settings, words):
    with pytest.raises(mabs.InputError, match=words):
        mabs.fit(sites(rows), **{"alphabet": "binary", **settings})


def test_windows_are_counted_over_all_blocks(monkeypatch):
    monkeypatch.setattr(layout, "MAX_WINDOWS", 10)
    monkeypatch.setattr("mabs_dask.io.reading.blocks._BLOCK_ROWS", 50)
    with pytest.raises(mabs.InputError, match="more windows than the limit of 10;"):
        mabs.fit(sites(200), alphabet="binary", window="10bp")
