"""The first screen says whether a fit is good, doubtful or bad, and the rest shows why."""

import re
from pathlib import Path

import numpy as np
import pytest

import mabs_dask as mabs
from mabs_dask import report
from mabs_dask.report.verdict import judge
from tests.report.pages import Page, panel, texts
from tests.report.results import (
    make_clones,
    make_cohort,
    make_founders,
    make_result,
    make_windows,
    with_blank,
    with_errors,
    with_set_aside,
)

CASES = Path(__file__).parents[1] / "cases" / "reports"
OPEN = "Not identifiable: components 0 and 1 cannot be told apart. Rely only on such sums."
pytestmark = pytest.mark.filterwarnings(
    "ignore::mabs_dask.FitWarning",
    "ignore::mabs_dask.InputWarning",
    "error::RuntimeWarning:mabs_dask.(report|io).*",
)


def strains(case, calls="calls.vcf", **settings):
    known = CASES / case / "lineages.tsv"
    return mabs.fit(
        CASES / case / calls, known=known, alphabet="binary", constraint="simplex", **settings
    )


def row(page, name):
    """The words that follow this name in the table of the weights in each sample."""
    after = page.words[page.words.index("The weights in each sample") :]
    return after[after.index(name) + 1 :]


def test_a_clean_fit_is_good(words_of):
    page = words_of(strains("blank_control", "clean.vcf"))
    assert "Good fit" in page.words
    assert all(re.fullmatch(r"0\.\d+ ± 0\.\d+", cell) for cell in row(page, "site1")[:5])
    assert "bootstrap adds" not in page.text


@pytest.mark.parametrize("bootstrap", [0, 10])
def test_an_open_sum_in_one_sample_spares_the_other_shares(words_of, bootstrap):
    page = words_of(strains("dropout", bootstrap=bootstrap))
    assert {"Use with care", "The data leave 2 of 30 shares open"} <= set(page.words)
    assert row(page, "week3")[3:5] == ["open", "open"]
    assert all("±" in cell for cell in row(page, "week3")[:3] + row(page, "week4")[:5])


def test_a_blank_sample_spares_the_others(words_of):
    page = words_of(strains("blank_control"))
    assert {"Use with care", "1 sample of 6 did not count in the fit"} <= set(page.words)
    assert row(page, "NTC")[:7] == ["–"] * 7


def test_a_fit_with_too_few_strains_is_bad_and_boasts_of_no_error(words_of):
    calls = CASES / "split_alleles" / "clean.vcf"
    result = mabs.fit(calls, alphabet="binary", constraint="simplex", n_components=2)
    page, data = words_of(result), mabs.read(calls)
    assert "Do not rely on this fit" in page.words
    assert "largest error" not in page.words
    first = data.isel(variants=int(result["example_row"][0]))
    reads = [
        f"{y * n:.0f}/{n:.0f}" for y, n in zip(first.y.values, first.depth.values, strict=True)
    ]
    assert "|".join([f"contig1:{int(first.position)}", "outlier", *reads]) in page.text


@pytest.mark.parametrize(
    ("attrs", "doubt"),
    [
        ({"established": "The evidence favours 3, but that is not certain."}, "not established"),
        ({"set_aside_alike": 3}, "set aside are alike"),
        ({"contradicted": 2}, "contradict"),
    ],
)
def test_what_is_not_established_is_a_caution(attrs, doubt):
    verdict = judge(make_result().assign_attrs(attrs))
    assert verdict.level == "caution"
    assert doubt in verdict.headline


def test_further_doubts_are_listed_under_the_first(words_of):
    result = make_clones().assign_attrs(warnings=["Check the input: a."], contradicted=2)
    assert {"Some values contradict the fit:", "Other trees fit too:"} <= {*words_of(result).words}


