import csv
import gzip

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import mabs_dask as mabs
from mabs_dask.io.exporting import columns, tables
from tests.report.results import exported_part, make_result, make_windows, save, text

COMPONENTS = ["component_0", "component_1", "component_2"]
TWO_ROWS = make_result(2)[["weights", "sources"]]


def table(result, part, path):
    mabs.export(result, **{part: path}, overwrite=True)
    separator = "," if ".csv" in path.name.lower() else "\t"
    return pd.read_csv(path, sep=separator)


def cells(path, delimiter=","):
    with path.open(newline="", encoding="utf-8") as file:
        return list(csv.reader(file, delimiter=delimiter, strict=True))


@pytest.mark.parametrize("name", ["w.tsv", "w.txt", "W.CSV", "w.csv.gz"])
def test_weights_read_back(tmp_path, name):
    result = make_result(bootstrap=10)
    found = table(result, "weights", tmp_path / name)
    assert list(found.columns[:6]) == ["sample", *COMPONENTS, "background", "sigma"]
    assert list(found["sample"]) == list(result.samples.values)
    np.testing.assert_allclose(found[COMPONENTS].T, result.weights, rtol=1e-12)
    np.testing.assert_allclose(found["background"], result.background, rtol=1e-12)
    bounds = [f"component_1_q{level}" for level in ("05", "25", "75", "95")]
    np.testing.assert_allclose(found[bounds].T, result.weight_quantiles[:, 1], rtol=1e-12)


@pytest.mark.parametrize(("stored_rows", "block_rows"), [(7, 16), (16, 7), (100, 100)])
def test_sources_read_back_across_blocks(tmp_path, monkeypatch, stored_rows, block_rows):
    monkeypatch.setattr(columns, "BLOCK_ROWS", block_rows)
    result = make_result(alphabet=(-0.1, 0, 2), constraint="none", bootstrap=10)
    result.coords["gene"] = ("variants", text(f"gène {i}" for i in range(40)))
    store = save(exported_part(result), tmp_path / "out.zarr", stored_rows)
    found = table(store, "sources", tmp_path / "s.tsv")
    labels = ["variant", "contig", "position", "ref", "alt", "gene"]
    agreement = [f"{name}_agreement" for name in COMPONENTS]
    assert list(found.columns) == [*labels, *COMPONENTS, "confidence", "outlier", *agreement]
    for column, name in zip(
        [*labels, "outlier"], ["variants", *labels[1:], "outlier"], strict=True
    ):
        assert list(found[column]) == list(result[name].values)
    assert set(found[COMPONENTS].to_numpy().ravel()) == {-0.1, 0, 2}
    np.testing.assert_array_equal(found[COMPONENTS].astype("f4"), result.sources)
    np.testing.assert_allclose(found["confidence"], result.confidence, atol=1e-6)
    np.testing.assert_array_equal(found[agreement], result.agreement)


def test_rows_without_labels_are_numbered(tmp_path, monkeypatch):
    monkeypatch.setattr(columns, "BLOCK_ROWS", 16)
    result = make_result(m=1)[["weights", "sources"]].reset_coords(drop=True).drop_vars("variants")
    found = table(result, "sources", tmp_path / "s.csv")
    assert list(found.columns) == ["row", "component_0"]
    assert list(found["row"]) == list(range(1, 41))


def test_a_label_column_cannot_hide_a_component(tmp_path):
    result = make_result().assign_coords(component_0=("variants", text("x" * 40)))
    found = table(result, "sources", tmp_path / "s.csv")
    assert set(found["input_component_0"]) == {"x"}
    np.testing.assert_array_equal(found["component_0"], result.sources[:, 0])


def test_formulas_stay_text(tmp_path):
    run = ["=1+1", "+A1", "-2+3", "@SUM(A1)", "\t=1", "\r=1", "  =1", '=A("a","b")', "＝1"]
    kept = ["-", "+", "-1.5", "-2e-3", "a=b", "A5-2"]
    labels = text(run + kept)
    result = make_result(len(labels), len(labels)).assign_coords(
        {"variants": labels, "samples": labels, "=gene": ("variants", labels)}
    )
    mabs.export(result, weights=tmp_path / "w.csv", sources=tmp_path / "s.tsv")
    expected = [f"'{label}" for label in run] + kept
    assert [row[0] for row in cells(tmp_path / "w.csv")[1:]] == expected
    header, *rows = cells(tmp_path / "s.tsv", "\t")
    assert [row[0] for row in rows] == [row[header.index("'=gene")] for row in rows] == expected


