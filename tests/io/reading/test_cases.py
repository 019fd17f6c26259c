"""The field's files, each against the same numbers in a plain form that pandas reads."""

import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

from mabs_dask import InputWarning, convert, read
from mabs_dask.io.reading.inputs import as_data

pytestmark = pytest.mark.filterwarnings("error::mabs_dask.InputWarning")

CASES = Path(__file__).parents[2] / "cases"
TABLES, STRAINS, TUMOURS = (CASES / name for name in ("tables", "strains", "tumours"))
SAMPLES = ["Primary", "Relapse", "Met"]
CLEAN = pd.read_csv(TABLES / "clean.csv")
DEPTHS = pd.read_csv(TABLES / "pair_alt_total.csv").filter(like="_total").to_numpy()
POOLS = pd.read_csv(STRAINS / "clean.tsv", sep="\t")
REF, ALT = (POOLS.filter(like=end).to_numpy() for end in (".ref", ".alt"))
LONG = pd.read_csv(TUMOURS / "clean.tsv", sep="\t")
T_REF, T_ALT = (LONG[name].to_numpy().reshape(60, 3) for name in ("ref_counts", "alt_counts"))


def assert_counts(data, ref, alt):
    assert_array_equal(data.depth, ref + alt)
    assert_allclose(data.y, alt / (ref + alt), rtol=1e-6)


@pytest.mark.parametrize(
    ("name", "aside"),
    [
        ("cluster.csv", "cluster"),
        ("pos_hg19.csv", None),
        ("vaf_tcounts.csv", "t_alt_count, t_ref_count"),
        ("long_generic.csv", None),
        ("zipped.zip", None),
    ],
)
def test_fractions(name, aside):
    data = read(TABLES / name)
    assert data.samples.values.tolist() == SAMPLES
    assert_array_equal(data.y, CLEAN[SAMPLES])
    assert_array_equal(data.position, CLEAN.pos)
    assert list(data.attrs["left_out"]) == [f"columns of numbers read as labels ({aside})"] * bool(
        aside
    )


@pytest.mark.parametrize("name", ["population_frequency.csv", "copy_number_column.csv"])
def test_an_annotation_beside_many_rows(name):
    frame, data = pd.read_csv(TABLES / name, index_col=0), read(TABLES / name)
    assert_array_equal(data.y, frame.iloc[:, :6])
    assert [frame.columns[6] in reason for reason in data.attrs["left_out"]] == [True]


def test_days_as_names():
    data = read(TABLES / "days_symbol.csv")
    assert data.samples.values.tolist() == ["30", "0", "7"]
    assert_array_equal(data.y, CLEAN[SAMPLES])


@pytest.mark.parametrize(
    ("name", "depth"),
    [
        ("pair_rd_ad.csv", None),
        ("pair_alt_total.csv", None),
        ("twohead.csv", None),
        ("vaf_sites.csv", TABLES / "depth_ids_rev.csv"),
    ],
)
def test_fractions_with_depths(name, depth):
    data = read(TABLES / name, depth=depth)
    assert data.samples.values.tolist() == SAMPLES
    assert_allclose(data.y, CLEAN[SAMPLES], atol=6e-4)
    assert_array_equal(data.depth, DEPTHS)


def test_a_row_of_purities():
    data = read(TABLES / "twohead_purity.csv")
    assert_array_equal(data.y, CLEAN[SAMPLES])
    assert_allclose(data.purity, [0.85, 0.9, 0.45], rtol=1e-6)


def test_two_counts_in_a_cell():
    cells = pd.read_csv(TABLES / "ad_cells_small.tsv", sep="\t").filter(like=".AD").to_numpy()
    counts = np.array([[cell.split(",") for cell in row] for row in cells], int)
    data = read(TABLES / "ad_cells_small.tsv")
    assert data.samples.values.tolist() == SAMPLES
    assert_counts(data, counts[..., 0], counts[..., 1])


@pytest.mark.parametrize("name", ["long.tsv", "cellsnp.vcf", "pools_rc.tsv"])
def test_strains(name):
    data = read(STRAINS / name)
    assert_counts(data, REF, ALT)
    assert_array_equal(data.position, POOLS.pos)


