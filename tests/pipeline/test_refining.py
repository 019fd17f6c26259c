"""Few passes give the optimum that the whole matrix has."""

from dataclasses import replace

import numpy as np
import pytest
import xarray as xr

import mabs_dask as mabs
from mabs_dask.pipeline import estimation, refining
from tests.support import gaussian, quiet_fit, sequenced


@pytest.mark.parametrize(
    "truth", [gaussian(0, 60_000, 10, 3, 0.4), sequenced(gaussian(1, 30_000, 8, 3, 0), 1, 25)]
)
def test_a_small_sample_ends_at_the_optimum_of_all_rows(truth):
    sampled, whole = truth.fit(sample_rows=5000), truth.fit(sample_rows=len(truth.y))
    assert np.sqrt(((sampled["weights"] - whole["weights"]) ** 2).mean()) < 0.2 * truth.oracle()
    assert sampled.attrs["passes"] <= 7


def test_sure_counts_settle_where_errors_and_faint_weights_explain_the_same_reads():
    rng, error, depth = np.random.default_rng(0), 0.002, np.full((60_000, 32), 30)
    weights = rng.dirichlet(np.ones(4), 32).T
    # No row is in all strains or in none, so none shows errors alone.
    sources = rng.integers(1, 15, (len(depth), 1)) >> np.arange(4) & 1
    y = rng.binomial(depth, error + (1 - 2 * error) * (sources @ weights)) / depth
    result = quiet_fit(y, depth=depth, alphabet="binary", n_components=4, sample_rows=8000)
    assert result.attrs["converged"]
    assert result.attrs["passes"] <= 5
    assert mabs.match(weights, result["weights"]).rmse < 0.002


@pytest.mark.parametrize("swapped", [False, True])
def test_large_clear_data_is_read_twice(tmp_path, monkeypatch, swapped):
    truth = gaussian(0, 30_000, 30, 3, 0.1)
    separate = truth.fit(sample_rows=3000)
    monkeypatch.setattr(refining, "FUSED_CELLS", 0)
    if swapped:  # as when the sample orders two nearly equal components the other way
        search = estimation.find

        def misordered(*arguments):
            found = search(*arguments)
            return replace(found, mixture=found.mixture.permuted(np.array([1, 2, 0])))

        monkeypatch.setattr(estimation, "find", misordered)
    for output in (None, tmp_path / "out.zarr"):
        fused = truth.fit(sample_rows=3000, output=output)
        assert (fused.attrs["passes"], separate.attrs["passes"]) == (2, 3)
        names = ["weights", "sources", "pattern_values", "pattern_counts", "preview_sources"]
        xr.testing.assert_allclose(fused[names].compute(), separate[names])
        assert fused.attrs["rmse"] == pytest.approx(separate.attrs["rmse"], 1e-6)
