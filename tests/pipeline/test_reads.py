"""Read counts with what real ones have: errors, stray reads, erased counts and few rows."""

from pathlib import Path

import numpy as np
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st

import mabs_dask as mabs
from tests.support import gaussian, kinds, quiet_fit, sequenced
from workflows.scenarios import field

CASES = Path(__file__).parents[1] / "cases"
STRAINS = {"alphabet": "binary", "constraint": "simplex"}


def fitted(case, **settings):
    result = quiet_fit(case.y, depth=case.depth, **STRAINS, **settings)
    error = field.score(case, result["weights"].values, result["sources"].values)[0]
    return result, error / field.oracle(case)


def test_clean_counts_switch_no_part_on_and_give_their_error_rate():
    case = field.metagenomes(np.random.default_rng(0), 4000, 10, 3, 40, 3, 0.01, 0.01)
    result, ratio = fitted(case)
    attrs = result.attrs
    assert (attrs["n_components"], attrs["stray_share"], attrs["erased_below"]) == (3, 0, 0)
    assert attrs["error_rate"] == pytest.approx(0.01, rel=0.1)
    assert attrs["overdispersion"] == pytest.approx(0.01, rel=0.15)
    assert ratio < 1.3
    assert (attrs["warnings"], attrs["calibrated"]) == ([], True)


@pytest.mark.parametrize(("depth", "decimals"), [(40, 7), (40, 3), (15, 2)])
def test_shallow_fractions_without_depths_raise_no_alarm(depth, decimals):
    case = field.metagenomes(np.random.default_rng(0), 3000, 12, 4, depth)
    result = quiet_fit(case.y.round(decimals), **STRAINS)
    assert (result.attrs["n_components"], result.attrs["warnings"]) == (4, [])
    error = field.score(case, result["weights"].values, result["sources"].values)[0]
    assert error < 1.5 * field.oracle(case)


def test_stray_reads_are_no_strain_and_their_sites_are_named(tmp_path):
    case = field.mismapped(np.random.default_rng(1), 3000, 12, 3, 100)
    result, ratio = fitted(case, output=tmp_path / "out.zarr")
    assert result.attrs["n_components"] == 3
    assert result.attrs["established"].startswith("3 components are established")
    assert ratio < 0.5
    assert result.attrs["stray_share"] == pytest.approx(0.11, abs=0.03)
    constant = np.ptp(case.sources, axis=1) == 0  # where every minor read is a stray one
    minor = np.abs(case.alt.sum(1) / case.depth.sum(1) - case.sources[:, 0])
    assert np.corrcoef(result["stray"].values[constant], minor[constant])[0, 1] > 0.9
    predicted = mabs.predict(tmp_path / "out.zarr", case.y, depth=case.depth)
    np.testing.assert_array_equal(predicted, result["sources"])


def test_erased_counts_are_no_strain_and_their_threshold_is_found():
    case = field.metagenomes(np.random.default_rng(2), 3000, 12, 3, 100, 1.2, 0.002)
    case.alt[case.alt < 0.09 * case.depth] = 0
    result, ratio = fitted(case)
    assert result.attrs["n_components"] == 3
    assert result.attrs["erased_below"] == pytest.approx(0.09, abs=0.006)
    assert ratio < 0.5


def test_a_few_variants_among_many_constant_sites_are_fitted():
    case = field.mostly_invariant(np.random.default_rng(0), 30_000, 10, 3, 30, 0.005)
    result, ratio = fitted(case, sample_rows=8000)
    assert (result.attrs["n_components"], result.attrs["outlier_share"]) == (3, 0)
    assert ratio < 1.3


def test_shallow_counts_know_how_many_rows_are_wrong():
    case = field.metagenomes(np.random.default_rng(1), 6000, 12, 3, 3, 3, 0.01)
    result, ratio = fitted(case, n_components=3)
    wrong = field.compare(case, result["weights"].values, result["sources"].values)[1]
    assert result.attrs["expected_wrong"] == pytest.approx(wrong.any(1).mean(), rel=0.2)
    assert ratio < 1.5


def test_eleven_rows_are_five_groups():
    result = quiet_fit(CASES / "fits/eleven_rows.tsv", alphabet="binary")
    groups = np.unique(result["sources"], axis=0, return_inverse=True)[1]
    assert np.flatnonzero(np.diff(groups)).tolist() == [2, 4, 6, 8]
    assert len(set(groups)) == 5
    assert not result["outlier"].any()


@pytest.mark.parametrize("m", [4, "auto"])
def test_thirty_variants_are_no_outliers_of_nine_hundred_constant_sites(m):
    data = mabs.read(CASES / "fits/invariant_sites.tsv")
    result = quiet_fit(data, n_components=m, **STRAINS)
    varying = data["y"].values.max(1) > 0.1
    np.testing.assert_array_equal(result["sources"].values.any(1), varying)
    residuals = (data["y"].values - result["sources"].values @ result["weights"].values)[varying]
    assert (result.sizes["components"], varying.sum()) == (4, 30)
    assert not result["outlier"].any()
    assert residuals.std() < 0.035  # a binomial's, at depth 200


