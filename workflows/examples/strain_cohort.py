"""Find the strains of a cohort, their number, and which of them each host carries.

    python strain_cohort.py [FOLDER]

The reads are simulated: 20 strains in 120 hosts, each of whom has about three.
"""

import sys
from pathlib import Path

import numpy as np

import mabs_dask as mabs
from mabs_dask.report import plot_weights


def main(folder):
    folder.mkdir(parents=True, exist_ok=True)
    data = mabs.simulate(1000, 120, n_components=20, mean_depth=20).compute()

    # Nothing says how many strains there are, and no setting changes because they are many.
    result = mabs.fit(data, alphabet="binary", constraint="simplex")

    shares = result.weights.to_pandas()
    print(f"{len(shares)} strains, of which {int(result.genotyped.sum())} could be genotyped")
    for host in shares.columns[:3]:
        carried = shares[host][shares[host] > 0.02].sort_values(ascending=False)
        print(host, *(f"strain {name}: {share:.0%}" for name, share in carried.items()), sep="   ")

    # A strain that is too rare to genotype cannot be compared with the truth.
    found = result.isel(components=result.genotyped)
    match = mabs.match(data.true_weights, found.weights)
    print(f"error of the weights: {match.rmse:.4f}")
    wrong = found.sources.values[:, match.order] != data.true_sources.values
    print(f"wrong alleles: {np.mean(wrong):.4f}")
    plot_weights(result).savefig(folder / "cohort.png")
    print(f"each host's strains: {folder / 'cohort.png'}")


if __name__ == "__main__":
    main(Path(sys.argv[1] if len(sys.argv) > 1 else "mabs-examples"))
