import errno
import fcntl
import itertools
import json
import os
import subprocess
import sys

import pytest

from mabs_dask import InputError, RunError
from mabs_dask.io.stores import local_site
from mabs_dask.io.stores.workarea import WorkArea


def make_store(path, content, kind="result"):
    path.mkdir()
    (path / "chunk").write_text(content)
    (path / "zarr.json").write_text(json.dumps({"attributes": {"mabs_kind": kind}}))


def write(output, content, **settings):
    with WorkArea(output, kind="result", **settings) as area:
        make_store(area.store, area.checkpoints({}).stage("only", lambda: content))
        area.publish()


def fail_after_a_stage(output, error, **settings):
    with WorkArea(output, kind="result", **settings) as area:
        make_store(area.store, area.checkpoints({}).stage("only", lambda: "saved"))
        raise error


def content_of(store):
    assert (store / "zarr.json").exists()
    return (store / "chunk").read_text()


@pytest.fixture
def out(tmp_path):
    return tmp_path / "out.zarr"


def test_the_output_appears_at_publishing_and_nothing_else_stays(out):
    with WorkArea(out, kind="result") as area:
        assert area.scratch.is_dir()
        make_store(area.store, "new")
        assert not out.exists()
        area.publish()
        assert content_of(out) == "new"
    assert os.listdir(out.parent) == [out.name]


def test_a_result_is_replaced_only_with_overwrite(out):
    write(out, "old")
    with pytest.raises(InputError, match="already exists; use --overwrite"):
        write(out, "new")
    with pytest.raises(InputError, match="already finished"):
        write(out, "new", resume=True)
    assert content_of(out) == "old"
    write(out, "new", overwrite=True)
    assert content_of(out) == "new"
    assert os.listdir(out.parent) == [out.name]


def test_an_empty_folder_a_missing_parent_and_a_file_url_will_do(out):
    out.mkdir()
    write(f"file://{out}", "one")
    write(out.parent / "new" / "out.zarr", "two")
    assert (content_of(out), content_of(out.parent / "new" / "out.zarr")) == ("one", "two")


def test_a_linked_output_is_written_where_the_link_points(out, tmp_path):
    write(out, "old")
    (tmp_path / "link").symlink_to(out)
    write(tmp_path / "link", "new", overwrite=True)
    assert (tmp_path / "link").is_symlink()
    assert content_of(out) == "new"


@pytest.mark.parametrize(
    "make",
    [
        lambda path: path.write_text("thesis"),
        lambda path: (path / "thesis").mkdir(parents=True),
        lambda path: make_store(path, "y", kind="data"),
        lambda path: (path.mkdir(), (path / "zarr.json").write_text("[]")),
    ],
    ids=["file", "folder", "data", "foreign store"],
)
def test_overwrite_never_replaces_what_is_not_a_result(out, make):
    make(out)
    before = sorted(out.parent.rglob("*"))
    with pytest.raises(InputError, match="never replaced"):
        write(out, "new", overwrite=True)
    assert sorted(out.parent.rglob("*")) == before


def test_a_folder_that_appears_during_the_run_is_not_replaced(out):
    with WorkArea(out, kind="result", overwrite=True) as area:
        make_store(area.store, "new")
        (out / "thesis").mkdir(parents=True)
        with pytest.raises(InputError, match="never replaced"):
            area.publish()
    assert (out / "thesis").exists()


def test_a_foreign_folder_in_the_place_of_the_work_area_is_kept(out):
    notes = out.with_name("out.zarr.partial") / "run-notes"
    notes.mkdir(parents=True)
    with pytest.raises(InputError, match="in the way"):
        write(out, "new")
    assert os.listdir(notes.parent) == [notes.name]


def test_what_a_late_task_wrote_after_its_run_ended_is_cleared(out):
    with WorkArea(out, kind="result") as area:
        pass
    area.store.mkdir(parents=True)
    write(out, "new")
    assert os.listdir(out.parent) == [out.name]


@pytest.mark.parametrize(
    ("output", "source", "relation"),
    [
        ("{}/out.zarr", "{}/out.zarr", "is"),
        ("{}/out.zarr", "{}/link", "is"),
        ("{}/link", "{}/out.zarr", "is"),
        ("{}/out.zarr", "file://{}/out.zarr", "is"),
        ("{}/out.zarr", "{}/link/chunk", "contains"),
        ("{}/out.zarr", "{}/out.zarr/outward", "contains"),
        ("{}/out.zarr", "zip://y.csv::{}/out.zarr/chunk", "contains"),
        ("{}/new.zarr", "{}/new.zarr.partial/y.csv", "contains"),
        ("{}/link/inner.zarr", "{}/out.zarr", "is inside"),
    ],
)
def test_the_output_must_be_apart_from_the_inputs(out, tmp_path, output, source, relation):
    write(out, "old")
    (tmp_path / "link").symlink_to(out)
    (tmp_path / "y.csv").touch()
    (out / "outward").symlink_to(tmp_path / "y.csv")
    with pytest.raises(InputError, match=f"{relation} the input"):
        write(output.format(tmp_path), "new", inputs=[source.format(tmp_path)], overwrite=True)
    assert content_of(out) == "old"


