"""Signals during the search, which spends most of its time in machine code."""

import os
import signal
import subprocess
import threading
import time

import pytest

import mabs_dask as mabs
from tests.faults.helpers import MABS

# Many components whose centres overlap: the search is far longer than any delay below.
HARD = {"n_components": 10, "alphabet": "binary"}
DELAYS = [0.2, 0.23, 0.29, 0.31, 0.37]


@pytest.fixture(scope="module")
def hard(tmp_path_factory):
    path = tmp_path_factory.mktemp("interrupts") / "y.zarr"
    mabs.simulate(4000, 24, sigma=0.2, output=path, **HARD)
    return path


def test_ctrl_c_in_python_is_a_keyboard_interrupt(hard):
    def progress(stage, done, total):
        if stage == "search" and done:
            time.sleep(180)
        elif stage == "search":
            threading.Timer(delay, os.kill, (os.getpid(), signal.SIGINT)).start()

    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        for delay in DELAYS:  # noqa: B007
            with pytest.raises(KeyboardInterrupt):
                mabs.fit(hard, progress=progress, **HARD)
    finally:
        signal.signal(signal.SIGINT, before)


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_the_command_says_only_that_it_was_interrupted(hard, tmp_path, number):
    output = tmp_path / "out.zarr"
    with subprocess.Popen(
        [*MABS, "fit", hard, "-o", output, "--alphabet", "binary", "-m", "10"],
        stderr=subprocess.PIPE,
        text=True,
        # A shell's background jobs inherit an ignored Ctrl-C.
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as run:
        assert any("search" in line for line in run.stderr)
        time.sleep(1)
        run.send_signal(number)
        said = [line.strip() for line in run.stderr if "] search" not in line]
        assert list(filter(None, said)) == ["error: interrupted"]
    assert run.returncode == 1
    assert not output.exists()
