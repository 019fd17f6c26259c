import os
import signal
import subprocess
import sys
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import xarray as xr
from distributed import WorkerPlugin

import mabs_dask as mabs
from mabs_dask.cli._running import running
from mabs_dask.io.stores.store import write_dataset

# The small sample makes every stage read the whole matrix.
SETTINGS = {"alphabet": "binary", "n_components": 2, "sample_rows": 1000}
FLAGS = ["--alphabet", "binary", "-m", "2", "--sample-rows", "1000"]
VARIANTS = {
    "em": SETTINGS,
    "bootstrap": SETTINGS | {"bootstrap": 4},
    "combimin": SETTINGS | {"method": "combimin"},
    "windows": SETTINGS | {"window": "300000variants"},
}
MABS = [sys.executable, "-m", "mabs_dask"]
INTERRUPTED = 130  # the status of a `doomed_fit` that unwound


@dataclass(frozen=True)
class Reference:
    path: Path
    result: xr.Dataset
    stages: list[str]


def make_input(path):
    """A store of three blocks, with labels for the last stage to copy."""
    data = mabs.simulate(1_100_000, 6, n_components=2, alphabet="binary", sigma=0.1)
    position = xr.DataArray(np.arange(1, 1_100_001), dims="variants")
    write_dataset(
        data.assign_coords(position=position.chunk(variants=data.chunks["variants"])), path
    )
    return path


def assert_same(path, reference):
    """The store at `path` equals the reference to the last bit, and its work area has gone."""
    xr.testing.assert_identical(mabs.open_result(path).load(), reference.result)
    assert not Path(f"{path}.partial").exists()


def contents(store):
    files = [path for path in store.rglob("*") if path.is_file()]
    return {path.relative_to(store): path.read_bytes() for path in files}


def doomed_fit(data, output, settings, fatal, number):
    """A fit that sends its process a signal as soon as the stage `fatal` has got anywhere."""
    once = iter([True])

    def progress(stage, done, total):
        if stage == fatal and done and next(once, False):
            os.kill(os.getpid(), number)

    try:
        with running(None, None):
            mabs.fit(data, output=output, progress=progress, resume=True, **settings)
    except KeyboardInterrupt:
        sys.exit(INTERRUPTED)


def saboteur(trigger, command=None):
    """A plugin with which the first worker to finish a task while `trigger` exists takes that
    file and dies, by SIGKILL or by the shell's `command`, before it can report the task."""

    # Defined here so that it travels by value, to workers that cannot import the tests.
    class Saboteur(WorkerPlugin):
        def transition(self, key, start, finish, **_):
            if (start, finish) != ("executing", "memory"):
                return
            try:
                trigger.unlink()
            except FileNotFoundError:
                return
            if command:
                subprocess.run(f"{command}; sleep 600", shell=True)
            os.kill(os.getpid(), signal.SIGKILL)

    return Saboteur()


def arming(trigger, stages, struck):
    """A progress callback that sets the trigger in `stages`, and notes where a worker took it."""

    def progress(stage, done, total):
        if stage in stages and done == 0:
            trigger.touch()
        elif stage in stages and done == total and not trigger.exists():
            struck.append(stage)

    return progress
