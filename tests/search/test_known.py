"""Fits in which some genotypes are given."""

import numpy as np
import pandas as pd
import pytest

import mabs_dask as mabs
from workflows.scenarios import field

pytestmark = pytest.mark.filterwarnings("error::mabs_dask.FitWarning")


def fit(case, known, **settings):
    settings = {"alphabet": "binary", "constraint": "simplex"} | settings
    return mabs.fit(case.y, depth=case.depth, known=known, **settings)


def pool(m, n=1500, samples=6, depth=40):
    return field.founders(np.random.default_rng(m), n, samples, m, depth)


def error(case, result):
    """In oracles, with the components in the order in which they come."""
    gap = result["weights"].values[: len(case.weights)] - case.weights
    return np.sqrt((gap**2).mean()) / field.oracle(case)


def test_twenty_founders_are_weighed_as_by_the_oracle():
    case = pool(20, n=4000, depth=10)
    result = fit(case, case.sources)
    assert result["known"].values.tolist() == [True] * 20
    assert error(case, result) < 1.05
    assert (result["sources"].values == case.sources).all()
    assert (result["entry_confidence"] == 1).all()


def test_auto_adds_what_is_not_known_and_a_given_number_warns():
    case = pool(6, n=2500, samples=12)
    known = pd.DataFrame(case.sources[:, :4], columns=list("DCBA"))
    result = fit(case, known)
    assert result["components"].values.tolist() == [*"DCBA", "unknown_1", "unknown_2"]
    found = field.score(case, result["weights"].values, result["sources"].values)
    assert found[0] < 1.3 * field.oracle(case)
    with pytest.warns(mabs.FitWarning) as caught:
        fit(case, known, n_components=4)
    assert any("leave a part of the data unexplained" in str(x.message) for x in caught)


def test_most_founders_may_be_unknown():
    case = pool(7, n=2000, samples=24, depth=60)
    result = fit(case, case.sources[:, :2])
    assert result.sizes["components"] == 7
    found = field.score(case, result["weights"].values, result["sources"].values)
    assert found[0] < 1.3 * field.oracle(case)


def test_one_sample_shows_an_unknown_strain():
    rng = np.random.default_rng(0)
    sources, weights = 1.0 * (rng.random((2000, 3)) < 0.4), np.array([[0.55], [0.3], [0.15]])
    alt, depth = field.sequence(rng, sources @ weights, 150, 0.002)
    result = mabs.fit(alt / depth, depth=depth, alphabet="binary", known=sources[:, :2])
    assert result["weights"].values == pytest.approx(weights, abs=0.01)


@pytest.mark.parametrize("whole_rows", [False, True])
def test_few_given_letters_keep_each_name_on_its_component(whole_rows):
    case = pool(4, samples=12)
    given = np.random.default_rng(0).random((1500, 1 if whole_rows else 4)) < 0.08
    result = fit(case, np.where(given, case.sources, np.nan))
    assert result.sizes["components"] == 4
    assert error(case, result) < 1.5


@pytest.mark.parametrize("absent", [2, 30])
def test_absent_components_have_a_weight_of_exactly_zero(absent):
    case = pool(3, n=4000)
    others = np.random.default_rng(1).random((4000, absent)) < 0.3
    result = fit(case, np.column_stack([case.sources, others]), n_components=3 + absent)
    assert not result["weights"].values[3:].any()
    assert result["weights"].sum("components").values == pytest.approx(1)
    assert error(case, result) < 1.3


def test_components_that_cannot_be_told_apart_are_named():
    case = pool(3)
    known = pd.DataFrame(case.sources[:, [0, 1, 2, 1]], columns=["a", "b", "c", "twin"])
    with pytest.warns(mabs.FitWarning, match="components b and twin cannot be told apart"):
        weights = fit(case, known)["weights"]
    both = weights.sel(components=["b", "twin"]).sum("components")
    assert both.values == pytest.approx(case.weights[1], abs=0.01)


def test_a_reference_without_variants_takes_the_background():
    case = pool(3)
    lowered = case.weights * 0.6
    case.alt, case.depth = field.sequence(
        np.random.default_rng(0), case.sources @ lowered, 40, 0.002
    )
    known = np.column_stack([np.zeros(1500), case.sources])
    result = fit(case, known, constraint="subsimplex")
    assert result["weights"].values[0] == pytest.approx(0.4, abs=0.015)


def test_rows_in_the_wrong_order_are_pointed_out():
    case = pool(3, samples=12)
    with pytest.warns(mabs.InputWarning, match="none of the known components is in any sample"):
        fit(case, case.sources[::-1])


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"n_components": 2}, "counts the 3 known ones too"),
        ({"structure": "tree"}, "need the structure free"),
        ({"method": "combimin"}, "method em or lloyd"),
    ],
)
def test_settings_that_cannot_hold_are_refused(settings, words):
    case = pool(3, n=100)
    with pytest.raises(mabs.InputError, match=words):
        fit(case, case.sources, **settings)


STATED = {
    "threeD7": [0.9, 0.8, 0, 0],
    "dd2gt.from.regression": [0.1, 0.2, 0, 0],
    "HB3gt.from.regression": [0, 0, 0.95, 0],
    "sevenG8gt.from.regression": [0, 0, 0.05, 1],
}


@pytest.mark.parametrize(
    "left_out", [None, pytest.param("dd2gt.from.regression", marks=pytest.mark.slow)]
)
def test_laboratory_mixtures_have_their_stated_proportions(public_data, tmp_path, left_out):
    folder = public_data / "malaria_mixture"
    table = pd.read_csv(folder / "strains.tsv", sep="\t")
    table.drop(columns=left_out or []).to_csv(tmp_path / "known.tsv", sep="\t", index=False)
    result = mabs.fit(
        folder / "four_mixtures.vcf.gz", alphabet="binary", known=tmp_path / "known.tsv"
    )
    assert result.sizes["components"] == 4
    for name, stated in STATED.items():
        found = result["weights"].sel(components="unknown_1" if name == left_out else name)
        assert found.values == pytest.approx(stated, abs=0.03)


def test_sequencing_errors_in_many_samples_are_no_direction_of_misfit():
    case = field.metagenomes(np.random.default_rng(0), 800, 400, 4, 30, 0.5, error=0.02)
    assert fit(case, case.sources, n_components=4).attrs["warnings"] == []
