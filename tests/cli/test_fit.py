import subprocess
import sys
import warnings

import numpy as np
import pandas as pd
import pytest
import xarray as xr
import zarr

import mabs_dask as mabs
from tests.support import gaussian

TRUTH = gaussian(0, 300, 5, 2, 0.03)
FLAGS = ["--alphabet", "binary", "-m", "2"]


@pytest.fixture
def table(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    index = pd.Index([f"gène {i}" for i in range(300)], name="id")
    pd.DataFrame(TRUTH.y, index, list("ABCDE")).to_csv("y.csv")
    return "y.csv"


def test_the_store_opens_in_plain_xarray_as_the_same_dataset(cli, table):
    outcome = cli("fit", table, "-o", "out.zarr", *FLAGS, "--bootstrap", 5)
    assert outcome.status == 0
    assert "300 variants × 5 samples" in outcome.out
    assert "sketch" in outcome.err
    assert "sketch" not in outcome.out
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        stored = xr.open_zarr("out.zarr").load()
    direct = mabs.fit(table, alphabet="binary", n_components=2, bootstrap=5)
    xr.testing.assert_identical(stored, direct)
    assert (stored.attrs["format_version"], stored.attrs["package_version"]) == (
        3,
        mabs.__version__,
    )
    assert TRUTH.wrong(stored) == 0


def test_a_result_is_replaced_only_when_asked(cli, table):
    assert cli("fit", table, "-o", "out.zarr", *FLAGS).status == 0
    again = cli("fit", table, "-o", "out.zarr", *FLAGS, "--seed", 1)
    assert (again.status, mabs.open_result("out.zarr").attrs["seed"]) == (2, 0)
    assert "--overwrite" in again.err
    assert cli("fit", table, "-o", "out.zarr", *FLAGS, "--seed", 1, "--overwrite").status == 0
    assert mabs.open_result("out.zarr").attrs["seed"] == 1


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["absent.csv", *FLAGS], "no such file"),
        (["y.csv"], "--alphabet"),
        (["y.csv", "--alphabet", "1"], "two distinct"),
        (["y.csv", "--alphabet", "binary", "-m", "300"], "too large"),
        (["y.csv", "--alphabet", "binary", "-m", "many"], "whole number"),
        (["y.csv", *FLAGS, "--method", "best"], "--method"),
        (["cube.npy", *FLAGS], "matrix"),
        (["infinite.npy", *FLAGS], "infinite"),
    ],
)
def test_bad_input_gets_one_line_and_status_2(cli, table, tmp_path, arguments, cause):
    np.save("cube.npy", np.ones((2, 2, 2)))
    np.save("infinite.npy", [[1, np.inf], [0, 1]])
    outcome = cli("fit", *arguments, "-o", "out.zarr", "--quiet")
    assert (outcome.status, outcome.out, len(outcome.err.splitlines())) == (2, "", 1)
    assert cause in outcome.err
    assert not list(tmp_path.glob("out.zarr*"))


def test_simulate_fit_and_predict(cli, tmp_path):
    data, result, labelled = (tmp_path / f"{name}.zarr" for name in ("data", "result", "labelled"))
    assert cli("simulate", "-o", data, "-n", 2000, "-m", 2, "--mean-depth", 80).status == 0
    assert "2 (chosen automatically)" in cli("fit", data, "-o", result, "--alphabet", "0,1").out
    assert cli("predict", result, data, "-o", labelled).status == 0
    np.testing.assert_array_equal(
        xr.open_zarr(labelled)["sources"], xr.open_zarr(data)["true_sources"]
    )
    assert cli("predict", result, data, "-o", result, "--overwrite").status == 2


def test_a_store_of_a_newer_format_is_refused(cli, table):
    cli("fit", table, "-o", "out.zarr", *FLAGS)
    zarr.open_group("out.zarr").attrs["format_version"] = 99
    with pytest.raises(mabs.InputError, match="upgrade"):
        mabs.open_result("out.zarr")


@pytest.mark.usefixtures("forking")
def test_the_demo_finds_the_truth_and_writes_a_report(cli, tmp_path):
    outcome = cli("demo", "-o", tmp_path)
    assert outcome.status == 0
    assert float(outcome.out.split("RMS error of the weights ")[1].split(";")[0]) < 0.001
    assert (tmp_path / "demo-report.html").stat().st_size > 10_000


def test_help_imports_nothing_heavy():
    code = "import sys; from mabs_dask.cli import main; main(['--help']); print(*sys.modules)"
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True)
    assert "simulate" in done.stdout
    assert not {"numba", "numpy", "xarray", "dask", "rich"} & set(done.stdout.split())
