"""What a paper needs of a tumour: variants' CCFs, other trees, an order in time, stability."""

import numpy as np
import pytest
from matplotlib.colors import to_hex

import mabs_dask as mabs
from mabs_dask import report
from mabs_dask.cli._summary import summary
from mabs_dask.report import style
from mabs_dask.report.clones import fish
from mabs_dask.report.palette import distinct_colours
from mabs_dask.report.tables import key_figures
from mabs_dask.report.verdict import judge
from tests.report.pages import Page, texts
from tests.report.results import make_clones, save, with_analysis

pytestmark = pytest.mark.filterwarnings("error::UserWarning", "error::RuntimeWarning")


def test_each_pair_of_samples_shows_every_variant_in_its_clones_colour():
    result = with_analysis(make_clones(3))
    figure = report.plot_ccfs(result, ["S3", "S0", "S1"])
    assert {"Tail", "Clone 2"} <= set(texts(figure))
    for axes, (x, y) in zip(figure.axes, [(3, 0), (3, 1), (0, 1)], strict=True):
        assert (axes.get_xlabel(), axes.get_ylabel()) == (f"CCF in S{x}", f"CCF in S{y}")
        dots = {to_hex(each.get_facecolor()[0]): each.get_offsets() for each in axes.collections}
        assert sum(map(len, dots.values())) == 60
        for clone, colour in enumerate(distinct_colours(3)):
            expected = result["variant_ccf"].values[result["clone"] == clone][:, [x, y]]
            np.testing.assert_allclose(sorted(dots[colour].tolist()), sorted(expected.tolist()))


def test_the_samples_that_part_the_clones_are_chosen():
    result = with_analysis(make_clones(3, 9))
    result["ccf"][:] = 1
    result["ccf"][1:, 5], result["ccf"][2, 7], result["ccf"][:, 0] = 0.5, 0.5, np.nan
    labels = {x.get_xlabel() for x in report.plot_ccfs(result).axes}
    labels |= {x.get_ylabel() for x in report.plot_ccfs(result).axes}
    assert labels == {f"CCF in S{j}" for j in (1, 2, 5, 7)}


def test_one_sample_gives_a_histogram_that_loses_no_variant():
    result = with_analysis(make_clones(3, 1))
    result["variant_ccf"][0] = 7
    steps = [patch.get_data() for patch in report.plot_ccfs(result).axes[0].patches]
    assert [(x.values - x.baseline).sum() for x in steps] == [*result["clone_size"].values, 3]


def test_other_trees_are_drawn_with_their_own_parents():
    figure = report.plot_trees(with_analysis(make_clones(parent=[-1, 0, 0, 1])))
    assert [x.get_title() for x in figure.axes] == ["Tree 1: 62.5%, as fitted", "Tree 2: 25%"]
    for axes, parents, changed in zip(
        figure.axes, ([-1, 0, 0, 1], [-1, 3, 0, 0]), ([], [1, 3]), strict=True
    ):
        at = axes.collections[0].get_offsets()
        for clone, line in enumerate(axes.lines):
            np.testing.assert_array_equal(line.get_xydata(), at[[parents[clone], clone]])
            assert at[clone, 1] == at[parents[clone], 1] + 1
        assert [i for i, x in enumerate(axes.lines) if x.get_color() == style.ALERT] == changed


@pytest.mark.usefixtures("unrendered")
@pytest.mark.parametrize(
    ("flags", "order"),
    [
        ([], None),
        (["--timeline", "S2,S0"], ["S2", "S0"]),
        (["--timeline", "input"], ["S0", "S1", "S2"]),
        (["--dates", "dates.csv"], ["S1", "S0"]),
    ],
)
def test_a_fish_plot_needs_an_order_in_time(cli, tmp_path, monkeypatch, flags, order):
    def draw(draw):
        if draw.func is fish.plot_fish:
            drawn.append([x.get_text() for x in draw().axes[0].get_xticklabels()])

    drawn = []
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("mabs_dask.report.page._picture", draw)
    monkeypatch.setattr("mabs_dask.io.stores.store.open_result", lambda *_, **__: make_clones(3, 3))
    (tmp_path / "dates.csv").write_text("sample,date\nS0,2024-03-01\nS1,2023-12-24\n")
    assert cli("report", "r.zarr", *flags).status == 0
    assert drawn == [order] * bool(order)


@pytest.mark.parametrize(
    ("structure", "timeline", "cause"),
    [
        ("tree", "S0,late", "no sample is called 'late'"),
        ("tree", ["S0", "S1", "S0"], "S0 more than once"),
        ("clusters", "input", "needs structure='tree'"),
    ],
)
def test_a_timeline_that_does_not_suit_is_refused(tmp_path, structure, timeline, cause):
    with pytest.raises(mabs.InputError, match=cause):
        mabs.write_report(make_clones(structure=structure), tmp_path / "r.html", timeline=timeline)


@pytest.mark.parametrize(("reason", "accounted"), [(1, False), (5, True), (6, True), (7, True)])
def test_what_is_known_to_be_no_clone_is_not_held_against_the_fit(reason, accounted):
    """Half of the variants are set aside, and 2% of the others are in doubt."""
    result = with_analysis(make_clones(3), reason)
    result.attrs |= {"outlier_share": 0.5, "expected_wrong": 0.51}
    result.attrs["set_aside"] = dict.fromkeys(result.attrs["set_aside"], 30)
    wrong = "2%" if accounted else "51%"
    assert (wrong, "variants likely wrong") in [figure[:2] for figure in key_figures(result)]
    assert f" {wrong} of variants are expected" in summary(result)
    assert judge(result).level == ("good" if accounted else "caution")
    warned = result.assign_attrs(warnings=["Poor fit: the residuals are not noise."])
    assert judge(warned).level == ("caution" if accounted else "bad")


@pytest.mark.usefixtures("unrendered")
def test_stability_given_names_and_bias_are_shown(tmp_path):
    result = with_analysis(make_clones(parent=[-1, 0, 1]))
    result["stability"][1] = 0.6
    page = Page(mabs.write_report(save(result, tmp_path / "r.zarr"), tmp_path / "r.html"))
    assert page.sections[:4] == ["verdict", "tree", "other-trees", "ccfs"]
    for words in ("Clone 1|mine1|60%|", "0.21|allelic bias", "clone 1 came back under 90%"):
        assert words in page.text
    lines = [line.split() for line in summary(result).splitlines()]
    assert ["└─1", "0", "mine1", "19", "60%"] in [line[:5] for line in lines]
    assert "allelic bias 0.21" in summary(result.assign_attrs(error_rate=0.001))
