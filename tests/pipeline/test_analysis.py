"""What is no clone, copy number as it is, the figures of a paper, and the user's own clusters."""

import json

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy.special import expit, logit

import mabs_dask as mabs
from tests.support import quiet_fit
from workflows.scoreboard import scores, simulated, studies
from workflows.scoreboard.jobs import RIGHT, TREE, run
from workflows.scoreboard.simulated import DIMS

ROWS = {entry.name: entry for entry in (*simulated.ENTRIES, *studies.ENTRIES)}
TROUBLES = ["germline", "lost_mutations", "ffpe", "neutral_tail"]
PURITY = np.array([0.7, 0.6, 0.8])
# A trunk and two branches.
CCF = np.array([[1, 1, 1], [0.6, 0.1, 0], [0, 0.7, 0.5]])
CLONE = np.repeat(range(3), [60, 30, 30])
draws = pytest.mark.parametrize("seed", range(2))


@pytest.mark.parametrize("name", [*TROUBLES, *(f"{x}/clean" for x in TROUBLES), "one-sample"])
def test_a_trouble_gets_its_right_answer(name):
    outcome = run(ROWS[name], 0, None, 600, {})
    assert outcome.verdict == RIGHT, outcome


def sequenced(fractions, seed=0, depth=200, purity=PURITY, **by_row):
    depth = np.full(fractions.shape, depth)
    y = np.random.default_rng(seed).binomial(depth, fractions.clip(5e-4)) / depth
    data = xr.Dataset({"y": (DIMS, y), "depth": (DIMS, depth)})
    data = data.assign_coords(variants=[f"v{row}" for row in range(len(y))])
    data = data if purity is None else data.assign(purity=("samples", purity))
    return data.assign({name: (DIMS[: np.ndim(x)], x) for name, x in by_row.items()})


def fractions():
    return CCF[CLONE] * PURITY / 2


def reasons(result):
    return np.array(result["set_aside"].attrs["flag_meanings"].split())[result["set_aside"]]


def assert_the_three_clones(result):
    assert result.sizes["components"] == 3
    assert scores.largest_gap(CCF, result["ccf"]) < 0.07


@draws
def test_germline_variants_are_set_aside_also_in_a_prediction(seed):
    data = sequenced(np.vstack([fractions(), np.full((12, 3), 0.5)]), seed)
    result = quiet_fit(data, **TREE)
    assert_the_three_clones(result)
    assert np.flatnonzero(reasons(result) == "germline").tolist() == [*range(120, 132)]
    assert result.attrs["warnings"] == []
    np.testing.assert_array_equal(mabs.predict(result, data)["set_aside"], result["set_aside"])


@draws
def test_mutations_lost_with_a_copy_stay_in_the_trunk(seed):
    shown, minor = fractions(), np.ones((120, 3))
    minor[:24, 1:] = 0
    shown[:12, 1:], shown[12:24, 1:] = 0, (PURITY / (2 - PURITY))[1:]
    result = quiet_fit(sequenced(shown, seed, major_cn=np.ones((120, 3)), minor_cn=minor), **TREE)
    assert_the_three_clones(result)
    assert (result["clone"][:24] == 0).all()
    assert (result["multiplicity"][:12] == [1, 0, 0]).all()
    assert result["variant_ccf"][:12, 1:].isnull().all()
    assert (result["clonal"][:24] > 0.9).all()


@draws
@pytest.mark.parametrize("damaged", [True, False])
def test_faint_changes_are_damage_only_by_their_alleles(seed, damaged):
    rng = np.random.default_rng(seed)
    data = sequenced(np.vstack([fractions(), np.tile([0.05, 0, 0], (40, 1))]), seed)
    changes = rng.choice(["CT", "GA", "CA", "TC", "TG", "GC"], 160)
    changes[120:] = rng.choice(["CT", "GA"], 40) if damaged else changes[120:]
    ref, alt = (("variants", [x[place] for x in changes]) for place in (0, 1))
    result = quiet_fit(data.assign_coords(ref=ref, alt=alt), **TREE)
    assert result.sizes["components"] == 4 - damaged
    assert (reasons(result)[120:] == "damage").mean() == pytest.approx(1.0 * damaged, abs=0.05)
    assert ["formalin" in text for text in result.attrs["warnings"]] == [True] * damaged


@draws
def test_a_neutral_tail_is_no_clone_and_hides_no_large_one(seed):
    tail = 1 / np.random.default_rng(seed).uniform(1 / 0.2, 1 / 0.01, 2500)
    shown = np.concatenate([np.full(400, 0.42), np.full(200, 0.26), tail])[:, None]
    data = sequenced(shown, seed, 400, np.array([0.84]))
    result = quiet_fit(data.isel(variants=data["y"].values[:, 0] >= 0.04), **TREE)
    np.testing.assert_allclose(result["prevalence"][:, 0], [0.84, 0.52], atol=0.02)
    assert (reasons(result)[600:] == "tail").mean() > 0.95


def test_allelic_bias_splits_no_trunk_in_many_deep_samples():
    rng = np.random.default_rng(0)
    prevalence = np.vstack([np.full(40, 0.9), rng.uniform(0, 0.4, (2, 40))])
    clone = np.repeat(range(3), [30, 8, 8])
    shown = expit(logit(prevalence[clone] / 2) + rng.normal(0, 0.2, (len(clone), 1)))
    result = quiet_fit(sequenced(shown, depth=500, purity=None), **TREE)
    assert scores.rand_index(result["clone"], clone) == 1
    assert result.attrs["allelic_bias"] == pytest.approx(0.2, abs=0.05)
    assert result.attrs["warnings"] == []


