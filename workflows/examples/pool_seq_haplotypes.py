"""Recover founder haplotypes, and their frequencies over time, from pooled sequencing.

    python pool_seq_haplotypes.py [FOLDER]

The counts are simulated, in a sync file, for a region short enough to escape recombination.
For a whole genome, add `window=` to the fit.
"""

import sys
from pathlib import Path

import numpy as np

import mabs_dask as mabs
from mabs_dask.report import plot_weights


def simulate_sync(path, n_sites=2000):
    """Write the counts, and return the haplotypes and their frequencies."""
    rng = np.random.default_rng(0)
    generations = np.arange(0, 60, 5)
    haplotypes = (rng.random((n_sites, 3)) < 0.4).astype(int)
    haplotypes = haplotypes[haplotypes.any(axis=1)]
    # Selection: each haplotype grows at its own rate.
    sizes = np.array([[0.6], [0.3], [0.1]]) * np.exp(np.outer([0, 0.03, 0.06], generations))
    frequencies = sizes / sizes.sum(axis=0)
    depth = rng.poisson(100, (len(haplotypes), len(generations)))
    alt = rng.binomial(depth, (haplotypes @ frequencies).clip(0, 1))
    with path.open("w") as file:
        print("#chr", "pos", "ref", *(f"F{g}" for g in generations), sep="\t", file=file)
        for site, (a_reads, t_reads) in enumerate(zip(depth - alt, alt, strict=True)):
            pools = (f"{a}:{t}:0:0:0:0" for a, t in zip(a_reads, t_reads, strict=True))
            print("2L", 100 * (site + 1), "A", *pools, sep="\t", file=file)
    return haplotypes, frequencies


def main(folder):
    folder.mkdir(parents=True, exist_ok=True)
    haplotypes, frequencies = simulate_sync(folder / "pools.sync")

    # A haplotype has an allele or lacks it, and the haplotypes make up the whole of each pool.
    data = mabs.read(folder / "pools.sync")
    result = mabs.fit(data, alphabet="binary", n_components=3, constraint="simplex")

    print(result.weights.to_pandas().T.round(2))
    match = mabs.match(frequencies, result.weights)
    print(f"error of the weights: {match.rmse:.4f}")
    print(f"wrong alleles: {np.mean(result.sources.values[:, match.order] != haplotypes):.4f}")
    plot_weights(result).savefig(folder / "haplotype_frequencies.png")
    (vcf,) = mabs.export(result, vcf=folder / "haplotypes.vcf", overwrite=True)
    print(f"haplotypes: {vcf}")


if __name__ == "__main__":
    main(Path(sys.argv[1] if len(sys.argv) > 1 else "mabs-examples"))
