import re

import numba
import numpy as np
import pytest

from mabs_dask.kernels import lattice, vector
from mabs_dask.kernels.gaussian import general, outliers, records
from mabs_dask.kernels.table import Centres
from mabs_dask.model.compiled import FAST_MATH
from mabs_dask.model.likelihoods.gaussian import Shape

LINE, TILE = numba.float32[::1], numba.float32[:, ::1]
SUMS, COUNT, FLAG = numba.float64[:, ::1], numba.int64, numba.boolean
REAL, VECTOR = numba.float64, numba.float64[::1]


def record(kind, *fields):
    return numba.types.BaseTuple.from_types(fields, kind)


CENTRES = record(Centres, LINE, TILE, LINE, TILE, LINE)
NOISE = record(records.Noise, record(Shape, *[numba.float32] * 8), *[LINE] * 3, REAL, *[FLAG] * 3)
PAIRS = record(general._Pairs, *[TILE] * 6, LINE, *[TILE] * 3)
STEP_SUMS = record(records.StepSums, VECTOR, SUMS, SUMS, VECTOR, SUMS, SUMS)
FAR, TOTALS = record(records.Outlying, *[LINE] * 3), record(records.Totals, *[REAL] * 5)


@pytest.mark.parametrize(("rows", "columns"), [(256, 64), (13, 9), (8, 8), (7, 30), (100, 3)])
def test_a_tile_is_the_transpose(rows, columns):
    block = np.random.default_rng(0).random((rows + 5, columns), np.float32)
    tile = np.zeros((columns, vector.PITCH), np.float32)
    vector.turn(block, 5, rows, tile)
    np.testing.assert_array_equal(tile[:, :rows], block[5:].T)
    assert not tile[:, rows:].any()


def test_exp_and_log_agree_with_numpy():
    exp, log = numba.njit(lambda x: vector.exp(x)), numba.njit(lambda x: vector.log(x))
    powers = np.linspace(-24.9, 0, 500, dtype=np.float32)
    np.testing.assert_allclose([exp(x) for x in powers], np.exp(powers), rtol=1e-5)
    values = np.geomspace(1e-30, 1e30, 500, dtype=np.float32)
    np.testing.assert_allclose([log(x) for x in values], np.log(values), rtol=1e-6, atol=1e-6)
    assert (exp(np.float32(0)), exp(np.float32(-1e20)), log(np.float32(1))) == (1, 0, 0)


@pytest.mark.parametrize(
    ("kernel", "signature"),
    [
        (vector.multiply, (TILE, TILE, TILE, COUNT)),
        (vector.correlate, (TILE, TILE, SUMS, COUNT)),
        (lattice.score_all, (TILE, CENTRES, LINE, COUNT, TILE, numba.int32[::1], LINE)),
        (general._score, (LINE, NOISE, COUNT, PAIRS)),
        (general._noise_sums, (NOISE, COUNT, PAIRS, STEP_SUMS)),
        (outliers.weigh_outliers, (LINE, LINE, FAR, LINE, FLAG, COUNT, LINE, TOTALS)),
    ],
    ids=lambda value: getattr(value, "__name__", ""),
)
def test_the_hot_loops_use_vector_instructions(kernel, signature):
    # Compiled anew, since cached code cannot be inspected.
    fresh = numba.njit(signature, fastmath=FAST_MATH, error_model="numpy")(kernel.py_func)
    assert re.search(r"= fmul [a-z ]*<\d+ x float>", fresh.inspect_llvm(fresh.signatures[0]))
