"""Accuracy and trust on simulated data.

python workflows/accuracy/simulations.py [rate] [coverage] [junk] [warnings] [sixteen]
"""

import sys
import time
import warnings

import numpy as np

import mabs_dask as mabs

BINARY = {"alphabet": "binary", "constraint": "simplex"}
DESIGNS = {
    "M = 100, σ = 1": (1000, 100, {"n_components": 3, "sigma": 1.0}),
    "M = 16, σ = 0.1": (2000, 16, {"n_components": 4, "sigma": 0.1}),
    "reads at depth 60, gaps": (2000, 10, {"n_components": 3, "mean_depth": 60, "missing": 0.1}),
    "M = 10, σ = 0.5, n = 100,000": (100_000, 10, {"n_components": 3, "sigma": 0.5}),
}


def simulated(rows, samples, settings, seed):
    return mabs.simulate(rows, samples, seed=seed, **BINARY, **settings).compute()


def fit(data, **settings):
    return mabs.fit(data, n_components=data.sizes["components"], **BINARY, **settings)


def error(data, **settings):
    return mabs.match(data["true_weights"], fit(data, **settings)["weights"]).rmse


def rate():
    """Ten samples at σ = 0.5: centres overlap, and hard assignment stays biased."""
    sizes, squares = [10**4, 10**5, 10**6, 10**7], {"em": [], "lloyd": []}
    for rows in sizes:
        errors = {method: [] for method in squares}
        for seed in range(3):
            data = simulated(rows, 10, {"n_components": 3, "sigma": 0.5}, seed)
            for method in squares:
                errors[method].append(error(data, method=method) ** 2)
        for method, values in squares.items():
            values.append(np.mean(errors[method]))
        print(f"n = {rows:>10,}:", *(f"{k} {v[-1]:.2e}" for k, v in squares.items()), flush=True)
    for method, values in squares.items():
        print(f"{method}: slope {np.polyfit(np.log(sizes), np.log(values), 1)[0]:.2f}")


def coverage():
    for title, design in DESIGNS.items():
        covered = []
        for seed in range(40):
            data = simulated(*design, seed)
            result, truth = fit(data, bootstrap=100), data["true_weights"].values
            order = mabs.match(truth, result["weights"]).order
            low, high = result["weight_quantiles"].sel(quantiles=[0.05, 0.95]).values[:, order]
            covered.append((low <= truth) & (truth <= high))
        print(f"{title:30} 90% intervals cover {np.mean(covered):.1%}", flush=True)


def junk():
    """3% of rows become uniform noise, over the range of the alphabet or of the data."""
    for title, design in DESIGNS.items():
        ratios = {"alphabet": [], "data": []}
        for seed in range(5):
            data, rng = simulated(*design, seed), np.random.default_rng(seed)
            clean, y = error(data), data["y"].values
            rows = rng.random(len(y)) < 0.03
            for span, limits in {"alphabet": (0, 1), "data": (np.nanmin(y), np.nanmax(y))}.items():
                y[rows] = rng.uniform(*limits, y[rows].shape)
                ratios[span].append(error(data) / clean)
        spans = (
            f"{k}: median {np.median(v):.2f} ×, worst {max(v):.2f} ×" for k, v in ratios.items()
        )
        print(f"{title:30}", "; ".join(spans), flush=True)


def identifiability():
    for title in ("chain of clones", "two equal rows of ω", "neither"):
        warned = 0
        for seed in range(10):
            rng = np.random.default_rng(seed)
            weights, sources = rng.dirichlet(np.ones(4), 10).T[:3], rng.integers(0, 2, (2000, 3))
            if title == "chain of clones":
                sources = rng.choice(np.tri(3), 2000)
            elif title != "neither":
                weights[:2] = weights[:2].mean(0)
            y = sources @ weights + rng.normal(0, 0.05, (2000, 10))
            messages = mabs.fit(y, alphabet="binary", n_components=3).attrs["warnings"]
            warned += any(message.startswith("Not identifiable") for message in messages)
        print(f"{title:30} not identifiable in {warned} of 10", flush=True)


def sixteen():
    for seed in range(3):
        data = simulated(100_000, 64, {"n_components": 16, "sigma": 0.02}, seed)
        start = time.perf_counter()
        result = fit(data)
        taken, found = (
            time.perf_counter() - start,
            mabs.match(data["true_weights"], result["weights"]),
        )
        wrong = np.mean(result["sources"].values[:, found.order] != data["true_sources"].values)
        print(f"16 components: error of ω {found.rmse:.1e}, {wrong:.4%} of F wrong, {taken:.1f} s")


PARTS = {
    "rate": rate,
    "coverage": coverage,
    "junk": junk,
    "warnings": identifiability,
    "sixteen": sixteen,
}

if __name__ == "__main__":
    if set(sys.argv[1:]) - set(PARTS):
        sys.exit(__doc__)
    warnings.simplefilter("ignore", mabs.FitWarning)
    for name in sys.argv[1:] or PARTS:
        PARTS[name]()