@settings(max_examples=60)
@given(st.lists(st.text('ab \t\r\n",;=-1é', max_size=5), min_size=2, max_size=2))
def test_any_label_stays_in_its_cell(tmp_path_factory, labels):
    path = tmp_path_factory.getbasetemp() / "labels.csv"
    result = TWO_ROWS.assign_coords(gene=("variants", text(labels)))
    mabs.export(result, sources=path, overwrite=True)
    header, *rows = cells(path)
    for row, label in zip(rows, labels, strict=True):
        assert len(row) == len(header)
        assert row[5].removeprefix("'") == label
        assert not row[5].lstrip().startswith("=")


def test_windows(tmp_path, monkeypatch):
    monkeypatch.setattr(columns, "BLOCK_ROWS", 4)
    result = make_windows(samples=2, bootstrap=10)
    store = save(exported_part(result), tmp_path / "out.zarr")

    weights = table(store, "weights", tmp_path / "w.tsv")
    assert list(weights.columns[:5]) == ["window", "contig", "start", "end", "sample"]
    assert len(weights) == 12
    for row in weights.itertuples():
        cell = result.isel(windows=row.window).sel(samples=row.sample)
        assert (row.contig, row.start) == (cell.window_contig, cell.window_start)
        np.testing.assert_allclose(
            [row.component_0, row.component_1, row.component_2], cell.weights.data
        )
        np.testing.assert_allclose(row.component_2_q95, cell.weight_quantiles.data[3, 2])

    windows = table(store, "windows", tmp_path / "i.csv").fillna({"message": ""})
    assert list(windows["window"]) == list(range(6))
    for name in ("contig", "start", "end", "rows", "fitted", "components"):
        np.testing.assert_array_equal(windows[name], result[f"window_{name}"])
    assert list(windows["message"]) == [m.replace("\n", " ") for m in result.window_message.values]
    np.testing.assert_allclose(windows["rmse"], result.window_rmse)

    sources = table(store, "sources", tmp_path / "s.tsv")
    np.testing.assert_array_equal(sources["window"], result.window)
    np.testing.assert_array_equal(sources[COMPONENTS], result.sources)


def test_compressed_text_is_the_plain_text(tmp_path):
    result = make_result(5000)
    mabs.export(result, sources=tmp_path / "s.tsv")
    mabs.export(result, sources=tmp_path / "s.tsv.gz")
    plain = (tmp_path / "s.tsv").read_bytes()
    assert len(plain) > 2**17
    assert gzip.decompress((tmp_path / "s.tsv.gz").read_bytes()) == plain


def test_rows_are_written_before_later_ones_are_read(tmp_path, monkeypatch):
    monkeypatch.setattr(columns, "BLOCK_ROWS", 10)
    store = save(exported_part(make_result()), tmp_path / "out.zarr", 10)
    for chunk in ("variants/c/3", "sources/c/3/0"):
        (store / chunk).write_bytes(b"damaged")
    pieces = tables.sources_table(mabs.open_result(store), ",")
    assert [next(pieces).count("\n") for _ in range(4)] == [1, 10, 10, 10]
    with pytest.raises(mabs.RunError):
        next(pieces)


@pytest.mark.parametrize("result", [make_result(), make_windows()])
def test_frequencies_are_the_sources_times_their_windows_weights(tmp_path, monkeypatch, result):
    monkeypatch.setattr(columns, "BLOCK_ROWS", 16)
    result = result.assign(bias=result["sigma"])
    (path,) = mabs.export(save(result, tmp_path / "out.zarr", 16), frequencies=tmp_path / "f.csv")
    table = pd.read_csv(path)
    by_row = result.isel(windows=result["window"]) if "window" in result else result
    expected = (by_row["sources"] * by_row["weights"]).sum("components") + by_row["bias"]
    np.testing.assert_allclose(table[result["samples"].values], expected, atol=1e-6)
    assert table["position"].tolist() == result["position"].values.tolist()
    assert table["outlier"].tolist() == result["outlier"].values.tolist()
