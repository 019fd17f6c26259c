import inspect
import subprocess
import sys
import warnings

import click
import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_array_equal

from mabs_dask import convert, read
from mabs_dask.cli._reading import reading_options

TABLE = """\
chrom,pos,gene,A.ref,A.alt,B.ref,B.alt
1,10,TP53,30,10,1,1
1,20,AR,5,5,6,2
2,10,MYC,9,3,4,4
"""


@pytest.fixture
def table(tmp_path):
    path = tmp_path / "counts.csv"
    path.write_text(TABLE)
    return path


def test_the_store_opens_with_xarray_alone(cli, table, tmp_path):
    outcome = cli("convert", table, "-o", tmp_path / "out", "--region", "1", "--min-depth", 3)
    assert (outcome.status, outcome.err) == (0, "")
    assert "2 variants x 2 samples, with read depths" in outcome.out
    assert "rows outside the region: 1\n  cells with fewer than 3 reads: 1" in outcome.out
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        stored = xr.open_zarr(tmp_path / "out").load()
    assert_array_equal(stored.y, [[0.25, np.nan], [0.5, 0.25]])
    assert_array_equal(stored.depth, [[40, 0], [10, 8]])
    assert stored.coords["gene"].values.tolist() == ["TP53", "AR"]
    assert (stored.mabs_kind, stored.source, stored.input_format) == ("data", [str(table)], "table")


def test_nothing_is_replaced_unasked(cli, table, tmp_path):
    output = tmp_path / "out"
    assert cli("convert", table, "-o", output).status == 0
    refused = cli("convert", table, "-o", output, "--samples", "B")
    assert (refused.status, "--overwrite" in refused.err) == (2, True)
    assert cli("convert", output, "-o", output, "--overwrite").status == 2
    assert read(output).y.shape == (3, 2)
    assert cli("convert", table, "-o", output, "--samples", "B", "--overwrite").status == 0
    assert read(output).y.shape == (3, 1)


def test_bad_input_gives_one_line_and_leaves_nothing(cli, table, tmp_path):
    table.write_text(TABLE + "2,20,KRAS,9\n")
    outcome = cli("convert", table, "-o", tmp_path / "out")
    assert (outcome.status, outcome.out, outcome.err.count("\n")) == (2, "", 1)
    assert "line 5" in outcome.err
    assert list(tmp_path.iterdir()) == [table]


def test_the_flags_are_the_keywords_of_read():
    @click.command()
    @reading_options
    def command(reading):
        return reading

    def given(line):
        return command.main(line.split(), standalone_mode=False)

    keywords = set(inspect.signature(read).parameters) - {"paths", "scratch", "storage_options"}
    assert {option.name.removeprefix("reading_") for option in command.params} == keywords | {
        "no_copy_number"
    }
    assert given("--no-copy-number --purity A=1") == {"copy_number": False, "purity": "A=1"}
    assert given("") == {}
    assert given("--drop-invariant --no-header --percent --labels a,b --format VCF") == {
        "keep_invariant": False,
        "header": False,
        "percent": True,
        "labels": ["a", "b"],
        "format": "vcf",
    }


def test_only_what_is_needed_is_imported(table):
    script = f"""
import sys, mabs_dask.cli.convert
assert not {{"numpy", "xarray"}} & set(sys.modules)
mabs_dask.read({str(table)!r})
kernels = "mabs_dask.io.reading.formats.sync_kernels"
assert not {{"cyvcf2", "openpyxl", "zarr", kernels}} & set(sys.modules)
"""
    subprocess.run([sys.executable, "-c", script], check=True)


def test_labels_of_every_type_are_stored(tmp_path, monkeypatch):
    monkeypatch.setattr("mabs_dask.io.reading.blocks._BLOCK_ROWS", 8)
    labels = {
        "day": np.arange(5).astype("M8[D]").astype("M8[ns]"),
        "flag": np.arange(5) % 2 == 0,
        "gene": np.array(["é", "", "AR", "a\nb", "MYC"], object),
        "score": np.linspace(0, 1, 5, dtype=np.float16),
    }
    y = (("variants", "samples"), np.arange(10.0).reshape(5, 2))
    data = xr.Dataset({"y": y}, {name: ("variants", values) for name, values in labels.items()})
    data.to_zarr(tmp_path / "in", zarr_format=2)
    stored = convert(tmp_path / "in", tmp_path / "out").compute()
    assert_array_equal(stored.y, data.y)
    for name, values in labels.items():
        assert_array_equal(stored[name], values)
