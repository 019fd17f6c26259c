import os
import shutil
import signal

import pytest

import mabs_dask as mabs
from tests.faults.helpers import (
    FLAGS,
    INTERRUPTED,
    SETTINGS,
    VARIANTS,
    assert_same,
    contents,
    doomed_fit,
)


@pytest.fixture
def kill_in(forking):
    def kill(stage, data, output, settings, number=signal.SIGKILL):
        run = forking.Process(target=doomed_fit, args=(data, output, settings, stage, number))
        run.start()
        run.join()
        assert run.exitcode == (-number if number == signal.SIGKILL else INTERRUPTED)

    return kill


def resume(data, output, settings):
    stages = {}
    mabs.fit(
        data, output=output, resume=True, progress=lambda s, *_: stages.setdefault(s), **settings
    )
    return list(stages)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("variant", "only"),
    [("bootstrap", ""), ("combimin", ("search", "cluster")), ("windows", ("windows", "label"))],
)
def test_a_driver_killed_in_each_stage_resumes_there(
    kill_in, data, undisturbed, tmp_path, variant, only
):
    reference, settings, output = undisturbed(variant), VARIANTS[variant], tmp_path / "out.zarr"
    stages = reference.stages
    fatal = [stage for stage in stages if stage.startswith(only)]
    assert len(fatal) >= 2
    for stage in fatal:
        # Each of these runs resumes the last, and a copy of what it leaves is run to the end.
        kill_in(stage, data, output, settings)
        assert not output.exists()
        for store in tmp_path.glob("out.zarr.partial/*/store") if stage != "write" else ():
            with pytest.raises(mabs.InputError):
                mabs.open_result(store)
        copy = tmp_path / f"{stage}.zarr"
        shutil.copytree(f"{output}.partial", f"{copy}.partial")
        # Rows are not checkpointed, so they are labelled again for the write.
        # What follows a colon is news from within a stage.
        first = min(stages.index(stage.partition(":")[0]), stages.index("label"))
        # CombiMin announces its local stage even when that comes from a checkpoint.
        ran = resume(data, copy, settings)
        assert ran == stages[first:] or (variant, ran) == ("combimin", ["search", *stages[first:]])
        assert_same(copy, reference)


@pytest.mark.parametrize("number", [signal.SIGKILL, signal.SIGTERM])
def test_an_earlier_result_outlives_the_death_of_its_successor(
    kill_in, data, undisturbed, tmp_path, number
):
    output = shutil.copytree(undisturbed("combimin").path, tmp_path / "out.zarr")
    before, settings = contents(output), SETTINGS | {"overwrite": True}
    kill_in("label", data, output, settings, number)
    assert contents(output) == before
    assert resume(data, output, settings) == ["label", "write"]
    assert_same(output, undisturbed("em"))


def test_resume_refuses_other_settings_and_other_data(cli, data, undisturbed, tmp_path):
    def interrupt(stage, *_):
        if stage == "label":
            raise KeyboardInterrupt

    source, output = shutil.copytree(data, tmp_path / "y.zarr"), tmp_path / "out.zarr"
    with pytest.raises(KeyboardInterrupt):
        mabs.fit(source, output=output, progress=interrupt, **SETTINGS)
    command = ["fit", source, "-o", output, *FLAGS]

    for flags, reason in (
        (["--seed", "1"], "seed was 0 and is now 1"),
        (["-m", "3"], "n_components was 2 and is now 3"),
        (["--samples", "S1,S2,S3"], "data "),
    ):
        outcome = cli(*command, "--resume", *flags)
        assert outcome.status == 2
        assert f"cannot resume: {reason}" in outcome.err

    os.utime(source / "y" / "c" / "1" / "0")
    assert "cannot resume: data " in cli(*command, "--resume").err
    assert not output.exists()
    assert "sketch" in cli(*command).err
    assert not tmp_path.joinpath("out.zarr.partial").exists()


def test_the_command_resumes_a_run_of_the_function(cli, kill_in, data, undisturbed, tmp_path):
    kill_in("label", data, tmp_path / "out.zarr", SETTINGS)
    outcome = cli("fit", data, "-o", tmp_path / "out.zarr", *FLAGS, "--resume")
    assert outcome.status == 0, outcome.err
    assert "sketch" not in outcome.err
    assert_same(tmp_path / "out.zarr", undisturbed("em"))
