"""A result as NetCDF, and back."""

import resource
import shutil
import sys
from contextlib import redirect_stderr

import dask.array as da
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_array_equal

import mabs_dask as mabs
from mabs_dask.cli import main
from mabs_dask.io.exporting import columns, netcdf
from mabs_dask.io.stores.stamps import stamp
from mabs_dask.io.stores.store import write_dataset
from tests.support import gaussian

pytest.importorskip("netCDF4")
pytestmark = pytest.mark.filterwarnings("error:endian")

TRUTH = gaussian(0, 120, 4, 2, 0.05)
DATA = xr.DataArray(
    TRUTH.y,
    {
        "variants": np.array([f"rs{i}é" for i in range(120)], object),
        "samples": np.array(["a", "b b", "", "δ"], object),
        "position": ("variants", np.arange(120) * 10 + 1),
        "seen": ("variants", pd.date_range("2020-01-01", periods=120, freq="37min")),
        "day": ("samples", pd.to_timedelta([0, 1, 5, 9], "D")),
    },
    ("variants", "samples"),
)


@pytest.fixture(scope="module")
def store(tmp_path_factory):
    path = tmp_path_factory.mktemp("netcdf") / "out.zarr"
    TRUTH.fit(DATA, n_components="auto", bootstrap=4, output=path)
    return path


@pytest.fixture(autouse=True)
def small_blocks(monkeypatch):
    monkeypatch.setattr(columns, "BLOCK_ROWS", 70)
    monkeypatch.setattr(netcdf, "_CHUNK_ROWS", 60)


def round_trip(result, path):
    assert mabs.export(result, netcdf=path) == [path]
    return mabs.open_result(path)


def test_a_result_comes_back_whole_and_lazy(store, tmp_path):
    result, again = mabs.open_result(store), round_trip(store, tmp_path / "out.nc")
    assert isinstance(again["variants"].data, da.Array)
    assert again.chunks["variants"] == (60, 60)
    assert again.attrs == result.attrs
    xr.testing.assert_equal(again.compute(), result.compute())
    assert [again[name].dtype for name in result] == [result[name].dtype for name in result]
    with xr.open_dataset(tmp_path / "out.nc") as plain:
        assert set(plain.coords) == set(result.coords)
        for name, variable in result.variables.items():
            assert_array_equal(plain[name], variable)


def test_the_file_may_be_open_elsewhere_in_the_process(store, tmp_path):
    first = round_trip(mabs.open_result(store)[["weights", "sources"]], tmp_path / "out.nc")
    for _ in range(3):
        with xr.open_dataset(tmp_path / "out.nc") as other:
            for result in (mabs.open_result(tmp_path / "out.nc"), first, other):
                assert result["variants"].values[7] == "rs7é"


def test_a_result_in_windows_and_a_prediction_come_back_too(store, tmp_path):
    windowed = TRUTH.fit(DATA, window="60variants")
    again = round_trip(windowed, tmp_path / "windows.nc").load()
    xr.testing.assert_identical(again, windowed.drop_indexes("variants"))
    mabs.predict(store, DATA, output=tmp_path / "new.zarr")
    again = round_trip(tmp_path / "new.zarr", tmp_path / "new.nc")
    assert_array_equal(again["sources"], mabs.open_result(store)["sources"])


def test_attributes_of_any_shape_keep_their_types(store, tmp_path):
    attrs = {
        "left_out": {"rows that fail FILTER": 3},
        "records": [{"kind": "x", "facts": {"share": 0.1, "rows": [1, 2], "none": None}}],
        "one": ["only"],
        "none": None,
        "empty": [],
        "flag": True,
        "huge": 2**70,
        "blank": "",
        "lines": "a\0b\nc",
        "like_json": '{"a": 1}',
    }
    result = mabs.open_result(store)[["weights", "sources"]].assign_attrs(attrs)
    again = round_trip(result, tmp_path / "out.nc").attrs
    assert {name: repr(again[name]) for name in attrs} == {k: repr(v) for k, v in attrs.items()}


