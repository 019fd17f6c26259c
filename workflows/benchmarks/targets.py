"""The jobs that have a target, each as a ratio to a yardstick that is measured in turn with it."""

import compileall
import os
import shutil
import tempfile
from functools import partial
from pathlib import Path

import convert_vcf
import counts
import dask.array as da
import measuring
import numpy as np

import mabs_dask as mabs

SAMPLES, WINDOW = 48, 1000


def _target(ratio: float) -> None:
    """Begins the line that a job's figures end."""
    print(f"{ratio:6g}  ", end="", flush=True)


def _as_array(path: Path) -> None:
    result = mabs.fit(da.from_zarr(path, component="y"), alphabet="binary")
    result.to_zarr(path.with_name("lazy.zarr"), mode="w")


def standard(folder: Path, rows: int, repeats: int) -> None:
    path = measuring.store(folder, rows)
    jobs = (partial(job, path) for job in (measuring.plain_sum, measuring.fit, _as_array))
    yardstick, *times = measuring.in_turn(repeats, *jobs)
    titles = {"result.zarr": ("the standard store", 2.5), "lazy.zarr": ("as a Dask array", 3.3)}
    for (name, (title, target)), taken in zip(titles.items(), times, strict=True):
        result = mabs.open_result(folder / name)
        _target(target)
        print(
            f"{title}: {taken:.2f} s = {taken / yardstick:.2f} × sum; {result.attrs['passes']} "
            f"passes; error of ω {measuring.error(path, result['weights']):.2g}"
        )


def conversion(folder: Path, rows: int, repeats: int) -> None:
    costs = convert_vcf.compare(folder, rows // 10, SAMPLES, repeats)
    for name, target in convert_vcf.TARGETS.items():
        taken = costs[name].seconds
        _target(target)
        print(f"{name}: {taken:.2f} s = {taken / costs['bcftools query'].seconds:.2f} × bcftools")


def windows(folder: Path, rows: int, repeats: int) -> None:
    """Whole commands, on the store that the VCF of `conversion` gives."""
    vcf = convert_vcf.strains_vcf(folder, rows // 10, SAMPLES)
    if not (path := vcf.with_name(vcf.name.replace(".vcf.gz", ".zarr"))).exists():
        mabs.convert(vcf, path)
    fit = partial(measuring.command, "fit", path, "--alphabet", "binary", "-m", "4", "--overwrite")
    plain, taken = measuring.in_turn(
        repeats,
        partial(fit, "-o", folder / "result.zarr"),
        partial(fit, "-o", folder / "windows.zarr", "--window", f"{WINDOW}variants"),
    )
    whole, parts = (mabs.open_result(folder / f"{x}.zarr").weights for x in ("result", "windows"))
    gap = np.sqrt(np.mean([mabs.match(whole, weights).rmse ** 2 for weights in parts.values]))
    _target(2.5)
    print(
        f"{len(parts)} windows: {taken:.2f} s = {taken / plain:.2f} × the plain fit's "
        f"{plain:.2f} s; their ω is {gap:.2g} from its"
    )


def first_run(folder: Path, rows: int, repeats: int) -> None:
    """Of a copy of the package, so that no cache of this machine is found."""
    table = Path(os.environ["MABS_TEST_DATA"], "breast_cancer/vaf.csv").resolve()
    words = ["fit", table, "--alphabet", "heterozygous", "-m", "2", "-o", "out.zarr", "--overwrite"]
    with tempfile.TemporaryDirectory(dir=folder) as place:
        copy, cache = Path(place, "mabs_dask"), Path(place, "cache")
        shutil.copytree(mabs.__path__[0], copy, ignore=shutil.ignore_patterns("__pycache__"))
        compileall.compile_dir(copy, quiet=1)
        caches = dict.fromkeys(("NUMBA_CACHE_DIR", "XDG_CACHE_HOME", "TMPDIR"), str(cache))
        for title, flags in {"": [], " with depths": ["--depth", table.with_stem("depth")]}.items():
            fit = partial(measuring.command, *words, *flags, cwd=place, env=os.environ | caches)
            times = []
            for _ in range(repeats):
                shutil.rmtree(cache, ignore_errors=True)
                cache.mkdir()
                times.append([measuring.seconds(fit)[0] for _ in ("empty", "warm")])
            empty, warm = np.median(times, axis=0)
            _target(5)
            print(f"a first run{title}: {empty:.1f} s = {empty / warm:.2f} × the next {warm:.2f} s")


def run(folder: Path, rows: int, repeats: int) -> None:
    print("target  job")
    _target(4)
    counts.strains(folder, rows // 2, repeats)
    standard(folder, rows, repeats)
    if shutil.which("bcftools") and shutil.which("bgzip"):
        conversion(folder, rows, repeats)
        windows(folder, rows, repeats)
    else:
        print("conversion and windows need bcftools and bgzip")
    if public := os.environ.get("MABS_TEST_DATA"):
        _target(4)
        counts.commands(folder, Path(public), repeats)
        first_run(folder, rows, repeats)
    else:
        print("the small commands need MABS_TEST_DATA to name the folder of public data")
