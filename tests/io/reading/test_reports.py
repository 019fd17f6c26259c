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
