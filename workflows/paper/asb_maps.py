"""The ASB maps of Behr and Munk, for m = 2: white spots are weights that cannot be identified.

python workflows/paper/asb_maps.py FOLDER [--points 101] [--cluster cluster.yaml]
"""

import argparse
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import mabs_dask as mabs


def asb_map(k, third, points):
    """The ASB over the first source's weights in two samples, and perhaps a fixed third."""
    grid = np.linspace(0, 1, points)
    rows = ([np.array([x, y, *third]) for x in grid] for y in grid)
    return [[mabs.asb([first, 1 - first], range(k)) for first in row] for row in rows]


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", type=Path)
    parser.add_argument("--points", type=int, default=101)
    parser.add_argument("--cluster", help="a cluster.yaml; by default, local processes")
    options = parser.parse_args()
    panels = [(k, ()) for k in (2, 3, 4)] + [(3, (x,)) for x in np.random.default_rng(0).random(3)]
    with mabs.open_cluster(options.cluster) as client:
        maps = client.gather(client.map(asb_map, *zip(*panels, strict=True), points=options.points))

    figure = Figure(figsize=(11, 7), layout="constrained")
    for axes, (k, third), values in zip(figure.subplots(2, 3).flat, panels, maps, strict=True):
        image = axes.imshow(
            values, origin="lower", extent=(0, 1, 0, 1), cmap="Blues", vmin=0, vmax=0.5
        )
        samples = f"M = 3, ω₁₃ = {third[0]:.2f}" if third else "M = 2"
        axes.set(title=f"alphabet {set(range(k))}\n{samples}", xlabel="ω₁₁", ylabel="ω₁₂")
    figure.colorbar(image, ax=figure.axes, label="ASB", extend="max")
    options.folder.mkdir(parents=True, exist_ok=True)
    figure.savefig(options.folder / "asb_maps.png")


if __name__ == "__main__":
    main()
