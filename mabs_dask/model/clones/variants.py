"""What a tumour's variant says by its own reads, whatever its clone."""

import numpy as np

from mabs_dask.model.cells import Cells
from mabs_dask.model.likelihoods.copies import copy_numbers
from mabs_dask.model.likelihoods.reads import Reads
from mabs_dask.model.mixture import Mixture
from mabs_dask.model.patterns.clones import Clones
from mabs_dask.model.sums import Labels

# With a smaller share of tumour cells, errors alone would give a variant a large CCF.
_LEAST_TUMOUR = 0.005


def variant_figures(mixture: Mixture, cells: Cells, labels: Labels) -> dict[str, np.ndarray]:
    """Each (rows, M). A CCF is not held to 1, and is missing where the variant was lost."""
    noise, patterns, family = mixture.noise, mixture.patterns, mixture.family
    assert isinstance(noise, Reads)
    assert isinstance(patterns, Clones)
    fitted, y = patterns.tumour(mixture.weights), cells.masked
    tumour = fitted if family.purity is None else np.fmax(family.purity, fitted)
    tumour = np.where(fitted > _LEAST_TUMOUR + noise.error / family.alphabet[-1], tumour, np.nan)
    due = family.alphabet[-1] * tumour  # the fraction of a variant that all tumour cells have
    if noise.copies is not None:
        major, minor, normal = copy_numbers(cells)
        copies = labels.extras.get("multiplicity", np.ones(len(y)))
        copies = np.where(copies > 0, copies, np.nan)[:, *[None] * (copies.ndim == 1)]
        due = copies * tumour / (tumour * (major + minor) + (1 - tumour) * normal)
    depth = np.full_like(y, noise.depth) if cells.depth is None else cells.depth
    near = (y * depth + 1 / 2) / (depth + 1)  # so that no reads at all still have an error
    variance = noise.variance(near, cells) + noise.row_deviation(near) ** 2
    figures = {
        "variant_ccf": ((y - noise.error) / (1 - 2 * noise.error)).clip(0) / due,
        "variant_ccf_error": np.sqrt(variance) / due,
    }
    if noise.known:
        total = np.where(cells.seen & (cells.depth is not None), depth, np.nan)
        figures |= {"alt_reads": (y * total).round(), "total_reads": total}
    return {name: values.astype(np.float32) for name, values in figures.items()}
