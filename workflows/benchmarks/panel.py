"""Error, CPU time and peak memory of a fit to a panel, beside Freyja's objective.

    python -m workflows.benchmarks.panel BARCODES [--seeds N] [--samples M ...]

BARCODES is Freyja's table, with lineages in rows. Each scenario is fitted one sample at a time.
Then many are fitted by one command from iVar's files, reading and writing included.
"""

import argparse
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import psutil

import mabs_dask as mabs
from workflows.scenarios import panels


def timed(job, *arguments, **settings):
    start = time.process_time()
    return job(*arguments, **settings), time.process_time() - start


def compare(panel, seeds):
    """The time of a sample is what it adds to a fit of one, which has to read the panel too."""
    settings = {"known": panel, "alphabet": "binary", "constraint": "simplex"}
    print("scenario  error  objective's  ratio  CPU s  objective's  warnings")
    for name in panels.SCENARIOS:
        cases = [panels.make(name, seed, panel) for seed in range(seeds)]
        mabs.fit(first := panels.dataset(cases[:1], panel), **settings)
        alone = timed(mabs.fit, first, **settings)[1]
        result, cpu = timed(mabs.fit, panels.dataset([*cases, cases[0]], panel), **settings)
        ours = [panels.shares_of(result, panel, j) for j in range(seeds)]
        theirs, times = zip(*(timed(panels.least_deviations, x, panel) for x in cases), strict=True)
        error, rival = (
            np.mean([panels.score(case, x, panel) for case, x in zip(cases, answers, strict=True)])
            for answers in (ours, theirs)
        )
        print(
            f"{name:8}  {error:5.2f}  {rival:11.2f}  {error / rival:5.2f}  "
            f"{(cpu - alone) / seeds:5.2f}  {np.mean(times):11.2f}  {len(result.warnings):8}",
            flush=True,
        )


def scale(path, panel, counts, folder):
    # Drawing a sample takes longer than fitting it, so a few dozen are written again and again.
    cases = [panels.make("rich", seed, panel) for seed in range(min(max(counts), 50))]
    for j in range(max(counts)):
        panels.write_ivar(cases[j % len(cases)], panel, folder / f"s{j}")
    print("samples  CPU s  seconds  peak MB")
    for count in counts:
        words = [sys.executable, "-m", "mabs_dask", "fit", *(f"s{j}.tsv" for j in range(count))]
        words += [f"--depth=s{j}.depth" for j in range(count)]
        words += [f"--known={path}", "--alphabet=binary", "--constraint=simplex", "--quiet"]
        start = time.perf_counter()
        fit = psutil.Popen([*words, f"-o{count}.zarr"], cwd=folder, stdout=subprocess.DEVNULL)
        cpu = peak = 0.0
        while fit.poll() is None:  # `ru_maxrss` would include this process's
            cpu, peak = sum(fit.cpu_times()[:2]), max(peak, fit.memory_info().rss / 1e6)
            time.sleep(0.1)
        if fit.returncode:
            sys.exit("the fit failed")
        print(f"{count:7}  {cpu:5.0f}  {time.perf_counter() - start:7.0f}  {peak:7.0f}", flush=True)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("barcodes", type=Path)
    parser.add_argument("--seeds", type=int, default=10)
    parser.add_argument("--samples", type=int, nargs="*", default=[50, 500])
    options = parser.parse_args()
    panel = panels.read_panel(options.barcodes)
    if options.seeds:
        compare(panel, options.seeds)
    if options.samples:
        with tempfile.TemporaryDirectory() as folder:
            scale(options.barcodes.resolve(), panel, options.samples, Path(folder))


if __name__ == "__main__":
    main()