def test_a_label_keeps_a_name_that_netcdf_forbids(store, tmp_path):
    result = mabs.open_result(store)[["weights", "sources"]].rename({"position": "#pos"})
    assert_array_equal(round_trip(result, tmp_path / "out.nc").coords["#pos"], DATA["position"])


def test_the_commands_take_the_file(cli, store, tmp_path, monkeypatch):
    monkeypatch.setattr("mabs_dask.report.page._picture", lambda draw: "")
    file = tmp_path / "out.nc"
    assert cli("export", store, "--netcdf", file).out == f"wrote {file}\n"
    assert cli("report", file).status == 0
    assert "120 variants × 4 samples" in (tmp_path / "out.html").read_text("utf-8")
    DATA.to_dataset(name="y").to_netcdf(tmp_path / "y.nc")
    assert cli("predict", file, tmp_path / "y.nc", "-o", tmp_path / "new.zarr").status == 0
    expected = mabs.open_result(store)["sources"]
    assert_array_equal(mabs.open_result(tmp_path / "new.zarr")["sources"], expected)
    assert cli("export", file, "--netcdf", tmp_path / "copy.nc").status == 0
    assert_array_equal(mabs.open_result(tmp_path / "copy.nc")["sources"], expected)
    assert "not data to fit" in cli("convert", file, "-o", tmp_path / "no.zarr").err


def test_what_cannot_be_written_or_opened_is_named(store, tmp_path, monkeypatch):
    file, small = tmp_path / "out.nc", mabs.open_result(store)[["weights", "sources"]]
    mabs.export(small, netcdf=file)
    for result, target, cause in [
        (small, file, "--overwrite"),
        (file, file, "the result itself"),
        (small, tmp_path / "out.tsv", r"ends in \.nc"),
        (small, "memory://bucket/out.nc", "must be local"),
    ]:
        with pytest.raises(mabs.InputError, match=cause):
            mabs.export(result, netcdf=target)
    DATA.to_netcdf(tmp_path / "other.nc")
    (tmp_path / "cut.nc").write_bytes(file.read_bytes()[:2000])
    (tmp_path / "text.nc").write_text("a,b")
    for name, cause in {"other": "not a result", "cut": "damaged", "text": "neither"}.items():
        with pytest.raises(mabs.InputError, match=cause):
            mabs.open_result(tmp_path / f"{name}.nc")
    monkeypatch.setitem(sys.modules, "netCDF4", None)
    with pytest.raises(mabs.InputError, match="pip install netCDF4"):
        mabs.export(small, netcdf=tmp_path / "new.nc")


def test_a_failure_spares_the_earlier_file(store, tmp_path):
    damaged = shutil.copytree(store, tmp_path / "damaged.zarr")
    (damaged / "sources/c/0/0").write_bytes(b"damaged")
    (tmp_path / "out.nc").write_text("earlier")
    with pytest.raises(mabs.RunError, match="damaged"):
        mabs.export(damaged, netcdf=tmp_path / "out.nc", overwrite=True)
    assert (tmp_path / "out.nc").read_text() == "earlier"
    assert len(list(tmp_path.iterdir())) == 2


def run_with_little_room(errors, *words):
    """The system refuses writes beyond the limit as it does on a full disk."""
    resource.setrlimit(resource.RLIMIT_FSIZE, (2_000_000, 2_000_000))
    with open(errors, "w") as file, redirect_stderr(file):
        sys.exit(main(list(map(str, words))))


def test_a_full_disk_is_an_error_and_leaves_nothing(tmp_path, forking):
    labels = {"variants": [f"{row:01000}" for row in range(4000)]}
    variables = {"sources": ("variants", np.zeros(4000)), "weights": 1.0}
    write_dataset(xr.Dataset(variables, labels, stamp("result")), tmp_path / "out.zarr")
    words = ("export", tmp_path / "out.zarr", "--netcdf", tmp_path / "out.nc")
    # In a process of its own, since HDF5 may crash it.
    process = forking.Process(target=run_with_little_room, args=(tmp_path / "errors", *words))
    process.start()
    process.join()
    assert process.exitcode == 1
    assert (tmp_path / "errors").read_text().endswith("nc could not be written: File too large\n")
    assert {path.name for path in tmp_path.iterdir()} == {"errors", "out.zarr"}
