import pytest

import mabs_dask as mabs
from tests.cluster.conftest import queue_profile, sge, slurm
from tests.faults.helpers import VARIANTS, Reference, make_input

__all__ = ["queue_profile", "sge", "slurm"]


@pytest.fixture(scope="session")
def data(tmp_path_factory):
    return make_input(tmp_path_factory.mktemp("faults") / "y.zarr")


@pytest.fixture(scope="session")
def undisturbed(data):
    """The fit on threads, and its stages, for each name in VARIANTS."""
    made = {}

    def of(variant):
        if variant not in made:
            stages, output = {}, data.with_name(f"{variant}.zarr")
            result = mabs.fit(
                data,
                output=output,
                progress=lambda stage, *_: stages.setdefault(stage),
                **VARIANTS[variant],
            )
            made[variant] = Reference(output, result.load(), list(stages))
        return made[variant]

    return of
