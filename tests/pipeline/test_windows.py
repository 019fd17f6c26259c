import dask
import dask.array as da
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import mabs_dask as mabs
from mabs_dask.pipeline.windows import chains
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


def counted_windows(seed, change=None, count=10, rows=300):
    """Counts of three strains in 12 samples. `change` alters those of window 6."""
    rng = np.random.default_rng(seed)
    weights = 0.9 * draw_weights(rng, 3, 12, "simplex")
    sources = rng.integers(0, 2, (count, rows, 3)).astype(float)
    shares = sources @ weights
    if change is not None:
        shares[6] = change(rng, sources[6], weights)
    depth = rng.poisson(200, (count * rows, 12))
    return rng.binomial(depth, 0.002 + 0.996 * np.vstack(shares)) / depth, depth


def _a_minor_strain(rng, sources, weights):
    return sources @ weights + rng.integers(0, 2, (len(sources), 1)) * rng.uniform(0, 0.1, 12)


def _two_strains_alike(rng, sources, weights):
    return sources[:, [0, 1, 1]] @ weights


def _other_weights(rng, sources, weights):
    return sources @ draw_weights(rng, 3, 12, "subsimplex")


def _stray_reads(rng, sources, weights):
    stray = 0.15 * (rng.random((len(sources), 1)) < 0.05)
    return stray + (1 - 2 * stray) * (sources @ weights)


@pytest.mark.parametrize(
    "change", [_a_minor_strain, _two_strains_alike, _other_weights, _stray_reads]
)
def test_a_window_unlike_its_neighbour_is_searched_and_the_others_follow(monkeypatch, change):
    y, depth = counted_windows(0, change)
    searched, estimate = [], chains.estimate

    def noted(run):
        searched.append(np.abs(y[::300] - run.blocks.y[0]).sum(1).argmin())
        return estimate(run)

    monkeypatch.setattr(chains, "estimate", noted)
    result = quiet_fit(y, depth=depth, alphabet="binary", window=300)
    assert 6 in searched
    assert len(searched) <= 4
    for index in (3, 6, 7):
        part = slice(300 * index, 300 * (index + 1))
        alone = quiet_fit(y[part], depth=depth[part], alphabet="binary")
        weights = result["weights"][index].dropna("components")
        # A tenth of a standard error.
        assert mabs.match(alone["weights"], weights).rmse < 3e-4
        assert result["window_rmse"][index] == pytest.approx(alone.attrs["rmse"], 1e-3)
        np.testing.assert_allclose(result["sigma"][index], alone["sigma"], rtol=0.05)
        assert result["window_message"][index] == "\n".join(alone.attrs["warnings"])


def test_chains_do_not_depend_on_blocks_or_threads(monkeypatch):
    y, depth = counted_windows(1, count=13, rows=100)
    settings = {"alphabet": "binary", "n_components": 3, "window": 100}
    eager = quiet_fit(y, depth=depth, **settings)
    monkeypatch.setattr("mabs_dask.io.reading.blocks._BLOCK_ROWS", 170)
    with dask.config.set(num_workers=1):
        lazy = quiet_fit(da.from_array(y, 50), depth=da.from_array(depth, 50), **settings)
    xr.testing.assert_equal(lazy.compute(), eager)


@pytest.mark.parametrize("given", [4, 3])
def test_known_founders_keep_their_names_as_their_frequencies_cross(given):
    rng, names = np.random.default_rng(0), ["D", "C", "B", "A"]
    first, last = np.array([[0.05, 0.15, 0.5, 0.3], [0.5, 0.15, 0.05, 0.3]])
    truth = [
        np.outer(first if index < 3 else last, np.ones(8)) * 0.7
        + 0.3 * draw_weights(np.random.default_rng(1), 4, 8, "simplex")
        for index in range(6)
    ]
    sources = rng.integers(0, 2, (6, 200, 4))
    y = np.vstack(sources @ truth) + rng.normal(0, 0.02, (1200, 8))
    known = pd.DataFrame(np.vstack(sources)[:, :given], columns=names[:given])
    result = quiet_fit(y, known=known, window=200, **SETTINGS | {"n_components": 4})
    assert result["components"].values.tolist() == [*names[:given], "unknown_1"][:4]
    np.testing.assert_allclose(result["weights"], truth, atol=0.015)
    np.testing.assert_array_equal(result["sources"], np.vstack(sources))
    assert result["entry_confidence"].min() > 0.9
