import shutil
import subprocess

import pytest

import mabs_dask as mabs
from tests.faults.helpers import FLAGS, MABS, SETTINGS, assert_same, contents


@pytest.fixture
def earlier(undisturbed, tmp_path):
    """An earlier result, which must be the same after the test."""
    output = shutil.copytree(undisturbed("em").path, tmp_path / "out.zarr")
    before = contents(output)
    yield output
    assert contents(output) == before


# The system refuses writes beyond the limit as it does on a full disk, and that needs no root.
@pytest.mark.parametrize(("kilobytes", "stage"), [(1, "sketch"), (200, "label")])
def test_a_refused_write_is_named_and_spares_the_earlier_result(data, earlier, kilobytes, stage):
    limited = ["bash", "-c", f'ulimit -f {kilobytes} && exec "$@"', "bash"]
    command = [*MABS, "fit", data, "-o", earlier, *FLAGS, "--overwrite"]
    done = subprocess.run([*limited, *command], capture_output=True, text=True)
    *_, last_stage, error = done.stderr.splitlines()
    assert done.returncode == 1
    assert last_stage.endswith(stage), done.stderr
    assert error.startswith(f"error: cannot write {earlier}: file too large")


@pytest.mark.parametrize("keep", [0, 1000])
@pytest.mark.parametrize("chunk", ["y/c/1/0", "position/c/1"])
def test_a_corrupt_chunk_is_named_and_spares_the_earlier_result(cli, data, earlier, chunk, keep):
    source = shutil.copytree(data, earlier.with_name("y.zarr"))
    source.joinpath(chunk).write_bytes(source.joinpath(chunk).read_bytes()[:keep])
    outcome = cli("fit", source, "-o", earlier, *FLAGS, "--overwrite", "--quiet")
    assert outcome.status == 1
    assert len(outcome.err.splitlines()) == 1
    assert "corrupt" in outcome.err


def test_a_second_run_cannot_write_the_same_output(cli, data, undisturbed, tmp_path):
    output, outcomes = tmp_path / "out.zarr", []

    def intrude(stage, done, total):
        if (stage, done) == ("write", 0):
            outcomes.append(cli("fit", data, "-o", output, *FLAGS, "--overwrite", "--resume"))

    mabs.fit(data, output=output, progress=intrude, **SETTINGS)
    assert [(each.status, each.err) for each in outcomes] == [
        (2, f"error: another run is writing {output}\n")
    ]
    assert_same(output, undisturbed("em"))


@pytest.mark.parametrize("output", ["y.csv", "depth.csv", "y.zarr", "y.zarr/y", ".", "link"])
def test_the_output_never_destroys_an_input_or_another_folder(cli, tmp_path, monkeypatch, output):
    monkeypatch.chdir(tmp_path)
    for name in ("y.csv", "depth.csv"):
        tmp_path.joinpath(name).write_text("id,a,b\nu,1,1\nv,1,1\nw,1,1\n")
    mabs.simulate(50, 3, n_components=1, alphabet="binary", output="y.zarr")
    tmp_path.joinpath("link").symlink_to("y.zarr")
    before = contents(tmp_path)
    for inputs in (["y.zarr"], ["y.csv", "--depth", "depth.csv"]):
        assert cli("fit", *inputs, "-o", output, *FLAGS, "--overwrite").status == 2
    assert contents(tmp_path) == before
