"""Split a tumour's average copy numbers into whole numbers for each clone.

    python copy_numbers.py [FOLDER]

The data are simulated: bins along a genome, in biopsies already corrected for purity and ploidy.
"""

import sys
from pathlib import Path

import numpy as np
import pandas as pd

import mabs_dask as mabs
from mabs_dask.report import plot_sources


def simulate_bins(n_segments=60, bins_each=25, n_biopsies=6):
    """The measured table, the clones' copy numbers and their shares."""
    rng = np.random.default_rng(0)
    segments = rng.choice(5, (n_segments, 2), p=[0.04, 0.16, 0.55, 0.17, 0.08])
    copies = segments.repeat(bins_each, axis=0)
    shares = rng.dirichlet(np.ones(2), n_biopsies).T
    measured = copies @ shares + rng.normal(0, 0.15, (len(copies), n_biopsies))
    table = pd.DataFrame(measured, columns=[f"biopsy {j + 1}" for j in range(n_biopsies)])
    return table, copies, shares


def main(folder):
    folder.mkdir(parents=True, exist_ok=True)
    table, copies, shares = simulate_bins()

    # The alphabet lists every copy number that a clone may have.
    result = mabs.fit(table, alphabet=(0, 1, 2, 3, 4), n_components=2, constraint="simplex")

    print(result.weights.to_pandas().T.round(2))
    match = mabs.match(shares, result.weights)
    print(f"error of the weights: {match.rmse:.4f}")
    print(f"wrong copy numbers: {np.mean(result.sources.values[:, match.order] != copies):.4f}")
    plot_sources(result).savefig(folder / "copy_numbers.png")
    print(f"profiles: {folder / 'copy_numbers.png'}")


if __name__ == "__main__":
    main(Path(sys.argv[1] if len(sys.argv) > 1 else "mabs-examples"))
