"""The speed of fits of read counts, with m chosen, as ratios within one run.

    python workflows/benchmarks/counts.py FOLDER [--rows N] [--data PUBLIC]

A store of five related strains is simulated into FOLDER and kept: 0.5 GB at the default size. With
the folder of public data, two whole commands are compared too.
"""

import argparse
import os
import subprocess
import sys
import warnings
from functools import partial
from pathlib import Path

import dask.array as da
import measuring
import numpy as np
import xarray as xr

import mabs_dask as mabs

sys.path.append(str(Path(__file__).parents[2]))
from workflows.scenarios.field import related_strains, sequence

ROWS, SAMPLES, STRAINS = 4_000_000, 32, 5
DEPTH, ERROR, OVERDISPERSION = 30, 0.005, 0.005
# As in `field.metagenomes`: a sample holds about two of the strains.
PER_SAMPLE = 2.0
BLOCK_ROWS = 250_000


def _sequenced(weights, sources, block_id):
    rng = np.random.default_rng([1, block_id[0]])
    return np.hstack(sequence(rng, sources @ weights, DEPTH, ERROR, OVERDISPERSION), dtype="i4")


def store(folder: Path, rows: int) -> Path:
    """The path of the store of counts, which is made on first use."""
    path = folder / f"{rows}x{SAMPLES}-strains.zarr"
    if path.exists():
        return path
    rng = np.random.default_rng(0)
    weights = rng.dirichlet(np.full(STRAINS, PER_SAMPLE / STRAINS), SAMPLES).T
    sources = da.from_array(related_strains(rng, rows, STRAINS), (BLOCK_ROWS, -1))
    chunks, meta = (sources.chunks[0], 2 * SAMPLES), np.empty((0, 0), "i4")
    counts = da.map_blocks(_sequenced, weights, sources, chunks=chunks, meta=meta)
    alt, depth, dims = counts[:, :SAMPLES], counts[:, SAMPLES:], ("variants", "samples")
    y = da.where(depth > 0, alt / da.maximum(depth, 1), np.nan).astype("f4")
    variables = {"y": (dims, y), "depth": (dims, depth)}
    variables["true_weights"] = ("components", "samples"), weights
    xr.Dataset(variables).to_zarr(unfinished := path.with_suffix(".part"), mode="w")
    return unfinished.rename(path)


def strains(folder: Path, rows: int, repeats: int) -> None:
    path = store(folder, rows)
    jobs = partial(measuring.plain_sum, path), partial(measuring.fit, path)
    yardstick, taken = measuring.in_turn(repeats, *jobs)
    result, truth = mabs.open_result(path.with_name("result.zarr")), xr.open_zarr(path)
    m = result.sizes["components"]
    error = mabs.match(truth["true_weights"], result["weights"]).rmse if m == STRAINS else np.nan
    print(
        f"counts, {rows:,} × {SAMPLES}: {taken:.2f} s = {taken / yardstick:.2f} × sum; m = {m}; "
        f"{result.attrs['passes']} passes; error of ω {error:.2g}",
        flush=True,
    )


def commands(folder: Path, public: Path, repeats: int) -> None:
    """Whole commands, imports included."""

    def command(file, *flags):
        output = ["-o", folder / "result.zarr", "--overwrite"]
        words = [sys.executable, "-m", "mabs_dask", "fit", public / file, *flags, *output]
        return partial(subprocess.run, words, check=True, capture_output=True)

    small, malaria = measuring.in_turn(
        repeats,
        command("breast_cancer/vaf.csv", "--alphabet", "heterozygous", "-m", "2"),
        command(
            "malaria_mixture/four_mixtures.vcf.gz", "--alphabet", "binary", "--constraint=simplex"
        ),
    )
    result = mabs.open_result(folder / "result.zarr")
    print(
        f"four malaria mixtures: {malaria:.2f} s = {malaria / small:.2f} × the {small:.2f} s of "
        f"the breast cancer; m = {result.sizes['components']}; "
        f"{len(result.attrs['warnings'])} warnings",
        flush=True,
    )


def run(folder: Path, rows: int, repeats: int) -> None:
    """A part of `run.py`, whose `rows` are the standard store's. `MABS_TEST_DATA` names the folder
    of public data."""
    strains(folder, rows // 2, repeats)
    if public := os.environ.get("MABS_TEST_DATA"):
        commands(folder, Path(public), repeats)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("folder", type=Path)
    parser.add_argument("--rows", type=int, default=ROWS, help="0 leaves the store out")
    parser.add_argument("--data", type=Path, default=os.environ.get("MABS_TEST_DATA"))
    parser.add_argument("--repeats", type=int, default=3)
    options = parser.parse_args()
    options.folder.mkdir(parents=True, exist_ok=True)
    warnings.filterwarnings("ignore", "Consolidated metadata")
    if options.rows:
        strains(options.folder.resolve(), options.rows, options.repeats)
    if options.data:
        commands(options.folder.resolve(), options.data, options.repeats)
