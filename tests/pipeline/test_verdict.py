"""What a fit says of its samples, of what it set aside, and of how sure its shares are."""

from dataclasses import replace

import numpy as np
import pytest
import xarray as xr

import mabs_dask as mabs
from tests.support import gaussian, kinds, quiet_fit, sequenced
from workflows.scenarios import field, traps
from workflows.scoreboard import simulated, studies
from workflows.scoreboard.jobs import RIGHT, STRAINS, TREE, run

ROWS = {entry.name: entry for entry in (*simulated.ENTRIES, *studies.ENTRIES)}
TROUBLES = ["dropout", "blank_control", "remission", "purity_too_high"]
draws = pytest.mark.parametrize("seed", range(3))


@pytest.mark.parametrize(
    "name", [*TROUBLES, *(f"{x}/clean" for x in TROUBLES), "repeated-sample", "deleted-sites"]
)
def test_a_trouble_gets_its_right_answer(name):
    outcome = run(ROWS[name], 0, None, 600, {})
    assert outcome.verdict == RIGHT, outcome


def lineages(seed):
    """Reads of five known lineages. Only the first ten sites tell the last two apart."""
    rng = np.random.default_rng(seed)
    known = 1.0 * (rng.random((120, 5)) < 0.4)
    known[:, 4] = np.where(np.arange(120) < 10, 1 - known[:, 3], known[:, 3])
    weights = rng.dirichlet(np.full(5, 2.0), 6).T
    return known, weights, *field.sequence(rng, known @ weights, 300, 0.002)


def fit_reads(alt, depth, **settings):
    return quiet_fit(alt / np.where(depth > 0, depth, np.nan), depth=depth, **settings)


@draws
def test_shares_that_a_dropout_leaves_open_have_only_a_sum(seed):
    known, weights, alt, depth = lineages(seed)
    alt[:10, 2] = depth[:10, 2] = 0
    result = fit_reads(alt, depth, known=known, bootstrap=20, **STRAINS)
    assert np.argwhere(np.isinf(result["weight_error"].values)).tolist() == [[3, 2], [4, 2]]
    (warning,) = result.attrs["warnings"]
    assert "components 3 and 4 cannot be told apart in column 3" in warning
    said = float(warning.partition("sum to ")[2][:4])
    assert said == pytest.approx(weights[3:, 2].sum(), abs=0.02)
    assert result["weight_quantiles"].values[[0, -1], 3, 2].tolist() == [0, 1]
    assert "established" not in result.attrs["established"]


@draws
def test_a_blank_has_no_shares_and_changes_no_others(seed):
    known, _, alt, depth = lineages(seed)
    clean = fit_reads(alt, depth, known=known, **STRAINS)
    few = np.random.default_rng(seed).poisson(0.1, (120, 1))
    result = fit_reads(np.hstack([few, alt]), np.hstack([few, depth]), known=known, **STRAINS)
    assert result["weights"][:, 0].isnull().all()
    np.testing.assert_allclose(result["weights"][:, 1:], clean["weights"], atol=1e-3)
    assert ["column 1" in text for text in result.attrs["warnings"]] == [True]
    assert clean.attrs["warnings"] == []


def test_a_repeated_sample_counts_once_also_in_large_data_and_in_predictions():
    truth, twice = sequenced(gaussian(0, 6000, 5, 3, 0), 0, 15), [0, 1, 2, 3, 4, 1]
    once = truth.fit(sample_rows=1500)
    y, depth = truth.y[:, twice], truth.depth[:, twice]
    result = truth.fit(y, depth=depth, sample_rows=1500)
    order = mabs.match(once["weights"], result["weights"][:, :5]).order
    np.testing.assert_allclose(result["weights"][order], once["weights"][:, twice], atol=1e-3)
    np.testing.assert_allclose(result["weight_error"][order], once["weight_error"][:, twice], 0.15)
    again = mabs.predict(result, y, depth=depth)
    np.testing.assert_allclose(again["confidence"], once["confidence"], atol=0.03)


def tumour(seed):
    return field.clone_tree(np.random.default_rng(seed), 300, 4, 4, 200)


@draws
def test_a_sample_without_tumour_has_no_ccfs(seed):
    case = tumour(seed)
    case.alt[:, 1] = np.random.default_rng(seed).binomial(case.depth[:, 1], case.error)
    result = fit_reads(case.alt, case.depth, **TREE)
    assert result["ccf"].isnull().all("components").values.tolist() == [False, True, False, False]
    assert result["prevalence"][:, 1].max() < 0.01
    assert "no tumour cells in column 2" in result.attrs["warnings"][-1]


@draws
@pytest.mark.parametrize("factor", [0.6, 1, 1.6])
def test_a_purity_that_the_reads_contradict_is_reported_with_theirs(seed, factor):
    case = tumour(seed)
    case = replace(case, weights=case.weights * np.array([1, 1, 0.6, 1]))
    alt, depth = field.sequence(np.random.default_rng(seed), case.sources @ case.weights, 200, 1e-3)
    data = simulated.dataset(replace(case, alt=alt, depth=depth))
    true = data["purity"].values[2]
    data["purity"] = data["purity"] * np.array([1, 1, factor, 1])
    said = [x for x in quiet_fit(data, **TREE).attrs["warnings"] if "stated purity" in x]
    assert len(said) == (factor != 1)
    for text in said:
        assert "column 3 has" in text
        assert float(text.partition("support ")[2][:4]) == pytest.approx(true, abs=0.04)


