"""Whether intervals on read counts cover the truth, and a faint component is still found.

python -m workflows.accuracy.trust_check [--seeds 5]
"""

import argparse
import warnings

import numpy as np

import mabs_dask as mabs
from workflows.accuracy.field_scenarios import metagenomes

DESIGNS = {
    "shallow": lambda rng: metagenomes(rng, 3000, 24, 4, 3, per_sample=4, error=0.01),
    "overdispersed": lambda rng: metagenomes(rng, 2000, 24, 4, 60, overdispersion=0.02),
}
STRAINS = {"alphabet": "binary", "constraint": "simplex"}


def coverage(case):
    """The share of the true weights within the 90% intervals."""
    result = mabs.fit(case.y, depth=case.depth, n_components=4, bootstrap=60, **STRAINS)
    order = mabs.match(case.weights, result["weights"]).order
    low, high = result["weight_quantiles"].sel(quantiles=[0.05, 0.95]).values[:, order]
    return np.mean((low <= case.weights) & (case.weights <= high))


def faint_components(seed):
    """The m chosen for 1,000,000 × 24 at σ = 0.2, where the fourth has weights of 0 to 0.08."""
    rng = np.random.default_rng(seed)
    faint = rng.uniform(0, 0.08, 24)
    weights = np.vstack([rng.dirichlet(np.ones(3), 24).T * (1 - faint), faint])
    y = rng.integers(2, size=(1_000_000, 4)).astype("f4") @ weights.astype("f4")
    y += 0.2 * rng.standard_normal(y.shape, "f4")
    return mabs.fit(y, **STRAINS).attrs["n_components"]


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--seeds", type=int, default=5)
    seeds = range(parser.parse_args().seeds)
    warnings.simplefilter("ignore", mabs.FitWarning)
    print(f"faint fourth component: m = {[faint_components(seed) for seed in seeds]}", flush=True)
    for name, design in DESIGNS.items():
        shares = [coverage(design(np.random.default_rng(seed))) for seed in seeds]
        print(f"{name}: 90% intervals cover {np.mean(shares):.1%}", flush=True)


if __name__ == "__main__":
    main()
