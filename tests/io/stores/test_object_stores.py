"""Outputs at URLs, through the functions and the commands."""

import json
import logging
import os
import subprocess
import sys
from dataclasses import replace

import pandas as pd
import pytest
import xarray as xr
from distributed import Client, LocalCluster
from numpy.testing import assert_allclose, assert_array_equal

import mabs_dask as mabs
from mabs_dask.io.stores.places import as_place, by_protocol, options_for
from mabs_dask.io.stores.stamps import stamp
from mabs_dask.io.stores.store import write_dataset
from tests.faults.helpers import contents
from tests.io.reading.parts import calls
from tests.support import gaussian, sequenced

TRUTH = gaussian(0, 900, 4, 2, 0.05)
FRAME = pd.DataFrame(TRUTH.y, [f"v{i}" for i in range(900)], list("abcd"))
SETTINGS = {"alphabet": "binary", "n_components": 2, "sample_rows": 300}
FLAGS = ["--alphabet", "binary", "-m", "2", "--sample-rows", "300"]


@pytest.fixture
def table(tmp_path):
    FRAME.to_csv(tmp_path / "y.csv", index_label="id")
    return tmp_path / "y.csv"


@pytest.fixture(scope="module")
def reference():
    return mabs.fit(FRAME, **SETTINGS)


def assert_same(result, reference):
    assert_allclose(result["weights"], reference["weights"], atol=1e-6)
    assert_array_equal(result["sources"], reference["sources"])
    assert result["variants"].values.tolist() == FRAME.index.tolist()


def assert_no_credentials(*things):
    assert "s3cr3tw0rd" not in str(things)
    assert "dummyk3y" not in str(things)


def run_all(cli, bucket, *commands):
    for command in commands:
        outcome = cli(*command, *bucket.flags)
        assert outcome.status == 0, outcome.err
        assert_no_credentials(outcome)


def test_the_commands_write_and_read_there(s3, cli, table, reference, monkeypatch):
    monkeypatch.chdir(table.parent)
    data, out, new = s3 / "y.zarr", s3 / "out.zarr", s3 / "new.zarr"
    run_all(
        *(cli, s3),
        ["convert", table, "-o", data],
        ["fit", data, "-o", out, *FLAGS],
        ["predict", out, data, "-o", new],
        ["export", out, "--sources", "sources.tsv"],
        ["report", out],
    )
    for stored in (out, new):
        assert_same(mabs.open_result(stored, storage_options=s3.options), reference)
    assert len(pd.read_csv("sources.tsv", sep="\t")) == 900
    objects = s3.contents()
    assert {key.partition("/")[0] for key in objects} == {"y.zarr", "out.zarr", "new.zarr"}
    assert_no_credentials(objects, table.with_name("out.html").read_text("utf-8"))


def test_a_file_system_with_folders_and_a_password_will_do(ftp, cli, table, reference, tmp_path):
    convert = ["convert", table, "-o", ftp / "y.zarr", "--overwrite"]
    run_all(cli, ftp, convert, convert, ["fit", ftp / "y.zarr", "-o", ftp / "out.zarr", *FLAGS])
    # As a plain folder, on the server's side.
    assert_same(mabs.open_result(tmp_path / "served/work/out.zarr"), reference)
    assert sorted(os.listdir(tmp_path / "served/work")) == ["out.zarr", "y.zarr"]
    assert_no_credentials(contents(tmp_path / "served"))


@pytest.mark.slow
def test_workers_need_only_the_bucket(s3, table, reference, monkeypatch):
    """Large text is streamed into the bucket, where the workers read it."""
    monkeypatch.setattr("mabs_dask.io.reading.blocks.IN_MEMORY_CELLS", 100)
    monkeypatch.setattr("mabs_dask.io.reading.blocks._BLOCK_ROWS", 400)
    seen = set()

    def look(stage, done, total):
        if (stage, done) == ("label", 0):
            seen.update(s3.contents())

    loopback = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with (
        LocalCluster(n_workers=1, silence_logs=logging.CRITICAL, **loopback) as cluster,
        Client(cluster),
    ):
        where = {"output": s3 / "out.zarr", "storage_options": s3.options}
        assert_same(mabs.fit(table, progress=look, **where, **SETTINGS), reference)
    assert any("/scratch/" in key and key.endswith("y/c/0/0") for key in seen)
    assert_same(xr.open_zarr(s3 / "out.zarr", storage_options=s3.options), reference)
    assert all(key.startswith("out.zarr/") for key in s3.contents())


DOOMED = """
import json, os, sys
import mabs_dask as mabs

def progress(stage, done, total):
    if stage == "write":
        os._exit(9)

mabs.fit(sys.argv[1], progress=progress, **json.loads(sys.argv[2]))
"""


@pytest.mark.usefixtures("quick_takeover")
@pytest.mark.slow
def test_a_killed_overwrite_spares_the_old_result_and_is_resumed(s3, table, reference):
    where = {"output": s3 / "out.zarr", "storage_options": s3.options, "overwrite": True}
    earlier = xr.Dataset({"sources": ("variants", [1, 1])}, attrs=stamp("result"))
    write_dataset(earlier, as_place(s3 / "out.zarr", s3.options))
    before = s3.contents("out.zarr")
    killed = subprocess.run([sys.executable, "-c", DOOMED, table, json.dumps(where | SETTINGS)])
    assert killed.returncode == 9
    assert s3.contents("out.zarr") == before
    assert_no_credentials(s3.contents())

    stages = set()
    where["storage_options"] = s3.options | {"secret": "renewed"}
    result = mabs.fit(table, resume=True, progress=lambda s, *_: stages.add(s), **where, **SETTINGS)
    assert stages == {"label", "write"}
    assert_same(result, reference)
    # Without this package, and with or without the consolidated metadata.
    for consolidated in (True, False):
        plain = xr.open_zarr(s3 / "out.zarr", storage_options=s3.options, consolidated=consolidated)
        assert_same(plain, reference)