def test_one_strain_is_one():
    result = quiet_fit(CASES / "fits/one_strain.tsv", **STRAINS)
    assert (result.attrs["n_components"], result.attrs["warnings"]) == (1, [])


def test_three_levels_are_told_apart_or_warned_of():
    result = quiet_fit(CASES / "fits/three_levels.tsv", alphabet="heterozygous")
    apart = len(np.unique(result["sources"], axis=0)) == 3
    assert apart or ("Poor fit" in kinds(result) and not result.attrs["calibrated"])


@pytest.mark.parametrize("seed", range(3))
def test_exact_zeros_do_not_take_the_noise_to_zero(seed):
    truth = gaussian(seed, 2000, 6, 2, 0, (0, 0.5, 1), "subsimplex")
    centres = truth.sources @ truth.weights
    truth.y = np.random.default_rng(seed).binomial(200, centres) / 200
    result = truth.fit()
    assert result.attrs["sigma"] == pytest.approx((truth.y - centres).std(), rel=0.1)
    assert result.attrs["outlier_share"] < 0.002


@pytest.mark.parametrize("counts", [False, True])
def test_a_sample_that_fits_far_worse_is_named(counts):
    truth = sequenced(gaussian(0, 600, 8, 2, 0), 0, 200)
    truth.y[:, 5] = np.random.default_rng(0).permutation(truth.y[:, 5])
    result = truth.fit() if counts else truth.fit(truth.y + 1e-3, depth=None)
    assert any("sample column 6 fits far worse" in text for text in result.attrs["warnings"])


def test_a_negative_r_squared_is_a_warning():
    y = 0.4 + 0.01 * np.random.default_rng(0).normal(size=(200, 3))
    result = quiet_fit(y, n_components=1, **STRAINS)
    assert any("R² is -" in text for text in result.attrs["warnings"])


def test_samples_that_share_no_variants_are_a_warning():
    result = quiet_fit(CASES / "tumours/cohort.tsv", alphabet="heterozygous", n_components=2)
    assert any("share almost no variants" in text for text in result.attrs["warnings"])


def test_what_reading_warned_of_reaches_the_result_and_the_report(tmp_path):
    result = quiet_fit(CASES / "tumours/called_only.maf", alphabet="heterozygous", n_components=2)
    assert any(
        x.startswith("Check the input") and "--absent" in x for x in result.attrs["warnings"]
    )
    assert "--absent" in mabs.write_report(result, tmp_path / "report.html").read_text()


@pytest.mark.slow
@settings(max_examples=40, phases=[Phase.generate])
@given(
    seed=st.integers(0, 10**6),
    rows=st.sampled_from([3, 10, 40, 200]),
    samples=st.sampled_from([1, 2, 7]),
    depth=st.sampled_from([1, 4, 60, 100_000]),
    form=st.sampled_from(["counts", "fractions", "rounded", "shifted"]),
    gaps=st.sampled_from([0, 0.4]),
    repeats=st.sampled_from(["none", "duplicates", "zeros", "ones"]),
    constraint=st.sampled_from(["simplex", "subsimplex"]),
)
def test_no_table_gives_nan_a_collapse_or_advice_both_ways(
    seed, rows, samples, depth, form, gaps, repeats, constraint
):
    rng = np.random.default_rng(seed)
    truth = gaussian(seed, rows, samples, 2, 0, constraint=constraint)
    sequenced(truth, seed, rng.poisson(depth, truth.y.shape) + 1, 0.005)
    y = {"rounded": truth.y.round(2), "shifted": truth.y + rng.normal(0, 0.03, truth.y.shape)}
    y = y.get(form, truth.y)
    y[2:][rng.random(y[2:].shape) < gaps] = np.nan
    if repeats != "none":
        y[rows - rows // 3 :] = {"duplicates": y[0], "zeros": 0, "ones": 1}[repeats]
        truth.depth[rows - rows // 3 :] = truth.depth[0]
    m = "auto" if rows <= 10 else 2
    depths = truth.depth if form == "counts" else None
    result = truth.fit(y, depth=depths, n_components=m)
    for name in ("weights", "sigma", "confidence"):
        assert np.isfinite(result[name]).all()
    assert result.attrs["outlier_share"] < 0.5
    distinct = len(np.unique(y[~np.isnan(y).any(1)], axis=0))
    assert result.attrs["sigma"] > 1e-4 or distinct <= 2 ** result.sizes["components"]
    advice = " ".join(result.attrs["warnings"])
    assert not ("more components" in advice and "fewer components" in advice)
