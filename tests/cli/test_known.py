"""Known genotypes from end to end: files in, named components out."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

import mabs_dask as mabs
from tests.support import gaussian, sequenced

NAMES = ["north", "south", "east", "west"]
SETTINGS = {"alphabet": "binary", "constraint": "simplex"}
FLAGS = ("--alphabet", "binary", "--constraint", "simplex", "--quiet")


@pytest.fixture(scope="module")
def truth():
    return sequenced(gaussian(0, 600, 6, 4, 0), 0, 100)


@pytest.fixture
def files(truth, tmp_path, monkeypatch):
    """pools.zarr, and tables of all and of three strains: shuffled, and a third of them swapped."""
    monkeypatch.chdir(tmp_path)
    n = len(truth.y)
    sites = {"contig": "chr1", "position": np.arange(1, n + 1), "ref": "A", "alt": "C"}
    sites = pd.DataFrame(sites)
    cells = {name: (("variants", "samples"), getattr(truth, name)) for name in ("y", "depth")}
    coords = {name: ("variants", column.to_numpy()) for name, column in sites.items()}
    xr.Dataset(cells, coords).to_zarr("pools.zarr", zarr_format=2)
    table = sites.assign(contig="1").join(pd.DataFrame(truth.sources.astype(int), columns=NAMES))
    table.loc[::3, ["ref", "alt"]] = "C", "A"
    table.loc[::3, NAMES] = 1 - table.loc[::3, NAMES]
    table = table.sample(frac=1, random_state=0)
    table.to_csv("all.csv", index=False)
    table.drop(columns="west").to_csv("three.csv", index=False)


def least_squares(truth, rows=slice(None)):
    return np.linalg.lstsq(truth.sources[rows], truth.y[rows])[0]


def test_a_fit_names_its_components_and_serves_as_known(cli, files, truth):
    done = cli("fit", "pools.zarr", "--known", "three.csv", "-o", "a.zarr", *FLAGS)
    assert done.status == 0, done.err
    assert "north" in done.out
    result = mabs.open_result("a.zarr")
    assert list(result["components"].values) == [*NAMES[:3], "unknown_1"]
    assert list(result["known"].values) == [True, True, True, False]
    assert result.attrs["known_sites"] == {"matched": 400, "matched with swapped alleles": 200}
    assert_allclose(result["weights"], least_squares(truth), atol=0.015)
    assert_array_equal(result["sources"][:, :3], truth.sources[:, :3])
    assert np.mean(result["sources"].values[:, 3] != truth.sources[:, 3]) < 0.01

    again = mabs.fit("pools.zarr", known="a.zarr", n_components=4, **SETTINGS)
    assert list(again["components"].values) == list(result["components"].values)
    assert_allclose(again["weights"], result["weights"], atol=0.005)
    mabs.export(result, sources="a.tsv")
    exported = mabs.fit("pools.zarr", known="a.tsv", n_components=4, **SETTINGS)
    assert exported.attrs["known_sites"] == again.attrs["known_sites"]
    assert_allclose(exported["weights"], again["weights"])


def test_predict_keeps_what_is_known_and_finds_the_rest(cli, files, truth):
    first = {"reading": {"region": "chr1:1-400"}, "n_components": 4, **SETTINGS}
    mabs.fit("pools.zarr", known="all.csv", output="a.zarr", **first)
    # Components are told by name, in whatever order and number.
    pd.read_csv("all.csv").iloc[:, [0, 1, 2, 3, 6, 4]].to_csv("two.csv", index=False)
    flags = ("--known", "two.csv", "--region", "chr1:401-600", "-o", "b.zarr")
    done = cli("predict", "a.zarr", "pools.zarr", *flags)
    assert done.status == 0, done.err
    assert "matched" in done.out
    sources = mabs.open_result("b.zarr")["sources"]
    assert list(sources["components"].values) == NAMES
    assert_array_equal(sources[:, [0, 2]], truth.sources[400:, [0, 2]])
    assert np.mean(sources.values != truth.sources[400:]) < 0.01


def test_founders_keep_their_places_in_windows(cli, files, truth):
    flags = ("--known", "all.csv", "-m", 4, "--window", "300bp", "-o", "a.zarr", *FLAGS)
    assert cli("fit", "pools.zarr", *flags).status == 0
    weights = mabs.open_result("a.zarr")["weights"]
    assert list(weights["components"].values) == NAMES
    expected = [least_squares(truth, rows) for rows in (slice(300), slice(300, None))]
    assert_allclose(weights, expected, atol=0.02)


def test_a_run_resumes_only_with_the_same_genotypes(files, truth):
    def stop(stage, done, total):
        if stage == "write":
            raise KeyboardInterrupt

    given = {"output": "a.zarr", "n_components": 4, "resume": True, **SETTINGS}
    with pytest.raises(KeyboardInterrupt):
        mabs.fit("pools.zarr", known="all.csv", progress=stop, **given)
    with pytest.raises(mabs.InputError, match="cannot resume: known"):
        mabs.fit("pools.zarr", known="three.csv", **given)
    stages = set()
    result = mabs.fit("pools.zarr", known="all.csv", progress=lambda x, *_: stages.add(x), **given)
    assert "search" not in stages
    assert_allclose(result["weights"], least_squares(truth), atol=0.015)


def test_two_processes_read_the_matched_store(files, monkeypatch, forking):
    given = {"known": "three.csv", "n_components": 4, **SETTINGS}
    alone = mabs.fit("pools.zarr", **given).compute()
    monkeypatch.setattr("mabs_dask.io.reading.blocks.IN_MEMORY_CELLS", 0)
    monkeypatch.setattr("mabs_dask.io.reading.blocks._BLOCK_ROWS", 250)
    with mabs.open_cluster({"type": "local", "n_workers": 2, "threads_per_worker": 1}):
        mabs.fit("pools.zarr", output="a.zarr", **given)
    shared = mabs.open_result("a.zarr")
    assert_allclose(shared["weights"], alone["weights"], atol=1e-5)
    assert_array_equal(shared["sources"], alone["sources"])


@pytest.mark.parametrize("command", ["fit", "predict"])
def test_a_missing_file_is_refused_before_a_cluster_starts(cli, files, monkeypatch, command):
    start = ("fit", "pools.zarr", *FLAGS)
    if command == "predict":
        mabs.fit("pools.zarr", known="all.csv", n_components=4, output="a.zarr", **SETTINGS)
        start = ("predict", "a.zarr", "pools.zarr")
    monkeypatch.setattr(f"mabs_dask.cli.{command}.running", lambda *_: pytest.fail("it started"))
    assert "absent.csv: no such file" in cli(*start, "--known", "absent.csv", "-o", "b.zarr").err
