"""What format 3 adds survives every way of keeping a result.

The archive is never regenerated. It holds `data.zarr` and its `tree.zarr`, with germline variants.
"""

import numpy as np
import pytest
import xarray as xr

import mabs_dask as mabs
from mabs_dask.io.stores import stamps
from mabs_dask.variables import SetAside

ARCHIVE = "format-3.tar.gz"
pytestmark = pytest.mark.filterwarnings("ignore::mabs_dask.InputWarning")


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """With `fit.zarr`, whose last sample is blank, its NetCDF file and its prediction."""
    folder, rng = tmp_path_factory.mktemp("format"), np.random.default_rng(0)
    y = rng.integers(0, 2, (200, 2)) @ np.array([[0.7, 0.2, 0.5], [0.3, 0.8, 0.5]])
    y = y + rng.normal(0, 0.01, y.shape)
    y[5], y[:, 2] = 0.55, np.nan
    with pytest.warns(mabs.InputWarning, match="no shares"):
        result = mabs.fit(y, alphabet="binary", n_components=2, output=folder / "fit.zarr")
    mabs.predict(result, y, output=folder / "prediction.zarr")
    mabs.export(result, netcdf=folder / "fit.nc")
    return folder


@pytest.mark.parametrize("name", ["fit.zarr", "prediction.zarr", "fit.nc"])
def test_the_reasons_keep_their_names(folder, name):
    plain = xr.open_dataset if name.endswith(".nc") else xr.open_zarr
    with plain(folder / name) as foreign:
        for opened in (foreign, mabs.open_result(folder / name)):
            flags = opened["set_aside"]
            names = dict(zip(flags.flag_values, flags.flag_meanings.split(), strict=True))
            assert names == {int(x): x.name.lower() for x in SetAside}
            assert [names[x] for x in flags.values[4:6]] == ["kept", "outlier"]


@pytest.mark.parametrize("name", ["fit.zarr", "prediction.zarr", "fit.nc"])
def test_a_reader_of_format_2_refuses_what_it_would_misread(folder, monkeypatch, name):
    assert mabs.open_result(folder / name)["weights"][:, 2].isnull().all()
    monkeypatch.setattr(stamps, "FORMAT_VERSION", 2)
    with pytest.raises(mabs.InputError, match=r"format 3.*upgrade"):
        mabs.open_result(folder / name)


def test_infinite_errors_survive_netcdf(folder, tmp_path):
    result = mabs.open_result(folder / "fit.zarr")
    result["weight_error"][0, 0] = np.inf
    (path,) = mabs.export(result, netcdf=tmp_path / "open.nc")
    xr.testing.assert_identical(mabs.open_result(path)["weight_error"], result["weight_error"])


def test_a_store_as_first_written_opens_whole_and_predicts(stores, tmp_path):
    stored = mabs.open_result(stores / "tree.zarr").compute()
    plain = xr.open_zarr(stores / "tree.zarr").compute()
    assert (stored.attrs, stored.attrs["format_version"]) == (plain.attrs, 3)
    for key, variable in plain.variables.items():
        np.testing.assert_array_equal(stored[key], variable)
    predicted = mabs.predict(stored, stores / "data.zarr")
    np.testing.assert_array_equal(predicted["set_aside"], [0] * 60 + [SetAside.GERMLINE] * 8)
    (table,) = mabs.export(stored, variants=tmp_path / "variants.tsv")
    assert table.read_text().count("germline") == 8
