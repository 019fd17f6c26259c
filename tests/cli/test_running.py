import subprocess

import numpy as np
import pytest

from mabs_dask.compiling import jit
from mabs_dask.compiling.cache import _announce
from mabs_dask.pipeline import fitting
from tests.support import gaussian


@pytest.mark.parametrize("quiet", [False, True])
def test_a_fit_that_compiles_says_so_once_and_leaves_no_process(cli, tmp_path, monkeypatch, quiet):
    estimate, started = fitting.estimate, []

    def compiling(run):
        assert (jit()(lambda: 1)(), jit()(lambda: 2)()) == (1, 2)
        return estimate(run)

    class Noted(subprocess.Popen):
        def __init__(self, words, **settings):
            super().__init__(words, **settings)
            if "mabs_dask.em.ahead" in words:
                started.append(self)

    monkeypatch.setattr(fitting, "estimate", compiling)
    monkeypatch.setattr(subprocess, "Popen", Noted)
    monkeypatch.setattr("dask.system.cpu_count", lambda: 2)
    _announce.cache_clear()
    np.save(tmp_path / "y.npy", gaussian(0, 200, 6, 2, 0.02).y)
    flags = ["--alphabet", "binary", "-m", "2", "-o", tmp_path / "out.zarr", *["-q"] * quiet]
    outcome = cli("fit", tmp_path / "y.npy", *flags)
    assert (outcome.status, outcome.err.count("compiling")) == (0, not quiet)
    assert [process.returncode is not None for process in started] == [True]
