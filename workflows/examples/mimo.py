"""Decode three transmitters heard by eight antennas, knowing nothing of the channel.

    python mimo.py [FOLDER]

The signals are simulated. The channel is learnt from one burst and then decodes the next.
"""

import sys
from pathlib import Path

import numpy as np

import mabs_dask as mabs
from mabs_dask.report import plot_projection

PAM4 = (-3, -1, 1, 3)


def main(folder):
    folder.mkdir(parents=True, exist_ok=True)
    rng = np.random.default_rng(0)
    channel = rng.normal(size=(3, 8))
    symbols = rng.choice(PAM4, (2, 3000, 3))
    first, second = symbols @ channel + rng.normal(0, 0.4, (2, 3000, 8))

    # A channel's gains have any size and sign.
    result = mabs.fit(first, alphabet=PAM4, n_components=3, constraint="none")
    decoded = mabs.predict(result, second).values

    # No blind method can tell the transmitters' order or signs. A few pilot symbols would.
    match = mabs.match(channel, result.weights, signed=True)
    print(f"error of the weights: {match.rmse:.4f}")
    print(f"wrong symbols: {np.mean(decoded[:, match.order] * match.signs != symbols[1]):.4f}")
    plot_projection(result).savefig(folder / "constellation.png")
    print(f"constellation: {folder / 'constellation.png'}")


if __name__ == "__main__":
    main(Path(sys.argv[1] if len(sys.argv) > 1 else "mabs-examples"))
