"""Speed and peak memory of `mabs convert` on a large sync file.

    python workflows/benchmarks/convert_sync.py [--sites N] [--samples M] [--folder DIR]

Memory is compared with the same command on a tenth of the sites, and speed with
`pandas.read_csv` plus `str.split` on the same file. That peer only splits the text: it makes no
numbers, picks no alleles and writes nothing. The default file takes 1.9 GB of disk.
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import NamedTuple

import numpy as np

PANDAS = """
import sys, pandas
for chunk in pandas.read_csv(sys.argv[1], sep="\\t", header=None, chunksize=100_000):
    for sample in chunk.columns[3:]:
        chunk[sample].str.split(":", expand=True)
"""
SITES_PER_CONTIG = 20_000


class Cost(NamedTuple):
    seconds: float
    cpu_seconds: float
    peak_mb: float


def write_sync(path: Path, sites: int, samples: int) -> None:
    """Polymorphic sites at a depth of about 60. Every contig has the same random counts."""
    rng = np.random.default_rng(0)
    lines = []
    for position in range(1, min(sites, SITES_PER_CONTIG) + 1):
        ref, alt = rng.permutation(4)[:2]
        depth = rng.poisson(60, samples)
        counts = np.zeros((samples, 6), int)
        counts[:, alt] = rng.binomial(depth, rng.uniform(0.05, 0.95))
        counts[:, ref] = depth - counts[:, alt]
        cells = "\t".join(":".join(map(str, cell)) for cell in counts.tolist())
        lines.append(f"\t{position * 50}\t{'ATCG'[ref]}\t{cells}\n")
    with path.open("w") as file:
        for contig, start in enumerate(range(0, sites, SITES_PER_CONTIG)):
            file.writelines(f"chr{contig}{line}" for line in lines[: sites - start])


def measure(*command: str | Path) -> Cost:
    """Run a command in a process of its own."""
    start = time.perf_counter()
    with subprocess.Popen(command, stdout=subprocess.DEVNULL) as process:
        _, status, usage = os.wait4(process.pid, 0)
    if status:
        sys.exit(f"failed: {command}")
    peak = usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024)
    return Cost(time.perf_counter() - start, usage.ru_utime + usage.ru_stime, peak / 1e6)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--sites", type=int, default=10_000_000)
    parser.add_argument("--samples", type=int, default=12)
    parser.add_argument("--folder", help="where to keep the files while it runs")
    args = parser.parse_args()

    with tempfile.TemporaryDirectory(dir=args.folder) as folder:
        sync, store = Path(folder, "sites.sync"), Path(folder, "sites.zarr")

        def convert(sites: int) -> Cost:
            write_sync(sync, sites, args.samples)
            command = "-m", "mabs_dask", "convert", sync, "-o", store, "--overwrite"
            return measure(sys.executable, *command)

        convert(10)  # fills Numba's cache
        tenth, whole = convert(args.sites // 10), convert(args.sites)
        print(f"{args.sites:,} sites x {args.samples} samples, {sync.stat().st_size / 1e6:,.0f} MB")
        costs = {"mabs convert, a tenth": tenth, "mabs convert": whole}
        costs["read_csv + str.split"] = peer = measure(sys.executable, "-c", PANDAS, sync)

    print(f"{'':24}{'seconds':>10}{'CPU seconds':>14}{'peak MB':>10}")
    for name, cost in costs.items():
        print(f"{name:24}{cost.seconds:10.1f}{cost.cpu_seconds:14.1f}{cost.peak_mb:10.0f}")
    print(f"peak, as a multiple of that at a tenth: {whole.peak_mb / tenth.peak_mb:.2f}")
    print(f"time, as a multiple of pandas': {whole.seconds / peer.seconds:.2f}")


if __name__ == "__main__":
    main()
