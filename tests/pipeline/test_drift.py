"""`window="auto"`, against the founders' true frequencies in bred pools."""

import numpy as np
import pytest
import xarray as xr

import mabs_dask as mabs
from mabs_dask.pipeline.windows import drifting
from workflows.scenarios import pools_and_radio as scenarios
from workflows.scoreboard.pools_and_radio import WINDOWS, dataset, pool_error


@pytest.fixture(autouse=True)
def few_windows(monkeypatch):
    monkeypatch.setattr(drifting, "_WINDOWS", 30)


def pools(n=3000, m=4, seed=0):
    return scenarios.pools(np.random.default_rng(seed), n, 3, m, 60, 12, chromosomes=100)


def fit(data, known, **settings):
    settings = {"alphabet": "binary", "constraint": "simplex", "window": "auto"} | settings
    return mabs.fit(data, known=known, **settings)


def test_it_beats_every_fixed_window_and_knows_its_errors():
    case = pools()
    result = fit(dataset(case), case.founders)
    assert pool_error(case, result) < min(scenarios.fixed_windows(case, x) for x in WINDOWS)
    assert (result.attrs["window"], result.attrs["warnings"]) == ("auto", [])
    middles = (result["window_rows"].cumsum() - result["window_rows"] // 2).values
    gaps = (result["weights"] - case.weights[middles]) / result["weight_error"]
    assert 0.7 < gaps.std() < 1.4
    np.testing.assert_allclose(result["weights"].sum("components"), 1)
    assert np.array_equal(result["sources"], case.founders)


def test_shares_that_do_not_drift_are_as_exact_as_in_one_fit():
    rng, true = np.random.default_rng(1), np.array([[0.6, 0.1], [0.4, 0.3], [0.0, 0.4]])
    founders = rng.integers(2, size=(3000, 3)).astype(float)
    y = rng.binomial(50, 0.001 + 0.998 * founders @ true) / 50
    founders[rng.random(founders.shape) < 0.03] = np.nan
    result = fit(y, founders, depth=np.full(y.shape, 50), constraint="subsimplex")
    assert np.abs(result["weights"] - true).max() < 0.01
    assert np.abs(result["background"] - [0, 0.2]).max() < 0.01


def test_contigs_are_apart_and_a_store_in_other_blocks_gives_the_same(tmp_path, monkeypatch):
    cases = [pools(600, seed=x) for x in range(2)]
    parts = [dataset(x) for x in (*cases, cases[0])]
    parts[2] = parts[2].isel(variants=slice(7))
    for name, part in zip(["2L", "2R", "4"], parts, strict=True):
        part.coords["contig"] = ("variants", np.full(part.sizes["variants"], name, object))
    data = xr.concat(parts, "variants")
    founders = np.vstack([cases[0].founders, cases[1].founders, cases[0].founders[:7]])
    with pytest.warns(mabs.FitWarning, match="in 1 of"):  # seven variants leave a share open
        whole = fit(data, founders)
    second = whole["weights"].values[whole["window"].values[600:1200]]
    assert scenarios.score_pools(cases[1], second) < min(
        scenarios.fixed_windows(cases[1], x) for x in WINDOWS
    )

    monkeypatch.setattr(drifting, "_BLOCK_WINDOWS", 10)
    data.to_zarr(tmp_path / "in.zarr", consolidated=False, encoding={"y": {"chunks": (500, 3)}})
    with pytest.warns(mabs.FitWarning, match="in 1 of"):
        stored = fit(tmp_path / "in.zarr", founders, output=tmp_path / "out.zarr")
    for name in ("weights", "weight_error", "drift", "confidence"):
        np.testing.assert_allclose(stored[name], whole[name], rtol=1e-4, atol=1e-7)


def test_founders_that_are_alike_are_left_open_and_a_blank_pool_has_no_shares():
    case = pools(800, 3)
    case.depth[:, 1] = case.alt[:, 1] = 0
    with pytest.warns((mabs.FitWarning, mabs.InputWarning)) as caught:
        result = fit(dataset(case), case.founders[:, [0, 1, 2, 2]])
    assert any("Not identifiable" in str(x.message) for x in caught)
    errors = result["weight_error"].values[..., [0, 2]]
    assert np.isinf(errors[:, 2:]).all()
    assert errors[:, :2].max() < 0.05
    assert result["weights"][..., 1].isnull().all()


def test_a_missing_founder_is_warned_of_and_a_stopped_run_goes_on(tmp_path):
    case, stages = pools(600), []

    def stop(stage, done, total):
        if stage == "windows 3":
            raise KeyboardInterrupt

    arguments = dataset(case), case.founders[:, :3]
    with pytest.raises(KeyboardInterrupt):
        fit(*arguments, output=tmp_path / "out.zarr", progress=stop)
    with pytest.warns(mabs.FitWarning) as caught:
        fit(
            *arguments,
            output=tmp_path / "out.zarr",
            resume=True,
            progress=lambda *x: stages.append(x[0]),
        )
    assert any("one that is missing" in str(x.message) for x in caught)
    assert "windows 3" in stages
    assert "windows 2" not in stages


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"known": None}, "known founders"),
        ({"constraint": "none"}, "constraint"),
        ({"method": "lloyd"}, "method em"),
        ({"bias": True}, "bias"),
        ({"bootstrap": 5}, "bootstrap"),
        ({"n_components": 3}, "2 known components alone"),
    ],
)
def test_what_it_cannot_do_is_refused(settings, words):
    with pytest.raises(mabs.InputError, match=words):
        fit(np.full((40, 2), 0.5), **{"known": np.eye(40, 2)} | settings)