def test_a_change_in_part_of_the_tumour_counts_by_its_share():
    shown, ones, share = fractions(), np.ones(120), np.where(np.arange(120) < 30, 0.4, 0)
    shown[:30] = PURITY / (PURITY * (2 + 0.4 * 3) + 2 * (1 - PURITY))
    second = {"second_major_cn": 4 * ones, "second_minor_cn": ones, "second_share": share}
    assert_the_three_clones(
        quiet_fit(sequenced(shown, major_cn=ones, minor_cn=ones, **second), **TREE)
    )


def test_a_clone_on_one_chromosome_is_warned_of():
    contigs = np.where(CLONE == 2, 7, np.arange(120) % 22 + 1).astype(str)
    data = sequenced(fractions()).assign_coords(contig=("variants", contigs))
    (warning,) = quiet_fit(data, **TREE).attrs["warnings"]
    assert "30 of 30 variants of clone 1 are on 7" in warning


@pytest.fixture(scope="module")
def clean():
    data = sequenced(fractions())
    return data, quiet_fit(data, **TREE)


def test_each_variant_has_a_ccf_whose_error_holds(clean):
    data, result = clean
    gaps = (result["variant_ccf"] - CCF[CLONE]) / result["variant_ccf_error"]
    assert gaps.values[CCF[CLONE] > 0].std() == pytest.approx(1, abs=0.12)
    np.testing.assert_allclose(result["clonal"], CLONE == 0, atol=0.01)
    np.testing.assert_array_equal(result["alt_reads"], (data["y"] * 200).round())
    np.testing.assert_allclose(result["free_ccf"], result["ccf"], atol=0.01)
    assert result["stability"].values.tolist() == [1, 1, 1]
    assert result["tree_parents"].values.tolist() == [[-1, 0, 0]]
    assert result["tree_probability"][0] > 0.99


def test_a_clone_of_one_variant_is_found_and_is_less_stable():
    result = quiet_fit(
        sequenced(np.vstack([fractions(), [0.14, 0, 0.18]])[50:], depth=2000), **TREE
    )
    assert result["clone_size"].values.tolist().count(1) + result.attrs["set_aside"]["no_tree"] == 1
    assert (result["stability"][result["clone_size"] > 1] == 1).all()


def test_trees_that_fit_alike_share_the_probability():
    shown = np.repeat([[0.45, 0.45], [0.25, 0.2], [0.07, 0.1]], 50, axis=0)
    result = quiet_fit(sequenced(shown, depth=1000, purity=None), **TREE)
    assert sorted(result["tree_parents"].values.tolist()) == [[-1, 0, 0], [-1, 0, 1]]
    np.testing.assert_allclose(result["tree_probability"], 0.5, atol=0.15)
    assert (result["weight_error"][:2] > 0.07).all()


def write_clusters(form, names, path):
    table = pd.DataFrame({"mutation_id": names.index, "cluster_id": names.values})
    if form == "pairtree":
        groups = [names.index[names == x].tolist() for x in ("1", "2", "3", "4")]
        garbage = names.index[names == "NA"].tolist()
        (path := path / "params.json").write_text(
            json.dumps({"clusters": groups, "garbage": garbage})
        )
    elif form == "pyclone":
        long = pd.concat(table.assign(sample_id=x, cellular_prevalence=0.5) for x in "abc")
        long.to_csv(path := path / "results.tsv", sep="\t", index=False)
    return names.to_dict() if form == "mapping" else path


@pytest.mark.parametrize("form", ["pairtree", "pyclone", "mapping"])
def test_given_clusters_stay_as_they_are(clean, form, tmp_path):
    """The trunk is cut in two, one variant is misplaced, one left out and one not listed."""
    names = pd.Series(np.array(["1", "3", "4"], object)[CLONE], clean[0]["variants"].values)
    names.iloc[:20], names.iloc[60], names.iloc[61] = "2", "4", "NA"
    result = quiet_fit(clean[0], clusters=write_clusters(form, names[:-1], tmp_path), **TREE)
    found = np.append(result["cluster"].values, "NA")[result["clone"].values]
    assert found.tolist() == names.tolist()
    assert reasons(result)[61] == "excluded"
    assert scores.largest_gap(CCF[[0, 0, 1, 2]], result["ccf"]) < 0.07


def test_an_exported_table_can_be_edited_and_passed_back(clean, tmp_path):
    data, result = clean
    # The input's own labels must not be taken for the edited column.
    result = result.assign_coords(dict.fromkeys(("cluster", "Clone"), ("variants", CLONE)))
    mabs.export(result, variants=tmp_path / "variants.tsv")
    table = pd.read_csv(tmp_path / "variants.tsv", sep="\t")
    np.testing.assert_array_equal(table["alt_reads_1"], (data["y"][:, 1] * 200).round())
    table.loc[table["clone"] == 2, "clone"] = 1
    table.to_csv(tmp_path / "edited.tsv", sep="\t", index=False)
    again = quiet_fit(data, clusters=tmp_path / "edited.tsv", **TREE)
    assert again["clone_size"].values.tolist() == [60, 60]


@pytest.mark.parametrize(
    ("clusters", "settings", "message"),
    [
        ({"x": 1}, {}, "names none of the data's variants: it has x, and the data v0"),
        (pd.DataFrame({"id": ["v1", "v1"], "cluster": [1, 2]}), {}, "v1 in more than one"),
        ({"v1": 1}, {"structure": "free"}, "needs the structure"),
        ({"v1": 1}, {"n_components": 2}, "sets n_components"),
        ("absent.tsv", {}, "absent.tsv: cannot read it"),
    ],
)
def test_clusters_that_do_not_suit_are_refused(clean, clusters, settings, message):
    with pytest.raises(mabs.InputError, match=message):
        mabs.fit(clean[0], clusters=clusters, **(TREE | settings))
