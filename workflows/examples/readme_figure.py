"""Draw the README's figure: simulated allele fractions, and the two factors found in them.

python readme_figure.py docs/figure.png
"""

import sys

import numpy as np
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure

import mabs_dask as mabs

COLOURS = ("#0072b2", "#e69f00", "#009e73")
CLONES = ("A", "B", "C")


def simulate_fractions(n_variants=150, n_samples=10):
    """Three clones of one tumour, with normal cells, sequenced to a depth of 80."""
    rng = np.random.default_rng(0)
    branches = np.array([[1, 1, 1], [1, 1, 0], [1, 0, 0], [0, 1, 0], [0, 0, 1]])
    genotypes = 0.5 * rng.choice(branches, n_variants)
    shares = rng.dirichlet(np.full(3, 0.8), n_samples).T * rng.uniform(0.65, 0.95, n_samples)
    depth = rng.poisson(80, (n_variants, n_samples))
    return rng.binomial(depth, genotypes @ shares) / depth, depth, shares


def main(path):
    y, depth, shares = simulate_fractions()
    result = mabs.fit(y, depth=depth, alphabet="heterozygous", n_components=3)
    sources, weights = result.sources.values, result.weights.values
    rows = np.lexsort(-sources.T[::-1])
    samples = np.arange(1, y.shape[1] + 1)

    figure = Figure(figsize=(9, 3.1), layout="constrained")
    given, _, found, _, mixed = axes = figure.subplots(1, 5, width_ratios=[6, 1, 3, 1, 8])
    for panel, sign in zip(axes[1::2], "≈×", strict=True):
        panel.text(0.5, 0.5, sign, fontsize=24, ha="center", va="center")
        panel.set_axis_off()

    extent = (0.5, len(samples) + 0.5, len(y), 0)
    given.imshow(y[rows], "Greys", aspect="auto", interpolation="nearest", extent=extent)
    given.set(xlabel="Samples", ylabel="Variants, grouped", xticks=samples, yticks=[])
    given.set_title("Y: allele fractions", fontsize=11)

    carriers = (sources[rows] > 0) * np.arange(1, 4)
    shades = ListedColormap(["#f1f3f5", *COLOURS])
    found.imshow(carriers, shades, vmin=0, vmax=3, aspect="auto", interpolation="nearest")
    found.vlines([0.5, 1.5], -0.5, len(y) - 0.5, "white", linewidth=3)
    found.set(xlabel="Clones", xticks=range(3), xticklabels=CLONES, yticks=[])
    found.set_title("F: genotypes", fontsize=11)

    tops = weights.cumsum(axis=0)
    for clone, colour, share, top in zip(CLONES, COLOURS, weights, tops, strict=True):
        mixed.bar(samples, share, bottom=top - share, color=colour, label=clone)
    mixed.bar(samples, result.background, bottom=tops[-1], color="#dde1e6", label="Normal")
    truth = shares[mabs.match(weights, shares).order].cumsum(axis=0)
    places = np.tile(samples, 3)
    marks = mixed.hlines(truth.ravel(), places - 0.25, places + 0.25, "black")
    mixed.set(xlabel="Samples", xticks=samples, ylim=(0, 1), xlim=extent[:2], yticks=[0, 0.5, 1])
    mixed.set_title("ω: share of each clone", fontsize=11)
    handles, labels = mixed.get_legend_handles_labels()
    figure.legend([*handles, marks], [*labels, "Truth"], loc="outside right center", frameon=False)

    for panel in axes:
        panel.spines[:].set_visible(False)
        panel.tick_params(length=0, labelsize=9)
    figure.savefig(path, dpi=130, metadata={"Software": None}, pil_kwargs={"optimize": True})


if __name__ == "__main__":
    main(sys.argv[1] if len(sys.argv) > 1 else "figure.png")
