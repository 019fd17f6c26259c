"""Errors and reasons for being set aside, in words and in files."""

from decimal import Decimal

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import mabs_dask as mabs
from mabs_dask.io.exporting.shares import Shares
from tests.io.exporting.test_vcf import bcftools
from tests.report.results import (
    make_clones,
    make_cohort,
    make_result,
    make_windows,
    with_blank,
    with_errors,
    with_set_aside,
)


def written(value, error, **look):
    return Shares(np.array([[value]]), np.array([[error]]), True, **look).text(0, 0)


@pytest.mark.parametrize(
    ("value", "error", "plain", "percent"),
    [
        (0.31234, 0.021, "0.31 ± 0.02", "31 ± 2%"),
        (0.31234, 0.0141, "0.312 ± 0.014", "31.2 ± 1.4%"),
        (0.31234, 0.00999, "0.312 ± 0.010", "31.2 ± 1.0%"),
        (0.31234, 1e-6, "0.3123 ± 0.0001", "31.23 ± 0.01%"),
        (-0.001, 0.03, "0.00 ± 0.03", "0 ± 3%"),
        (1.0, 0.0, "1.000", "100.0%"),
        (0.31234, np.nan, "0.312", "31.2%"),
        (0.31234, np.inf, "open", "open"),
        (np.nan, np.nan, "–", "–"),
    ],
)
def test_a_share_has_the_digits_of_its_error(value, error, plain, percent):
    assert (written(value, error), written(value, error, percent=True)) == (plain, percent)


@given(st.floats(0, 1), st.floats(2e-4, 0.3))
def test_rounding_is_small_beside_the_error_and_the_last_digit_is_not(value, error):
    shown, spread = map(Decimal, written(value, error).split(" ± "))
    assert abs(float(shown) - value) <= 0.26 * error
    assert abs(float(spread) - error) <= 0.26 * error
    assert error < 20 * 10.0 ** shown.as_tuple().exponent


def table(result, tmp_path, part):
    (path,) = mabs.export(result, **{part: tmp_path / "table.tsv"}, overwrite=True)
    return pd.read_csv(path, sep="\t")


@pytest.mark.parametrize(
    ("make", "part", "added"),
    [
        (make_result, "weights", [f"component_{i}_error" for i in range(3)]),
        (make_windows, "weights", [f"component_{i}_error" for i in range(3)]),
        (make_cohort, "weights", [f"component_{i}_error" for i in range(30)]),
        (make_clones, "fractions", ["ccf_error", "weight_error"]),
        (make_clones, "variants", ["set_aside"]),
        (make_cohort, "sources", ["set_aside"]),
        (make_result, "frequencies", ["set_aside"]),
    ],
)
def test_new_columns_follow_the_released_ones(tmp_path, make, part, added):
    before = table(make(bootstrap=5), tmp_path, part)
    after = table(with_set_aside(with_errors(make(bootstrap=5))), tmp_path, part)
    assert list(after) == [*before, *added]
    pd.testing.assert_frame_equal(after[list(before)], before, check_exact=True)


def test_errors_have_two_digits_and_an_open_one_is_infinite(tmp_path):
    result = with_blank(with_errors(make_clones(2, 3), 0.01234), 2)
    result["weight_error"][1, 0] = result["ccf_error"][1, 1] = np.inf
    weights, fractions = (table(result, tmp_path, part) for part in ("weights", "fractions"))
    np.testing.assert_array_equal(weights["component_1_error"], [np.inf, 0.012, np.nan])
    expected = [0.025, 0.025, np.nan, 0.025, np.inf, np.nan]
    np.testing.assert_array_equal(fractions["ccf_error"], expected)


def test_a_blank_sample_leaves_the_others_their_frequencies(tmp_path):
    whole = make_result(samples=3)
    found = table(with_blank(whole, 1), tmp_path, "frequencies")
    expected = whole["sources"].values @ whole["weights"].values * [1, np.nan, 1]
    np.testing.assert_allclose(found[["S0", "S1", "S2"]], expected, atol=1e-6)


def test_reasons_go_by_the_stores_own_names(tmp_path):
    result = with_set_aside(make_result(30))
    expected = ["kept"] * 30
    expected[7], expected[26] = "outlier", "moonlight"
    assert table(result, tmp_path, "sources")["set_aside"].tolist() == expected
    (path,) = mabs.export(result, vcf=tmp_path / "out.vcf")
    reasons = bcftools("query", "-f", "%INFO/ASIDE\n", path)
    assert [x.replace(".", "kept") for x in reasons] == expected
