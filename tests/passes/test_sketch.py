from dataclasses import replace

import dask.array as da
import numpy as np
import pytest

from mabs_dask.kernels.sketch import block_sketch
from mabs_dask.model.cells import Cells
from mabs_dask.model.spectral.sketch import make_pilot
from mabs_dask.passes.blocks import Blocks
from mabs_dask.passes.sketch import survey_pass
from tests.support import gaussian


def look(y, rows=1000, sample_rows=500):
    return survey_pass(Blocks({"y": da.from_array(y, (rows, -1))}), sample_rows, 0)


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize("offset", [0, 1000])
def test_the_svd_agrees_with_numpy(dtype, offset):
    y = (gaussian(0, 6000, 40, 4, 0.1).y + offset).astype(dtype)
    survey = look(y)
    _, values, directions = np.linalg.svd(y.astype(float), full_matrices=False)
    np.testing.assert_allclose(survey.singular_values, values, rtol=1e-4)
    np.testing.assert_allclose(abs((survey.directions * directions).sum(1)[:3]), 1, atol=1e-5)
    np.testing.assert_allclose(survey.means, y.mean(0, float), rtol=1e-6)
    np.testing.assert_allclose(survey.variances, y.var(0, float), rtol=1e-3)


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize("in_order", [False, True])
def test_the_randomized_svd_of_a_wide_matrix_agrees_with_numpy(dtype, in_order):
    truth = gaussian(0, 9000, 300, 4, 0.05)
    # In order, the first rows hold two of the four components and mislead the pilot.
    y = (truth.y[np.lexsort(truth.sources.T)] if in_order else truth.y).astype(dtype)
    survey = look(y)
    _, values, directions = np.linalg.svd(y.astype(float), full_matrices=False)
    np.testing.assert_allclose(survey.singular_values[:4], values[:4], 0.01 if in_order else 1e-3)
    assert np.linalg.svd(survey.directions[:4] @ directions[:4].T)[1].min() > 0.99
    assert survey.sum_of_squares == pytest.approx((values**2).sum(), 1e-5)


@pytest.mark.parametrize("samples", [20, 200])
def test_gaps_do_not_bias_the_svd(samples):
    rng, y = np.random.default_rng(0), gaussian(0, 20_000, samples, 3, 0.1).y
    expected = np.linalg.svd(y, compute_uv=False)[:3]
    y[rng.random(y.shape) < rng.uniform(0.1, 0.5, samples)] = np.nan
    y[rng.random(len(y)) < 0.1] = np.nan
    np.testing.assert_allclose(look(y).singular_values[:3], expected, rtol=0.04)


def test_the_sample_spans_the_matrix_and_ignores_the_blocks():
    y = gaussian(0, 30_000, 5, 2, 0.1).y.astype(np.float32)
    first, second = look(y, 30_000).sample, look(y, 777).sample
    np.testing.assert_array_equal(first.rows, second.rows)
    np.testing.assert_array_equal(first.weight, second.weight)
    np.testing.assert_array_equal(first.cells.y, y[first.rows])
    assert np.histogram(first.rows, 5, (0, 30_000))[0].min() > 60


def test_rare_rows_are_over_sampled_and_weighted_back():
    y = gaussian(0, 100_000, 8, 2, 0.03).y
    y[70_000:70_200] += np.arange(8) / 4
    sample = look(y, 10_000, 2000).sample
    rare = (sample.rows >= 70_000) & (sample.rows < 70_200)
    assert rare.sum() > 25  # a uniform sample would hold 4
    assert sample.weight[rare].sum() == pytest.approx(200, rel=0.35)
    assert sample.weight.sum() == pytest.approx(100_000, rel=0.08)


@pytest.mark.parametrize("shape", [(1, 1), (67, 3), (2200, 17), (333, 128), (333, 150)])
def test_a_blocks_sums_are_those_of_numpy(shape):
    rng = np.random.default_rng(0)
    y, depth = rng.normal(size=shape).astype("f4"), rng.poisson(3, shape).astype("f4")
    y[rng.random(shape) < 0.05] = np.nan
    pilot = make_pilot(y, 10 * len(y), len(y), 0)
    pilot = replace(pilot, share=1.0, reach=0.6 * pilot.reach)
    sketch = block_sketch(0, Cells(y, depth), pilot)

    seen = ~np.isnan(y) & (depth > 0)
    centred = np.where(seen, y - pilot.mean, 0).astype(float)
    products = centred.T @ (centred if pilot.probe is None else centred @ pilot.probe)
    np.testing.assert_allclose(sketch.products, products, rtol=1e-4, atol=1e-3)
    np.testing.assert_array_equal(sketch.cells, seen.sum(0))
    np.testing.assert_allclose(sketch.totals, centred.sum(0), atol=1e-3)
    np.testing.assert_allclose(sketch.squares, (centred**2).sum(0), rtol=1e-5)
    assert sketch.pairs == seen.sum(1) @ (seen.sum(1) - 1)
    distances = ((centred[:, None] - pilot.anchors) ** 2).sum(2).min(1)
    np.testing.assert_array_equal(sketch.drawn.common.weight, distances > pilot.reach)
