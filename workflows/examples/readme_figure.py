"""Draw the README's figure: a simulated tumour and simulated strains, and what fits find in them.

python readme_figure.py docs/assets/figure.png
"""

import sys

import numpy as np
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

import mabs_dask as mabs

COLOURS = ("#0072b2", "#e69f00", "#009e73", "#cc79a7", "#56b4e9", "#d55e00", "#f0e442")
NORMAL, ABSENT, LINES = "#d5d9df", "#f1f3f5", "#555b63"
NAMES = "ABCDEFG"


def draw_tumour(given, found, mixed):
    truth = mabs.simulate(400, 6, n_components=5, structure="tree", mean_depth=200).compute()
    result = mabs.fit(truth[["y", "depth"]], alphabet="heterozygous", structure="tree")
    draw_fractions(given, truth.y.values, "Regions", "400 mutations, depth 200")
    draw_tree(found, result.parent.values, result.clone_size.values)
    draw_shares(mixed, result, truth, "Regions")
    found.set_title("Found: the tree of clones")
    mixed.set_title("Found: each clone's share")


def draw_strains(given, found, mixed):
    truth = mabs.simulate(400, 10, n_components=4, alphabet="binary", mean_depth=40).compute()
    result = mabs.fit(truth[["y", "depth"]], alphabet="binary", constraint="simplex")
    sources = result.sources.values
    m = sources.shape[1]
    draw_fractions(given, truth.y.values, "Samples", "400 sites, depth 40")
    carriers = (sources[np.lexsort(-sources.T[::-1])] > 0) * np.arange(1, m + 1)
    shades = ListedColormap([ABSENT, *COLOURS[:m]])
    found.imshow(carriers, shades, vmin=0, vmax=m, aspect="auto", interpolation="nearest")
    found.vlines(np.arange(m - 1) + 0.5, -0.5, len(sources) - 0.5, "white", linewidth=4)
    found.set(xlabel="Strains", xticks=range(m), xticklabels=NAMES[:m], yticks=[])
    found.set_ylabel("The same sites, sorted")
    draw_shares(mixed, result, truth, "Samples")
    found.set_title("Found: who has each allele")
    mixed.set_title("Found: each strain's share")


def draw_fractions(axes, y, columns, rows):
    extent = (0.5, y.shape[1] + 0.5, len(y), 0)
    axes.imshow(y, "Greys", vmin=0, aspect="auto", interpolation="nearest", extent=extent)
    axes.set(xlabel=columns, ylabel=rows, xticks=range(1, y.shape[1] + 1), yticks=[])
    axes.set_title("Given: allele fractions")


def draw_tree(axes, parent, sizes):
    """Parents are numbered before their children, and a root's parent is −1."""
    x, level, leaves = {}, {-1: 0}, iter(range(len(parent)))

    def place(clone):
        below = [place(child) for child in np.flatnonzero(parent == clone)]
        x[clone] = np.mean(below) if below else next(leaves)
        return x[clone]

    place(-1)
    for clone, above in enumerate(parent):
        level[clone] = level[above] + 1
        axes.plot([x[above], x[clone]], [level[above], level[clone]], color=LINES, zorder=1)
        spot = x[clone], level[clone]
        axes.plot(*spot, "o", color=COLOURS[clone], markersize=17)
        axes.text(*spot, NAMES[clone], ha="center", va="center_baseline", color="w", weight="bold")
        axes.annotate(f"+{sizes[clone]}", spot, (11, 0), textcoords="offset points", va="center")
    axes.plot(x[-1], 0, "o", color=NORMAL, markersize=17)
    axes.set(xlim=(-0.5, max(x.values()) + 0.7), ylim=(max(level.values()) + 0.5, -0.5))
    axes.set(xticks=[], yticks=[], xlabel="with each clone's new mutations")


def draw_shares(axes, result, truth, columns):
    weights, true = result.weights.values, truth.true_weights.values
    samples, tops = np.arange(1, weights.shape[1] + 1), weights.cumsum(axis=0)
    for colour, share, top in zip(COLOURS, weights, tops, strict=False):
        axes.bar(samples, share, bottom=top - share, color=colour)
    axes.bar(samples, result.background, bottom=tops[-1], color=NORMAL)
    for top in true[mabs.match(weights, true).order].cumsum(axis=0):
        axes.plot(samples, top, "k_", markersize=11, markeredgewidth=1.4, clip_on=False)
    axes.set(xlabel=columns, xticks=samples, xlim=(0.5, len(samples) + 0.5), ylim=(0, 1))
    axes.set_yticks([0, 0.5, 1], ["0", "50%", "100%"])


def main(path):
    figure = Figure(figsize=(9.6, 4.7), layout="constrained")
    rows = figure.subplots(2, 3, width_ratios=[5, 5, 7], gridspec_kw={"hspace": 0.08})
    for name, draw, row in (("A tumour", draw_tumour, rows[0]), ("Strains", draw_strains, rows[1])):
        draw(*row)
        beside = {"xycoords": "axes fraction", "textcoords": "offset points", "rotation": 90}
        row[0].annotate(name, (0, 0.5), (-38, 0), va="center", size=13, weight="bold", **beside)
    key = [Patch(color=NORMAL, label="Normal cells"), Line2D([], [], color="k", label="Truth")]
    figure.legend(handles=key, loc="outside right center", frameon=False, handlelength=1)
    for axes in rows.flat:
        axes.spines[:].set_visible(False)
        axes.tick_params(length=0, labelsize=9)
        axes.title.set_size(11)
    figure.savefig(path, dpi=130, metadata={"Software": None}, pil_kwargs={"optimize": True})


if __name__ == "__main__":
    main(sys.argv[1] if len(sys.argv) > 1 else "figure.png")
