"""Fits to a panel of lineages, and the sums of groups."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import stats

import mabs_dask as mabs
from mabs_dask.io.reading.known.groups import read_groups
from mabs_dask.io.reading.options import Options
from mabs_dask.kernels.panel import site_terms
from tests.io.reading.alignments.reads import mixture
from tests.pipeline.lineages import barcodes, clades, sample, write_barcodes, write_city
from tests.support import quiet_fit
from workflows.scenarios.panels import dataset, write_ivar

PANEL = barcodes()
SIMPLEX = {"alphabet": "binary", "constraint": "simplex"}
THREE = {"north.7": 0.55, "south.30": 0.35, "east.55": 0.1}


def fitted(cases, known=PANEL, **settings):
    return quiet_fit(dataset(cases, PANEL), known=known, **SIMPLEX | settings)


def shares(result, column=0, name="weights"):
    found = result[name].isel(samples=column).to_series()
    return found[found > 0].to_dict()


def test_the_density_is_a_mixture_of_scipys_beta_binomials():
    alt, depth = np.float32([0, 3, 250, 900, 40]), np.float32([50, 2000, 1000, 1000, 40])
    c, (rho, e, outliers) = (
        np.array([[0, 0, 0.3, 0.3, 1], [0.1, 0.01, 0.2, 0.9, 0.5]]),
        (0.01, 0.002, 0.01),
    )
    p, inlying = e + (1 - 2 * e) * c, 0
    for share, wider in ((0.85, 1), (0.15, 6)):
        size = p * (1 - p) / (wider * rho * c * (1 - c) + e**2) - 1
        inlying += (
            (1 - outliers) * share * stats.betabinom.pmf(alt, depth, p * size, (1 - p) * size)
        )
    total = inlying + outliers / (depth + 1)
    terms = site_terms(alt, depth, c.astype("f4"), (rho, e, outliers))
    assert terms[0] == pytest.approx(
        np.log(total / stats.binom.pmf(alt, depth, alt / depth)), abs=0.01
    )
    assert terms[1] == pytest.approx(inlying / total, abs=0.01)


def test_each_sample_gets_its_own_few_and_errors_that_hold():
    rng = np.random.default_rng(0)
    truths = [
        dict(
            zip(
                rng.choice(PANEL.index, m, False),
                0.1 + (1 - m / 10) * rng.dirichlet([1] * m),
                strict=True,
            )
        )
        for m in [1, *[2, 3, 4] * 5]
    ]
    result = fitted([sample(PANEL, x, seed) for seed, x in enumerate(truths)], groups=clades(PANEL))
    assert result.warnings == []
    assert set(result["components"].values) == {name for x in truths for name in x}
    truth = pd.DataFrame(truths).T.fillna(0)
    for name, true in {"weight": truth, "group_weight": truth.groupby(clades(PANEL)).sum()}.items():
        found, errors = result[f"{name}s"].to_pandas(), result[f"{name}_error"].to_pandas()
        assert ((found > 0) == (true.loc[found.index] > 0)).all(axis=None)
        scores = ((found - true) / errors)[(found > 0) & (found < 1 - 1e-6)].to_numpy()
        assert 0.6 < np.sqrt(np.nanmean(scores**2)) < 1.4
    assert (PANEL.loc[result["components"].values].values == result["sources"].values.T).all()


def test_rows_columns_files_and_order_give_one_answer(tmp_path):
    cases = [sample(PANEL, THREE)]
    PANEL.astype(float).to_csv(rows := tmp_path / "rows.csv.gz")
    PANEL.T.to_csv(columns := tmp_path / "columns.tsv", sep="\t")
    expected = shares(fitted(cases))
    assert expected == pytest.approx(THREE, abs=0.01)
    for known in (rows, columns, PANEL.T, PANEL.iloc[::-1, ::-1], PANEL.reset_index()):
        assert shares(fitted(cases, known)) == pytest.approx(expected, abs=1e-6)
    by_number = {str(PANEL.index.get_loc(name)): x for name, x in expected.items()}
    assert shares(fitted(cases, PANEL.values.T)) == pytest.approx(by_number, abs=1e-4)


def test_lineages_that_a_sample_cannot_tell_apart_are_reported_together():
    own = (PANEL.loc["north.99"] == 1) & (PANEL.sum() == 1)
    twins = sorted(PANEL.index[(PANEL.loc[:, ~own] == PANEL.loc["north.99", ~own]).all(axis=1)])
    truth = {"north.99": 0.6, "south.30": 0.4}
    cases = [sample(PANEL, truth, depth=np.where(own, 0, 2000)), sample(PANEL, truth)]
    result = fitted(cases, groups=clades(PANEL) | {"north.99": "new"})
    assert len(twins) == 2
    assert shares(result) == pytest.approx({"|".join(twins): 0.6, "south.30": 0.4}, abs=0.02)
    assert shares(result, 1) == pytest.approx(truth, abs=0.02)
    assert np.isinf(result["weight_error"].sel(components="north.99")[0])
    assert shares(result, 0, "group_weights").keys() == {"new|north", "south"}
    assert result["group_weight_error"].sel(groups="new")[0] > 0.5
    assert result["panel_coverage"].values == pytest.approx([1 - 3 / 1500, 1])
    # The second sample knows which it is, and so that the pair has nothing more.
    assert np.isfinite(result["weight_error"][:, 1]).all()
    assert result["group_weight_error"][:, 1].max() < 0.02
    with pytest.raises(mabs.InputError, match="a fit to a panel"):
        mabs.predict(result, np.zeros((3, 2)))
    doubted = result["entry_confidence"].sel(components="|".join(twins)) < 1
    assert (doubted.values == own.values).all()


@pytest.mark.parametrize("columns", ["listed", "unlisted"])
def test_a_lineage_that_the_panel_lacks_is_a_warning_and_with_more_samples_a_component(columns):
    known = barcodes(150).filter(regex="^(north|south)", axis=0).iloc[:280]
    whole = pd.concat([known, barcodes(150).loc[["east.3"]]])
    known = known if columns == "listed" else known.loc[:, known.any()]
    mutations = set(whole.columns[whole.loc["east.3"] == 1])
    rising = [0.2, 0.3, 0.45, 0.02, 0]
    cases = [
        sample(whole, {"north.7": 0.7 - x, "south.30": 0.3, "east.3": x}, seed)
        for seed, x in enumerate(rising)
    ]
    with pytest.warns(mabs.FitWarning, match=r"about 0\.[12]\d of 0 is no lineage of the panel"):
        alone = mabs.fit(dataset(cases[:1], whole), known=known, **SIMPLEX)
    named = set(alone["unexplained_mutations"].item().split())
    assert named <= mutations
    assert len(named) > 0.8 * len(mutations)
    assert alone["unexplained_share"].item() == pytest.approx(0.2, abs=0.02)

    result = fitted(cases, known, groups=clades(known))
    assert result.warnings == []
    assert list(result["components"].values) == ["north.7", "south.30", "unknown_1"]
    assert list(result["known"].values) == [True, True, False]
    assert result["group_weights"].sel(groups="unknown_1").values == pytest.approx(
        rising, abs=0.015
    )
    assert set(whole.columns[result["sources"].values[:, -1] == 1]) == mutations


def test_a_share_without_mutations_is_background_or_a_warning():
    cases = [sample(PANEL, {"north.7": 0.4, "south.30": 0.3})]
    result = fitted(cases, constraint="subsimplex")
    assert shares(result) == pytest.approx({"north.7": 0.4, "south.30": 0.3}, abs=0.015)
    assert (result.warnings, result["background"].item()) == ([], pytest.approx(0.3, abs=0.02))
    assert fitted(cases)["unexplained_share"].item() == pytest.approx(0.3, abs=0.02)


def test_a_small_panel_ignores_calls_outside_it_and_lists_the_absent(tmp_path):
    write_ivar(sample(PANEL, THREE), PANEL, tmp_path / "s")
    calls = pd.read_csv(tmp_path / "s.tsv", sep="\t")
    alt = np.random.default_rng(0).integers(60, 800, 400)
    junk = calls.iloc[[0] * 400].assign(
        POS=60 * np.arange(400) + 10, ALT="-T", ALT_DP=alt, ALT_FREQ=alt / 2000
    )
    pd.concat([calls, junk]).sort_values("POS").to_csv(tmp_path / "s.tsv", sep="\t", index=False)
    known = PANEL.loc[[*THREE, "east.2"]]
    result = quiet_fit(tmp_path / "s.tsv", depth=tmp_path / "s.depth", known=known, **SIMPLEX)
    assert list(result["components"].values) == list(known.index)
    assert (shares(result), result.warnings) == (pytest.approx(THREE, abs=0.01), [])
    assert (result["outlier"] == (result["alt"] == "-T")).all()
    assert result.attrs["set_aside"] == {"outlier": 0, "outside_panel": 400}


def test_blank_and_thin_samples_are_named():
    depths = [2000, 0, np.where(np.arange(1500) % 3, 0, 2000)]
    result = fitted([sample(PANEL, THREE, depth=x) for x in depths], groups=clades(PANEL))
    assert result["panel_coverage"].values == pytest.approx([1, 0, 1 / 3], abs=1e-3)
    assert result["group_weights"][:, 1].isnull().all()
    assert result["group_weights"][:, 2].values == pytest.approx([0.1, 0.55, 0.35], abs=0.03)
    assert ["has reads in 1" in result.warnings[0], "reads in 2" in result.warnings[1]] == [
        True
    ] * 2


def test_workers_and_a_store_change_nothing(tmp_path):
    from distributed import Client

    data = dataset([sample(PANEL, THREE, seed) for seed in range(3)], PANEL)
    settings = SIMPLEX | {"known": PANEL, "groups": clades(PANEL)}
    expected = mabs.fit(data, **settings)
    with Client(processes=False, n_workers=2, dashboard_address=None):
        stored = mabs.fit(
            data.chunk(variants=500), output=tmp_path / "o.zarr", **settings
        ).compute()
    for name in expected.data_vars:
        assert np.array_equal(stored[name].values.tolist(), expected[name].values.tolist()), name


def test_the_command_takes_ivars_files(cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    rising = write_city(tmp_path)
    inputs = [x for i in "123" for x in (f"week{i}.tsv", f"--depth=week{i}.depth")]
    inputs += ["--known", "barcodes.csv", "--alphabet", "binary"]
    assert "300 lineages" in cli("inspect", *inputs).out
    assert cli("fit", *inputs, "--groups", "groups.csv", "-o", "o.zarr").status == 0
    found = mabs.open_result("o.zarr")["group_weights"].sel(groups="east")
    assert found.values == pytest.approx(rising, abs=0.015)


def test_alignments_are_fitted_to_a_panel(tmp_path):
    pytest.importorskip("pysam")
    genomes, truth = mixture(tmp_path, length=2000, strains=3, samples=2, depth=150)
    write_barcodes(tmp_path, genomes)
    result = quiet_fit(
        [tmp_path / "s1.bam", tmp_path / "s2.bam"],
        reference=tmp_path / "ref.fasta",
        known=tmp_path / "lineages.csv",
        **SIMPLEX,
    )
    assert result["panel_coverage"].min() > 0.9
    assert result["weights"].values == pytest.approx(truth, abs=0.03)


def test_groups_of_a_fit_of_all_samples_have_the_error_of_their_sum():
    truth = {"north.0": 0.3, "north.1": 0.3, "south.0": 0.4}
    groups = pd.Series({"north.0": "north", "north.1": "north"})
    cases = [sample(PANEL, truth, seed, depth=200) for seed in range(2)]
    result = fitted(cases, PANEL.loc[list(truth)], groups=groups, n_components=3)
    assert "panel_coverage" not in result
    assert list(result["groups"].values) == ["north", "other"]
    assert result["group_weights"][0].values == pytest.approx(
        result["weights"][:2].sum("components")
    )
    # The shares sum to 1, so that of the two is as sure as the third.
    for errors in result["group_weight_error"].values:
        assert errors == pytest.approx(result["weight_error"][2].values, rel=0.01)


def test_pangos_lineages_are_grouped_by_their_named_ancestor(tmp_path):
    parents = {
        "B": "",
        "B.1": "B",
        "B.1.617.2": "B.1",
        "AY.4": "B.1.617.2",
        "XBB": "",
        "EG.5": "XBB",
    }
    text = "".join(f"- name: {x}\n" + f"  parent: {up}\n" * bool(up) for x, up in parents.items())
    (file := tmp_path / "lineages.yml").write_text(text)
    assert list(read_groups(file, Options()).values()) == ["B", "B", "Delta", "Delta", "XBB", "XBB"]
    file.write_text("- name: A\n  parent: B\n- name: B\n  parent: A\n")
    with pytest.raises(mabs.InputError, match="its own ancestor"):
        read_groups(file, Options())


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"known": pd.DataFrame(np.zeros((50_001, 2)), columns=["A1G", "A2G"])}, "limit of 50,000"),
        ({"known": PANEL * 2}, "has the value 2 for .* holds 0 and 1"),
        ({"known": PANEL.rename(columns=lambda x: f"C{x[1:-1]}T")}, "matches none of the data's"),
        ({"known": pd.concat([PANEL, PANEL[:1]])}, "2 components are named 'north.0'"),
        ({"alphabet": "diploid"}, "300 known components.* needs the alphabet binary"),
        ({"window": 100}, "without windows"),
        ({"n_components": 4}, "each sample has a number of its own"),
        ({"groups": {"north": "north.0"}}, "none of the known components"),
        ({"groups": pd.DataFrame([["a", "x"], ["a", "y"]])}, "puts a in both x and y"),
        ({"groups": pd.DataFrame([["a", "x", "y"]])}, "must have two columns"),
        ({"groups": {"a": "x"}, "known": None}, "groups needs known components"),
    ],
)
def test_what_cannot_be_fitted_is_refused(settings, message):
    with pytest.raises(mabs.InputError, match=message):
        fitted([sample(PANEL, THREE)], **settings)


def test_a_bad_cell_or_line_is_named(tmp_path):
    data, file = xr.DataArray([[0.5]], dims=("variants", "samples")), tmp_path / "panel.csv"
    for last, message in {
        "b,0,x": "line 3: 'x' under A2G is no number",
        "b,0": "line 3: 2 cells",
    }.items():
        file.write_text(f",A1G,A2G\na,1,0\n{last}\n")
        with pytest.raises(mabs.InputError, match=message):
            mabs.fit(data, known=file, **SIMPLEX)


def test_the_real_mixture_has_freyjas_five_clades_and_misses_any_that_is_left_out(public_data):
    folder = public_data / "wastewater"
    settings = SIMPLEX | {"depth": folder / "mixture.depth.gz"}
    files = {"known": folder / "barcodes.csv.gz", "groups": folder / "lineages.yml.gz"}
    result = mabs.fit(folder / "mixture.tsv", **settings, **files)
    freyja = {"A": 0.367, "Alpha": 0.333, "Delta": 0.146, "Gamma": 0.077, "Beta": 0.074}
    assert shares(result, 0, "group_weights") == pytest.approx(freyja, abs=0.03)
    assert (result.sizes["components"] <= 8, result.warnings) == (True, [])

    sites = result["ref"] + result["position"].astype(str).astype(object) + result["alt"]
    five = pd.DataFrame(result["sources"].values, sites.values, result["component_group"].values).T
    five = five.loc[:, five.any()]
    for clade, share in freyja.items():
        four = quiet_fit(folder / "mixture.tsv", known=five.drop(clade), **settings)
        assert "is no lineage of the panel" in four.warnings[0]
        assert four["unexplained_share"].item() == pytest.approx(share, abs=0.06)
