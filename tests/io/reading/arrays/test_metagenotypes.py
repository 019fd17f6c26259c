import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

from mabs_dask import read

pytest.importorskip("netCDF4")


@pytest.mark.parametrize("alleles", [["alt", "ref"], ["ref", "alt"]])
@pytest.mark.parametrize(("dtype", "positions"), [(float, [5, 9, 20]), (int, ["a", "b", "c"])])
def test_strainfacts_netcdf(tmp_path, refusal, alleles, dtype, positions):
    coords = {"sample": [3, 7], "position": positions, "allele": alleles}
    counts = xr.DataArray(np.arange(1, 13, dtype=dtype).reshape(2, 3, 2), coords)
    counts.to_netcdf(tmp_path / "counts.nc")
    data = read(tmp_path / "counts.nc")
    assert data.samples.values.tolist() == ["3", "7"]
    assert data["id" if dtype is int else "position"].values.tolist() == positions
    assert_array_equal(data.depth, counts.sum("allele").T)
    assert_allclose(data.y, (counts.sel(allele="alt") / counts.sum("allele")).T, rtol=1e-6)
    counts.assign_coords(allele=["A", "C"]).to_netcdf(tmp_path / "other.nc")
    assert "named ref and alt" in refusal(tmp_path / "other.nc")
