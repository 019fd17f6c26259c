"""Troubles of real studies that lie in reading, fitted and held against their truth."""

import json
from itertools import permutations
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

from mabs_dask import InputWarning, fit, read

pytestmark = pytest.mark.filterwarnings("error::mabs_dask.InputWarning")

REPORTS = Path(__file__).parents[2] / "cases/reports"
TRUTH = json.loads((REPORTS / "truth.json").read_text())


def closest(found, true):
    """The order of the components found that is nearest the truth, and its largest error."""
    assert len(found) == len(true)
    orders = map(list, permutations(range(len(true))))
    return min((np.abs(found[order] - true).max(), order) for order in orders)


def assert_strains(data, case):
    result = fit(data, alphabet="binary", constraint="simplex")
    assert closest(result["weights"].values, TRUTH[case]["weights"])[0] < 0.015


def test_split_alleles():
    split, whole = (read(REPORTS / f"split_alleles/{name}.vcf") for name in ("split", "unsplit"))
    xr.testing.assert_equal(split, whole)
    assert split.sizes["variants"] == 134 + 43
    assert_strains(split, "split_alleles")


def test_an_indel_with_more_reads_than_its_site():
    with pytest.warns(InputWarning, match="s3.tsv: indels with more reads"):
        data = read(sorted(REPORTS.glob("ivar_depth/*.tsv")), absent="reference")
    assert data.attrs["left_out"]["indels with more reads than their site"] == 1
    assert data.depth.sel(samples="s3")[data.alt == "-AC"].sum() == 0
    assert_strains(data, "ivar_depth")


def test_facets_numbers_x_and_may_lack_the_minor_copies():
    folder, truth = REPORTS / "facets_23", TRUTH["facets_23"]
    data = read(
        folder / "calls.vcf", purity=folder / "purity.tsv", copy_number=folder / "segments.tsv"
    )
    for contig, total in (("9", 1), ("20", 4), ("X", 3)):
        assert set((data.major_cn + data.minor_cn)[data.contig == contig].values.flat) == {total}
    result = fit(data, alphabet="heterozygous", structure="tree")
    error, order = closest(result["ccf"].values, truth["ccf"])
    assert error < 0.06
    true = dict(zip(truth["variants"], truth["clone"], strict=True))
    names = map("{}:{}".format, result["contig"].values, result["position"].values)
    found = dict(zip(names, result["clone"].values, strict=True))
    assert np.mean([found[name] == order[true[name]] for name in truth["marked"]]) >= 0.9


def test_a_man_has_one_x():
    folder = REPORTS / "male_x"
    data, told = (
        read(folder / "calls.vcf", purity=folder / "purity.tsv", copy_number=folder / name)
        for name in ("segments.tsv", "clean_segments.tsv")
    )
    xr.testing.assert_equal(data, told)
    result = fit(data, alphabet="heterozygous", structure="tree")
    assert result.sizes["components"] == 4
    assert closest(result["ccf"].values, TRUTH["male_x"]["ccf"])[0] < 0.06


@pytest.mark.parametrize(
    ("x", "rows", "normal"),
    [
        ("X", ["a,chrY,1,900,0", "b,chrY,1,900,1"], [2, 1]),
        ("23", ["a,24,1,900,0.9"], [2, 1]),
        ("X", ["a,Y,1,800,0", "a,Y,801,900,1"], None),
        ("X", ["stranger,Y,1,900,1"], None),
        ("X", [], None),
    ],
)
def test_only_most_of_a_y_shows_a_man(save, x, rows, normal):
    usual = [f"{sample},{contig},1,900,2" for sample in "ab" for contig in ("1", x)]
    segments = save("\n".join(["sample,chrom,start,end,total", *usual, *rows, ""]), "cn.csv")
    data = read(save("chrom,pos,a,b\n1,5,0.1,0.2\nX,7,0.3,0.4\n"), copy_number=segments)
    assert (data.normal_cn[:, 0].values.tolist() if "normal_cn" in data else None) == normal
    own = save("chrom,pos,normal_cn,a,b\n1,5,2,0.1,0.2\nX,7,2,0.3,0.4\n")
    assert (read(own, copy_number=segments).normal_cn == 2).all()
