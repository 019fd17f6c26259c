import numpy as np
import pytest
from matplotlib.colors import to_hex, to_rgba_array
from scipy.spatial.distance import pdist

import mabs_dask as mabs
from mabs_dask import report
from mabs_dask.io.exporting.labels import row_names
from mabs_dask.report.clones import members
from mabs_dask.report.palette import distinct_colours
from mabs_dask.report.sections import sections
from mabs_dask.report.verdict import judge
from tests.report.pages import SCRIPT, Page, panel, texts
from tests.report.results import make_clones, make_result, text

pytestmark = pytest.mark.filterwarnings("error::UserWarning", "error::RuntimeWarning")


def nodes(figure):
    """The place of each circle of a tree, by its colour."""
    circles = [line for line in figure.axes[0].lines if line.get_marker() == "o"]
    return {to_hex(line.get_color()): tuple(line.get_xydata()[0]) for line in circles}


def extent(band, x):
    """The lower and upper edge of a band of the fish plot."""
    points = band.get_paths()[0].vertices
    at = points[np.isclose(points[:, 0], x), 1]
    return at.min(), at.max()


@pytest.mark.parametrize(
    ("structure", "leading", "rendered"),
    [
        ("tree", ["tree", "samples", "fish", "fractions"], ["tree", "weights", "fish"]),
        ("clusters", ["fractions"], ["fractions", "weights", "variants"]),
    ],
)
def test_the_page_leads_with_the_clones(tmp_path, render_only, structure, leading, rendered):
    render_only(*rendered)
    labels = text([SCRIPT, "$a_{$", "肿瘤", "a\x01b"])
    result = make_clones(4, 4, 4, structure, bootstrap=10)
    result = result.assign_coords(samples=labels, name=("variants", labels))
    timeline = "input" if structure == "tree" else None
    page = Page(mabs.write_report(result, tmp_path / "r.html", timeline=timeline))
    assert page.sections == ["verdict", *leading, "variants", "evidence", "residuals", "details"]
    assert "script" not in {tag for tag, _ in page.tags}
    assert set(labels[:3]) <= set(page.pictures()[0].itertext())
    low, high = result["prevalence_quantiles"].values[[0, -1], 2, 1]
    assert f"{result['prevalence'].values[2, 1]:.3f} ({low:.3f} to {high:.3f})" in page.words
    assert "v0" not in page.text


@pytest.mark.parametrize("parent", [[-1], [-1, 0, 1, 1, -1], [-1] + [0] * 11, list(range(-1, 127))])
def test_every_branch_joins_a_clone_to_its_parent(parent):
    result = make_clones(n=300, parent=parent)
    figure = report.plot_tree(result)
    at = nodes(figure)
    assert len(set(at.values())) == len(parent) + 1
    places = [at[colour] for colour in distinct_colours(len(parent))]
    places += set(at.values()) - set(places)
    branches = {
        tuple(map(tuple, line.get_xydata()[[0, -1]])): line.get_linestyle()
        for line in figure.axes[0].lines
        if line.get_marker() != "o"
    }
    assert branches == {
        (places[above], places[clone]): "--" if clone % 4 == 3 else "-"
        for clone, above in enumerate(parent)
    }


def test_a_doubtful_branch_names_its_other_parents():
    result = make_clones(parent=[-1, 0, 1, 2])
    assert "62% sure; or from 0 (38%)" in texts(report.plot_tree(result))
    rooted = report.plot_tree(make_clones(parent=[-1, 0, 1, 0]))
    assert "62% sure; or from normal (38%)" in texts(rooted)
    verdict = judge(result)
    assert (verdict.level, "parent of clone 3." in verdict.advice) == ("caution", True)
    assert judge(make_clones(3)).level == "good"


def test_a_poor_fit_with_many_outliers_is_not_played_down():
    result = make_clones(3).assign_attrs(warnings=["Poor fit: the data follow no tree."])
    levels = [judge(result.assign_attrs(outlier_share=share)).level for share in (0.02, 0.3)]
    assert levels == ["caution", "bad"]


def test_several_roots_and_unexplained_tumour_cells_are_pointed_out():
    def words(result):
        return " ".join(text for section in sections(result) for text in section.sentences)

    result = make_clones(parent=[-1, 0, -1])
    result["purity"][2] += 0.1
    assert "Clones 0 and 2 share no variant" in words(result)
    assert "In S2 the clones fall short" in words(result)
    assert not any(text in words(make_clones()) for text in ("share no", "fall short"))


