"""The figures, warnings and intervals that say how far a fit can be trusted."""

import numpy as np
import pytest

import mabs_dask as mabs
from mabs_dask.io.exporting.components import standing
from mabs_dask.pipeline import searching
from mabs_dask.report.verdict import judge
from tests.support import gaussian, kinds, sequenced
from workflows.scenarios import field


def test_the_figures_equal_their_definitions():
    truth = gaussian(0, 20_000, 8, 3, 0.2, constraint="subsimplex")
    result = truth.fit(sample_rows=4000)
    weights, sources, attrs = result["weights"].values, result["sources"].values, result.attrs
    squares = ((truth.y - sources @ weights) ** 2).mean()
    assert attrs["rmse"] == pytest.approx(np.sqrt(squares), 1e-5)
    assert attrs["r_squared"] == pytest.approx(1 - squares / truth.y.var(0).mean(), 1e-4)
    assert attrs["sigma"] == pytest.approx(0.2, 0.02)
    assert attrs["asb"] == mabs.asb(weights, "binary")
    assert attrs["alpha"] == pytest.approx(mabs.alpha(sources, "binary"), abs=1e-3)
    np.testing.assert_allclose(result["background"], 1 - weights.sum(0), atol=1e-9)
    assert (np.diff(weights.mean(1)) <= 0).all()
    for values, count in zip(
        result["pattern_values"].values, result["pattern_counts"], strict=True
    ):
        assert ((sources == values).all(1) & ~result["outlier"].values).sum() == count

    right = (sources[:, truth.match(result).order] == truth.sources).all(1)
    assert attrs["expected_wrong"] == pytest.approx(1 - right.mean(), abs=0.015)
    doubtful = result["confidence"].values < 0.7
    assert right[doubtful].mean() == pytest.approx(
        result["confidence"].values[doubtful].mean(), abs=0.03
    )


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("constraint", ["simplex", "subsimplex"])
def test_a_chain_of_clones_is_not_identifiable(seed, constraint):
    truth = gaussian(seed, 600, 8, 3, 0, (0, 0.5), constraint, np.tri(3) / 2)
    assert "Not identifiable" in kinds(sequenced(truth, seed, 200).fit())


@pytest.mark.parametrize(
    ("n", "samples", "sigma"), [(1000, 100, 1.0), (3000, 10, 0.05), (500, 6, 0)]
)
def test_equal_rows_of_weights_are_not_identifiable(n, samples, sigma):
    truth = gaussian(0, n, samples, 3, sigma)
    equal = truth.weights.copy()
    equal[:2] = equal[:2].mean(0)
    result = truth.fit(truth.y + truth.sources @ (equal - truth.weights))
    assert "Not identifiable" in kinds(result)


def test_a_component_that_uses_half_the_alphabet_is_not_identifiable():
    truth = gaussian(0, 500, 8, 2, 0.01, (0, 0.5))
    assert "Not identifiable" in kinds(truth.fit(alphabet="diploid", constraint="subsimplex"))


@pytest.mark.parametrize(
    "truth",
    [
        gaussian(0, 1000, 100, 2, 1.0),
        gaussian(1, 1000, 100, 3, 1.0),
        gaussian(2, 3000, 8, 3, 0.5, (-3, -1, 1, 3), "none"),
    ],
)
def test_sound_fits_give_no_warning(truth):
    assert truth.fit().attrs["warnings"] == []


def test_too_few_components_are_a_poor_fit_and_python_is_warned():
    y = gaussian(0, 1000, 12, 4, 0.02).y
    with pytest.warns(mabs.FitWarning, match="Poor fit"):
        mabs.fit(y, alphabet="binary", n_components=2)


def test_an_iteration_that_is_cut_short_says_so(monkeypatch):
    monkeypatch.setattr(searching, "run_em", lambda evaluate, state, *_: (state, False))
    result = gaussian(0, 500, 8, 2, 0.1).fit()
    assert "Not converged" in kinds(result)
    assert result.attrs["converged"] is False


