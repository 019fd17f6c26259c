import warnings

from numba.core import event

import mabs_dask as mabs
from mabs_dask.compiling.cache import Cache
from mabs_dask.em.ahead import rehearse


def test_compiling_ahead_needs_no_code_that_a_fit_does_not(monkeypatch):
    data = mabs.simulate(200, 6, n_components=2, alphabet="binary", mean_depth=50)
    with warnings.catch_warnings(action="ignore"):
        mabs.fit(data, alphabet="binary", n_components=2)
    monkeypatch.setattr(Cache, "load_overload", lambda *_: None)
    with event.install_recorder("numba:compile") as recorder:
        rehearse()
    assert [x.data["dispatcher"] for _, x in recorder.buffer] == []
