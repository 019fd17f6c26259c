"""Follow sequenced founders along the genome of pooled populations, and find a sweep.

    python known_founders.py [FOLDER]

The counts are simulated, in a sync file, and the founders' bases in a table. Six founders start
level, and selection favours the haplotype of one, B3, around 2L:1,200,000.
"""

import sys
from pathlib import Path

import numpy as np
import pandas as pd

import mabs_dask as mabs
from mabs_dask.report import plot_weights

FOUNDERS = ["A1", "A2", "B3", "B4", "C5", "C6"]
GENERATIONS = np.array([0, 20, 40])
WINDOW, WINDOWS, SPACING = 100_000, 20, 250


def simulate_files(folder):
    """Write the counts and the founders, and return each window's frequencies."""
    rng = np.random.default_rng(0)
    middles = (np.arange(WINDOWS) + 0.5) * WINDOW
    fitness = np.cumsum(rng.normal(0, 0.002, (WINDOWS, len(FOUNDERS))), axis=0)
    fitness[:, FOUNDERS.index("B3")] += 0.06 * np.exp(-(((middles - 1_200_000) / 300_000) ** 2))
    sizes = np.exp(fitness[:, :, None] * GENERATIONS)
    frequencies = sizes / sizes.sum(axis=1, keepdims=True)

    positions = np.arange(1, WINDOWS * WINDOW, SPACING)
    has_t = rng.random((len(positions), len(FOUNDERS))) < 0.4
    depth = rng.poisson(60, (len(positions), len(GENERATIONS)))
    shares = np.einsum("vf,vfg->vg", has_t, frequencies[positions // WINDOW])
    alt = rng.binomial(depth, shares.clip(0, 1))
    sites = pd.DataFrame({"#chr": "2L", "pos": positions, "ref": "A"})
    pools = {
        f"F{generation}": [f"{a}:{t}:0:0:0:0" for a, t in zip(reads - ts, ts, strict=True)]
        for generation, reads, ts in zip(GENERATIONS, depth.T, alt.T, strict=True)
    }
    sites.assign(**pools).to_csv(folder / "pools.sync", sep="\t", index=False)
    # As in real panels, some of the founders' bases were not called.
    bases = np.where(rng.random(has_t.shape) < 0.02, "N", np.where(has_t, "T", "A"))
    founders = sites.join(pd.DataFrame(bases, columns=FOUNDERS))
    founders.to_csv(folder / "founders.tsv", sep="\t", index=False)
    return frequencies


def main(folder):
    folder.mkdir(parents=True, exist_ok=True)
    frequencies = simulate_files(folder)

    # The pools descend from these founders alone, so there is no other component to look for.
    result = mabs.fit(
        folder / "pools.sync",
        known=folder / "founders.tsv",
        alphabet="binary",
        n_components=len(FOUNDERS),
        constraint="simplex",
        window="100kb",
    )

    print(f"sites: {result.attrs['known_sites']}")
    gain = result.weights.sel(samples="F40") - result.weights.sel(samples="F0")
    peak = result.isel(gain.argmax(...))
    print(
        f"{peak.components.item()} gained most, {gain.max().item():.0%} of the pool, from "
        f"{peak.window_start.item():,} to {peak.window_end.item():,}"
    )
    # The components have the founders' names and order, so they need no matching.
    error = np.sqrt(np.mean((result.weights.values - frequencies) ** 2))
    print(f"error of the weights: {error:.4f}")
    plot_weights(result).savefig(folder / "founders.png")
    print(f"each founder along the genome: {folder / 'founders.png'}")


if __name__ == "__main__":
    main(Path(sys.argv[1] if len(sys.argv) > 1 else "mabs-examples"))
