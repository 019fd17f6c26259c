"""An object gives what its path gives, and both give what xarray decodes."""

import gc
import pickle
import shutil
import sys

import dask.array as da
import numpy as np
import pandas as pd
import pytest
import xarray as xr
import zarr
from numpy.testing import assert_allclose, assert_array_equal

import mabs_dask as mabs
from mabs_dask.io.reading.inputs import as_data
from tests.support import gaussian

netCDF4 = pytest.importorskip("netCDF4")
pytestmark = pytest.mark.filterwarnings("ignore:Consolidated metadata")

DIMS = ("variants", "samples")
Y = np.random.default_rng(0).uniform(0.05, 0.95, (40, 3)).round(2)
Y[0], Y[7, 1] = 0.9, np.nan
CONTAINERS = ["zarr 2", "zarr 3", "NETCDF4", "NETCDF3_64BIT"]
ENCODINGS = {
    "unsigned": {"dtype": "i1", "_Unsigned": "true", "scale_factor": 0.004, "_FillValue": -1},
    "packed, fill 0": {"dtype": "i2", "scale_factor": 0.001, "_FillValue": 0},
    "offset": {"dtype": "i2", "scale_factor": 0.01, "add_offset": 0.5, "_FillValue": -99},
    "missing value": {"dtype": "f4", "missing_value": -999.9, "_FillValue": None},
    "fill value": {"dtype": "f4", "_FillValue": -999.9},
}


@pytest.fixture(autouse=True)
def small_blocks(monkeypatch):
    monkeypatch.setattr("mabs_dask.io.reading.blocks._BLOCK_ROWS", 16)


@pytest.fixture(autouse=True)
def no_stray_handles():
    """A netCDF4 handle that is left open is closed by whichever thread collects it, and HDF5
    crashes if another is reading then."""
    yield
    gc.collect()


def store(data, folder, container, encoding=None):
    if container.startswith("zarr"):
        data.to_zarr(folder / "data.zarr", zarr_format=int(container[-1]), encoding=encoding)
        return folder / "data.zarr"
    data.to_netcdf(folder / "data.nc", format=container, encoding=encoding, engine="netcdf4")
    return folder / "data.nc"


def whole(path):
    """The path, and each object that holds all of it."""
    if path.is_dir():
        own, opened = zarr.open_group(path, mode="r"), xr.open_zarr(path, chunks=None)
    else:
        own, opened = netCDF4.Dataset(path), xr.open_dataset(shutil.copy(path, f"{path}4"))
    return [path, own, opened.chunk(), opened]


def routes(path, name="y"):
    objects = whole(path)
    return [*objects, *(each[name] for each in objects[1:])]


@pytest.mark.parametrize("container", CONTAINERS)
@pytest.mark.parametrize("encoding", ENCODINGS)
def test_every_route_decodes_as_xarray_does(tmp_path, container, encoding):
    path = store(xr.Dataset({"y": (DIMS, Y)}), tmp_path, container, {"y": ENCODINGS[encoding]})
    expected = xr.open_dataset(path)["y"].values
    assert_allclose(expected, Y, atol=0.0021)
    for route in routes(path):
        lazy = as_data(route)["y"].data
        assert_array_equal(lazy, expected)
        assert_array_equal(pickle.loads(pickle.dumps(lazy)), expected)


@pytest.mark.parametrize("container", CONTAINERS)
def test_labels_are_decoded_and_reach_the_result(tmp_path, container):
    coords = {
        "site": pd.date_range("2021-03-01", periods=40),
        "position": ("site", 1000.0 + 100 * np.arange(40)),
        "gene": ("site", [f"gène{i}" for i in range(40)]),
        "pool": ["a", "b", "c"],
    }
    depth = np.where(np.isnan(Y), np.nan, 30)
    data = xr.Dataset({"vaf": (("site", "pool"), Y), "depth": (("pool", "site"), depth.T)}, coords)
    encoding = {
        "position": {"dtype": "i2", "scale_factor": 100, "add_offset": 1000, "_FillValue": -1},
        "depth": {"dtype": "i2", "_FillValue": -1},
    }
    path = store(data, tmp_path, container, encoding)
    converted = mabs.convert(path, tmp_path / "converted.zarr")
    fitted = mabs.fit(path, alphabet="binary", n_components=1, output=tmp_path / "out.zarr")
    for found in (*map(as_data, whole(path)), converted, fitted):
        assert_array_equal(found["variants"], data["site"])
        assert_array_equal(found["position"], data["position"])
        assert found["position"].dtype.kind == "i"
        assert found["gene"].values.tolist() == data["gene"].values.tolist()
        assert found["samples"].values.tolist() == ["a", "b", "c"]
        if found is not fitted:
            assert_array_equal(found["depth"], np.nan_to_num(depth))


@pytest.mark.parametrize("container", ["zarr 2", "zarr 3", "NETCDF4"])
@pytest.mark.parametrize("dims", [("samples", "sites"), ("pools", "variants")])
def test_either_dimension_name_turns_the_matrix(tmp_path, container, dims):
    data = xr.Dataset({"y": (dims, Y.T)})
    for route in (data, *routes(store(data, tmp_path, container))):
        assert_array_equal(as_data(route)["y"], Y)


