"""Colours that stay apart, for any number of clones."""

from functools import cache

import numpy as np
from matplotlib.colors import to_hex, to_rgb
from matplotlib.typing import ColorType

from mabs_dask.report import style

# Björn Ottosson's Oklab, in which distance is roughly what the eye sees.
_TO_CONES = np.array([[0.4122, 0.5363, 0.0514], [0.2119, 0.6807, 0.1074], [0.0883, 0.2817, 0.63]])
_TO_LAB = np.array([[0.2105, 0.7936, -0.0041], [1.978, -2.4286, 0.4506], [0.0259, 0.7828, -0.8087]])
# Neither near the ink or the page, nor grey like normal cells, nor glaring.
_LIGHTNESS, _CHROMA = (0.38, 0.88), (0.05, 0.19)


@cache
def distinct_colours(count: int) -> tuple[str, ...]:
    """Okabe and Ito's, then each time the colour farthest from all before it."""
    colours = list(style.COLOURS)
    grid = np.stack(np.meshgrid(*[np.linspace(0, 1, 18)] * 3), axis=-1).reshape(-1, 3)
    lab = _oklab(grid)
    chroma = np.hypot(lab[:, 1], lab[:, 2])
    usable = (lab[:, 0].clip(*_LIGHTNESS) == lab[:, 0]) & (chroma.clip(*_CHROMA) == chroma)
    grid, lab = grid[usable], lab[usable]
    taken = _oklab(np.array([to_rgb(colour) for colour in (*colours, style.BACKGROUND)]))
    gaps = np.linalg.norm(lab[:, None] - taken, axis=-1).min(axis=1)
    while len(colours) < count:
        best = gaps.argmax()
        colours.append(to_hex(grid[best]))
        gaps = np.minimum(gaps, np.linalg.norm(lab - lab[best], axis=1))
    return tuple(colours[:count])


def ink_on(colour: ColorType) -> str:
    """The colour of text that can be read on this one."""
    red, green, blue = to_rgb(colour)
    return "white" if 0.3 * red + 0.59 * green + 0.11 * blue < 0.5 else style.INK


def _oklab(rgb: np.ndarray) -> np.ndarray:
    linear = np.where(rgb <= 0.04045, rgb / 12.92, ((rgb + 0.055) / 1.055) ** 2.4)
    return np.cbrt(linear @ _TO_CONES.T) @ _TO_LAB.T
