"""Clusters and trees of clones, with copy number and purity."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import mabs_dask as mabs
from tests.support import kinds, quiet_fit
from workflows.scenarios import field
from workflows.scoreboard import public, scores
from workflows.scoreboard.simulated import DIMS, dataset

CASES = Path(__file__).parents[1] / "cases/tumours"
# Of the trunk and its two children in those cases, by falling mean.
PREVALENCE = [[0.8, 0.7, 0.9], [0, 0.45, 0.7], [0.5, 0.05, 0]]


def tumour(seed, n=500, samples=8, m=5, depth=200, aneuploid=False):
    return field.clone_tree(np.random.default_rng(seed), n, samples, m, depth, aneuploid)


def fit(data, structure="tree", **settings):
    return quiet_fit(data, alphabet="heterozygous", structure=structure, **settings)


def from_clusters(prevalence, sizes, depth=300):
    shares = np.repeat(np.asarray(prevalence) / 2, sizes, axis=0)
    y = np.random.default_rng(0).binomial(depth, shares) / depth
    return xr.Dataset({"y": (DIMS, y), "depth": (DIMS, np.full(y.shape, depth))})


@pytest.mark.parametrize(
    ("m", "samples", "aneuploid"), [(6, 8, False), (14, 30, False), (5, 8, True)]
)
def test_a_tree_is_found_as_by_an_oracle(m, samples, aneuploid):
    case = tumour(11, 600, samples, m, 300, aneuploid)
    result = fit(dataset(case))
    assert (result.sizes["components"], result.attrs["warnings"]) == (m, [])
    assert scores.oracles(case, result) < 1.4
    assert scores.wrong_relations(case.sources, result) < 0.03
    parents, weights = result["parent"].values, result["weights"].values
    assert (parents < np.arange(m)).all()
    np.testing.assert_allclose(result["parent_support"].sum("parents"), 1)
    for clone, prevalence in enumerate(result["prevalence"].values):
        below = result["prevalence"].values[parents == clone].sum(0)
        np.testing.assert_allclose(prevalence, weights[clone] + below, atol=1e-9)
    np.testing.assert_allclose(result["ccf"][0], 1, atol=0.03)


@pytest.mark.parametrize("structure", ["tree", "clusters"])
@pytest.mark.parametrize("m", [1, 3, 7])
def test_a_given_number_of_clones_is_kept(structure, m):
    result = fit(dataset(tumour(0, 200)), structure, n_components=m)
    assert result.sizes["components"] == m
    assert np.isfinite(result["weights"]).all()


def test_the_clean_case_gives_its_tree_and_a_free_fit_points_to_it():
    result = fit(CASES / "clean.tsv")
    assert (result["parent"].values.tolist(), result.attrs["warnings"]) == ([-1, 0, 0], [])
    np.testing.assert_allclose(result["prevalence"], PREVALENCE, atol=0.03)
    free = fit(CASES / "clean.tsv", "free")
    assert free.attrs["looks_like_a_tree"]
    assert "--structure tree" in " ".join(free.attrs["warnings"])


def test_loss_of_heterozygosity_gives_trunk_variants_on_two_copies():
    data = mabs.read(CASES / "cnloh.tsv")
    result, lost = fit(data), (data["minor_cn"] == 0).all("samples").values
    assert lost.sum() == 10
    assert (result["clone"].values[lost] == 0).all()
    np.testing.assert_array_equal(result["multiplicity"].values.T, [1 + lost] * 3)


@pytest.mark.parametrize("structure", ["free", "clusters", "tree"])
def test_copy_numbers_make_no_clones_under_any_structure(structure):
    result = fit(CASES / "one_clone_cna.tsv", structure)
    np.testing.assert_allclose(result["weights"], [[0.4, 0.6, 0.8]], atol=0.02)
    without = fit(CASES / "one_clone_cna.tsv", structure, reading={"copy_number": False})
    assert without.sizes["components"] > 1


def test_variants_that_were_listed_only_where_called_give_three_clones():
    result = fit(CASES / "called_only.maf", reading={"absent": "reference"})
    np.testing.assert_allclose(result["prevalence"], PREVALENCE, atol=0.04)


def test_male_x_lost_segments_and_unknown_copy_numbers_are_ordinary():
    rng, purity = np.random.default_rng(0), np.array([0.5, 0.8])
    major, minor, normal = np.tile([[1.0], [1], [2]], (1, 80))[..., None] * np.ones(2)
    minor[:20], normal[:20] = 0, 1
    major[20:30, 0] = minor[20:30, 0] = 0
    shares = purity * (major > 0) / (purity * (major + minor) + (1 - purity) * normal)
    major[30:40] = minor[30:40] = normal[30:40] = np.nan
    arrays = {"y": rng.binomial(400, shares) / 400, "depth": np.full((80, 2), 400)}
    arrays |= {"major_cn": major, "minor_cn": minor, "normal_cn": normal}
    result = fit(xr.Dataset({name: (DIMS, x) for name, x in arrays.items()}))
    np.testing.assert_allclose(result["weights"], [purity], atol=0.02)
    assert (result.attrs["outlier_share"], result.attrs["warnings"]) == (0, [])
    assert (result["multiplicity"].values[20:30, 0] == 0).all()


def test_too_low_a_purity_and_unused_copy_numbers_are_warned_of():
    data = mabs.read(CASES / "clean.tsv")
    low = fit(data.assign(purity=data["purity"] * [1, 0.5, 1]))
    assert any("M1 has a stated purity of 0.35" in text for text in low.attrs["warnings"])
    lloyd = quiet_fit(CASES / "cnloh.tsv", alphabet="heterozygous", n_components=3, method="lloyd")
    assert any("only method em uses" in text for text in lloyd.attrs["warnings"])


TRUNK, LEFT, RIGHT, CROSSING = [0.9] * 4, [0.8, 0.8, 0, 0], [0, 0, 0.8, 0.8], [0.7, 0, 0.7, 0]


def test_a_group_that_breaks_the_tree_is_flagged_and_not_forced(tmp_path):
    data = from_clusters([TRUNK, LEFT, RIGHT, CROSSING], [60, 40, 40, 6])
    result = fit(data, output=tmp_path / "out.zarr")
    np.testing.assert_array_equal(np.flatnonzero(result["clone"] == -1), range(140, 146))
    assert result["parent"].values.tolist() == [-1, 0, 0]
    assert result.attrs["set_aside"]["no_tree"] == 6
    assert ["6 variants that were set aside" in x for x in result.attrs["warnings"]] == [True]
    np.testing.assert_allclose(result["prevalence"][0], TRUNK, atol=0.02)
    predicted = mabs.predict(tmp_path / "out.zarr", data)
    np.testing.assert_array_equal(predicted["clone"], result["clone"])


def test_data_that_follow_no_tree_are_warned_of_and_still_cluster():
    data = from_clusters([TRUNK, LEFT, RIGHT, CROSSING], [40, 40, 40, 40])
    assert any("follow no tree" in text for text in fit(data).attrs["warnings"])
    clusters = fit(data, "clusters")
    assert scores.rand_index(clusters["clone"], np.repeat(range(4), 40)) == 1
    assert clusters["weights"].sum("components").max() > 2
    assert not kinds(clusters)


def test_a_parent_that_the_data_leave_open_has_no_high_support():
    result = fit(from_clusters([[0.9, 0.9], [0.5, 0.4], [0.15, 0.2]], [50, 50, 50], 1000))
    support = result["parent_support"].values
    assert support[1, 0] > 0.99
    assert 0.15 < support[2, 0] < 0.85
    assert support[2, :2].sum() > 0.99


def test_many_rows_are_fitted_in_passes_with_a_bootstrap(tmp_path, monkeypatch):
    monkeypatch.setattr("mabs_dask.io.reading.blocks._BLOCK_ROWS", 1500)
    case = tumour(3, 6000, 6, 4, 150, aneuploid=True)
    data = dataset(case).chunk(variants=1500)
    result = fit(data, sample_rows=1500, bootstrap=30, output=tmp_path / "out.zarr")
    assert result.attrs["passes"] > 2
    assert result["multiplicity"].dims == ("variants",)
    assert scores.oracles(case, result) < 1.5
    low, high = result["weight_quantiles"].sel(quantiles=[0.05, 0.95]).values
    order = mabs.match(case.weights, result["weights"]).order
    assert ((low[order] <= case.weights) & (case.weights <= high[order])).mean() > 0.65
    assert (result["prevalence_quantiles"].diff("quantiles") >= 0).all()
    np.testing.assert_array_equal(mabs.predict(result, data)["clone"], result["clone"])


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"alphabet": "diploid"}, "alphabet of 0 and one fraction"),
        ({"constraint": "none"}, "constraint subsimplex or simplex"),
        ({"method": "lloyd"}, "method em"),
        ({"bias": True}, "without a bias"),
        ({"window": 10}, "without windows"),
        ({"n_components": 129}, "limit of 128"),
        ({"structure": "bush"}, "structure must be one of"),
        ({}, "--percent"),
    ],
)
def test_settings_that_a_tree_cannot_have_are_named(settings, cause):
    y = 100 * tumour(0, 50).y
    with pytest.raises(mabs.InputError, match=cause):
        mabs.fit(y, **({"alphabet": "heterozygous", "structure": "tree"} | settings))


@pytest.mark.slow
def test_public_simulations_are_clustered_and_ordered(public_data):
    def error(job):
        return job.error(quiet_fit(job.data, **job.settings))

    assert error(public.copy_numbers(public_data / "simulated_copy_number/synthetic.tsv")) <= 0.12
    trees = public_data.glob("simulated_trees/reads_*.tsv")
    assert np.mean([error(public.machina(path)) for path in trees]) <= 0.05


@pytest.mark.slow
def test_a_lung_tumour_has_a_trunk_and_its_purities(public_data):
    result = fit(public_data / "lung_tumour/tracerx.tsv")
    assert result.sizes["variants"] == 2458
    np.testing.assert_allclose(result["weights"].sum("components"), [0.21, 0.14, 0.11], atol=0.03)
    published = pd.read_csv(public_data / "lung_tumour/published_clusters.tsv", sep="\t")
    clonal = result.isel(variants=result["variants"].isin(published.query("clonal")["mutation_id"]))
    # By their own reads and the stated purities, those variants are a little short of all cells.
    np.testing.assert_allclose(
        result["ccf"][0], clonal["variant_ccf"].median("variants"), atol=0.05
    )
    assert (clonal["clone"] == 0).sum() > 145
    assert result.attrs["outlier_share"] < 0.03


def test_a_ready_made_factor_gives_no_multiplicity(tmp_path):
    data = mabs.simulate(80, 4, n_components=2, structure="clusters", mean_depth=400).compute()
    data["var_read_prob"] = data["y"].copy(data=np.full(data["y"].shape, 0.5, np.float32))
    settings = {"alphabet": "heterozygous", "structure": "clusters", "n_components": 2}
    result = mabs.fit(data, output=tmp_path / "out.zarr", **settings)
    assert mabs.match(data["true_prevalence"], result["prevalence"]).rmse < 0.02
    assert "multiplicity" not in result.variables
    assert "multiplicity" not in mabs.predict(result, data).coords
