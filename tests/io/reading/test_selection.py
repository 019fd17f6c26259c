"""One selection gives one answer, whether the input is streamed or read in place."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

from mabs_dask import convert, read
from mabs_dask.io.reading import blocks
from mabs_dask.io.reading.options import Region, parse_region

SAMPLES = ["A", "B", "C"]


@pytest.fixture(scope="module")
def frame():
    rng = np.random.default_rng(0)
    columns = {
        "chrom": np.repeat(["chr1", "chr2", "chrX"], 100),
        "pos": np.tile(np.arange(1, 101), 3),
    }
    for sample in SAMPLES:
        depth = rng.integers(1, 12, 300)
        columns[f"{sample}.alt"] = rng.binomial(depth, np.tile([0, 0.4, 0.5, 1], 75))
        columns[f"{sample}.depth"] = depth
    return pd.DataFrame(columns)


@pytest.fixture(scope="module", autouse=True)
def small_blocks():
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(blocks, "_BLOCK_ROWS", 64)
        yield


@pytest.fixture(scope="module")
def inputs(frame, tmp_path_factory):
    folder = tmp_path_factory.mktemp("selection")
    frame.to_csv(folder / "table.csv", index=False)
    convert(folder / "table.csv", folder / "store.zarr")
    return {"text": folder / "table.csv", "store": folder / "store.zarr"}


@pytest.mark.parametrize("kind", ["text", "large text", "store"])
def test_selection_agrees_with_pandas(frame, inputs, kind, monkeypatch, tmp_path):
    if kind == "large text":
        monkeypatch.setattr(blocks, "IN_MEMORY_CELLS", 100)
    data = read(
        inputs[kind.split()[-1]],
        samples=["c", "A"],
        region=["1:11-90", "chrX"],
        min_depth=5,
        keep_invariant=False,
        scratch=tmp_path,
    )

    inside = frame.query("chrom == 'chrX' or (chrom == 'chr1' and 11 <= pos <= 90)")
    depth = inside[["C.depth", "A.depth"]].set_axis(["C", "A"], axis=1)
    y = (inside[["C.alt", "A.alt"]].set_axis(["C", "A"], axis=1) / depth).where(depth >= 5)
    covered = y.dropna(how="all")
    kept = covered[(covered.max(axis=1) > 0) & (covered.min(axis=1) < 1)]
    assert_allclose(data.y, kept, rtol=1e-6)
    assert_array_equal(data.depth, depth.where(depth >= 5, 0).loc[kept.index])
    assert_array_equal(data.position, frame.pos[kept.index])
    assert data.samples.values.tolist() == ["C", "A"]
    assert data.attrs["left_out"] == {
        "samples not selected": 1,
        "rows outside the region": len(frame) - len(inside),
        "cells with fewer than 5 reads": (depth < 5).sum().sum(),
        "rows with no usable reads": len(y) - len(covered),
        "invariant rows": len(covered) - len(kept),
    }
    assert any(tmp_path.iterdir()) == (kind == "large text")
    if kind != "text":
        assert data.y.chunks[0] == data.contig.chunks[0] == data.depth.chunks[0]
        assert set(data.y.chunks[0][:-1]) == {64}


@pytest.mark.parametrize("kind", ["text", "store"])
def test_selections_that_cannot_be_served(inputs, refusal, kind):
    assert "no sample 'D'; it has A, B, C" in refusal(inputs[kind], samples="A,D")
    assert "rows outside the region: 300" in refusal(inputs[kind], region="chr9")
    assert "no rows are left" in refusal(inputs[kind], min_depth=50)
    assert "needs copy numbers" in refusal(inputs[kind], diploid_only=True)


def test_rows_without_labels_keep_their_numbers(tmp_path, refusal):
    y = np.tile([[0, 0], [0.5, 0], [1, 1]], (50, 1))
    np.save(tmp_path / "y.npy", y)
    np.savetxt(tmp_path / "y.txt", y)
    for path in (tmp_path / "y.npy", tmp_path / "y.txt"):
        assert_array_equal(read(path, keep_invariant=False).variants, np.arange(1, 150, 3))
        assert "needs read depths" in refusal(path, min_depth=3)
        assert "needs contigs" in refusal(path, region="1")


def test_a_converted_store_keeps_everything(tmp_path):
    rng = np.random.default_rng(0)
    data = xr.Dataset(
        {
            "y": (("variants", "samples"), rng.random((150, 2))),
            "true_sources": (("variants", "components"), rng.random((150, 3))),
            "true_weights": (("components", "samples"), rng.random((3, 2))),
        },
        {"samples": [10, 20], "day": ("samples", np.array([0, 9], "M8[D]").astype("M8[ns]"))},
        {"alphabet": [0, 1], "left_out": {"samples not selected": 4}},
    )
    data.to_zarr(tmp_path / "in", consolidated=False)
    converted = convert(tmp_path / "in", tmp_path / "out", samples=[20])
    for each in (converted, xr.open_zarr(tmp_path / "out")):
        xr.testing.assert_equal(each.compute(), data.sel(samples=[20]))
        assert each.attrs["alphabet"] == [0, 1]
        assert each.attrs["left_out"] == {"samples not selected": 5}


def test_regions(inputs, refusal):
    assert parse_region("2L") == (Region("2L"),)
    assert parse_region("2L:1,000-2,000") == (Region("2L", 1000, 2000),)
    assert parse_region("2L:7") == (Region("2L", 7, 7), Region("2L:7"))
    assert parse_region("2L:7-") == (Region("2L", 7),)
    assert "ends before" in refusal(inputs["text"], region="1:9-3")
    assert "not of the form" in refusal(inputs["text"], region="1:a-b")