def test_unusable_outputs_are_named(tmp_path):
    with pytest.raises(InputError, match=r"write http://127\.0\.0\.1/out\.zarr: a web server"):
        write("http://key:secret@127.0.0.1/out.zarr", "new")
    with pytest.raises(InputError, match="needs a name"):
        write("", "new")
    (tmp_path / "file").touch()
    with pytest.raises(InputError, match="cannot write"):
        write(tmp_path / "file" / "out.zarr", "new")


def test_a_second_run_is_kept_out_and_harms_nothing(out):
    with WorkArea(out, kind="result") as area:
        make_store(area.store, "first")
        with pytest.raises(InputError, match="another run is writing"):
            write(out, "second", overwrite=True)
        area.publish()
    assert content_of(out) == "first"


def test_a_file_system_without_locks_gets_a_warning(out, monkeypatch):
    def no_locks(*_):
        raise OSError(errno.ENOSYS, "Function not implemented")

    monkeypatch.setattr(fcntl, "flock", no_locks)
    with pytest.warns(RuntimeWarning, match="no file locks"):
        write(out, "new")
    assert content_of(out) == "new"


def test_a_failure_without_checkpoints_leaves_nothing(out):
    with pytest.raises(KeyboardInterrupt), WorkArea(out, kind="result"):
        raise KeyboardInterrupt
    assert os.listdir(out.parent) == []


@pytest.mark.parametrize(("resume", "expected"), [(True, "saved"), (False, "fresh")])
def test_checkpoints_outlive_a_failure_for_resume_alone(out, resume, expected):
    with pytest.raises(KeyboardInterrupt):
        fail_after_a_stage(out, KeyboardInterrupt())
    assert not list(out.parent.rglob("zarr.json"))
    write(out, "fresh", resume=resume)
    assert content_of(out) == expected
    assert os.listdir(out.parent) == [out.name]


def test_a_full_disk_is_named_and_the_earlier_result_stays(out):
    write(out, "old")
    with pytest.raises(RunError, match=r"no space left on device; make room and add --resume"):
        fail_after_a_stage(out, OSError(errno.ENOSPC, "full"), overwrite=True)
    assert content_of(out) == "old"


def test_a_failed_rename_puts_the_earlier_result_back(out, monkeypatch):
    write(out, "old")
    monkeypatch.setattr(local_site, "_exchange", lambda *_: False)
    with pytest.raises(FileNotFoundError), WorkArea(out, kind="result", overwrite=True) as area:
        area.publish()
    assert content_of(out) == "old"


# A run that SIGKILL ends just before its n-th call on the file system.
DOOMED = """
import itertools, os, signal, sys
from mabs_dask.io.stores import local_site, workarea

output, moment, mode = sys.argv[1], int(sys.argv[2]), sys.argv[3]
if mode == "rename twice":
    local_site._exchange = lambda *_: False
calls = itertools.count()

def hook(event, arguments):
    if event in ("open", "os.rename", "os.remove", "os.rmdir") and next(calls) == moment:
        os.kill(os.getpid(), signal.SIGKILL)

sys.addaudithook(hook)
with workarea.WorkArea(output, kind="result", overwrite=mode != "first") as area:
    area.store.mkdir()
    (area.store / "chunk").write_text(area.checkpoints({}).stage("only", lambda: "new"))
    (area.store / "zarr.json").write_text('{"attributes": {"mabs_kind": "result"}}')
    area.publish()
"""


@pytest.mark.parametrize("mode", ["first", "swap", "rename twice"])
@pytest.mark.slow
def test_a_kill_at_any_moment_leaves_a_whole_result_and_can_be_resumed(tmp_path, mode):
    for moment in itertools.count():
        out = tmp_path / str(moment) / "out.zarr"
        if mode != "first":
            write(out, "old")
        status = subprocess.run([sys.executable, "-c", DOOMED, out, str(moment), mode]).returncode
        if status == 0:
            break
        assert status == -9
        assert {content_of(found.parent) for found in out.parent.rglob("zarr.json")} <= {
            "old",
            "new",
        }
        if mode != "first" and not out.exists():
            assert content_of(out.with_name("out.zarr.partial") / "previous") == "old"
        # Once its checkpoints have gone, a run is over, and its result is like any other.
        finished = out.exists() and not list(out.parent.glob("*.partial/checkpoints"))
        write(out, "new", resume=True, overwrite=mode != "first" or finished)
        assert content_of(out) == "new"
        assert os.listdir(out.parent) == [out.name]
    assert moment > 15
