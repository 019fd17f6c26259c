"""More components than a table of patterns can hold."""

import numpy as np
import pytest

import mabs_dask as mabs
from workflows.scenarios import field

pytestmark = pytest.mark.filterwarnings("error::mabs_dask.FitWarning")


@pytest.fixture(scope="module")
def cohort():
    return field.metagenomes(np.random.default_rng(7), 1200, 140, 26, 12)


@pytest.fixture(scope="module")
def fitted(cohort, tmp_path_factory):
    """The sample holds two thirds of the rows, so passes over all of them finish the fit."""
    output = tmp_path_factory.mktemp("cohort") / "result.zarr"
    settings = {"alphabet": "binary", "constraint": "simplex", "sample_rows": 800}
    return mabs.fit(cohort.y, depth=cohort.depth, output=output, bootstrap=12, **settings).load()


def test_a_cohort_is_fitted_as_well_as_by_an_oracle(cohort, fitted):
    error, wrong = field.score(cohort, fitted["weights"].values, fitted["sources"].values)
    assert fitted.sizes["components"] == 26
    assert error < 1.2 * field.oracle(cohort)
    assert wrong < 0.005
    assert set(fitted.attrs["omitted"]) == {"asb", "alpha"}
    residuals = cohort.y - fitted["sources"].values @ fitted["weights"].values
    assert fitted.attrs["rmse"] == pytest.approx(np.sqrt(np.nanmean(residuals**2)), rel=1e-4)


def test_entries_are_wrong_about_as_often_as_their_confidence_says(cohort, fitted):
    order = mabs.match(cohort.weights, fitted["weights"].values).order
    wrong = fitted["sources"].values[:, order] != cohort.sources
    doubt = 1 - fitted["entry_confidence"].values[:, order]
    assert abs(wrong.sum() - doubt.sum()) < 4 * np.sqrt(doubt.sum()) + 0.3 * doubt.sum()
    assert wrong[doubt < 1e-3].mean() < 1e-3
    assert fitted["component_confidence"].values[order] == pytest.approx(
        1 - doubt.mean(0), abs=1e-3
    )


def test_the_bootstrap_agrees_where_entries_are_sure(fitted):
    sure, agreement = fitted["entry_confidence"].values > 0.9999, fitted["agreement"].values
    assert agreement[sure].mean() > 0.99 > agreement[fitted["entry_confidence"].values < 0.8].mean()
    low, high = fitted["weight_quantiles"].values[[0, -1]]
    assert 0.002 < np.median((high - low)[fitted["weights"].values > 0.2]) < 0.05


def test_a_prediction_of_the_same_rows_gives_the_same_sources(cohort, fitted):
    again = mabs.predict(fitted, cohort.y, depth=cohort.depth)
    assert (again.values != fitted["sources"].values).mean() < 1e-4
    assert again["entry_confidence"].values == pytest.approx(fitted["entry_confidence"], abs=0.05)


def test_stray_reads_add_no_strain_to_a_cohort():
    case = field.mismapped(np.random.default_rng(0), 1200, 80, 18, 60)
    result = mabs.fit(case.y, depth=case.depth, alphabet="binary", constraint="simplex")
    error, wrong = field.score(case, result["weights"].values, result["sources"].values)
    assert result.sizes["components"] == 18
    assert error < field.oracle(case)
    assert wrong < 0.02


def test_a_strain_that_is_too_rare_is_not_called_genotyped():
    rng = np.random.default_rng(1)
    sources = field.related_strains(rng, 1500, 18)
    weights = np.eye(18)[:, np.arange(54) % 17] * 0.7
    weights[:17] += 0.3 * rng.dirichlet(np.full(17, 0.1), 54).T
    weights[:, 0] = 0.75 * np.eye(18)[0] + 0.25 * np.eye(18)[17]
    sources[:, 17] = rng.random(1500) < 0.5
    alt, depth = field.sequence(rng, sources @ weights, 6, 0.002)
    y = np.where(depth > 0, alt / depth.clip(1), np.nan)
    # Unlike a relative, it has many variants that no other has, and its share comes out too large.
    with pytest.warns(mabs.FitWarning, match="the residuals are not noise"):
        result = mabs.fit(y, depth=depth, alphabet="binary", constraint="simplex")
    order = mabs.match(weights, result["weights"].values).order
    assert result["genotyped"].values[order].tolist() == [True] * 17 + [False]


@pytest.mark.parametrize(
    ("alphabet", "m", "settings"),
    [
        ((-1, 1), 24, {"constraint": "none"}),
        ((-1, 1), 20, {"constraint": "none", "n_components": 20, "method": "lloyd"}),
        ((0, 1, 2), 12, {"constraint": "none", "bias": True}),
    ],
)
def test_signals_of_many_senders_are_separated(alphabet, m, settings):
    rng = np.random.default_rng(m)
    sources, weights = rng.choice(alphabet, (3000, m)), rng.normal(size=(m, 3 * m))
    y = sources @ weights + rng.normal(size=(3000, 3 * m))
    result = mabs.fit(y, alphabet=alphabet, **settings)
    assert result.sizes["components"] == m
    oracle = np.linalg.lstsq(sources - sources.mean(0), y - y.mean(0))[0] - weights
    assert mabs.match(weights, result["weights"].values, signed=True).rmse < 1.1 * oracle.std()


def test_too_many_samples_are_refused_before_any_pass():
    stages = []
    with pytest.raises(mabs.InputError, match="limit for more than 16 components is 10,000"):
        mabs.fit(np.zeros((40, 10_001)), alphabet="binary", n_components=17, progress=stages.append)
