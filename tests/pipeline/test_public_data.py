"""Accuracy on public data, and on the ten scenarios."""

import numpy as np
import pytest

import mabs_dask as mabs
from tests.support import kinds, quiet_fit
from workflows.scenarios import basic
from workflows.scoreboard import public, scores
from workflows.scoreboard.simulated import against_oracle

LEAST_SQUARES = [x for x in public.ENTRIES if x.name.startswith(("breast", "haplosep"))]


@pytest.mark.parametrize("entry", LEAST_SQUARES, ids=lambda entry: entry.name)
def test_least_squares_is_within_a_percent_of_the_best_known(public_data, entry):
    job = entry.job(public_data / entry.file)
    assert quiet_fit(job.data, **job.settings).attrs["rmse"] <= job.limit


@pytest.mark.parametrize("m", [4, "auto"])
def test_the_donors_genotypes_are_recovered(public_data, m):
    path = public_data / "donor_mixture/mixing.tsv"
    result = quiet_fit(path, alphabet="diploid", n_components=m)
    genotypes = public.donor_genotypes(path, result["variants"].values)
    weights = np.linalg.lstsq(genotypes, mabs.read(path)["y"].values)[0]
    found = mabs.match(weights, result["weights"])
    assert found.rmse <= 0.015
    assert np.mean(result["sources"].values[:, found.order] != genotypes) <= 0.01


def test_one_sample_of_two_malaria_strains_is_80_to_20(public_data):
    path = public_data / "malaria_mixture/PG0390-C.eg.vcf.gz"
    result = mabs.fit(path, alphabet="binary", n_components=2, constraint="simplex")
    np.testing.assert_allclose(result["weights"][:, 0], [0.8, 0.2], atol=0.02)


def test_pool_seq_runs_in_windows(public_data):
    data = mabs.read(public_data / "evolve_resequence/dmelER.tsv.gz", region="2L")
    result = quiet_fit(data, alphabet="binary", n_components=3, constraint="simplex", window="5mb")
    assert result["window_fitted"].values.tolist() == [True] * 5
    assert result.attrs["rmse"] < 0.5 * float(data["y"].std())


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "limit"),
    [
        *((name, 1.1) for name in ("theory-m2", "theory-m3", "theory-ternary", "many-sources")),
        *((name, 1.1) for name in ("tumour", "copy-number", "mimo", "gaps")),
        ("pool-seq", 1.3),
        ("few-samples", 1.8),
    ],
)
def test_scenarios_are_fitted_as_by_an_oracle(name, limit):
    ratios = []
    for seed in range(3):
        job = against_oracle(case := basic.make(name, seed))
        result = quiet_fit(job.data, n_components=job.m if seed else "auto", **job.settings)
        assert result.sizes["components"] == job.m
        assert "Not identifiable" not in kinds(result)
        ratios.append(scores.oracles(case, result))
    assert np.median(ratios) <= limit
    assert np.max(ratios) <= 3


def test_four_malaria_mixtures_have_four_strains(public_data):
    data = mabs.read(public_data / "malaria_mixture/four_mixtures.vcf.gz")
    result = mabs.fit(data, alphabet="binary", constraint="simplex")
    mixed = [[0.9, 0.8, 0, 0], [0.1, 0.2, 0, 0], [0, 0, 0.95, 0], [0, 0, 0.05, 1]]
    weights = result["weights"].values
    np.testing.assert_allclose(weights[mabs.match(mixed, weights).order], mixed, atol=0.03)
    assert result.attrs["warnings"] == []


@pytest.mark.parametrize(("sample", "strains"), [(0, 2), (1, 2), (2, 2), (3, 1)])
def test_each_malaria_mixture_alone_has_its_strains(public_data, sample, strains):
    data = mabs.read(public_data / "malaria_mixture/four_mixtures.vcf.gz").isel(samples=[sample])
    result = mabs.fit(data, alphabet="binary", constraint="simplex")
    assert (result.attrs["n_components"], result.attrs["warnings"]) == (strains, [])


def test_the_large_groups_of_a_yeast_population_are_found(public_data):
    result = quiet_fit(public_data / "yeast_evolution/trajectories.tsv", alphabet="binary")
    colours = np.array([name.split("-")[1] for name in result["variants"].values])
    groups = np.unique(result["sources"], axis=0, return_inverse=True)[1]
    found = [np.bincount(groups[colours == colour]) for colour in ("aqua", "green", "gold")]
    assert len({counts.argmax() for counts in found}) == 3
    assert sum(counts.max() for counts in found) >= 11
    assert result["outlier"].sum() <= 1