@pytest.mark.parametrize("settings", [{}, {"fill_value": -9}, {"valid_max": 2}])
def test_a_netcdf_variable_keeps_its_mask(tmp_path, settings):
    with netCDF4.Dataset(tmp_path / "y.nc", "w") as file:
        for dim, size in zip(DIMS, Y.shape, strict=True):
            file.createDimension(dim, size)
        variable = file.createVariable("y", "f8", DIMS, fill_value=settings.get("fill_value"))
        variable[:] = np.ma.masked_invalid(Y)
        if "valid_max" in settings:
            variable.valid_max, variable[7, 1] = 2.0, 3.0
        assert_array_equal(as_data(variable)["y"], Y)
        assert variable[:].mask.sum() == 1
    assert_array_equal(mabs.read(tmp_path / "y.nc")["y"], Y)


def test_an_hdf5_dataset_is_decoded_and_can_be_sent_to_a_worker(tmp_path):
    h5py = pytest.importorskip("h5py")
    data = xr.Dataset({"y": (("samples", "sites"), Y.T)})
    path = store(data, tmp_path, "NETCDF4", {"y": ENCODINGS["unsigned"]})
    with h5py.File(path) as file:
        lazy = as_data(file["y"])["y"].data
        assert_allclose(lazy, Y, atol=0.0021)
    assert_allclose(pickle.loads(pickle.dumps(lazy)), Y, atol=0.0021)
    with h5py.File(tmp_path / "plain.h5", "w") as file:
        file["vaf"] = Y[:3]
    assert_array_equal(mabs.read(tmp_path / "plain.h5")["y"], Y[:3])


def test_netcdf_takes_the_reading_options_and_names_its_faults(tmp_path, refusal, monkeypatch):
    data = xr.Dataset({"y": (DIMS, Y * 100)}, {"samples": ["a", "b", "c"]})
    path = store(data, tmp_path, "NETCDF4")
    reading = {"samples": "c,a", "percent": True}
    for route in whole(path)[:2]:
        assert_allclose(as_data(route, reading=reading)["y"], Y[:, [2, 0]])
    assert mabs.read(path).attrs["input_format"] == "netcdf"
    (tmp_path / "cut.nc").write_bytes(path.read_bytes()[:900])
    assert "truncated or damaged" in refusal(tmp_path / "cut.nc")
    monkeypatch.setitem(sys.modules, "netCDF4", None)
    assert "pip install netCDF4" in refusal(path)


def test_a_cut_classic_file_is_not_read_as_zeros(tmp_path, refusal):
    path = store(xr.Dataset({"y": (DIMS, Y)}), tmp_path, "NETCDF3_64BIT")
    path.write_bytes(path.read_bytes()[:-200])
    assert "truncated" in refusal(path)


def test_samples_without_names_are_matched_by_position(tmp_path):
    truth = gaussian(0, 60, 3, 2, 0.01)
    frame = pd.DataFrame(truth.y, columns=["a", "b", "c"])
    depth = zarr.create_array(tmp_path / "depth", data=np.full((60, 3), 500))
    assert_array_equal(as_data(frame, depth)["depth"], depth[:])
    fitted = truth.fit(frame)
    for route in (zarr.create_array(tmp_path / "y", data=truth.y), tmp_path / "y"):
        assert_array_equal(mabs.predict(fitted, route), fitted["sources"])


@pytest.mark.parametrize("container", ["zarr 3", "NETCDF4"])
def test_copy_numbers_stay_lazy_data_on_every_route(tmp_path, container):
    major = np.arange(120.0).reshape(40, 3)
    data = xr.Dataset(
        {
            "vaf": (DIMS, Y),
            "major_cn": (DIMS[::-1], major.T),
            "minor_cn": ("variants", np.arange(40) % 2),
            "var_read_prob": (DIMS, Y / 2),
            "purity": ("samples", [0.25, 0.5, 1.0]),
        },
        attrs={"input_format": "table", "warnings": ["one is odd", "so is two"]},
    )
    path = store(data, tmp_path, container)
    mabs.convert(path, tmp_path / "converted.zarr")
    for route in (*whole(path), tmp_path / "converted.zarr"):
        found = as_data(route)
        assert set(found.data_vars) == {"y", "major_cn", "minor_cn", "var_read_prob", "purity"}
        assert isinstance(found["major_cn"].data, da.Array)
        assert found["major_cn"].chunks == found["y"].chunks
        assert_array_equal(found["major_cn"], major)
        assert_array_equal(found["minor_cn"], data["minor_cn"])
        assert_array_equal(found["purity"], data["purity"])
        assert found.attrs["warnings"][:2] == data.attrs["warnings"]
    chosen = mabs.read(path, samples="2,0")
    assert_array_equal(chosen["major_cn"], major[:, [2, 0]])
    assert_array_equal(chosen["purity"], [1, 0.25])
    assert "purity_label" in as_data(data.assign(purity=data["minor_cn"])).coords
    with pytest.raises(mabs.InputError, match="minor_cn has dimensions"):
        as_data(data.assign(minor_cn=data["purity"]))
