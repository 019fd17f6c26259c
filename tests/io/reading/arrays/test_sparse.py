import tracemalloc

import dask.array as da
import numpy as np
import pandas as pd
import pytest
import scipy.sparse
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

from mabs_dask import InputError
from mabs_dask.io.reading.inputs import as_data
from tests.support import gaussian

sparse = pytest.importorskip("sparse")

TRUTH = gaussian(0, 300, 5, 2, 0.01)
Y = np.where(TRUTH.y > 0.03, TRUTH.y, 0)
FORMS = {
    "csr_array": scipy.sparse.csr_array,
    "csc_matrix": scipy.sparse.csc_matrix,
    "coo_matrix": scipy.sparse.coo_matrix,
    "COO": sparse.COO.from_numpy,
    "DataArray": lambda y: xr.DataArray(sparse.COO.from_numpy(y.T), dims=("samples", "sites")),
    "frame": lambda y: pd.DataFrame(y).astype(pd.SparseDtype(float, 0)),
    "Dask": lambda y: da.from_array(y, (200, 2)).map_blocks(scipy.sparse.csc_matrix),
    "Dask of COO": lambda y: da.from_array(y, (200, 2)).map_blocks(sparse.COO.from_numpy),
}


@pytest.mark.parametrize("form", FORMS)
def test_a_sparse_matrix_is_read_in_dense_blocks(monkeypatch, form):
    monkeypatch.setattr("mabs_dask.io.reading.blocks._BLOCK_ROWS", 50)
    lazy = as_data(FORMS[form](Y))["y"].data
    assert lazy.chunks == ((50,) * 6, (5,))
    assert type(lazy.blocks[1].compute()) is np.ndarray
    assert_array_equal(lazy, Y)


def test_sparse_values_and_depths_fit_as_dense_ones():
    depth = np.random.default_rng(0).integers(0, 3, Y.shape) * 100
    result = TRUTH.fit(scipy.sparse.csr_array(Y), depth=scipy.sparse.coo_array(depth))
    assert_allclose(result["weights"], TRUTH.fit(Y, depth=depth)["weights"], atol=1e-6)


def test_a_fill_value_of_nan_is_unobserved():
    y = np.where(Y > 0, Y, np.nan)
    assert_array_equal(as_data(sparse.COO.from_numpy(y, fill_value=np.nan))["y"], y)
    with pytest.raises(InputError, match="must be a matrix"):
        as_data(scipy.sparse.coo_array(Y[0]))


@pytest.mark.parametrize("wrap", [lambda x: x, lambda x: da.from_array(x, -1, asarray=False)])
def test_the_whole_is_never_dense(wrap):
    huge = scipy.sparse.eye_array(1_000_000, 5000, dtype=np.float32, format="csr")  # 20 GB if dense
    tracemalloc.start()
    first = as_data(wrap(huge))["y"].data.blocks[0].compute()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert_array_equal(first, np.eye(*first.shape))
    assert peak < 300e6
