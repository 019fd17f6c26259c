"""Every form of input gives one answer, with its labels."""

import dask.array as da
import numpy as np
import pandas as pd
import pytest
import xarray as xr
import zarr

import mabs_dask as mabs
from mabs_dask.io.reading.inputs import as_data
from tests.support import gaussian, quiet_fit

TRUTH = gaussian(0, 3000, 7, 2, 0.15)
Y = TRUTH.y.astype(np.float32)
SAMPLES = list("abcdefg")


def fit(data, **settings):
    return TRUTH.fit(data, sample_rows=400, **settings)


def assert_same(result, reference):
    np.testing.assert_allclose(result["weights"], reference["weights"], atol=1e-6)
    np.testing.assert_array_equal(result["sources"], reference["sources"])
    assert result.attrs["rmse"] == pytest.approx(reference.attrs["rmse"], 1e-6)


@pytest.fixture
def small_blocks(monkeypatch):
    monkeypatch.setattr("mabs_dask.io.reading.blocks._BLOCK_ROWS", 170)


@pytest.mark.parametrize("method", ["em", "lloyd", "combimin"])
@pytest.mark.parametrize(
    "layout",
    [
        {"chunks": (100, 7)},
        {"chunks": (800, 1)},
        {"chunks": (13, 3), "zarr_format": 2},
        {"chunks": (50, 7), "shards": (250, 7)},
    ],
    ids=str,
)
def test_results_agree_across_chunkings(tmp_path, monkeypatch, layout, method):
    y = Y[:800]
    reference = fit(y, method=method)
    monkeypatch.setattr("mabs_dask.io.reading.blocks._BLOCK_ROWS", 170)
    array = zarr.create_array(tmp_path / "y.zarr", data=y, **layout)
    assert_same(fit(tmp_path / "y.zarr", method=method, output=tmp_path / "out.zarr"), reference)
    assert_same(fit(array, method=method), reference)


@pytest.mark.usefixtures("small_blocks", "forking")
def test_results_agree_between_threads_and_processes(tmp_path):
    lazy = da.from_array(Y, ((1, 999, 0, 1500, 500), (3, 4)))
    threaded = fit(lazy, bootstrap=6).compute()
    with mabs.open_cluster({"type": "local", "n_workers": 2, "threads_per_worker": 1}):
        xr.testing.assert_identical(fit(lazy, bootstrap=6).compute(), threaded)
        assert_same(fit(Y, output=tmp_path / "out.zarr"), threaded)


def test_lazy_input_gives_lazy_rows(tmp_path):
    xr.Dataset({"y": (("variants", "samples"), Y)}).to_zarr(tmp_path / "y.zarr", zarr_format=2)
    assert isinstance(fit(Y)["sources"].data, np.ndarray)
    for lazy in (da.from_array(Y), xr.open_zarr(tmp_path / "y.zarr", chunks=None)):
        assert isinstance(fit(lazy)["sources"].data, da.Array)


def test_a_store_at_a_url_is_read():
    zarr.create_array("memory://inputs/y.zarr", data=Y, overwrite=True)
    assert_same(fit("memory://inputs/y.zarr"), fit(Y))


def test_a_frame_keeps_its_labels_and_depths_are_matched_by_them(tmp_path):
    index = pd.MultiIndex.from_arrays([["chr1"] * 3000, range(3000)], names=["contig", "the place"])
    result = fit(pd.DataFrame(Y, index, SAMPLES), output=tmp_path / "out.zarr")
    assert result["samples"].values.tolist() == SAMPLES
    assert (result["contig"][5].values, result["the_place"][5].values) == ("chr1", 5)

    frame = pd.DataFrame(Y, [f"v{i}" for i in range(3000)], SAMPLES)
    depth = pd.DataFrame(np.random.default_rng(0).integers(0, 9, Y.shape), frame.index, SAMPLES)
    result = fit(frame, depth=depth.iloc[::-1, ::-1])
    assert result["sources"].sel(variants="v7").shape == (2,)
    assert_same(result, fit(Y, depth=depth.to_numpy()))


