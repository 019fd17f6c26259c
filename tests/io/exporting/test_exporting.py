import errno
import os
import shutil
from pathlib import Path

import pytest
import xarray as xr

import mabs_dask as mabs
from mabs_dask.io.exporting.files import beside, write_files
from tests.report.results import exported_part, make_result, make_windows, save


@pytest.fixture(scope="module")
def first_store(tmp_path_factory):
    return save(exported_part(make_result()), tmp_path_factory.mktemp("first") / "out.zarr", 16)


@pytest.fixture
def store(first_store, tmp_path):
    return shutil.copytree(first_store, tmp_path / "out.zarr")


def files(folder):
    return {path.name for path in folder.iterdir() if path.is_file()}


@pytest.mark.parametrize(
    ("result", "more"),
    [
        (make_result(), {"out.sources.vcf"}),
        (make_result().drop_vars("contig"), set()),
        (make_result(alphabet=(-1, 1)), set()),
        (make_windows(), {"out.sources.vcf", "out.windows.tsv"}),
    ],
)
def test_command_writes_all_that_a_result_has(cli, tmp_path, result, more):
    outcome = cli("export", save(exported_part(result), tmp_path / "out.zarr"))
    assert (outcome.status, outcome.err) == (0, "")
    assert files(tmp_path) == {"out.weights.tsv", "out.sources.tsv", *more}
    assert all(name in outcome.out for name in files(tmp_path))


def test_command_writes_only_what_is_named(cli, tmp_path, store):
    assert cli("export", store, "--weights", tmp_path / "new" / "w.csv").status == 0
    assert (files(tmp_path), files(tmp_path / "new")) == (set(), {"w.csv"})


@pytest.mark.parametrize(
    ("store", "expected"),
    [
        ("runs/a.b.zarr/", "runs/a.b.html"),
        ("runs/a.b", "runs/a.b.html"),
        ("s3://name:secret@bucket/runs/a.zarr/?token=x/y", "a.html"),
    ],
)
def test_default_names(store, expected):
    assert beside(store, ".html") == Path(expected)


def test_one_existing_file_stops_them_all(cli, tmp_path, store):
    (tmp_path / "out.sources.tsv").write_text("mine")
    outcome = cli("export", store)
    assert outcome.status == 2
    assert "--overwrite" in outcome.err
    assert files(tmp_path) == {"out.sources.tsv"}
    assert (tmp_path / "out.sources.tsv").read_text() == "mine"
    assert cli("export", store, "--overwrite").status == 0
    assert (tmp_path / "out.sources.tsv").read_text().startswith("variant\t")


@pytest.mark.parametrize("relative", [False, True])
def test_an_input_is_never_replaced(tmp_path, relative):
    calls = tmp_path / "calls.vcf"
    calls.write_text("mine")
    (tmp_path / "link.vcf").symlink_to(calls)
    result = make_result().assign_attrs(source=["data/calls.vcf" if relative else str(calls)])
    for name in ("calls.vcf", "link.vcf"):
        with pytest.raises(mabs.InputError, match="is an input"):
            mabs.export(result, vcf=tmp_path / name, overwrite=True)
    assert calls.read_text() == "mine"


@pytest.mark.parametrize(
    ("args", "cause"),
    [
        (["--weights", "w.xlsx"], "ends in .tsv"),
        (["--vcf", "g.bcf"], "ends in .vcf"),
        (["--windows", "w.tsv"], "not fitted in windows"),
        (["--weights", "a.tsv", "--sources", "./a.tsv"], "same name"),
        (["--weights", "out.zarr/weights/w.tsv"], "inside the Zarr store"),
        (["--weights", "folder.tsv"], "not an ordinary file"),
        (["--weights", "file/w.tsv"], "not a folder"),
    ],
)
def test_bad_targets(cli, tmp_path, store, monkeypatch, args, cause):
    monkeypatch.chdir(tmp_path)
    Path("folder.tsv").mkdir()
    Path("file").touch()
    before = set(tmp_path.rglob("*"))
    outcome = cli("export", store, *args, "--overwrite")
    assert (outcome.status, outcome.err.count("\n")) == (2, 1)
    assert cause in outcome.err
    assert set(tmp_path.rglob("*")) == before


@pytest.mark.parametrize(
    ("result", "cause"),
    [(xr.Dataset(), "not a result"), ([1], "not a list"), (make_result(), "name a file")],
)
def test_bad_arguments(result, cause):
    with pytest.raises(mabs.InputError, match=cause):
        mabs.export(result)


def test_a_damaged_store_leaves_the_old_files(cli, tmp_path, store):
    (tmp_path / "out.weights.tsv").write_text("old")
    (store / "sources" / "c" / "2" / "0").write_bytes(b"damaged")
    outcome = cli("export", store, "--overwrite")
    assert outcome.status == 1
    assert "may be damaged" in outcome.err
    assert files(tmp_path) == {"out.weights.tsv"}
    assert (tmp_path / "out.weights.tsv").read_text() == "old"


def test_a_full_disk_is_named(tmp_path, monkeypatch):
    def full(_):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(mabs.RunError, match=r"w\.tsv could not be written: No space"):
        mabs.export(make_result(), weights=tmp_path / "w.tsv")
    assert not files(tmp_path)


def test_a_file_that_appears_meanwhile_is_kept(tmp_path):
    path = tmp_path / "w.tsv"

    def pieces():
        assert not path.exists()
        path.write_text("theirs")
        yield "ours"

    with pytest.raises(mabs.InputError, match="was kept"):
        write_files({path: pieces()}, overwrite=False)
    assert (files(tmp_path), path.read_text()) == ({"w.tsv"}, "theirs")
