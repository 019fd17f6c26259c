"""Gaps, depths, unequal noise, outliers and intercepts."""

import numpy as np
import pytest

from tests.support import gaussian, kinds, sequenced


@pytest.mark.parametrize("method", ["em", "lloyd", "combimin"])
@pytest.mark.parametrize("sample_rows", [None, 800])
def test_gaps_are_masked(method, sample_rows):
    truth = gaussian(0, 4000, 24, 2, 0.1)
    truth.y[np.random.default_rng(0).random(truth.y.shape) < 0.3] = np.nan
    result = truth.fit(method=method, sample_rows=sample_rows)
    assert truth.ratio(result) < (2 if method == "combimin" else 1.05)
    residuals = truth.y - result["sources"].values @ result["weights"].values
    assert result.attrs["rmse"] == pytest.approx(np.sqrt(np.nanmean(residuals**2)), 1e-5)


def test_an_empty_row_has_no_confidence_and_an_empty_sample_a_warning():
    truth = gaussian(0, 500, 8, 2, 0.05)
    truth.y[3], truth.y[:, 5] = np.nan, np.nan
    result = truth.fit()
    assert result["confidence"][3] == pytest.approx(0.25, abs=0.05)
    assert any("in column 6" in text for text in result.attrs["warnings"])
    assert np.argwhere(result["weights"].isnull().values).tolist() == [[0, 5], [1, 5]]


@pytest.mark.parametrize("method", ["em", "lloyd"])
def test_depth_weights_the_cells(method):
    depth = np.random.default_rng(0).choice([0, 3, 300], (2000, 12))
    truth = sequenced(gaussian(0, 2000, 12, 3, 0, (0, 0.5), "subsimplex"), 0, depth)
    result = truth.fit(np.nan_to_num(truth.y, nan=0.9), method=method)  # depth 0 hides a value
    assert truth.ratio(result) < 0.4


@pytest.mark.parametrize("overdispersion", [0, 0.01])
def test_overdispersion_is_estimated(overdispersion):
    depth = np.random.default_rng(0).integers(50, 3000, (2000, 10))
    truth = sequenced(gaussian(0, 2000, 10, 3, 0), 0, depth, overdispersion)
    result = truth.fit()
    assert result.attrs["overdispersion"] == pytest.approx(overdispersion, rel=0.15, abs=1e-4)
    assert result.attrs["outlier_share"] < 0.01


def test_each_sample_has_its_own_noise_level():
    truth, levels = gaussian(0, 3000, 12, 3, 0), np.geomspace(0.02, 1, 12)
    truth.y += levels * np.random.default_rng(0).normal(size=truth.y.shape)
    result = truth.fit(n_components="auto")
    np.testing.assert_allclose(result["sigma"], levels, rtol=0.08)
    assert truth.ratio(result) < 1.1


@pytest.mark.parametrize("junk", ["uniform", "huge"])
@pytest.mark.parametrize("sample_rows", [None, 1000])
def test_junk_rows_are_flagged_and_do_not_pull(junk, sample_rows):
    truth, rng = gaussian(0, 4000, 16, 3, 0.08), np.random.default_rng(1)
    clean = truth.match(truth.fit()).rmse
    rows = rng.random(4000) < 0.03
    truth.y[rows] = rng.random((rows.sum(), 16)) * (1 if junk == "uniform" else 1000)
    result = truth.fit(sample_rows=sample_rows)
    assert truth.match(result).rmse < 1.2 * clean
    assert np.mean(result["outlier"].values != rows) < 0.002
    assert result["confidence"].values[rows].mean() < 0.05


def test_a_few_rows_cannot_be_fitted_exactly_by_rejecting_the_rest():
    truth = sequenced(gaussian(0, 17, 13, 3, 0, (0, 0.5), "subsimplex"), 0, 3000, 0.02)
    result = truth.fit(depth=None, n_components=4)
    assert result.attrs["outlier_share"] < 0.4
    assert result.attrs["sigma"] > 0.01


@pytest.mark.parametrize("method", ["em", "lloyd", "combimin"])
@pytest.mark.parametrize("constraint", ["subsimplex", "none"])
def test_a_bias_absorbs_an_offset(method, constraint):
    truth, bias = gaussian(0, 3000, 10, 2, 0.03, (0, 1, 3), constraint), np.linspace(0, 0.3, 10)
    result = truth.fit(truth.y + bias, bias=True, method=method)
    np.testing.assert_allclose(result["bias"], bias, atol=0.01)
    assert truth.wrong(result) == 0
    assert "Poor fit" not in kinds(result)
