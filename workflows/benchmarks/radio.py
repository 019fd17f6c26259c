"""A long recording of four QPSK streams at 16 antennas, against a sum of its store."""

from functools import partial
from pathlib import Path

import measuring
import numpy as np
import zarr

import mabs_dask as mabs

ANTENNAS, STREAMS, NOISE, CHUNK = 16, 4, 0.25, 125_000
CHANNEL = np.random.default_rng(0).normal(0, 0.5**0.5, (STREAMS, 2 * ANTENNAS)).view(complex)


def recording(folder: Path, rows: int) -> Path:
    if not (path := folder / f"radio-{rows}.zarr").exists():
        rng, shape = np.random.default_rng(1), (rows, ANTENNAS)
        unfinished = zarr.open_group(path.with_suffix(".part"), mode="w")
        y = unfinished.create_array("y", shape=shape, chunks=(CHUNK, ANTENNAS), dtype="complex64")
        for start in range(0, rows, CHUNK):
            n = min(CHUNK, rows - start)
            symbols = rng.choice([-(0.5**0.5), 0.5**0.5], (n, 2 * STREAMS)).view(complex)
            noise = rng.normal(0, NOISE, (n, 2 * ANTENNAS)).view(complex)
            y[start : start + n] = symbols @ CHANNEL + noise
        path.with_suffix(".part").rename(path)
    return path


def fit(path: Path):
    output = path.with_name("result.zarr")
    return mabs.fit(path, alphabet="qpsk", constraint="none", output=output, overwrite=True)


def peak(path: Path) -> float:
    fit(path)
    return measuring.peak_megabytes()


def run(folder: Path, rows: int, repeats: int) -> None:
    """Half as many rows as the standard store has; and for the memory, as many too."""
    path = recording(folder, rows // 2)
    jobs = (partial(job, path) for job in (measuring.plain_sum, fit))
    yardstick, taken = measuring.in_turn(repeats, *jobs)
    result = mabs.open_result(folder / "result.zarr")
    error = mabs.match(CHANNEL, result["weights"], alphabet="qpsk").rmse
    print(
        f"{rows // 2:,} × {ANTENNAS}: {taken:.2f} s = {taken / yardstick:.2f} × sum, with a target "
        f"of 4; {result.attrs['passes']} passes; error of the gains {error:.2g}"
    )
    for size in (rows // 2, rows):
        print(f"{size:,} rows: a peak of {measuring.alone(peak, recording(folder, size)):,.0f} MB")
