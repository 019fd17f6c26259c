"""Stores of format 1, as first released, open whole in every later version.

The archive is never regenerated. It holds `data.zarr` (simulated reads, 40 × 4), `result.zarr`
(its fit with m chosen, a bias and a bootstrap), `windows.zarr` and `prediction.zarr`.
"""

import numpy as np
import pytest
import xarray as xr

import mabs_dask as mabs

ARCHIVE = "format-1.tar.gz"


@pytest.mark.parametrize("name", ["result", "windows", "prediction"])
def test_a_store_opens_whole_and_exports(stores, tmp_path, name):
    opened = mabs.open_result(stores / f"{name}.zarr").compute().set_xindex("variants")
    assert opened.attrs["format_version"] == 1
    xr.testing.assert_identical(opened, xr.open_zarr(stores / f"{name}.zarr").compute())
    np.testing.assert_array_equal(
        opened["sources"], mabs.read(stores / "data.zarr")["true_sources"]
    )
    (table,) = mabs.export(opened, sources=tmp_path / "sources.tsv")
    assert len(table.read_text().splitlines()) == 41


def test_a_result_still_predicts_and_reports(stores, tmp_path):
    predicted = mabs.predict(stores / "result.zarr", stores / "data.zarr")
    stored = mabs.open_result(stores / "prediction.zarr")
    np.testing.assert_array_equal(predicted, stored["sources"])
    np.testing.assert_allclose(predicted["confidence"], stored["confidence"], atol=1e-4)
    assert "S4" in mabs.write_report(stores / "result.zarr", tmp_path / "report.html").read_text()
