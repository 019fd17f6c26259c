"""Speed and peak memory of `mabs convert` on six BAM files of five strains, at depth 150.

    python -m workflows.benchmarks.convert_bam [--length N] [--repeats R] [--folder DIR]

The peer is `bcftools mpileup` under the same filters, writing uncompressed BCF to nowhere. It piles
up on one thread, so it is also run as two processes with half of the genome each. All are held to
two cores where the system allows. Memory is compared with the same command on a tenth of the
genome. The files are made as in the tests, which needs the `dev` extra and takes minutes.
"""

import argparse
import os
import subprocess
import sys
import tempfile
from functools import partial
from itertools import pairwise
from pathlib import Path

from tests.io.reading.alignments.reads import mixture, mpileup
from workflows.benchmarks.measuring import alone, command, in_turn, peak_megabytes

CORES = 2


def simulated(folder: Path, length: int) -> tuple[list[Path], Path]:
    """The BAM files and their reference, which are made on first use."""
    folder = folder / f"strains-{length}"
    if not (folder / "s6.bam.bai").exists():
        folder.mkdir(parents=True, exist_ok=True)
        mixture(folder, length)
    return sorted(folder.glob("*.bam")), folder / "ref.fasta"


def words(paths: list[Path], reference: Path) -> list[str]:
    output = reference.with_name("data.zarr")
    given = "convert", *paths, "--reference", reference, "-o", output, "--overwrite", "--quiet"
    return list(map(str, given))


def peak(arguments: list[str]) -> float:
    from mabs_dask.cli import main

    if main(arguments):
        raise RuntimeError("the conversion failed")
    return peak_megabytes()


def bcftools(paths: list[Path], reference: Path, length: int, processes: int) -> None:
    edges = [length * n // processes for n in range(processes + 1)]
    quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    running = [
        subprocess.Popen([*mpileup(paths, reference), "-Ou", "-r", f"genome:{a + 1}-{b}"], **quiet)
        for a, b in pairwise(edges)
    ]
    if {process.wait() for process in running} != {0}:
        sys.exit("bcftools failed")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--length", type=int, default=1_000_000, help="of the genome")
    parser.add_argument("--repeats", type=int, default=1)
    parser.add_argument("--folder", type=Path, help="where to keep the files for another run")
    args = parser.parse_args()
    if hasattr(os, "sched_setaffinity"):
        os.sched_setaffinity(0, sorted(os.sched_getaffinity(0))[:CORES])

    with tempfile.TemporaryDirectory() as temporary:
        folder = args.folder or Path(temporary)
        tenth, whole = (simulated(folder, n) for n in (args.length // 10, args.length))
        jobs = {
            "mabs convert": partial(command, *words(*whole)),
            "bcftools mpileup": partial(bcftools, *whole, args.length, 1),
            "the same, in two halves": partial(bcftools, *whole, args.length, CORES),
        }
        times = in_turn(args.repeats, *jobs.values())
        small, large = (alone(peak, words(*files)) for files in (tenth, whole))

    print(f"\n{args.length:,} bases\n{'':26}{'seconds':>9}{'ours / this':>13}")
    for name, seconds in zip(jobs, times, strict=True):
        print(f"{name:26}{seconds:9.1f}{times[0] / seconds:13.2f}")
    print(f"peak: {large:.0f} MB, which is {large / small:.2f} times the {small:.0f} MB at a tenth")


if __name__ == "__main__":
    main()
