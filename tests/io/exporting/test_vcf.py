import re
import shutil
import subprocess

import numpy as np
import pytest
import xarray as xr

import mabs_dask as mabs
from mabs_dask.io.exporting import columns
from tests.report.results import exported_part, make_result, make_windows, save, text
from tests.support import gaussian


def bcftools(*args, says=""):
    """The lines that bcftools prints. It must have nothing to complain of."""
    if not shutil.which("bcftools"):
        pytest.skip("bcftools is not installed")
    done = subprocess.run(["bcftools", *map(str, args)], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert re.fullmatch(says, done.stderr.strip())
    return done.stdout.splitlines()


def query(result, folder, fields):
    """Fields of the exported records, after a trip through BCF, which needs a full header."""
    mabs.export(result, vcf=folder / "out.vcf")
    bcftools("view", "-Ob", "-o", folder / "out.bcf", folder / "out.vcf")
    return np.array(
        [line.split() for line in bcftools("query", "-f", fields + "\n", folder / "out.bcf")]
    )


@pytest.mark.parametrize(
    "calls",
    [
        {0: "0", 1: "1"},
        {0.5: "0/1", 0: "0/0"},
        {0: "0/0", 0.5: "0/1", 1: "1/1"},
        {0: "0/0", 1: "0/1", 2: "1/1"},
        {0: "0/0/0", 0.33: "0/0/1", 0.67: "0/1/1"},
        {0: "0/0/0/0", 0.25: "0/0/0/1", 1: "1/1/1/1"},
    ],
)
def test_genotypes(tmp_path, calls):
    result = make_result(alphabet=tuple(calls))
    expected = [[calls[round(value, 2)] for value in row] for row in result.sources.values.tolist()]
    assert query(result, tmp_path, "[%GT ]").tolist() == expected
    assert bcftools("query", "-l", tmp_path / "out.vcf") == [f"component_{i}" for i in range(3)]


def test_sites_and_quality_across_blocks(tmp_path, monkeypatch):
    monkeypatch.setattr(columns, "BLOCK_ROWS", 16)
    result = make_result(bootstrap=10)
    store = save(exported_part(result), tmp_path / "out.zarr", 16)
    found = query(store, tmp_path, "%CHROM %POS %ID %REF %ALT %FILTER %CONF[ %AG]")
    for column, name in enumerate(["contig", "position", "variants", "ref", "alt"]):
        assert list(found[:, column]) == list(map(str, result[name].values))
    assert list(found[:, 5]) == ["outlier" if flag else "PASS" for flag in result.outlier]
    np.testing.assert_allclose(found[:, 6].astype(float), result.confidence, atol=2e-6)
    np.testing.assert_allclose(found[:, 7:].astype(float), result.agreement)


def test_compressed_vcf_can_be_indexed(tmp_path):
    (path,) = mabs.export(make_result(6000), vcf=tmp_path / "out.vcf.gz")
    bcftools("index", "--tbi", path)
    found = bcftools("query", "-r", "chr2:50000-50020", "-f", "%ID\n", path)
    assert found == ["v4999", "v5000", "v5001"]


def test_windows_that_lack_a_component_have_no_call(tmp_path):
    result = make_windows()
    found = query(result, tmp_path, "%WINDOW %FILTER[ %GT]")
    np.testing.assert_array_equal(found[:, 0].astype(int), result.window)
    np.testing.assert_array_equal(found[:, 2:] == ".", result.sources.isnull())
    assert list(found[:, 1] == ".") == list(result.window.values == 1)


def test_alleles_and_names_that_vcf_does_not_allow(tmp_path):
    cases = [
        (("1", "a b;c", "a", "tt"), ["1", "10", "a%20b;c", "A", "TT"]),
        (("1", "", "-", "CT"), ["1", "20", ".", "N", "NCT"]),
        (("1", "del", "AG", "-"), ["1", "29", "del", "NAG", "N"]),
        (("1", "sv", "R", "<DEL>"), ["1", "40", "sv", "N", "<DEL>"]),
        (("contig 7,b", "x\ny", ".", "."), ["contig%207%2Cb", "50", "x%0Ay", "N", "<COUNTED>"]),
        (("#2", "span", "A", "*"), ["%232", "60", "span", "A", "*"]),
        (("1", "gain", "A", "+CT"), ["1", "70", "gain", "A", "ACT"]),
        (("1", "loss", "A", "-CT"), ["1", "80", "loss", "ACT", "A"]),
    ]
    columns = zip(*(given for given, _ in cases), strict=True)
    names = ("contig", "variants", "ref", "alt")
    labels = {name: ("variants", text(cells)) for name, cells in zip(names, columns, strict=True)}
    found = query(make_result(8).assign_coords(labels), tmp_path, "%CHROM %POS %ID %REF %ALT")
    assert found.tolist() == [expected for _, expected in cases]


def test_no_position_becomes_0(tmp_path):
    result = make_result(3).assign_coords(
        position=("variants", [0, 4, 9]), alt=("variants", text("-GG"))
    )
    with pytest.warns(mabs.InputWarning, match="count from 0"):
        found = query(result, tmp_path, "%POS %REF %ALT")
    assert found.tolist() == [["1", "AN", "N"], ["5", "A", "G"], ["10", "A", "G"]]


def test_odd_contigs_match_again_as_known(tmp_path):
    truth = gaussian(0, 60, 4, 2, 0.01)
    sites = {
        "contig": text(["gene 7,b", "#2", "a%20b (c)"] * 20),
        "position": np.arange(60) // 3 + 1,
    }
    coords = {name: ("variants", values) for name, values in sites.items()}
    data = xr.Dataset({"y": (("variants", "samples"), truth.y)}, coords)
    result = truth.fit(data)
    mabs.export(result, vcf=tmp_path / "out.vcf")
    again = truth.fit(data, known=tmp_path / "out.vcf")
    np.testing.assert_array_equal(again["sources"], result["sources"])
    assert again.attrs["warnings"] == []


def test_the_telomere_of_a_vcf_moves_nothing(tmp_path):
    result = make_result(2).assign_coords(position=("variants", [0, 4]))
    assert query(result.assign_attrs(input_format="vcf"), tmp_path, "%POS").tolist() == [
        ["0"],
        ["4"],
    ]


def test_contig_and_position_are_enough(tmp_path):
    result = make_result()[["weights", "sources"]].drop_vars(["variants", "ref", "alt"])
    result.coords["contig"] = ("variants", np.full(40, 7))
    found = query(result, tmp_path, "%CHROM %POS %ID %REF %ALT %FILTER")
    assert list(found[0]) == ["7", "10", ".", "N", "<COUNTED>", "."]


@pytest.mark.parametrize(
    ("result", "cause"),
    [
        (make_result().drop_vars("position"), "no contig and position"),
        (make_result(alphabet=(-1, 1)), "not genotypes"),
        (make_result(alphabet=(0, 1, 2, 3, 4)), "not genotypes"),
        (make_result(3).assign_coords(position=("variants", [1, np.nan, 3])), "row 2"),
        (make_result(3).assign_coords(contig=("variants", text(["1", "1", None]))), "row 3"),
    ],
)
def test_refusals_leave_no_file(tmp_path, result, cause):
    with pytest.raises(mabs.InputError, match=cause):
        mabs.export(result, weights=tmp_path / "w.tsv", vcf=tmp_path / "out.vcf")
    assert not list(tmp_path.iterdir())
