"""Stores of format 2, as first released, open whole in every later version.

The archive is never regenerated. It holds `data.zarr` (a tumour with copy numbers, 60 × 3),
`tree.zarr` (its tree, with a bootstrap), `free.zarr` and the tree's `prediction.zarr`.
"""

import numpy as np
import pytest
import xarray as xr

import mabs_dask as mabs
from mabs_dask.cli._summary import summary

ARCHIVE = "format-2.tar.gz"


@pytest.mark.parametrize("name", ["tree", "free", "prediction"])
def test_a_store_opens_whole_and_exports(stores, tmp_path, name):
    opened = mabs.open_result(stores / f"{name}.zarr").compute()
    plain = xr.open_zarr(stores / f"{name}.zarr").compute()
    assert (opened.attrs, opened.attrs["format_version"]) == (plain.attrs, 2)
    for key, variable in plain.variables.items():
        np.testing.assert_array_equal(opened[key], variable)
    (table,) = mabs.export(opened, sources=tmp_path / "sources.tsv")
    assert len(table.read_text().splitlines()) == 61


@pytest.mark.parametrize("name", ["tree", "free"])
def test_a_result_still_predicts_and_reports(stores, tmp_path, name):
    stored = mabs.open_result(stores / f"{name}.zarr")
    predicted = mabs.predict(stored, stores / "data.zarr")
    np.testing.assert_array_equal(predicted, stored["sources"])
    np.testing.assert_allclose(predicted["confidence"], stored["confidence"], atol=1e-3)
    assert "S3" in mabs.write_report(stored, tmp_path / "report.html").read_text()


@pytest.mark.parametrize("name", ["tree", "free"])
def test_a_result_without_errors_claims_none(stores, tmp_path, name):
    stored = mabs.open_result(stores / f"{name}.zarr")
    (table,) = mabs.export(stored, weights=tmp_path / "weights.tsv")
    assert "_error" not in table.read_text()
    assert "S3" in summary(stored)
    assert "±" not in summary(stored)
