"""Decode three 16-QAM transmitters heard by eight antennas, knowing nothing of the channel.

    python mimo.py [FOLDER]

The signals are simulated. The channel is learnt from one burst and then decodes the next.
"""

import sys
from pathlib import Path

import numpy as np

import mabs_dask as mabs
from mabs_dask.report import plot_constellations

LEVELS, PILOTS = np.array([-3, -1, 1, 3]) / 10**0.5, 4


def main(folder):
    folder.mkdir(parents=True, exist_ok=True)
    rng = np.random.default_rng(0)
    channel = rng.normal(0, 0.7, (3, 16)).view(complex)
    symbols = rng.choice(LEVELS, (2, 3000, 6)).view(complex)
    first, second = symbols @ channel + rng.normal(0, 0.2, (2, 3000, 16)).view(complex)

    # No blind method can tell the streams' order, or a quarter turn of one. A few pilots do.
    result = mabs.fit(first, alphabet="16qam", constraint="none", known=symbols[0, :PILOTS])
    decoded = mabs.predict(result, second).values

    print(f"streams: {result.sizes['components']}")
    print(
        f"error of the weights: {np.sqrt(np.mean(abs(result.weights.values - channel) ** 2)):.4f}"
    )
    print(f"wrong symbols: {np.mean(~np.isclose(decoded, symbols[1])):.4f}")
    plot_constellations(result).savefig(folder / "constellation.png")
    print(f"constellations: {folder / 'constellation.png'}")


if __name__ == "__main__":
    main(Path(sys.argv[1] if len(sys.argv) > 1 else "mabs-examples"))
