import numpy as np
import pytest

import mabs_dask as mabs


def residuals(data):
    return data["y"].values - data["true_sources"].values @ data["true_weights"].values


def test_gaussian_noise_and_gaps_are_as_asked(tmp_path):
    settings = {"n_components": 3, "alphabet": (0, 0.1, 2), "sigma": 0.3, "missing": 0.2}
    data = mabs.simulate(5000, 8, output=tmp_path / "y.zarr", **settings)
    assert np.nanstd(residuals(data)) == pytest.approx(0.3, 0.02)
    assert float(data["y"].isnull().mean()) == pytest.approx(0.2, abs=0.01)
    assert np.unique(data["true_sources"]).tolist() == [0, 0.1, 2]
    np.testing.assert_allclose(data["true_weights"].sum("components"), 1)
    np.testing.assert_array_equal(data["y"], mabs.simulate(5000, 8, **settings)["y"])


def test_counts_are_binomial():
    data = mabs.simulate(5000, 8, n_components=2, alphabet="diploid", mean_depth=40).compute()
    p = data["y"].values - residuals(data)
    assert (residuals(data) ** 2).mean() == pytest.approx(
        (p * (1 - p) / data["depth"].values).mean(), 0.05
    )


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"sigma": -1}, "sigma"),
        ({"sigma": 1, "mean_depth": 9}, "not both"),
        ({"mean_depth": 9, "constraint": "none"}, "read counts"),
    ],
)
def test_bad_settings_are_named(settings, cause):
    with pytest.raises(mabs.InputError, match=cause):
        mabs.simulate(10, 2, n_components=2, alphabet="binary", **settings)


def test_a_cohort_is_lazy_and_has_few_strains_in_a_sample():
    data = mabs.simulate(10**8, 300, n_components=256, alphabet="diploid", sigma=0)
    weights, head = data["true_weights"].values, data.isel(variants=slice(50)).compute()
    np.testing.assert_allclose(weights.sum(axis=0), 1)
    assert (weights > 0).any(axis=1).all()
    assert 2.5 < (weights > 0).sum(axis=0).mean() < 3.5
    np.testing.assert_allclose(head["y"], head["true_sources"].values @ weights, atol=1e-5)
    with pytest.raises(mabs.InputError, match="limit of 256"):
        mabs.simulate(10, 2, n_components=257)


def test_a_tumours_variants_follow_its_tree():
    data = mabs.simulate(200, 5, n_components=40, structure="tree", purity=0.6).compute()
    parent = data["true_parent"].values
    assert parent[0] == -1
    assert np.bincount(data["true_clone"]).min() >= 3
    for clone in range(40):
        line = [clone]
        while parent[line[-1]] >= 0:
            line.append(parent[line[-1]])
        expected = 0.5 * np.isin(data["true_clone"], line)
        np.testing.assert_array_equal(data["true_sources"][:, clone], expected)
    np.testing.assert_allclose(data["true_weights"].sum("components"), 0.6)
    np.testing.assert_allclose(data["true_ccf"][0], 1)


@pytest.mark.parametrize("structure", ["tree", "clusters"])
@pytest.mark.parametrize("aneuploidy", [0, 0.6])
def test_a_tumours_reads_follow_its_copies(structure, aneuploidy):
    purity = np.array([0.2, 0.5, 1])
    data = mabs.simulate(
        8000, 3, n_components=4, structure=structure, aneuploidy=aneuploidy, purity=purity
    ).compute()
    cells = 2 * data["true_sources"].values @ data["true_weights"].values
    np.testing.assert_allclose(cells, data["true_prevalence"].values[data["true_clone"]])
    p = cells / 2
    if aneuploidy:
        major, minor, mutated = (
            data[name].values[:, None] for name in ("major_cn", "minor_cn", "true_multiplicity")
        )
        assert ((major != 1) | (minor != 1)).mean() == pytest.approx(0.6, abs=0.02)
        assert (mutated <= major).all()
        assert mutated.max() == 3
        p = cells * mutated / (purity * (major + minor) + 2 * (1 - purity))
    expected = (p * (1 - p) / data["depth"].values).mean()
    assert ((data["y"].values - p) ** 2).mean() == pytest.approx(expected, 0.05)


def test_a_large_tumour_is_drawn_only_where_it_is_read():
    data = mabs.simulate(10**8, 10, n_components=100, structure="tree", aneuploidy=0.5)
    assert all(x.chunks for x in data.data_vars.values() if "variants" in x.dims)
    last = data.isel(variants=slice(-50, None)).compute()
    assert (last["true_sources"].values[range(50), last["true_clone"]] == 0.5).all()


@pytest.mark.filterwarnings("ignore::mabs_dask.InputWarning")
def test_a_pyclone_file_reads_back_as_the_store(cli, tmp_path):
    store, table = tmp_path / "t.zarr", tmp_path / "t.tsv"
    flags = ["-n", 50, "-M", 3, "--structure", "tree", "--aneuploidy", 0.5, "--missing", 0.05]
    assert cli("simulate", "-o", store, "--pyclone", table, *flags).status == 0
    stored, read = mabs.read(store), mabs.read(table)
    for name in ("y", "depth", "major_cn", "minor_cn", "purity"):
        expected = stored[name].broadcast_like(read[name].drop_vars("variants", errors="ignore"))
        np.testing.assert_allclose(read[name], expected, rtol=1e-6)
    refused = cli("simulate", "-o", tmp_path / "u.zarr", "--pyclone", table, *flags)
    assert "exists" in refused.err
    assert not (tmp_path / "u.zarr").exists()


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"structure": "bush"}, "structure must be"),
        ({"structure": "free", "purity": 0.5}, "need structure"),
        ({"purity": 60}, "purity must be"),
        ({"purity": [0.5] * 3}, "each of 2 samples"),
        ({"aneuploidy": 2}, "aneuploidy must be"),
        ({"aneuploidy": 0.5, "alphabet": "binary"}, "heterozygous"),
        ({"alphabet": "diploid"}, "0 and one fraction"),
        ({"constraint": "none"}, "shares of cells"),
        ({"n_components": 11}, "as many variants"),
        ({"pyclone": "t.csv"}, "ends in .tsv"),
        ({"pyclone": "t.tsv", "sigma": 0.1}, "read counts"),
        ({"pyclone": "t.zarr/t.tsv", "output": "t.zarr"}, "in the store"),
    ],
)
def test_bad_tumours_are_named(settings, cause, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(mabs.InputError, match=cause):
        mabs.simulate(10, 2, **{"n_components": 2, "structure": "tree"} | settings)
