"""Datasets in sgkit's layout."""

import dask.array as da
import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

import mabs_dask as mabs
from mabs_dask.io.reading.inputs import as_data
from tests.support import gaussian, sequenced

pytestmark = pytest.mark.filterwarnings("ignore:Consolidated metadata")

N, DIMS = 200, ("variants", "samples")
TRUTH = sequenced(gaussian(1, N, 4, 2, 0), 1, 300)
PASSING = np.arange(N) % 7 > 0
PASSING[32:64] = False


@pytest.fixture(autouse=True)
def small_blocks(monkeypatch):
    monkeypatch.setattr("mabs_dask.io.reading.blocks._BLOCK_ROWS", 32)


@pytest.fixture
def calls():
    alt = (TRUTH.y * TRUTH.depth).round()
    counts = np.stack([TRUTH.depth - alt, alt, np.full_like(alt, -2)], axis=2).astype(np.int16)
    return xr.Dataset(
        {
            "call_AD": ((*DIMS, "alleles"), counts),
            "call_genotype_phased": (DIMS, np.zeros((N, 4), bool)),
            "variant_allele": (("variants", "alleles"), np.array([["A", "T", ""]] * N, object)),
            "variant_contig": ("variants", (np.arange(N) // 100).astype(np.int8)),
            "variant_position": ("variants", np.arange(1, N + 1, dtype=np.int32)),
            "variant_filter": (("variants", "filters"), np.stack([PASSING, ~PASSING], axis=1)),
            "contig_id": ("contigs", np.array(["chr1", "chr2"], object)),
            "filter_id": ("filters", np.array(["PASS", "q10"], object)),
            "sample_id": ("samples", np.array(list("abcd"), object)),
        }
    )


def test_a_dataset_gives_what_its_store_gives(calls, tmp_path):
    # With these, xarray opens every count of 0, and the first contig, as NaN.
    fills = {name: {"_FillValue": 0} for name in ("call_AD", "variant_contig")}
    calls.to_zarr(tmp_path, zarr_format=2, encoding=fills)
    stored = as_data(tmp_path).compute()
    assert_allclose(stored["y"], TRUTH.y[PASSING], atol=1e-6)
    assert_array_equal(stored["depth"], TRUTH.depth[PASSING])
    assert_array_equal(stored["position"], np.flatnonzero(PASSING) + 1)
    opened = [xr.open_zarr(tmp_path, chunks=chunks) for chunks in ({}, None)]
    for dataset in (calls, calls.chunk(variants=9, samples=3), calls.transpose(), *opened):
        found = as_data(dataset)
        xr.testing.assert_equal(found.compute(), stored)
        assert found.attrs["left_out"] == {"rows that fail FILTER": (~PASSING).sum()}


def test_it_is_fitted_lazily_block_by_block(calls):
    heights = []

    def watch(block):
        heights.append(len(block))
        return block

    lazy = calls.chunk(variants=32)
    lazy["call_AD"].data = lazy["call_AD"].data.map_blocks(watch, meta=lazy["call_AD"].data._meta)
    result = TRUTH.fit(lazy, depth=None)
    assert isinstance(result["sources"].data, da.Array)
    assert max(heights) == 32
    assert TRUTH.match(result).rmse < 0.01
    assert result["contig"].values[[0, -1]].tolist() == ["chr1", "chr2"]
    assert isinstance(as_data(calls)["y"].data, np.ndarray)


@pytest.mark.parametrize("others", [[], ["sample_id", "variant_position", "call_genotype_phased"]])
def test_a_subset_has_its_counts_fitted_not_its_flags(calls, others):
    found = as_data(calls[["call_AD", *others]].isel(samples=[3, 1]).chunk())
    assert_allclose(found["y"], TRUTH.y[:, [3, 1]], atol=1e-6)
    assert set(found.coords) == {"samples", *(["position"] if others else [])}
    assert found.attrs["left_out"] == {}


@pytest.mark.parametrize("others", [[], ["variant_position", "sample_id"]])
def test_a_subset_without_counts_is_refused(calls, others):
    with pytest.raises(mabs.InputError, match="no reads per allele"):
        as_data(calls[["call_genotype_phased", *others]])


def test_counts_by_allele_are_taken_as_a_data_array_too(calls):
    by_sample = calls["call_AD"][:, :, 1::-1].transpose("samples", ...).values
    coords = {"sample": list("abcd"), "position": range(N), "allele": ["alt", "ref"]}
    for counts in (calls["call_AD"], xr.DataArray(by_sample, coords)):
        assert_allclose(as_data(counts)["y"], TRUTH.y, atol=1e-6)


def test_the_reading_options_apply(calls):
    reading = {"keep_filtered": True, "region": "chr2:101-150", "samples": "d,a"}
    assert_allclose(as_data(calls, reading=reading)["y"], TRUTH.y[100:150, [3, 0]], atol=1e-6)
    with pytest.raises(mabs.InputError, match="no rows are left"):
        as_data(calls, reading={"region": "chr9"})