@pytest.mark.parametrize(
    ("alike", "noise", "level"), [(6, 0, "caution"), (6, 1, "bad"), (16, 0, "bad")]
)
def test_one_modest_group_that_was_set_aside_leaves_the_rest_to_be_judged(alike, noise, level):
    result = make_result().assign_attrs(warnings=["Poor fit: some are alike."], r_squared=0.5)
    result.attrs |= {"set_aside_alike": alike, "outlier_share": alike / 40}
    result["preview_y"] += np.where(result["preview_outlier"], 1, 0.2 * noise)[:, None]
    assert judge(result).level == level


@pytest.mark.parametrize(
    ("samples", "warning", "level"),
    [(1, OPEN, "caution"), (6, OPEN, "bad"), (1, f"{OPEN} Also, a second fits.", "bad")],
)
def test_open_shares_condemn_a_fit_only_if_most_are(samples, warning, level):
    result = with_errors(make_result()).assign_attrs(warnings=[warning])
    result["weight_error"][:2, :samples] = np.inf
    assert judge(result).level == level


@pytest.mark.parametrize(
    ("message", "level"),
    [(OPEN, "caution"), ("Check the input: S1 is blank.", "caution"), ("Poor fit: a.", "bad")],
)
def test_a_warning_of_every_window_is_as_grave_as_of_a_whole_fit(message, level):
    result = with_errors(make_windows())
    result["window_message"][:] = message
    verdict = judge(result)
    assert (verdict.level, verdict.doubts) == (level, [("in 5 windows", message.split(": ")[1])])


def test_a_repeated_sample_spares_the_others(words_of):
    data = mabs.simulate(300, 4, n_components=2, mean_depth=100).compute()
    y, depth = (data[name].values[:, [0, 1, 2, 3, 0]] for name in ("y", "depth"))
    page = words_of(mabs.fit(y, depth=depth, alphabet="binary", n_components=2))
    assert {"Use with care", "1 sample of 5 did not count in the fit"} <= set(page.words)
    assert row(page, "4")[:2] == row(page, "0")[:2]
    assert "±" in row(page, "4")[0]


def test_a_blank_sample_hides_no_other_fault_of_the_input():
    result = with_blank(make_result(), 1)
    assert "did not count" in judge(result).headline
    result.attrs["warnings"].append("Check the input: the values look like percentages.")
    assert "Check the input" in judge(result).headline


def test_errors_are_drawn_as_intervals_and_an_open_share_has_no_dash():
    result = with_blank(with_errors(make_result(samples=3), 0.05), 2)
    result["weights"][0, 0], result["weight_error"][0, 1] = 0.3, np.inf
    figure = report.plot_weights(result)
    first = panel(figure, "Component 0")
    low, high = first.collections[0].get_segments()[0][:, 1]
    assert (low, high) == pytest.approx((0.218, 0.382), abs=1e-3)
    np.testing.assert_array_equal(first.lines[-1].get_ydata(), [0.3, np.nan, np.nan])
    (hatched,) = (bar for bar in figure.axes[0].patches if bar.get_hatch())
    assert hatched.get_center()[0] == pytest.approx(1)
    assert "no shares" in texts(figure)


def test_clones_do_not_vanish_in_a_blank_sample(words_of):
    result = with_blank(with_errors(make_clones()), 1)
    result["ccf_error"][0, 0] = np.inf
    assert {"S0", "S1", "S2"} & set(texts(report.plot_fish(result))) == {"S0", "S2"}
    assert "open" in texts(report.plot_fractions(result))
    assert "There are none in S1" in words_of(result).text
    assert "of the cells in S1" not in words_of(result).text


@pytest.mark.parametrize("make", [make_result, make_clones, make_cohort, make_founders])
def test_every_page_copes_with_gaps_and_infinities(tmp_path, unrendered, make):
    result = with_blank(with_set_aside(with_errors(make(bootstrap=5))), 1)
    result["weight_error"][..., 0, 0] = np.inf
    page = Page(mabs.write_report(result, tmp_path / "out.html"))
    assert not {"nan", "inf"} & set(re.findall("[a-z]+", page.text))
    assert "set-aside" in page.sections
    assert "|v7|outlier|7/100|–|9/102|" in page.text
