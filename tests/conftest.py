import os
from dataclasses import dataclass
from pathlib import Path

import pytest
from hypothesis import settings

from mabs_dask.cli import main

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def public_data():
    """The folder of public data sets that MABS_TEST_DATA names."""
    folder = os.environ.get("MABS_TEST_DATA")
    if not folder or not Path(folder).is_dir():
        pytest.skip("set MABS_TEST_DATA to the folder of public data sets")
    return Path(folder).resolve()


@dataclass
class Outcome:
    status: int
    out: str
    err: str


@pytest.fixture
def cli(capsys):
    """Run `mabs ARGS...` in this process."""

    def run(*args):
        capsys.readouterr()
        status = main([str(arg) for arg in args])
        return Outcome(status, *capsys.readouterr())

    return run
