"""Fits of public data sets against the best known residuals and the known genotypes.

    python workflows/accuracy/real_data.py FOLDER

docs/figures.md lists the files that FOLDER must hold, and their sources.
"""

import sys
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import mabs_dask as mabs

BREAST, POOL = "breast_cancer/vaf.csv", "evolve_resequence/haplosep_example.csv"
# The least RMS residual that 600 random restarts of alternating least squares reached.
BEST_KNOWN = [
    (BREAST, {"alphabet": "heterozygous", "n_components": 2}, 0.04206),
    (BREAST, {"alphabet": "heterozygous", "n_components": 3}, 0.03005),
    (BREAST, {"alphabet": "diploid", "n_components": 2}, 0.03496),
    (BREAST, {"alphabet": "diploid", "n_components": 3}, 0.02131),
    (POOL, {"alphabet": "binary", "n_components": 5, "constraint": "simplex"}, 0.03071),
]


def donor_errors(path, result):
    """The RMS error of ω, against least squares on the true genotypes, and the share of those
    that are wrong."""
    table = pd.read_csv(path, sep="\t").drop_duplicates("mutation_id").set_index("mutation_id")
    carriers = [
        dict(zip(row.variant_cases.split(","), row.genotypes.split(","), strict=True))
        for row in table.loc[result["variants"].values].itertuples()
    ]
    genotypes = pd.DataFrame(carriers).map({"AB": 0.5, "BB": 1.0}.get).fillna(0).to_numpy(float)
    found = mabs.match(
        np.linalg.lstsq(genotypes, mabs.read(path)["y"].values)[0], result["weights"]
    )
    return found.rmse, np.mean(result["sources"].values[:, found.order] != genotypes)


def main(folder):
    warnings.simplefilter("ignore", mabs.FitWarning)
    for file, settings, best in BEST_KNOWN:
        rmse = mabs.fit(folder / file, method="lloyd", **settings).attrs["rmse"]
        print(f"{file} {settings}: rmse {rmse:.5f} = {rmse / best:.4f} × the best known")

    path = folder / "donor_mixture/mixing.tsv"
    weights, wrong = donor_errors(path, mabs.fit(path, alphabet="diploid", n_components=4))
    chosen = mabs.fit(path, alphabet="diploid").attrs["n_components"]
    print(f"donors: {wrong:.2%} of genotypes wrong, error of ω {weights:.4f}; auto picks {chosen}")

    path = folder / "malaria_mixture/PG0390-C.eg.vcf.gz"
    result = mabs.fit(path, alphabet="binary", n_components=2, constraint="simplex")
    print("malaria strains: {:.1%} and {:.1%}".format(*result["weights"].values[:, 0]))


if __name__ == "__main__":
    if len(sys.argv) != 2:
        sys.exit(__doc__)
    main(Path(sys.argv[1]))
