import os
from dataclasses import dataclass

import fsspec
import numpy as np
import pytest

from mabs_dask import InputError
from mabs_dask.io.stores import checkpoint
from mabs_dask.io.stores.checkpoint import Checkpoints, fingerprint_files

IDENTITY = {"seed": 0, "alphabet": (0, 0.5), "data": "a" * 64}


@dataclass(frozen=True)
class Sums:
    values: np.ndarray


def never():
    raise AssertionError("a saved stage was computed again")


@pytest.fixture
def folder(tmp_path):
    Checkpoints(tmp_path / "saved", IDENTITY).stage("em/1", lambda: Sums(np.arange(3.0)))
    return tmp_path / "saved"


def test_a_stage_is_computed_once(folder):
    again = Checkpoints(folder, IDENTITY)
    assert again.stage("em/1", never).values.tolist() == [0, 1, 2]
    assert again.stage("em/2", lambda: None) is None
    assert again.stage("em/2", never) is None


def test_numpy_values_and_key_order_make_no_difference(folder):
    same = {"data": "a" * 64, "alphabet": [0, np.float32(0.5)], "seed": np.int64(0)}
    Checkpoints(folder, same).stage("em/1", never)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"seed": 1}, "seed was 0 and is now 1"),
        ({"data": "b" * 64}, "data has changed"),
        ({"bias": True}, "bias was null and is now true"),
    ],
)
def test_another_identity_is_refused_by_name(folder, change, message):
    with pytest.raises(InputError, match=f"cannot resume: {message};"):
        Checkpoints(folder, IDENTITY | change)
    Checkpoints(folder, IDENTITY).stage("em/1", never)


def test_another_package_version_is_refused(folder, monkeypatch):
    monkeypatch.setattr(checkpoint, "__version__", "99")
    with pytest.raises(InputError, match="package_version"):
        Checkpoints(folder, IDENTITY)


@pytest.mark.parametrize("keep", [0, 10, -1])
def test_a_damaged_stage_is_computed_again(folder, keep):
    (path,) = folder.glob("*.stage")
    path.write_bytes(path.read_bytes()[:keep])
    assert Checkpoints(folder, IDENTITY).stage("em/1", lambda: "new") == "new"


def test_stages_without_their_identity_are_refused(folder):
    (folder / "identity.json").write_text("{")
    with pytest.raises(InputError, match="damaged"):
        Checkpoints(folder, IDENTITY)


def test_checkpoints_are_private(folder):
    assert all(path.stat().st_mode & 0o077 == 0 for path in [folder, *folder.iterdir()])


@pytest.mark.parametrize("pattern", ["saved", "saved/*.stage"])
def test_what_others_could_write_is_not_loaded(folder, pattern):
    next(folder.parent.glob(pattern)).chmod(0o770)
    with pytest.raises(InputError, match="not yours alone"):
        Checkpoints(folder, IDENTITY).stage("em/1", never)


def test_another_users_checkpoints_are_not_loaded(folder, monkeypatch):
    monkeypatch.setattr(os, "geteuid", lambda: folder.stat().st_uid + 1)
    with pytest.raises(InputError, match="not yours alone"):
        Checkpoints(folder, IDENTITY)


def test_the_fingerprint_follows_every_chunk_of_a_store(tmp_path):
    store = tmp_path / "y.zarr"
    (store / "c").mkdir(parents=True)
    chunk = store / "c" / "0"
    chunk.write_bytes(b"1")
    (store / "loop").symlink_to(store)
    (tmp_path / "link").symlink_to(store)
    seen = [fingerprint_files([str(store)])]
    assert fingerprint_files([str(tmp_path / "link")]) == seen[0]
    for change in (
        lambda: os.utime(chunk, (5, 5)),
        lambda: (chunk.write_bytes(b"12"), os.utime(chunk, (5, 5))),
        lambda: chunk.rename(chunk.with_name("1")),
    ):
        change()
        seen.append(fingerprint_files([str(store)]))
    assert len(set(seen)) == 4


def test_the_fingerprint_follows_a_remote_store(tmp_path):
    memory, url = fsspec.filesystem("memory"), f"memory://{tmp_path.name}/y.zarr"
    memory.pipe(f"{url}/c/0", b"1")
    before = fingerprint_files([url])
    assert fingerprint_files([url]) == before
    memory.pipe(f"{url}/c/0", b"12")
    assert fingerprint_files([url]) != before
    memory.rm(url, recursive=True)
