"""What the benchmarks share: simulated stores, the yardstick, and running a job by itself."""

import multiprocessing
import resource
import subprocess
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import dask.array as da
import numpy as np
import psutil
import xarray as xr

import mabs_dask as mabs

STANDARD = {"n_components": 4, "alphabet": "binary", "sigma": 0.3}


def store(folder: Path, rows: int, samples: int = 64, **changes) -> Path:
    """The path of a simulated store, which is made on first use."""
    settings = {key: value for key, value in (STANDARD | changes).items() if value is not None}
    path = folder / f"{rows}x{samples}-{'-'.join(f'{k}={v}' for k, v in settings.items())}.zarr"
    if not path.exists():
        mabs.simulate(rows, samples, output=path, **settings)
    return path


def plain_sum(path: Path) -> None:
    """One read pass: a `dask.array` sum over each of the store's matrices."""
    for name in ("y", "depth"):
        if (path / name).exists():
            da.from_zarr(path, component=name).sum().compute()


def fit(path: Path, **settings) -> xr.Dataset:
    """The default fit, with its result written."""
    output = path.with_name("result.zarr")
    return mabs.fit(path, alphabet="binary", output=output, overwrite=True, **settings)


def command(*words, **settings) -> None:
    """A whole `mabs` command, imports included."""
    words = [sys.executable, "-m", "mabs_dask", *words]
    subprocess.run(words, check=True, capture_output=True, **settings)


def seconds(job, *arguments, **settings):
    start = time.perf_counter()
    value = job(*arguments, **settings)
    return time.perf_counter() - start, value


def in_turn(repeats: int, *jobs) -> list[float]:
    """The median time of each job after a warm-up. They take turns, so that a change in the
    machine's load falls on all alike."""
    times = [[seconds(job)[0] for job in jobs] for _ in range(repeats + 1)]
    return np.median(times[1:], axis=0).tolist()


def error(path: Path, weights) -> float:
    truth = mabs.read(path)["true_weights"]
    return mabs.match(truth, weights).rmse if truth.shape == weights.shape else np.nan


def peak_megabytes() -> float:
    """This process's largest resident size. On Linux `ru_maxrss` would include its parent's."""
    if sys.platform == "linux":
        status = Path("/proc/self/status").read_text()
        return int(status.split("VmHWM:")[1].split()[0]) * 1024 / 1e6
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6


def bytes_read() -> float:
    counters = getattr(psutil.Process(), "io_counters", lambda: None)()
    return getattr(counters, "read_chars", np.nan)


def bytes_stored(path: Path) -> int:
    return sum(file.stat().st_size for file in path.rglob("*") if file.is_file())


def alone(job, *arguments):
    """Run a job in a new process, so that its peak memory is its own."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(job, *arguments).result()


def workers(count: int, **settings):
    return mabs.open_cluster(
        {"type": "local", "n_workers": count, "threads_per_worker": 1} | settings
    )
