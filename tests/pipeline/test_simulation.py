import numpy as np
import pytest

import mabs_dask as mabs


def residuals(data):
    return data["y"].values - data["true_sources"].values @ data["true_weights"].values


def test_gaussian_noise_and_gaps_are_as_asked(tmp_path):
    settings = {"n_components": 3, "alphabet": (0, 0.1, 2), "sigma": 0.3, "missing": 0.2}
    data = mabs.simulate(5000, 8, output=tmp_path / "y.zarr", **settings)
    assert np.nanstd(residuals(data)) == pytest.approx(0.3, 0.02)
    assert float(data["y"].isnull().mean()) == pytest.approx(0.2, abs=0.01)
    assert np.unique(data["true_sources"]).tolist() == [0, 0.1, 2]
    np.testing.assert_allclose(data["true_weights"].sum("components"), 1)
    np.testing.assert_array_equal(data["y"], mabs.simulate(5000, 8, **settings)["y"])


def test_counts_are_binomial():
    data = mabs.simulate(5000, 8, n_components=2, alphabet="diploid", mean_depth=40).compute()
    p = data["y"].values - residuals(data)
    assert (residuals(data) ** 2).mean() == pytest.approx(
        (p * (1 - p) / data["depth"].values).mean(), 0.05
    )


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"sigma": -1}, "sigma"),
        ({"sigma": 1, "mean_depth": 9}, "not both"),
        ({"mean_depth": 9, "constraint": "none"}, "read counts"),
    ],
)
def test_bad_settings_are_named(settings, cause):
    with pytest.raises(mabs.InputError, match=cause):
        mabs.simulate(10, 2, n_components=2, alphabet="binary", **settings)
