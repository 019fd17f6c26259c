"""The paper's experiments and the benchmarks run, at a small size."""

import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest

pytestmark = pytest.mark.slow


def test_the_error_falls_with_n(run, tmp_path):
    settings = ["--trials", 1, "--rows", 500, 8000, "--samples", 100, "--sigmas", 0.5]
    run("paper/error_rates.py", tmp_path, *settings)
    errors = pd.read_csv(tmp_path / "error_rates.csv").groupby(["method", "n"])["error"].mean()
    assert all(8 < errors[method, 500] / errors[method, 8000] < 32 for method in ("em", "combimin"))
    assert len(list(tmp_path.glob("*.png"))) == 2


def test_the_asb_maps_are_drawn(run, tmp_path):
    run("paper/asb_maps.py", tmp_path, "--points", 9)
    assert (tmp_path / "asb_maps.png").stat().st_size > 10_000


def test_the_step_benchmark_prints_ratios(tmp_path):
    script = Path(__file__).parents[2] / "workflows/benchmarks/run.py"
    command = [sys.executable, script, tmp_path, "step", "--rows", "100000", "--repeats", "1"]
    assert subprocess.check_output(command, text=True).count("× sum") == 3