def test_variants_without_copies_are_set_aside_under_that_name(tmp_path):
    data = simulated.dataset(traps.make("deleted-sites", 1))
    result = quiet_fit(data, output=tmp_path / "out.zarr", **TREE)
    names = np.array(result["set_aside"].attrs["flag_meanings"].split())
    assert np.flatnonzero(names[result["set_aside"]] == "no_copies").tolist() == [*range(20)]
    xr.testing.assert_equal(result["set_aside"] > 0, result["outlier"])
    assert (result["clone"][:20] == -1).all()
    assert result.attrs["set_aside"]["no_copies"] == 20
    assert result.attrs["r_squared"] > 0.8


def test_rows_that_were_set_aside_are_shown_and_called_alike_only_if_they_are():
    truth, rng = gaussian(0, 1000, 12, 2, 0.02), np.random.default_rng(0)
    junk, group = rng.random((30, 12)), rng.random(12) + rng.normal(0, 0.02, (30, 12))
    scattered, alike = (truth.fit(np.vstack([rows, truth.y])) for rows in (junk, group))
    assert (scattered.attrs["set_aside_alike"], scattered.attrs["warnings"]) == (0, [])
    assert alike.attrs["set_aside_alike"] == 30
    assert "30 variants that were set aside resemble each other" in alike.attrs["warnings"][0]
    assert alike["example_row"].values.tolist() == [*range(30)]
    np.testing.assert_allclose(alike["example_y"], group, atol=1e-6)


def test_a_cell_that_contradicts_its_clone_is_named():
    case = field.clone_tree(np.random.default_rng(0), 40, 60, 3, 300)
    case.alt[7, 5] = 0.9 * case.depth[7, 5]
    result = fit_reads(case.alt, case.depth, n_components=3, **TREE)
    assert result.attrs["contradicted"] == 1
    assert "row 8 has 0.9 in column 6" in " ".join(result.attrs["warnings"])


@pytest.mark.parametrize(("share", "doubted"), [(1 / 3, True), (0.2, False)])
def test_one_sample_of_two_to_one_may_be_three_strains(share, doubted):
    rng = np.random.default_rng(0)
    sources = rng.integers(2, size=(2000, 2))
    result = fit_reads(
        *field.sequence(rng, sources @ [[share], [1 - share]], 200, 0.002), **STRAINS
    )
    assert result.sizes["components"] == 2
    assert kinds(result) == ({"Not identifiable"} if doubted else set())
    assert ("established" in result.attrs["established"]) != doubted


def test_with_sure_labels_the_errors_are_those_of_least_squares():
    truth = gaussian(0, 3000, 6, 3, 0.05, constraint="none")
    result = truth.fit()
    expected = 0.05 * np.sqrt(np.linalg.inv(truth.sources.T @ truth.sources).diagonal())
    errors = result["weight_error"].values[truth.match(result).order]
    np.testing.assert_allclose(errors, np.tile(expected[:, None], 6), rtol=0.06)


def test_with_unsure_labels_the_errors_are_those_of_the_whole_likelihood():
    """Two normals that overlap, with their shares, means and level all fitted."""
    rng = np.random.default_rng(0)
    y = rng.integers(2, size=(4000, 1)) * [1.0, 0.8] + rng.normal(0, 0.6, (4000, 2))
    result = quiet_fit(y, alphabet="binary", constraint="none", n_components=1)
    sigma, fitted = result["sigma"].values, result["weights"].values[0]

    def by_row(x):
        near, far = (np.exp(-(((y - c) / sigma) ** 2).sum(1) / 2) for c in (0, x[:2]))
        return np.log(near + (far - near) * x[2])

    at, steps = np.append(fitted, np.exp(result["log_frequency"][1])), 1e-5 * np.eye(3)
    scores = np.array([by_row(at + step) - by_row(at - step) for step in steps]) / 2e-5
    expected = np.sqrt(np.linalg.inv(scores @ scores.T).diagonal()[:2])
    assert expected.min() > 1.15 * 0.6 / np.sqrt(2000)
    np.testing.assert_allclose(result["weight_error"][0], expected, rtol=0.1)


@pytest.mark.parametrize("name", ["easy-4", "tree-6"])
def test_errors_cover_the_true_shares_as_often_as_they_say(name):
    covered = []
    for seed in range(8):
        job = ROWS[name].job(seed)
        case = (traps.SCENARIOS | field.TUMOURS)[name](np.random.default_rng(seed))
        result = quiet_fit(job.data, n_components=job.m, **job.settings)
        result = result.isel(components=mabs.match(case.weights, result["weights"]).order)
        covered.append(abs(result["weights"] - case.weights) < 1.645 * result["weight_error"])
    assert 0.85 <= np.mean(covered) <= 0.95


def test_the_errors_of_ccfs_cover_the_truth_without_a_purity():
    covered = []
    for seed in range(8):
        case = field.clone_tree(np.random.default_rng(seed), 400, 8, 4, 150)
        result = fit_reads(case.alt, case.depth, n_components=4, **TREE)
        prevalence = 2 * np.unique(case.sources, axis=0) @ case.weights
        true = prevalence / prevalence.max(0)
        result = result.isel(components=mabs.match(true, result["ccf"]).order)
        covered += [*(abs(result["ccf"] - true) < 1.645 * result["ccf_error"]).values[true < 1]]
    assert 0.85 <= np.mean(covered) <= 0.97


def test_no_remedy_speaks_of_copy_numbers_to_a_virologist():
    truth = sequenced(gaussian(0, 1000, 12, 4, 0), 0, 300)
    said = " ".join(truth.fit(n_components=2).attrs["warnings"])
    assert "Poor fit" in said
    assert "copy number" not in said