def test_drivers_and_genes_are_named_first(monkeypatch):
    genes = np.full(60, ".", object)
    genes[[10, 40, 51]] = "TTN", "TP53", "KRAS"
    result = make_clones(2).assign_coords(
        Gene=("variants", genes), is_driver=("variants", np.arange(60) == 40)
    )
    result["confidence"][:] = np.linspace(1, 0.4, 60)
    assert members.member_names(result, 3) == [
        ["TP53 v40", "TTN v10", "v0"],
        ["KRAS v51", "v1", "v3"],
        ["v7", "v26", "v45"],
    ]
    monkeypatch.setattr(members, "SEARCHED_ROWS", 3)
    assert members.member_names(result, 3) == [["v0", "v2"], ["v1"], []]


def test_a_name_takes_the_place_of_a_label():
    result = make_result(3).assign_coords(
        name=("variants", text(["TP53 R175H", "", "G12D"])),
        gene=("variants", text(["TP53", "NA", "KRAS"])),
    )
    assert row_names(result, np.arange(3)) == ["TP53 R175H", "v1", "KRAS G12D"]


@pytest.mark.parametrize("samples", [1, 3, 90])
@pytest.mark.parametrize("purity", [True, False])
def test_fish_bands_have_the_clones_widths_inside_their_parents(samples, purity):
    parent = [-1, 0, 1, 1, 0, -1]  # already depth first
    result = make_clones(samples=samples, parent=parent).drop_vars([] if purity else "purity")
    rows = report.plot_fish(result).axes
    assert len(rows) == -(-samples // 30)
    for j in {0, samples // 2, samples - 1}:
        axes, place = rows[j // 30], j % 30
        assert axes.get_xticklabels()[place].get_text() == f"S{j}"
        bands = axes.collections[:6]
        assert [to_hex(band.get_facecolor()[0]) for band in bands] == list(distinct_colours(6))
        low, high = np.transpose([extent(band, place) for band in bands])
        np.testing.assert_allclose(high - low, result["ccf" if purity else "prevalence"][:, j])
        for child in range(1, 5):
            assert low[parent[child]] <= low[child] <= high[child] <= high[parent[child]]
        assert all(high[first] <= low[second] + 1e-12 for first, second in [(2, 3), (1, 4), (0, 5)])


def test_bars_and_maps_follow_the_tree_and_keep_each_clones_colour():
    result, order = make_clones(parent=[-1, 0, 0, 1, 2, 1, 0, 4, 3]), [0, 1, 3, 8, 5, 2, 4, 7, 6]
    colours = np.array(distinct_colours(9))
    layers = report.plot_weights(result).axes[0].containers[:-1]
    assert [to_hex(layer[0].get_facecolor()) for layer in layers] == list(colours[order])
    heights = [[bar.get_height() for bar in layer] for layer in layers]
    np.testing.assert_allclose(heights, result["weights"][order])

    axes = report.plot_fractions(result).axes[0]
    np.testing.assert_allclose(axes.images[0].get_array(), result["ccf"][order])
    assert [label.get_text() for label in axes.get_yticklabels()] == [f"Clone {i}" for i in order]

    strip, axes, _ = report.plot_variants(result).axes
    rows = [int(label.get_text()[1:]) for label in axes.get_xticklabels()]
    np.testing.assert_allclose(axes.images[0].get_array().T, result["preview_y"][rows])
    clone = result["clone"].values[rows]
    assert list(dict.fromkeys(clone)) == [*order, -1]
    shown = strip.images[0].get_array()[0, clone >= 0]
    np.testing.assert_allclose(shown, to_rgba_array(colours[clone[clone >= 0]]))


def test_one_sample_gives_a_histogram_of_each_clone():
    result = make_clones(3, 1)
    steps = [patch.get_data() for patch in report.plot_variants(result).axes[0].patches]
    assert [(x.values - x.baseline).sum() for x in steps] == [*result["clone_size"].values, 3]


def test_colours_are_distinct_and_do_not_depend_on_their_number():
    colours = distinct_colours(128)
    assert colours[:30] == distinct_colours(30)
    assert pdist(to_rgba_array(colours)).min() > 0.05


def test_residuals_allow_for_copy_numbers():
    result = make_clones()
    dots = panel(report.plot_residuals(result), "Observed against fitted").lines[0]
    np.testing.assert_allclose(np.sort(dots.get_xdata()), np.sort(result["preview_fitted"], None))


@pytest.mark.parametrize("name", ["tree", "trees", "fish", "fractions", "ccfs", "variants"])
def test_figures_of_clones_refuse_other_results(name):
    with pytest.raises(mabs.InputError, match="cannot draw"):
        getattr(report, f"plot_{name}")(make_result())
