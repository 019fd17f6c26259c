"""The columns of a paper, and files held to the rules that other programs state for their input."""

import numpy as np
import pandas as pd
import pytest

import mabs_dask as mabs
from mabs_dask.io.exporting import columns
from tests.io.exporting.test_clones import table
from tests.report.results import make_clones, text, with_analysis, with_blank, with_errors


def test_ccfs_follow_the_released_columns_beside_their_reads(tmp_path):
    result = with_analysis(make_clones())
    found = table(result, "variants", tmp_path / "v.tsv")
    names = ["alt_reads", "total_reads", "ccf", "ccf_error"]
    assert list(found)[-18:-12] == ["set_aside", "clonal", *(f"{x}_S0" for x in names)]
    np.testing.assert_allclose(found["clonal"], result["clonal"])
    for name, rtol in zip(names, (0, 0, 1e-6, 0.05), strict=True):
        expected = result[name if "reads" in name else f"variant_{name}"]
        np.testing.assert_allclose(found[[f"{name}_S{j}" for j in range(4)]], expected, rtol)


def test_clones_have_their_free_ccf_stability_and_given_name(tmp_path):
    result = with_analysis(make_clones(3))
    found = table(result, "fractions", tmp_path / "f.tsv")
    np.testing.assert_allclose(found["free_ccf"], 1.1 * found["ccf"])
    assert found.iloc[::4, -2:].to_numpy().tolist() == [[1, "mine0"], [1, "mine1"], [0.9, "mine2"]]


def test_clonevol_gets_clusters_from_1_and_no_missing_value(tmp_path, monkeypatch):
    monkeypatch.setattr(columns, "BLOCK_ROWS", 1)
    result = with_blank(with_analysis(make_clones(4, n=10)), 2)
    result["clone"][result["clone"] == 1], result["clone_size"][1] = -1, 0
    result["variant_ccf"][2, 0] = np.nan
    found = table(result, "clonevol", tmp_path / "c.tsv").set_index("variant")
    assert "\n\n" not in (tmp_path / "c.tsv").read_text()
    assert found["cluster"].to_dict() == {"v0": 1, "v2": 2, "v3": 3, "v4": 1, "v6": 2, "v8": 1}
    assert [x for x in found if x.endswith(".vaf")] == ["S0.vaf", "S1.vaf", "S3.vaf"]
    assert found.loc["v3", "S3.vaf"] == pytest.approx(
        50 * result["variant_ccf"].values[3, 3], abs=1e-3
    )
    assert found.loc["v2", "S0.vaf"] == pytest.approx(50 * result["ccf"].values[2, 0], abs=1e-3)
    assert found.loc["v3", "S3.depth"] == result["total_reads"][3, 3]


@pytest.mark.parametrize("seed", range(3))
def test_fishplot_gets_nested_percentages_and_no_clone_that_returns(tmp_path, seed):
    result = make_clones(20, 8, seed=seed)
    own = result["weights"].values * (np.random.default_rng(seed).random((20, 8)) < 0.4)
    ccf = own / own.sum(axis=0)
    for clone in range(19, 0, -1):
        ccf[result["parent"].values[clone]] += ccf[clone]
    result["ccf"][:] = ccf
    found = table(result, "fishplot", tmp_path / "f.tsv")
    parents, percents = found["parent"].to_numpy(), found.iloc[:, 2:].to_numpy()
    assert parents.tolist() == (result["parent"].values + 1).tolist()
    np.testing.assert_allclose(percents, 100 * ccf, atol=0.25)
    for line, limit in enumerate([100, *percents]):
        assert (percents[parents == line].sum(axis=0) <= limit).all()
    for row in percents:
        assert np.trim_zeros(row).all()


def test_machina_gets_a_site_for_every_leaf_and_bounds_for_every_clone(tmp_path):
    result = with_errors(make_clones(samples=3, parent=[-1, 0, 0]), 0.01)
    result["ccf"][:] = [[1, 1, np.nan], [0.6, 0, np.nan], [0.01, 0.02, np.nan]]
    result = result.assign_coords(samples=text(["left lung", "left/lung", "blank"]))
    tree, labeling, bounds = mabs.export(result, machina=tmp_path / "m")
    edges = [tuple(line.split(" ")) for line in tree.read_text().splitlines()]
    sites = dict(line.split(" ") for line in labeling.read_text().splitlines())
    assert edges[:3] == [("normal", "clone0"), ("clone0", "clone1"), ("clone0", "clone2")]
    assert {below for _, below in edges} - {above for above, _ in edges} == set(sites)
    assert [(above, sites[leaf]) for above, leaf in edges[3:]] == [
        ("clone0", "left_lung_1"),
        ("clone0", "left_lung_2"),
        ("clone1", "left_lung_1"),
        ("clone2", "left_lung_2"),
    ]
    assert [line.split()[0] for line in bounds.read_text().splitlines()[:3]] == ["2", "2", "3"]
    found = pd.read_csv(bounds, sep="\t", skiprows=3)
    assert found.iloc[4, :6].tolist() == [1, "left_lung_2", 1, "left_lung_2", 1, "clone1"]
    expected = [[0.9608, 1], [0.5608, 0.6392], [0, 0.0492]]
    np.testing.assert_allclose(found.iloc[:3, 6:], expected, atol=1.1e-4)


@pytest.mark.parametrize(
    ("structure", "part", "cause"),
    [("tree", "clonevol", "variant_ccf"), ("clusters", "machina", "--structure tree gives")],
)
def test_a_result_that_lacks_what_a_program_needs_is_refused(tmp_path, structure, part, cause):
    with pytest.raises(mabs.InputError, match=cause):
        mabs.export(make_clones(structure=structure), **{part: tmp_path / "x.tsv"})
    assert not list(tmp_path.iterdir())