def test_without_a_reference_the_rarer_base_is_the_alternative():
    data = read(STRAINS / "acgt.csv")
    swap = (ALT.sum(axis=1) > REF.sum(axis=1))[:, None]
    assert data.samples.values.tolist() == [f"s{j}" for j in range(1, 7)]
    assert_counts(data, np.where(swap, ALT, REF), np.where(swap, REF, ALT))


@pytest.mark.parametrize("depth", [None, STRAINS / "midas_depth.tsv"])
def test_minus_one_is_unobserved(depth):
    frame = pd.read_csv(STRAINS / "midas_freq.tsv", sep="\t", index_col=0)
    assert_array_equal(read(STRAINS / "midas_freq.tsv", depth=depth).y, frame.where(frame >= 0))


@pytest.mark.parametrize("tool", ["ivar", "lofreq", "instrain"])
def test_a_file_of_variants_for_each_sample(tool):
    files = sorted((STRAINS / tool).iterdir())
    warnings.filterwarnings("ignore", "inStrain counts positions from 0")
    data = read(files, absent="reference")
    typical = [
        np.quantile(d[a > 0], 0.5, method="lower")
        for d, a in zip((REF + ALT).T, ALT.T, strict=True)
    ]
    assert data.samples.values.tolist() == [f"s{j}" for j in range(1, 7)]
    assert_array_equal(data.position, POOLS.pos)
    assert_counts(data, np.where(ALT > 0, REF, typical), ALT)
    with pytest.warns(InputWarning) as caught:
        assert_array_equal(read(files).y.isnull(), ALT == 0)
    assert "--absent reference" in str(caught[-1].message)


@pytest.mark.parametrize(
    "files", [sorted((STRAINS / "waves").iterdir()), [TUMOURS / "called_only.maf"]]
)
def test_absent_cells_give_a_warning_that_a_store_keeps(files, tmp_path):
    with pytest.warns(InputWarning, match="--absent reference") as caught:
        gaps = convert(files, tmp_path / "out")
    assert read(tmp_path / "out").attrs["warnings"] == [str(each.message) for each in caught]
    filled = read(files, absent="reference")
    assert_array_equal(filled.y, gaps.y.fillna(0))
    assert (filled.depth > 0).all()


def test_ancestree():
    with pytest.warns(InputWarning, match="assumed"):
        data = read(TUMOURS / "pairs.txt")
    assert data.samples.values.tolist() == ["P", "M1", "M2"]
    assert_counts(data, T_REF, T_ALT)


def test_clonevol():
    data = read(TUMOURS / "clonevol_vaf.tsv", percent=True)
    assert data.samples.values.tolist() == ["P", "M1", "M2"]
    assert_allclose(data.y, T_ALT / (T_REF + T_ALT), atol=1e-4)
    assert read(TUMOURS / "clonevol_vaf.tsv", samples="M1.vaf").samples.item() == "M1.vaf"


@pytest.mark.parametrize("name", ["clean.tsv", "conipher.tsv"])
def test_long_tables_of_tumours(name):
    data = read(TUMOURS / name)
    assert_counts(data, T_REF, T_ALT)
    assert_allclose(data.purity, [0.8, 0.7, 0.9], rtol=1e-6)
    assert_array_equal(data.major_cn, np.ones((60, 3)))


def test_copy_numbers_survive_selecting_joining_and_converting(tmp_path):
    frame = pd.read_csv(TUMOURS / "one_clone_cna.tsv", sep="\t").drop(index=4)
    files = [tmp_path / f"{sample}.tsv" for sample in "ABC"]
    for file in files:
        own = frame[frame.sample_id == file.stem].drop(columns="sample_id")
        own.to_csv(file, sep="\t", index=False)
    joined = read(files, samples=["C", "B"])
    convert(files, tmp_path / "out", samples=["C", "B"])
    convert(files, tmp_path / "all")
    stored = read(tmp_path / "all", samples=["C", "B"]).compute()
    assert len(read(tmp_path / "all", samples="A", diploid_only=True).y) == 20
    for data in (joined, stored, as_data(joined), xr.open_zarr(tmp_path / "out")):
        assert_allclose(data.data_vars["purity"], [0.8, 0.6], rtol=1e-6)
        for name in ("major_cn", "minor_cn", "normal_cn"):
            wide = frame.pivot(index="mutation_id", columns="sample_id", values=name)
            assert data.data_vars[name].dtype == np.float32
            assert_array_equal(data[name], wide.loc[data.variants.values, ["C", "B"]])
