"""Many components, and known ones."""

import numpy as np
import pytest

import mabs_dask as mabs
from mabs_dask import report
from mabs_dask.report.components import heat
from mabs_dask.report.components.genotyping import genotyping_figure
from mabs_dask.report.verdict import judge
from tests.report.pages import SCRIPT, Page, panel, texts
from tests.report.results import make_cohort, make_result

pytestmark = pytest.mark.filterwarnings("error::UserWarning", "error::RuntimeWarning")

NAMES = ["_3D7", "$a_{$", SCRIPT, "Background", "unknown_1", "unknown_2"]


def labels(ticks):
    return [tick.get_text() for tick in ticks]


def test_a_cohort_has_a_small_page_with_every_samples_main_components(tmp_path):
    result = make_cohort(13, 800, 61, rare=[2])
    result["preview_y"].values[::5, ::2] = np.nan
    path = mabs.write_report(result, tmp_path / "r.html")
    page = Page(path)
    assert page.sections == ["verdict", "weights", "genotypes", "evidence", "residuals", "details"]
    assert path.stat().st_size < 600_000
    assert "nan" not in page.words
    for j in (0, 799):
        weights = result["weights"].values[:, j]
        main = [i for i in np.argsort(-weights) if weights[i] >= 0.05]
        listed = "; ".join(f"Component {i}: {weights[i]:.3f}" for i in main)
        assert f"|S{j}|{1 - weights[main].sum():.3f}|{listed}|" in page.text
    assert "(ASB)|left out|There are too many patterns.|" in page.text


def test_the_map_has_each_weight_under_its_names():
    result = make_cohort(13, 5, rare=[2])
    axes = report.plot_weights(result).axes[0]
    np.testing.assert_allclose(axes.images[0].get_array(), result["weights"])
    assert labels(axes.get_xticklabels()) == list(result["samples"].values)
    assert labels(axes.get_yticklabels())[1:3] == ["Component 1", "Component 2 (too rare)"]


def test_many_samples_are_grouped_and_none_drops_out(monkeypatch):
    result = make_cohort(3, 300)
    weights = result["weights"].values
    shown = report.plot_weights(result).axes[0].images[0].get_array()
    assert sorted(shown.T.tolist()) == sorted(weights.T.tolist())
    assert (np.diff(shown.argmax(axis=0)) >= 0).all()
    monkeypatch.setattr(heat, "MAP_COLUMNS", 100)
    shown = heat.weights_map(result, grouped=False).axes[0].images[0].get_array()
    np.testing.assert_allclose(shown, weights.reshape(3, 100, 3).mean(axis=2))


def test_signed_weights_are_mapped_about_zero():
    result = make_result(m=13, alphabet=(-1, 1), constraint="none")
    norm = report.plot_weights(result).axes[0].images[0].norm
    top = np.abs(result["weights"].values).max()
    np.testing.assert_allclose(norm(np.array([-top, 0, top / 4])), [0, 0.5, 0.75])


def test_of_many_samples_the_worst_fitted_are_named():
    result = make_cohort(3, 300)
    result["preview_y"][:, 217] += 0.2
    axes = panel(report.plot_residuals(result), "Residuals in the samples that fit worst")
    assert axes.get_xticklabels()[0].get_text() == "S217"
    assert axes.lines[-1].get_ydata()[0] == pytest.approx(0.2, abs=0.01)


def test_known_new_and_absent_ones_go_by_their_names(tmp_path, render_only):
    render_only("weights", "sources")
    result = make_cohort(6, 9, 8, names=NAMES, known=4, absent=[1], rare=[5])
    page = Page(mabs.write_report(result, tmp_path / "r.html"))
    assert "script" not in {tag for tag, _ in page.tags}
    assert "Component" not in page.text.replace("Components of a mixture", "")
    for words in (
        "4 known (1 absent), 2 new",
        "everywhere: $a_{$. Newly found in the data: unknown_1 and unknown_2.",
        "Of the data's 8 variants, 6 had a match",
        "|matched with swapped alleles|3|only in the data|2|only in known|1,234|",
        "|$a_{$|known, absent|0.000|0.000|0.000|–|given|",
        "|unknown_2|new, too rare to genotype|",
        f"|Sample|{'|'.join(NAMES)}|",
        "Too rare to genotype: unknown_2.",
    ):
        assert words in page.text
    marked = {"_3D7", "$a_{$ (absent)", SCRIPT, "unknown_1 (new)", "unknown_2 (too rare)"}
    assert [marked <= set(picture.itertext()) for picture in page.pictures()] == [True, True]


def test_errors_are_counted_in_the_genotypes_that_were_inferred(words_of):
    result = make_cohort(4, known=1, rare=[3]).assign_attrs(expected_wrong=0.6)
    result["component_confidence"][:] = [1, 0.99, 0.97, 0.6]
    assert "|2%|genotypes likely wrong|in the 2 genotyped components|" in words_of(result).text
    assert judge(result).headline == "No warnings, but 1 component is too rare to genotype"
    assert "About 14.7% of the genotypes" in judge(result.drop_vars("genotyped")).advice
    given = make_cohort(4, known=4).assign_attrs(expected_wrong=0.6)
    assert judge(given).level == "good"
    assert "genotypes likely wrong" not in words_of(given).words


def test_rare_components_stand_out_by_their_errors():
    result = make_cohort(13, known=2, rare=[7])
    figure = genotyping_figure(result)
    common, rare = (line.get_xydata() for line in figure.axes[0].lines)
    points = np.c_[
        result["weights"].max("samples"), 1 - result["entry_confidence"].mean("variants")
    ]
    np.testing.assert_allclose(common, np.delete(points, [0, 1, 7], axis=0), atol=1e-6)
    np.testing.assert_allclose(rare, points[[7]], atol=1e-6)
    assert "Component 7" in texts(figure)
