"""Find the clones of a tumour in read counts from several regions of it.

    python tumour_clones.py [FOLDER]

The counts are simulated, in PyClone-VI's format. For your own, give `mabs.read` your file.
"""

import sys
from pathlib import Path

import numpy as np
import pandas as pd

import mabs_dask as mabs


def simulate_counts(path, n_mutations=400, n_regions=8):
    """Write the counts, and return the share of each clone in each region."""
    rng = np.random.default_rng(0)
    # A mutation arises on one branch of the tree ((A, B), C), and the clones below it carry it.
    branches = np.array([[1, 1, 1], [1, 1, 0], [1, 0, 0], [0, 1, 0], [0, 0, 1]])
    genotypes = 0.5 * rng.choice(branches, n_mutations)
    purity = rng.uniform(0.5, 0.9, n_regions)
    shares = rng.dirichlet(np.ones(3), n_regions).T * purity
    depth = rng.poisson(200, (n_mutations, n_regions))
    alt = rng.binomial(depth, genotypes @ shares)
    cells = pd.MultiIndex.from_product(
        [[f"mut{i + 1}" for i in range(n_mutations)], [f"R{j + 1}" for j in range(n_regions)]],
        names=["mutation_id", "sample_id"],
    )
    counts = pd.DataFrame({"ref_counts": (depth - alt).ravel(), "alt_counts": alt.ravel()}, cells)
    counts.assign(major_cn=1, minor_cn=1, normal_cn=2).to_csv(path, sep="\t")
    return shares


def main(folder):
    folder.mkdir(parents=True, exist_ok=True)
    true_shares = simulate_counts(folder / "tumour_counts.tsv")

    # A mutation is on one of a cell's two copies, so a clone gives it the fraction 0 or 0.5.
    # By default the data choose the number of clones, and what these leave over is normal cells.
    data = mabs.read(folder / "tumour_counts.tsv")
    result = mabs.fit(data, alphabet="heterozygous", bootstrap=50)

    print(f"clones: {result.sizes['components']}")
    print(result.weights.to_pandas().T.assign(normal=result.background).round(2))
    print(f"error of the weights: {mabs.match(true_shares, result.weights).rmse:.4f}")
    mabs.export(result, sources=folder / "tumour_genotypes.tsv", overwrite=True)
    print(f"report: {mabs.write_report(result, folder / 'tumour.html', overwrite=True)}")


if __name__ == "__main__":
    main(Path(sys.argv[1] if len(sys.argv) > 1 else "mabs-examples"))
