"""Other shapes of data, more rows, more workers, and small jobs."""

from contextlib import suppress
from functools import partial

import dask
import measuring
import numpy as np
import zarr

import mabs_dask as mabs


def shapes(folder, rows, repeats):
    """Each store has as many cells as the standard one."""
    cases = {
        "counts with depth and gaps": (rows, 64, {"sigma": None, "mean_depth": 60, "missing": 0.1}),
        "M = 12": (rows * 64 // 12, 12, {"sigma": 0.1}),
        "M = 1,000": (rows * 64 // 1000, 1000, {}),
        "K = 4,096": (rows, 64, {"n_components": 12, "sigma": 0.03}),
    }
    for title, (height, width, changes) in cases.items():
        path = measuring.store(folder, height, width, **changes)
        jobs = partial(measuring.plain_sum, path), partial(measuring.fit, path)
        yardstick, taken = measuring.in_turn(repeats, *jobs)
        result = mabs.open_result(path.with_name("result.zarr"))
        print(
            f"{title:28}{taken:6.2f} s = {taken / yardstick:.2f} × sum; {result.attrs['passes']} "
            f"passes; error of ω {measuring.error(path, result['weights']):.2g}",
            flush=True,
        )


def scaling(folder, rows, repeats):
    path, tenth = measuring.store(folder, rows), measuring.store(folder, rows // 10)
    job = partial(measuring.fit, path)
    small, threaded = measuring.in_turn(repeats, partial(measuring.fit, tenth), job)
    print(f"ten times the rows: {threaded:.2f} s against {small:.2f} s = {threaded / small:.1f} ×")

    def on_one_thread():
        with dask.config.set(num_workers=1):
            job()

    one, two = measuring.in_turn(repeats, on_one_thread, job)
    print(f"threads: one {one:.2f} s, all {two:.2f} s = {one / two:.2f} × as fast", flush=True)

    def sum_on_one_thread():
        with dask.config.set(num_workers=1):
            measuring.plain_sum(path)

    one, two = measuring.in_turn(repeats, sum_on_one_thread, partial(measuring.plain_sum, path))
    print(
        f"the plain sum: one {one:.2f} s, all {two:.2f} s = {one / two:.2f} × as fast", flush=True
    )
    times = []
    for count in (1, 2):
        with measuring.workers(count):
            times += measuring.in_turn(repeats, job)
    one, two = times
    threaded = measuring.in_turn(repeats, job)[0]
    print(f"workers: one {one:.2f} s, two {two:.2f} s = {one / two:.2f} × as fast")
    print(f"two workers take {two / threaded:.2f} × the threaded {threaded:.2f} s")


def graph(folder, rows, repeats):
    """From the call to the first finished block, on a store whose chunks are not written."""
    path = folder / "unwritten.zarr"
    zarr.create_array(path, shape=(10**9, 64), chunks=(125_000, 64), dtype="f4", overwrite=True)

    class Started(Exception):
        pass

    def watch(stage, done, total):
        if done:
            raise Started

    def start():
        with suppress(Started):
            mabs.fit(path, alphabet="binary", progress=watch)

    print(f"10⁹ × 64: first block done after {measuring.in_turn(repeats, start)[0]:.2f} s")


def commands(folder, rows, repeats):
    """Whole commands, imports included. The small table is as large as the paper's example."""
    table = folder / "small.csv"
    small = mabs.simulate(17, 13, n_components=3, alphabet=(0, 0.5), mean_depth=100)
    np.savetxt(table, small["y"], "%.4f", ",", header=",".join(small.samples.values), comments="")
    output = ["-o", folder / "result.zarr", "--overwrite"]
    for title, arguments in {
        "mabs --help": ["--help"],
        "mabs fit, 17 × 13": ["fit", table, "--alphabet", "0,0.5", *output],
        f"mabs fit, {rows:,} × 64": [
            "fit",
            measuring.store(folder, rows),
            "--alphabet",
            "binary",
            *output,
        ],
    }.items():
        job = partial(measuring.command, *arguments)
        print(f"{title:28}{measuring.in_turn(repeats, job)[0]:6.2f} s", flush=True)
