"""Redo the data example of Behr and Munk (arXiv:1711.04145): the clones of a breast cancer.

    python breast_cancer.py TABLE [FOLDER]

TABLE holds the variant allele fractions of Zare et al. (2014), 17 variants in rows by 13 sections
in columns. They come with the Bioconductor package Clomial; in R:

    data(breastCancer, package = "Clomial")
    write.csv(breastCancer$Dc / breastCancer$Dt, "vaf.csv")

The paper adds 20 rows near zero, since its clustering needs more rows than there are patterns.
That is not needed here, so the residuals are over the 17 variants alone.
"""

import argparse
from pathlib import Path

import mabs_dask as mabs

ALPHABETS = ("heterozygous", "diploid")


def main(table, folder, replicates):
    data = mabs.read(table)
    for alphabet in ALPHABETS:
        for m in (2, 3):
            # As in the paper: least squares, with weights that sum to at most 1 in each section.
            result = mabs.fit(
                data, alphabet=alphabet, n_components=m, method="lloyd", bootstrap=replicates
            )
            print(f"\n{alphabet}, {m} clones: root mean square residual {result.rmse:.5f}")
            print(result.weights.to_pandas().round(2).to_string())
            page = folder / f"breast_cancer_{alphabet}_{m}.html"
            print(f"report: {mabs.write_report(result, page, overwrite=True)}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("table", type=Path)
    parser.add_argument("folder", type=Path, nargs="?", default="mabs-examples")
    parser.add_argument("--replicates", type=int, default=100, help="of the bootstrap")
    main(**vars(parser.parse_args()))
