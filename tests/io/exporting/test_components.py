"""Components with names, and many of them."""

import numpy as np
import pytest

import mabs_dask as mabs
from mabs_dask.io.exporting import columns, tables
from tests.io.exporting.test_tables import cells, table
from tests.io.exporting.test_vcf import bcftools, query
from tests.report.results import make_cohort, make_founders, make_windows, save

ODD = ["3D7", 'a,"b">\\', "c\td\n", "=1+1", "菌 株 ", "unknown_1"]


def test_tables_go_by_the_names_and_give_each_entrys_confidence(tmp_path):
    result = make_cohort(6, 4, names=ODD, known=5, bootstrap=10)
    shown = [*ODD[:3], "'=1+1", *ODD[4:]]
    weights = table(result, "weights", tmp_path / "w.csv")
    np.testing.assert_allclose(weights[shown].T, result["weights"])
    np.testing.assert_allclose(weights["3D7_q95"], result["weight_quantiles"][3, 0])
    sources = table(result, "sources", tmp_path / "s.tsv")
    np.testing.assert_array_equal(sources[shown], result["sources"])
    assert list(sources.columns[-6:]) == [f"{name}_confidence" for name in shown]
    np.testing.assert_allclose(sources.iloc[:, -6:], result["entry_confidence"], atol=1e-6)


def test_no_name_hides_another_column(tmp_path):
    names = ["ref", "sample", "A", "A_confidence", "A", " "]
    shown = ["component_ref", "component_sample", "A", "component_A_confidence"]
    shown += ["component_component_A", "component_5"]
    result = make_cohort(6, 4, names=names, known=6)
    mabs.export(result, weights=tmp_path / "w.csv", sources=tmp_path / "s.csv")
    assert cells(tmp_path / "w.csv")[0][:7] == ["sample", *shown]
    header = cells(tmp_path / "s.csv")[0]
    assert header[:11] == ["variant", "contig", "position", "ref", "alt", *shown]
    assert len(set(header)) == len(header)


def test_vcf_has_the_names_their_standing_and_each_genotypes_quality(tmp_path):
    result = make_cohort(6, 4, 5, names=ODD, known=5, absent=[0], rare=[5], bootstrap=10)
    result["entry_confidence"][:, 5] = [0.5, 0.9, 0.999, 1, np.nan]
    found = query(result, tmp_path, "[%GT %AG %GQ ]").reshape(5, 6, 3)
    np.testing.assert_array_equal(found[..., 0].astype(int), result["sources"])
    np.testing.assert_allclose(found[..., 1].astype(float), result["agreement"])
    assert list(found[:, 5, 2]) == ["3", "10", "30", "99", "."]
    expected = [*ODD[:2], "c%09d%0A", "=1+1", "菌 株%20", "unknown_1"]
    assert bcftools("query", "-l", tmp_path / "out.bcf") == expected
    header = [line for line in bcftools("view", "-h", tmp_path / "out.bcf") if "#SAMPLE" in line]
    assert len(header) == 6
    assert header[0] == '##SAMPLE=<ID=3D7,Description="known, absent">'
    assert header[1] == r'##SAMPLE=<ID="a,\"b\">\\",Description="known">'
    assert header[5] == '##SAMPLE=<ID=unknown_1,Description="new, too rare to genotype">'


def test_names_come_back_from_a_store_and_from_netcdf(tmp_path):
    pytest.importorskip("netCDF4")
    result = make_cohort(8, 4, names=[*ODD, "a\0b", "a\0c"], known=5, rare=[6])
    result = result[["weights", "sources", "known", "genotyped", "entry_confidence"]]
    mabs.export(save(result, tmp_path / "r.zarr"), netcdf=tmp_path / "r.nc")
    again = mabs.open_result(tmp_path / "r.nc")
    assert list(again["components"].values) == [*ODD, "a%00b", "a%00c"]
    assert again.attrs == result.attrs
    for name, variable in result.items():
        np.testing.assert_array_equal(again[name].values, variable.values, strict=True)


def test_founders_keep_their_names_in_windows(tmp_path):
    result = make_founders()
    weights = table(result, "weights", tmp_path / "w.tsv")
    np.testing.assert_allclose(weights["B2"], result["weights"][:, 1].values.ravel())


def test_a_long_line_of_weights_names_its_main_components(tmp_path):
    result = make_cohort(17, 3)
    result["weights"][:] = 0
    result["weights"][[4, 9, 16, 2], 0] = [0.2, 0.4, 0.3, 0.1]
    result["weights"][[3, 7], 1] = [0.04, 0.96]
    found = table(result, "weights", tmp_path / "w.tsv").filter(like="main_")
    assert found.astype(object).fillna("").to_numpy().tolist() == [
        ["component_9", 0.4, "component_16", 0.3, "component_4", 0.2],
        ["component_7", 0.96, "", "", "", ""],
        [""] * 6,
    ]
    assert "main_1" not in table(make_cohort(16, 3), "weights", tmp_path / "w.tsv")


@pytest.mark.parametrize("part", [tables.weights_table, tables.sources_table])
@pytest.mark.parametrize(
    "result", [make_cohort(20, 25, 25).drop_vars("samples"), make_windows(3, 9, 12, 20)]
)
def test_a_wide_table_comes_in_short_pieces(monkeypatch, part, result):
    whole = "".join(part(result, ","))
    monkeypatch.setattr(columns, "BLOCK_CELLS", 200)
    pieces = list(part(result, ","))
    assert max(piece.count("\n") for piece in pieces) <= 10
    assert "".join(pieces) == whole
