"""Fits against known truth."""

import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st

import mabs_dask as mabs
from tests.support import all_patterns, gaussian, kinds, sequenced

TREE = np.vstack([np.eye(4), [1, 1, 0, 0], [0, 0, 1, 1], [1, 1, 1, 1]]) / 2


@settings(max_examples=45)
@given(
    seed=st.integers(0, 10**6),
    letters=st.lists(st.integers(-40, 40), min_size=2, max_size=4, unique=True),
    m=st.integers(1, 4),
    constraint=st.sampled_from(["simplex", "subsimplex", "none"]),
    method=st.sampled_from(["em", "lloyd", "combimin"]),
)
def test_noiseless_data_is_recovered_exactly(seed, letters, m, constraint, method):
    alphabet = tuple(letter / 10 for letter in letters)
    assume(len(alphabet) ** m <= 81)
    truth = gaussian(seed, 1200, 7, m, 0.0, alphabet, constraint)
    result = truth.fit(method=method)
    assert truth.wrong(result) == 0
    assert truth.match(result).rmse < 1e-4
    assert np.isin(result["sources"], alphabet).all()


@pytest.mark.parametrize(("m", "alphabet"), [(2, (0, 1)), (3, (0, 1)), (2, (0, 1, 2))])
@pytest.mark.parametrize("sample_rows", [None, 1000])
def test_combimin_meets_the_theorem(m, alphabet, sample_rows):
    truth = gaussian(m, 6000, 200, m, 0.3, alphabet)
    result = truth.fit(method="combimin", sample_rows=sample_rows)
    assert truth.wrong(result) == 0
    gaps = result["weights"].values[truth.match(result).order] - truth.weights
    bound = mabs.upper_bound(0.3, 6000, mabs.alpha(truth.sources, alphabet))
    assert (gaps**2).mean(1).max() <= bound
    assert not result.attrs["warnings"]


def test_combimin_says_when_it_cannot():
    with pytest.raises(mabs.InputError, match="all 32 patterns, and the data has only 20"):
        gaussian(0, 20, 9, 5, 0.01).fit(method="combimin")
    with pytest.raises(mabs.InputError, match="only 7 distinct rows"):
        gaussian(0, 500, 9, 4, 0.0, (0, 0.5), patterns=TREE).fit(method="combimin")
    result = gaussian(0, 500, 9, 4, 0.01, (0, 0.5), patterns=TREE).fit(method="combimin")
    assert any("combimin needs all 16 patterns" in text for text in result.attrs["warnings"])


@pytest.mark.parametrize("method", ["em", "lloyd"])
@pytest.mark.parametrize(
    "truth",
    [
        gaussian(1, 800, 10, 4, 0.02, (0, 0.5), "subsimplex", TREE),
        gaussian(2, 150, 30, 8, 0.02),
        gaussian(3, 2000, 1, 2, 0.02),
        gaussian(4, 3000, 2, 3, 0.01),
        gaussian(5, 2000, 8, 3, 0.3, (-3, -1, 1, 3), "none"),
        gaussian(6, 4000, 60, 2, 3.0, (-1, 1), "none"),
        gaussian(7, 1500, 9, 3, 0.05, (1000, 1001)),
    ],
    ids=["tree", "K > n", "M = 1", "m > M", "signed", "loud noise", "far from 0"],
)
def test_the_error_is_near_the_oracles(truth, method):
    result = truth.fit(method=method)
    assert truth.match(result).rmse < 1.5 * max(truth.oracle(), 1e-3)
    assert truth.wrong(result) < 0.01


def test_sixteen_sources_are_recovered():
    truth = gaussian(0, 20_000, 64, 16, 0.02)
    result = truth.fit(sample_rows=5000)
    assert truth.wrong(result) < 1e-4
    assert truth.ratio(result) < 1.1
    assert not result.attrs["warnings"]


def test_soft_assignment_keeps_improving_where_hard_assignment_levels_off():
    small, large = (gaussian(0, n, 10, 3, 0.5) for n in (10_000, 640_000))
    assert large.match(large.fit()).rmse < small.match(small.fit()).rmse / 5
    assert large.match(large.fit(method="lloyd")).rmse > small.match(small.fit()).rmse


@pytest.mark.parametrize("method", ["em", "lloyd"])
@pytest.mark.parametrize(
    "truth",
    [
        gaussian(0, 600, 12, 1, 0.1),
        gaussian(1, 2000, 5, 4, 0.02),
        gaussian(2, 3000, 1, 2, 0.015),
        sequenced(gaussian(3, 600, 8, 4, 0, (0, 0.5), "subsimplex", TREE), 3, 200),
        sequenced(gaussian(4, 40_000, 16, 2, 0), 4, 12),
    ],
    ids=["one", "m near M", "M = 1", "tumour", "skewed counts"],
)
def test_auto_finds_the_number_of_components(truth, method):
    result = truth.fit(n_components="auto", method=method)
    m = len(truth.weights)
    assert result.attrs["n_components"] == result["evidence"].idxmax() == m
    assert result["evidence"].sel(candidates=m + 1) < 0


def test_a_rare_component_late_in_the_genome_is_found():
    common = all_patterns((0, 1), 3)[:4]
    truth = gaussian(0, 300_000, 12, 3, 0.03, patterns=common, constraint="subsimplex")
    truth.sources[250_000:250_090, 2] = 1
    truth.y[250_000:250_090] += truth.weights[2]
    result = truth.fit(n_components="auto", sample_rows=4000)
    assert truth.wrong(result) == 0
    assert "Poor fit" not in kinds(result)