@pytest.mark.parametrize(
    ("change", "advice"),
    [
        (lambda y: y * 100, "--percent"),
        (lambda y: y / 100, "scale of the data"),
        (np.transpose, "--transpose"),
    ],
)
def test_values_that_do_not_suit_the_settings_are_pointed_out(change, advice):
    truth = gaussian(0, 300, 6, 2, 0.02)
    result = truth.fit(change(truth.y), constraint="subsimplex")
    assert any(
        text.startswith("Check the input") and advice in text for text in result.attrs["warnings"]
    )


@pytest.mark.slow
@pytest.mark.parametrize(("n", "counts"), [(600, False), (600, True), (60_000, False)])
def test_the_90_percent_intervals_cover_the_truth(n, counts):
    covered = []
    for seed in range(6):
        truth = gaussian(seed, n, 20, 3, 0.2, constraint="subsimplex")
        result = (sequenced(truth, seed, 40) if counts else truth).fit(bootstrap=80)
        low, high = result["weight_quantiles"].sel(quantiles=[0.05, 0.95]).values
        order = truth.match(result).order
        covered.append((low[order] <= truth.weights) & (truth.weights <= high[order]))
    assert 0.85 <= np.mean(covered) <= 0.95


@pytest.mark.parametrize("n", [800, 30_000])
def test_agreement_is_the_chance_of_an_entry_being_right(n):
    truth = gaussian(0, n, 8, 3, 0.35)
    result = truth.fit(bootstrap=30)
    assert result["agreement"].shape == (n, 3)
    assert 0.01 < truth.wrong(result) == pytest.approx(1 - float(result["agreement"].mean()), 0.3)


@pytest.mark.parametrize("method", ["lloyd", "combimin"])
def test_every_method_has_a_bootstrap(method):
    truth = gaussian(0, 800, 30, 2, 0.1)
    quantiles = truth.fit(method=method, bootstrap=20)["weight_quantiles"]
    width = float((quantiles.sel(quantiles=0.95) - quantiles.sel(quantiles=0.05)).mean())
    assert 1.5 < width / truth.oracle() < 6


def _strains(weights, depth, n=3000):
    rng = np.random.default_rng(0)
    sources = 1.0 * (rng.random((n, len(weights))) < 0.4)
    alt, depth = field.sequence(rng, sources @ weights, depth, 0.002)
    y = np.where(depth > 0, alt / depth.clip(1), np.nan)
    settings = {"alphabet": "binary", "constraint": "simplex", "n_components": len(weights)}
    result = mabs.fit(y, depth=depth, **settings)
    return sources, result.isel(components=mabs.match(weights, result["weights"].values).order)


def test_among_few_strains_each_entry_has_a_confidence_and_a_rare_strain_is_named():
    weights = np.tile([[0.9, 0.1, 0.65], [0.1, 0.9, 0.35], [0, 0, 0]], 2)
    weights[:, 0] = [0.8, 0.08, 0.12]
    sources, result = _strains(weights, 30)
    wrong, doubt = result["sources"].values != sources, 1 - result["entry_confidence"].values
    assert wrong[:, 2].sum() == pytest.approx(doubt[:, 2].sum(), rel=0.2)
    assert (doubt <= 1 - result["confidence"].values[:, None] + 1e-6).all()
    assert result["component_confidence"].values == pytest.approx(1 - doubt.mean(0), abs=2e-3)
    assert result["genotyped"].values.tolist() == [True, True, False]
    assert judge(result).headline.endswith("1 component is too rare to genotype")


def test_strains_of_nearly_equal_shares_are_not_called_rare():
    result = _strains(np.array([[0.55], [0.45]]), 100)[1]
    assert not result["genotyped"].any()
    assert standing(result).words == ["too like others to genotype"] * 2
