"""Find the clones of a tumour, and their tree, in read counts from several regions of it.

    python tumour_clones.py [FOLDER]

The counts are simulated, in PyClone-VI's format. For your own, give `mabs.fit` your file.
"""

import sys
from pathlib import Path

import numpy as np

import mabs_dask as mabs


def main(folder):
    counts = folder / "tumour_counts.tsv"
    truth = mabs.simulate(
        600, 8, n_components=5, structure="tree", aneuploidy=0.4, pyclone=counts, overwrite=True
    )

    # The file's copy numbers and purity are used, and the data choose the number of clones.
    result = mabs.fit(counts, alphabet="heterozygous", structure="tree", bootstrap=50)
    print("cancer cell fractions:")
    print(result.ccf.to_pandas().round(2).assign(parent=result.parent, variants=result.clone_size))

    found = mabs.match(truth.true_weights, result.weights)
    parents = np.append(found.order, -1)[truth.true_parent]  # in the result's numbering
    print(f"error of the weights: {found.rmse:.4f}")
    print(f"wrong parents: {(result.parent.values[found.order] != parents).sum()}")
    files = {"variants": folder / "tumour_variants.tsv", "newick": folder / "tumour.nwk"}
    mabs.export(result, **files, overwrite=True)
    print(f"report: {mabs.write_report(result, folder / 'tumour.html', overwrite=True)}")


if __name__ == "__main__":
    main(Path(sys.argv[1] if len(sys.argv) > 1 else "mabs-examples"))
