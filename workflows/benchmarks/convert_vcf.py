"""Speed of `mabs convert` on a bgzipped, indexed VCF, whole and for a region of 1,000 sites.

    python workflows/benchmarks/convert_vcf.py [--sites N] [--samples M] [--folder DIR]

Both are whole commands, as multiples of `bcftools query` of every AD in the file. It needs
`bcftools` and `bgzip`. The input is kept in `--folder`, and is made only if it is not there.
"""

import argparse
import os
import shutil
import statistics
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
from convert_sync import Cost, measure

QUERY = r"%CHROM\t%POS[\t%AD]\n"
TARGETS = {"mabs convert": 1.5, "mabs convert --region": 0.4}
STRAINS, CONTIGS, SPACING, DEPTH, ERROR_RATE = 4, 8, 100, 30, 0.002
REGION_SITES = 1_000
_BATCH = 10_000


def strains_vcf(folder: Path, sites: int = 800_000, samples: int = 48) -> Path:
    """Mixtures of four strains, with GT, AD and DP, on eight contigs with a site every 100 bases.

    The file and its index are made on first use.
    """
    path = folder / f"strains-{sites}x{samples}.vcf.gz"
    if not Path(f"{path}.tbi").exists():
        with path.open("wb") as file:
            packer = subprocess.Popen(["bgzip", "-@2"], stdin=subprocess.PIPE, stdout=file)
            with packer:
                packer.stdin.writelines(text.encode() for text in _text(sites, samples))
        subprocess.run(["bcftools", "index", "--tbi", path], check=True)
    return path


def _text(sites: int, samples: int):
    rng = np.random.default_rng(0)
    weights = rng.dirichlet(np.ones(STRAINS), samples).T
    per_contig = -(-sites // CONTIGS)
    yield "##fileformat=VCFv4.2\n"
    for contig in range(1, CONTIGS + 1):
        yield f"##contig=<ID=chr{contig},length={(per_contig + 1) * SPACING}>\n"
    for name, number, kind in (("GT", 1, "String"), ("AD", "R", "Integer"), ("DP", 1, "Integer")):
        yield f'##FORMAT=<ID={name},Number={number},Type={kind},Description="{name}">\n'
    names = "\t".join(f"S{number + 1}" for number in range(samples))
    yield f"#CHROM\tPOS\tID\tREF\tALT\tQUAL\tFILTER\tINFO\tFORMAT\t{names}\n"

    counts = range(4 * DEPTH)
    cells = np.array(
        [[f"{int(not r)}/{int(a > 0)}:{r},{a}:{r + a}" for a in counts] for r in counts], object
    )
    for start in range(0, sites, _BATCH):
        rows = range(start, min(start + _BATCH, sites))
        patterns = rng.integers(1, 2**STRAINS - 1, (len(rows), 1)) >> np.arange(STRAINS) & 1
        depth = rng.poisson(DEPTH, (len(rows), samples)).clip(max=counts[-1])
        alt = rng.binomial(depth, ERROR_RATE + (1 - 2 * ERROR_RATE) * (patterns @ weights))
        yield "".join(
            f"chr{row // per_contig + 1}\t{(row % per_contig + 1) * SPACING}\t.\t"
            f"{'ACGT'[row % 4]}\t{'GTAC'[row % 4]}\t.\tPASS\t.\tGT:AD:DP\t"
            + "\t".join(calls)
            + "\n"
            for row, calls in zip(rows, cells[depth - alt, alt].tolist(), strict=True)
        )


def compare(folder: Path, sites: int, samples: int, repeats: int) -> dict[str, Cost]:
    """The median cost of each command. They take turns, so that all meet the same load."""
    vcf = strains_vcf(folder, sites, samples)
    with tempfile.TemporaryDirectory(dir=folder) as work:
        convert = [sys.executable, "-m", "mabs_dask", "convert", vcf, "-q", "--overwrite"]
        commands = {
            "bcftools query": ["bcftools", "query", "-f", QUERY, "-o", os.devnull, vcf],
            "mabs convert": [*convert, "-o", Path(work, "whole.zarr")],
            "mabs convert --region": [
                *(*convert, "-o", Path(work, "region.zarr")),
                *("--region", f"chr5:{SPACING + 1}-{(REGION_SITES + 1) * SPACING}"),
            ],
        }
        runs = [[measure(*command) for command in commands.values()] for _ in range(repeats)]
    return {
        name: Cost(*map(statistics.median, zip(*costs, strict=True)))
        for name, costs in zip(commands, zip(*runs, strict=True), strict=True)
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--sites", type=int, default=800_000)
    parser.add_argument("--samples", type=int, default=48)
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument("--folder", type=Path, help="where to keep the input")
    args = parser.parse_args()
    if not (shutil.which("bcftools") and shutil.which("bgzip")):
        sys.exit("this needs bcftools and bgzip")

    with tempfile.TemporaryDirectory() as temporary:
        costs = compare(args.folder or Path(temporary), args.sites, args.samples, args.repeats)
    print(f"{args.sites:,} sites x {args.samples} samples, medians of {args.repeats}")
    print(f"{'':24}{'seconds':>9}{'CPU seconds':>13}{'peak MB':>9}{'ratio':>7}{'target':>8}")
    for name, cost in costs.items():
        ratio = cost.seconds / costs["bcftools query"].seconds
        figures = f"{cost.seconds:9.2f}{cost.cpu_seconds:13.2f}{cost.peak_mb:9.0f}{ratio:7.2f}"
        print(f"{name:24}{figures}{TARGETS.get(name, ''):>8}")


if __name__ == "__main__":
    main()
