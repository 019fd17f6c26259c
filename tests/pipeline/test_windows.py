import numpy as np
import pytest
import xarray as xr

import mabs_dask as mabs
from tests.support import draw_weights, quiet_fit

SETTINGS = {"alphabet": "binary", "constraint": "simplex", "n_components": 3}


@pytest.fixture(scope="module")
def genome():
    """Two contigs of 1 kb windows, whose weights drift and whose third window is nearly empty."""
    rng = np.random.default_rng(0)
    places = [
        ("2L", 0, 300),
        ("2L", 1, 250),
        ("2L", 2, 3),
        ("2L", 4, 280),
        ("X", 0, 310),
        ("X", 1, 290),
    ]
    weights, parts, truth = draw_weights(rng, 3, 10, "simplex"), [], []
    for contig, index, rows in places:
        weights = 0.75 * weights + 0.25 * draw_weights(rng, 3, 10, "simplex")
        sources = rng.integers(0, 2, (rows, 3))
        position = 1000 * index + 1 + np.sort(rng.choice(1000, rows, replace=False))
        y = sources @ weights + rng.normal(0, 0.015, (rows, 10))
        coords = {"contig": ("variants", [contig] * rows), "position": ("variants", position)}
        parts.append(xr.DataArray(y, coords, ("variants", "samples")))
        truth.append((sources, weights))
    return xr.concat(parts, "variants"), truth


def test_weights_that_change_between_windows_are_recovered(genome):
    data, truth = genome
    result = quiet_fit(data, window="1kb", bootstrap=5, **SETTINGS)
    assert result["window_contig"].values.tolist() == ["2L"] * 4 + ["X"] * 2
    assert result["window_fitted"].values.tolist() == [True, True, False, True, True, True]
    assert "3 variants" in result["window_message"].values[2]
    assert result["weight_quantiles"].dims == ("windows", "quantiles", "components", "samples")
    # One order serves all windows, since neighbours' components are matched.
    order = mabs.match(truth[0][1], result["weights"][0]).order
    for index, (sources, weights) in enumerate(truth):
        found = result["sources"].values[result["window"].values == index][:, order]
        if index == 2:
            assert np.isnan(found).all()
        else:
            np.testing.assert_array_equal(found, sources)
            np.testing.assert_allclose(result["weights"][index, order], weights, atol=0.01)


@pytest.mark.parametrize(
    ("window", "rows"),
    [("1000", [300, 250, 3, 280, 310, 290]), ("400variants", [400, 400, 33, 400, 200])],
)
def test_blocks_that_cut_through_windows_change_nothing(
    genome, tmp_path, monkeypatch, window, rows
):
    eager = quiet_fit(genome[0], window=window, **SETTINGS)
    assert eager["window_rows"].values.tolist() == rows
    monkeypatch.setattr("mabs_dask.io.reading.blocks._BLOCK_ROWS", 170)
    stored = quiet_fit(
        genome[0].chunk(variants=50), window=window, output=tmp_path / "o.zarr", **SETTINGS
    )
    for name in ("weights", "sources", "window", "window_start", "window_end"):
        np.testing.assert_array_equal(stored[name], eager[name])


def test_each_window_chooses_its_own_number_of_components():
    rng = np.random.default_rng(0)
    y = [rng.integers(0, 2, (400, m)) @ draw_weights(rng, m, 12, "simplex") for m in (2, 3)]
    result = quiet_fit(np.vstack(y) + rng.normal(0, 0.02, (800, 12)), alphabet="binary", window=400)
    assert result["window_components"].values.tolist() == [2, 3]
    assert result["sources"].isnull().sum() == 400


def test_unsorted_rows_are_sorted_in_memory_and_refused_when_lazy(genome):
    backwards = genome[0][:550][::-1]
    result = quiet_fit(backwards, window="1kb", **SETTINGS)
    np.testing.assert_array_equal(result["position"], genome[0]["position"][:550])
    with pytest.raises(mabs.InputError, match="sorted by contig and position"):
        quiet_fit(backwards.chunk(), window="1kb", **SETTINGS)


def test_windows_that_are_all_too_small_are_an_error(genome):
    with pytest.raises(mabs.InputError, match=r"none of the .* windows"):
        quiet_fit(genome[0], window="2bp", **SETTINGS)
