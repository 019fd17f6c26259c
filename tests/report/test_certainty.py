"""No figure of the page looks surer than the fit is."""

import numpy as np

from mabs_dask import report
from tests.report.results import make_clones, make_result, make_windows

AMBIGUOUS = "Not identifiable: a different solution is nearly as likely."


def test_no_interval_stands_where_other_solutions_fit(words_of):
    for result in (make_result(bootstrap=10), make_clones(3, bootstrap=10)):
        assert "In brackets" in words_of(result).text
        result.attrs["warnings"] = [AMBIGUOUS]
        page = words_of(result)
        assert " to 0." not in page.text
        assert "No errors or intervals are shown, since other solutions fit" in page.text
        assert "|unknown|variants likely wrong|" in page.text
        assert len(report.plot_weights(result).axes) == 1


def test_a_window_has_intervals_by_its_own_warnings():
    result = make_windows(m=1, bootstrap=10).assign_attrs(warnings=[AMBIGUOUS])
    result["window_message"][3] = AMBIGUOUS
    assert [len(report.plot_weights(result, window=i).axes) for i in (0, 3)] == [2, 1]


def test_intervals_too_thin_to_see_are_put_in_words(words_of):
    result = make_result(bootstrap=10).assign_attrs(warnings=["Poor fit: try more."])
    result["weight_quantiles"] = result.weights + (result.weight_quantiles - result.weights) / 50
    result["weight_quantiles"] = result["weight_quantiles"].transpose("quantiles", ...)
    assert len(report.plot_weights(result).axes) == 1
    page = words_of(result)
    assert "The widest 90% interval spans 0.002, too little to draw." in page.text
    assert "the true weights may well lie outside them" in page.text
    assert "a rough figure: there may be more" in page.words


def test_a_doubtful_genotype_is_explained_and_an_outlier_has_no_agreement(words_of):
    result = make_result(10, bootstrap=10)
    result["confidence"][:] = np.where(result["outlier"], 0, 1)
    result["agreement"][:] = np.where(result["outlier"], 0, 1)[:, None]
    result["agreement"][4, 2] = 0.8
    assert report.plot_sources(result).axes[0].lines[0].get_xydata().tolist() == [[4, 2]]
    page = words_of(result)
    assert "|0%|yes|–|v4|" in page.text
    assert "|100%|no|Component 2 (80% of bootstrap fits agree)|" in page.text


def test_the_separation_is_spelled_out_and_set_against_the_noise(words_of):
    page = words_of(make_result(samples=4).assign_attrs(asb=0.05, sigma=0.02))
    assert "Alphabet separation boundary (ASB)|0.05|" in page.text
    assert "that is 5 times the noise" in page.text


def test_a_close_choice_is_not_called_established(words_of):
    result = make_result().assign_attrs(established="3 components are established.")
    result["evidence"][1] = -2
    page = words_of(result)
    assert "are established" not in page.text
    assert "No warnings, but the number of components is not established" in page.words
    assert "is 4, whose log evidence is 2.0 lower: too close to rule out." in page.text
