"""Large data that its first rows stand for is read once, and other data loses nothing by that."""

import dask.array as da
import numpy as np
import pytest
import xarray as xr

from mabs_dask.passes import held
from mabs_dask.passes.blocks import Blocks
from mabs_dask.pipeline import fitting, guessing, refining
from tests.support import gaussian, quiet_fit, sequenced

TRUTH = gaussian(0, 20_000, 30, 3, 0.1)
SETTINGS = {"alphabet": "binary", "sample_rows": 2000}


@pytest.fixture
def make_large(monkeypatch):
    def patch():
        monkeypatch.setattr(guessing, "GUESSED_CELLS", 0)
        for module in (refining, fitting):
            monkeypatch.setattr(module, "FUSED_CELLS", 0)

    monkeypatch.setattr("mabs_dask.io.reading.blocks._BLOCK_ROWS", 5000)
    return patch


def assert_same(result, expected):
    np.testing.assert_allclose(result["weights"], expected["weights"], atol=0.1 * TRUTH.oracle())
    for name in ("outlier", "pattern_counts"):
        np.testing.assert_array_equal(result[name], expected[name])
    ordinary = ~expected["outlier"].values  # an outlier may be about as far from two patterns
    np.testing.assert_array_equal(result["sources"][ordinary], expected["sources"][ordinary])
    xr.testing.assert_allclose(result["singular_values"], expected["singular_values"])
    assert result.attrs["rmse"] == pytest.approx(expected.attrs["rmse"], 1e-5)


@pytest.mark.parametrize(("most_bytes", "reads"), [(held.MOST_BYTES, 1), (1000, 2)])
def test_a_lazy_result_reads_again_only_if_its_rows_are_too_many_to_hold(
    make_large, monkeypatch, most_bytes, reads
):
    expected, seen = quiet_fit(TRUTH.y, **SETTINGS), []
    make_large()
    monkeypatch.setattr(held, "MOST_BYTES", most_bytes)

    def noted(block, block_id):
        seen.append(block_id[0])
        return block

    y = da.from_array(TRUTH.y, (5000, -1)).map_blocks(noted, meta=TRUTH.y[:0])
    result = quiet_fit(y, **SETTINGS)
    assert result["sources"].chunks == ((5000,) * 4, (3,))
    assert_same(result.compute(), expected)
    assert (result.attrs["passes"], seen.count(3)) == (1, reads)


def test_held_rows_follow_a_change_of_order():
    rows = held.HeldRows(Blocks({"y": da.zeros((20, 30), chunks=(10, -1))}))
    write = rows.open({"sources": TRUTH.sources[:0]})
    for start in (10, 0):
        write(start, {"sources": TRUTH.sources[start : start + 10]})
    rows.reorder(np.array([2, 0, 1]))
    np.testing.assert_array_equal(rows.lazy()["sources"], TRUTH.sources[:20, [2, 0, 1]])


def _gap(y):
    y[-1, 0] = np.nan


def _another_component(y):
    y[:] = 0.7 * (TRUTH.sources @ TRUTH.weights) + 0.2 * (y - TRUTH.sources @ TRUTH.weights)
    y[10_000::2] += np.linspace(0.1, 0.3, 30)


def _other_weights(y):
    y[:2000] *= 0.9


def _outliers(y):
    y[10_000::500] = np.random.default_rng(0).random((20, 30))


@pytest.mark.parametrize("change", [_gap, _another_component, _other_weights, _outliers])
def test_first_rows_that_mislead_change_nothing(make_large, monkeypatch, tmp_path, change):
    change(y := TRUTH.y.copy())
    settings = SETTINGS | {"n_components": "auto" if change is _another_component else 3}
    make_large()
    result = quiet_fit(y, output=tmp_path / "guessed.zarr", **settings)
    monkeypatch.setattr(guessing, "GUESSED_CELLS", y.size)
    expected = quiet_fit(y, output=tmp_path / "plain.zarr", **settings)
    assert_same(result, expected)


@pytest.mark.parametrize("misleading", [False, True])
def test_counts_are_read_once_unless_the_first_rows_mislead(make_large, monkeypatch, misleading):
    truth = sequenced(gaussian(0, 12_000, 24, 3, 0), 0, 60, 0.005)
    truth.depth[-1, 0] = 0
    if misleading:
        truth.y[:4000] = truth.y[:4000, ::-1]
    make_large()
    result = truth.fit(sample_rows=3000)
    monkeypatch.setattr(guessing, "GUESSED_CELLS", 2 * truth.y.size)
    expected = truth.fit(sample_rows=3000)
    assert result.attrs["passes"] == (expected.attrs["passes"] if misleading else 1)
    np.testing.assert_allclose(result["weights"], expected["weights"], atol=0.3 * truth.oracle())
    np.testing.assert_array_equal(result["sources"], expected["sources"])
    assert result.attrs["rmse"] == pytest.approx(expected.attrs["rmse"], 1e-4)


def test_a_resumed_run_labels_the_rows_again(make_large, tmp_path):
    def interrupt(stage, *_):
        if stage == "write":
            raise KeyboardInterrupt

    make_large()
    expected, output = quiet_fit(TRUTH.y, **SETTINGS), tmp_path / "out.zarr"
    with pytest.raises(KeyboardInterrupt):
        quiet_fit(TRUTH.y, output=output, progress=interrupt, **SETTINGS)
    stages = set()
    resumed = quiet_fit(
        TRUTH.y, output=output, resume=True, progress=lambda x, *_: stages.add(x), **SETTINGS
    )
    assert stages == {"label", "write"}
    np.testing.assert_array_equal(resumed["weights"], expected["weights"])
    assert_same(resumed, expected)
