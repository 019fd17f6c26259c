import pytest

import mabs_dask as mabs
from tests.faults.helpers import VARIANTS, arming, assert_same, saboteur


@pytest.mark.slow
@pytest.mark.usefixtures("forking")
@pytest.mark.parametrize(
    ("variant", "passes"),
    [
        ("bootstrap", {"sketch", "refine", "bootstrap", "label", "write"}),
        ("combimin", {"cluster"}),
        ("windows", {"windows", "label"}),
    ],
)
def test_a_worker_killed_in_each_pass_changes_nothing(data, undisturbed, tmp_path, variant, passes):
    reference, trigger, struck = undisturbed(variant), tmp_path / "trigger", []
    # A pass that repeats is struck in its last round.
    last = {stage.split()[0]: stage for stage in reference.stages}
    stages = {last[name] for name in passes}
    with mabs.open_cluster({"type": "local", "n_workers": 2, "threads_per_worker": 1}) as client:
        client.register_plugin(saboteur(trigger))
        progress = arming(trigger, stages, struck)
        mabs.fit(data, output=tmp_path / "out.zarr", progress=progress, **VARIANTS[variant])
    assert set(struck) == stages
    assert_same(tmp_path / "out.zarr", reference)