@pytest.mark.parametrize(
    "settings",
    [
        {"n_components": "auto", "bootstrap": 2},
        {"method": "combimin"},
        {"window": "450variants"},
        {"structure": "tree", "bootstrap": 2},
    ],
    ids=str,
)
@pytest.mark.parametrize("counted", [False, True])
def test_every_kind_of_checkpoint_loads_without_trust(memory, settings, counted):
    def interrupt(stage, *_):
        if stage == "write":
            raise KeyboardInterrupt

    truth = sequenced(gaussian(0, 900, 4, 2, 0), 0, 80) if counted else TRUTH
    if "structure" in settings and not counted:
        truth = replace(truth, y=truth.y.clip(0, 1))
    settings = settings | {"output": memory / "out.zarr"}
    with pytest.raises(KeyboardInterrupt):
        truth.fit(progress=interrupt, **settings)
    assert any(key.endswith(".stage") for key in memory.contents())
    stages = []
    with pytest.raises(KeyboardInterrupt):
        truth.fit(resume=True, progress=lambda s, *_: stages.append(s) or interrupt(s), **settings)
    assert stages[-1] == "write"
    assert not any(stage.startswith(("sketch", "refine", "bootstrap")) for stage in stages)


def test_simulated_data_goes_there_too(s3):
    settings = {"n_components": 2, "alphabet": "binary"}
    stored = mabs.simulate(50, 3, output=s3 / "y.zarr", storage_options=s3.options, **settings)
    assert_array_equal(stored["y"], mabs.simulate(50, 3, **settings)["y"])


def test_unusable_outputs_are_named(s3, cli, table):
    mabs.convert(table, s3 / "y.zarr", storage_options=s3.options)
    for key in ("thesis/one.tex", "file", "taken.zarr.partial/notes"):
        as_place(s3 / key, s3.options).write_bytes(b"mine")
    before = s3.contents()
    for output, cause in {
        s3 / "thesis": "never replaced",
        s3 / "file": "never replaced",
        s3 / "taken.zarr": "in the way",
        s3 / "y.zarr": "is the input",
        s3 / "y.zarr/inner": "is inside the input",
        f"{s3.url}-absent/out.zarr": "no such file, folder or bucket",
        f"simplecache::{s3 / 'out.zarr'}": "behind a cache",
    }.items():
        outcome = cli("fit", s3 / "y.zarr", "-o", output, *FLAGS, "--overwrite", *s3.flags)
        assert (outcome.status, cause in outcome.err) == (2, True), outcome.err
        assert_no_credentials(outcome)
    assert "a name of its own" in cli("fit", table, "-o", s3.url, *FLAGS, *s3.flags).err
    assert "not known" in cli("fit", table, "-o", "nonsense://a/b.zarr", *FLAGS).err
    assert "KEY=VALUE" in cli("fit", table, "-o", s3 / "x", *FLAGS, "--storage-option=anon").err
    assert s3.contents() == before


def test_options_reach_only_the_protocol_that_they_are_for():
    bucket, web = "s3://bucket/out.zarr", "https://127.0.0.1/y.csv"
    options = by_protocol({"key": "k", "https": {"ssl": False}}, "local.csv", bucket, web)
    assert options_for(bucket, options) == {"key": "k"}
    assert options_for(web, options) == {"ssl": False}
    assert options_for(f"simplecache::{bucket}", {"key": "k"}) == {"s3": {"key": "k"}}
    assert options_for(web, by_protocol({"key": "k"}, bucket, web)) == {}


def test_the_flag_gives_nested_and_typed_options(cli, table, monkeypatch):
    given = {}

    def by_protocol(options, *_):
        given.update(options)
        raise mabs.InputError("seen")

    monkeypatch.setattr("mabs_dask.io.reading.conversion.by_protocol", by_protocol)
    options = ["anon=false", "s3.client_kwargs.region_name=x", "port=21", "key=12", "secret=a=="]
    cli("convert", table, "-o", "out.zarr", *(f"--storage-option={each}" for each in options))
    nested = {"client_kwargs": {"region_name": "x"}}
    assert given == {"anon": False, "s3": nested, "port": 21, "key": "12", "secret": "a=="}


def test_an_indexed_vcf_is_converted_in_parts_from_bucket_to_bucket(s3, tmp_path, monkeypatch):
    monkeypatch.setattr("mabs_dask.io.reading.source.PART_BYTES", 3000)
    records = calls.random_records()
    calls.write(tmp_path / "calls", calls.vcf_bytes(records), "bgzf csi")
    for name in ("calls", "calls.csi"):
        as_place(s3 / name, s3.options).write_bytes((tmp_path / name).read_bytes())
    regions = ["chr10", "chrX"]
    data = mabs.convert(s3 / "calls", s3 / "y.zarr", region=regions, storage_options=s3.options)
    calls.assert_rows(data, *calls.expected(records, inside=lambda r: r.contig in regions))
    assert {key.partition("/")[0] for key in s3.contents()} == {"calls", "calls.csi", "y.zarr"}
