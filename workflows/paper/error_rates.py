"""The simulations of Behr and Munk: the error of ω and of F against n, as Dask tasks.

    python workflows/paper/error_rates.py FOLDER [--trials 20] [--cluster cluster.yaml]

Writes `error_rates.csv` and one figure for each of ω and F, and prints the fitted slopes of log
squared error against log n. The paper has 4,000 trials.
"""

import argparse
import warnings
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

import mabs_dask as mabs

SIGMAS, LETTERS, COMPONENTS, SAMPLES = (1.0, 1.5), (2, 3), (2, 3), (10, 20, 100)
METHODS = {"combimin": "--", "em": "-"}
COLOURS = dict(zip(SAMPLES, ("#E69F00", "#009E73", "#0072B2"), strict=True))
SETTING = ["sigma", "k", "m", "M"]


def trial(sigma, k, m, samples, n, seed):
    """Both methods on one data set. The squared error is the paper's, ‖ω̂ − ω‖²∞,₂ over M."""
    # One seed has the same weights at every n, which steadies the slopes.
    weights = np.random.default_rng([seed, m, samples]).dirichlet(np.ones(m), samples).T
    rng = np.random.default_rng([seed, k, m, samples, n])
    sources = rng.integers(0, k, (n, m))
    y = sources @ weights + rng.normal(0, sigma, (n, samples))
    rows = []
    for method in METHODS:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            result = mabs.fit(
                y, alphabet=range(k), n_components=m, constraint="simplex", method=method
            )
        order = mabs.match(weights, result["weights"]).order
        error = ((result["weights"].values[order] - weights) ** 2).mean(1).max()
        wrong = np.mean(result["sources"].values[:, order] != sources)
        rows.append((sigma, k, m, samples, n, method, error, wrong))
    return rows


def slopes(means):
    def slope(curve):
        return np.polyfit(np.log(curve["n"]), np.log(curve["error"]), 1)[0]

    return means.groupby([*SETTING, "method"])[["n", "error"]].apply(slope).unstack()


def draw(means, column, label):
    panels = list(means.groupby(["sigma", "k", "m"]))
    figure = Figure(figsize=(13, 6.5), layout="constrained")
    grid = figure.subplots(2, -(-len(panels) // 2), sharex=True, sharey=True, squeeze=False)
    for axes, ((sigma, k, m), panel) in zip(grid.flat, panels, strict=False):
        for (samples, method), curve in panel.groupby(["M", "method"]):
            style = {"color": COLOURS.get(samples, "#CC79A7"), "ls": METHODS[method], "marker": "."}
            axes.plot(curve["n"], curve[column], label=f"{method}, M = {samples}", **style)
        if column == "error":
            best = panel[(panel["M"] == panel["M"].max()) & (panel["method"] == "em")]
            level = np.exp(np.log(best["error"] * best["n"]).mean())
            axes.plot(best["n"], level / best["n"], "k:", label="fitted 1/n")
            axes.set_yscale("log")
        axes.set(xscale="log", title=f"σ = {sigma:g}, m = {m}\nalphabet {set(range(k))}")
    figure.supxlabel("n")
    figure.supylabel(label)
    figure.legend(*grid[0, 0].get_legend_handles_labels(), loc="outside right center")
    return figure


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", type=Path)
    parser.add_argument("--trials", type=int, default=20)
    parser.add_argument("--rows", type=int, nargs="+", default=[500, 2000, 8000, 32_000])
    parser.add_argument("--samples", type=int, nargs="+", default=SAMPLES)
    parser.add_argument("--sigmas", type=float, nargs="+", default=SIGMAS)
    parser.add_argument("--cluster", help="a cluster.yaml; by default, local processes")
    options = parser.parse_args()
    grid = options.sigmas, LETTERS, COMPONENTS, options.samples, options.rows, range(options.trials)
    with mabs.open_cluster(options.cluster) as client:
        trials = client.gather(client.map(trial, *zip(*product(*grid), strict=True)))
    columns = [*SETTING, "n", "method", "error", "wrong"]
    table = pd.DataFrame([row for rows in trials for row in rows], columns=columns)
    means = table.groupby(columns[:-2], as_index=False).mean()
    options.folder.mkdir(parents=True, exist_ok=True)
    means.to_csv(options.folder / "error_rates.csv", index=False)
    draw(means, "error", "squared error of ω").savefig(options.folder / "error_of_weights.png")
    draw(means, "wrong", "share of F that is wrong").savefig(
        options.folder / "error_of_sources.png"
    )
    print(slopes(means).round(2).to_string())


if __name__ == "__main__":
    main()