@pytest.mark.usefixtures("small_blocks")
def test_coordinates_carry_over_into_the_store(tmp_path):
    days = pd.date_range("2020-01-01", periods=7)
    genes = da.from_array(np.array([f"g{i}" for i in range(3000)], object), 700)
    coords = {"day": days, "gene": ("site", genes), "sigma": ("day", range(7)), "site": range(3000)}
    data = xr.DataArray(da.from_array(Y, 1000), coords, ("site", "day"))
    fit(data, output=tmp_path / "out.zarr")
    result = xr.open_zarr(tmp_path / "out.zarr")
    np.testing.assert_array_equal(result["samples"], days)
    assert result["sources"]["gene"].values.tolist() == genes.compute().tolist()
    assert result["sigma_label"].values.tolist() == list(range(7))
    assert result["variants"].values.tolist() == list(range(3000))


def test_named_dimensions_and_masks_are_respected():
    assert_same(fit(xr.DataArray(Y.T, dims=("samples", "variants"))), fit(Y))
    hidden = np.random.default_rng(0).random(Y.shape) < 0.1
    assert_same(fit(np.ma.masked_array(Y, hidden)), fit(np.where(hidden, np.nan, Y)))


def test_tiny_chunks_are_regrouped_and_huge_ones_split():
    assert as_data(da.zeros((10**6, 64), chunks=(1000, 8)))["y"].chunks == ((125_000,) * 8, (64,))
    assert as_data(da.zeros((10**6, 64), chunks=(-1, 1)))["y"].chunks == ((125_000,) * 8, (64,))


def with_cell(value):
    y = Y.copy()
    y[2500, 3] = value
    return y


@pytest.mark.parametrize(
    ("data", "settings", "cause"),
    [
        (Y[:, 0], {}, r"must be a matrix.*reshape"),
        (Y[None], {}, "must be a matrix"),
        (Y[:0], {}, "empty"),
        ([[1, 2], [3]], {}, "differ in length"),
        (Y.astype(str), {}, "not text"),
        (Y * 1j, {}, "complex"),
        (pd.DataFrame({"id": ["a"], "x": [1.0]}), {}, "column 'id'"),
        (xr.Dataset(), {}, "without a variable y"),
        (with_cell(np.inf), {}, "row 2501, column 4 is infinite"),
        (da.from_array(with_cell(-1e30)), {}, "row 2501, column 4 is beyond"),
        (Y * np.nan, {}, "no observed value"),
        ("absent.csv", {}, "no such file"),
        (Y, {"alphabet": [1]}, "two distinct"),
        (Y, {"n_components": 257}, "the limit is 256"),
        (Y[:3], {"n_components": 4}, "only 3 variants"),
        (Y, {"n_components": 0}, "at least 1"),
        (Y, {"n_components": 2.5}, "whole number"),
        (Y, {"constraint": "positive"}, "one of simplex"),
        (Y, {"method": "kmeans"}, "one of em"),
        (Y, {"seed": -1}, "seed"),
        (Y, {"depth": Y[1:]}, "depth has shape"),
        (Y, {"depth": -abs(Y)}, "at least 0"),
        (Y, {"resume": True}, "needs the output"),
        (Y, {"window": "wide"}, "size such as"),
        (Y, {"window": "1kb"}, "no positions"),
    ],
)
def test_bad_input_is_named(data, settings, cause):
    with pytest.raises(mabs.InputError, match=cause):
        mabs.fit(data, **({"alphabet": "binary"} | settings))


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize("method", ["em", "lloyd"])
@pytest.mark.parametrize("m", [1, "auto"])
@pytest.mark.parametrize(
    "y",
    [
        np.zeros((30, 4)),
        np.full((30, 4), 0.5),
        [[0.3]],
        [[0.1, 0.4, 0.2]],
        np.eye(3, dtype=bool),
        Y[:200] * 1e-9,
        Y[:200] * 1e9,
    ],
    ids=["zeros", "constant", "one cell", "one row", "flags", "tiny", "huge"],
)
def test_degenerate_data_gives_a_finite_fit(y, m, method, monkeypatch):
    if method == "lloyd":  # its m comes from the search of em, which the other cases run in full
        monkeypatch.setattr("mabs_dask.search.driver._BUDGET_STEPS", (0, 0))
    result = quiet_fit(y, alphabet="binary", n_components=m, method=method)
    assert np.isfinite(result["weights"]).all()
    assert np.isfinite(result["confidence"]).all()
    assert result.attrs["rmse"] <= np.sqrt(np.mean(np.square(y, dtype=float))) * 1.0001 + 1e-12
