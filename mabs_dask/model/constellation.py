"""Complex alphabets: their names, the turns that leave one unchanged, and the grid it lies on."""

from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np

from mabs_dask.errors import InputError
from mabs_dask.model.alphabet import MAX_LETTERS

# As shares of the least gap between letters: a turned letter that was typed with two decimals is
# this near to another, and parts that are this near are one level of the grid.
_TYPED, _SAME_LEVEL = 0.02, 1e-5
# The grid of one stream must fit in a table of patterns.
_MOST_LEVELS = 256


def _qam(side: int) -> np.ndarray:
    levels = np.arange(1 - side, side, 2)
    letters = (levels[:, None] + 1j * levels).ravel()
    return np.asarray(letters / np.sqrt((np.abs(letters) ** 2).mean()))


NAMED = {
    "qpsk": _qam(2),
    "8psk": np.exp(2j * np.pi * np.arange(8) / 8),
    "16qam": _qam(4),
    "64qam": _qam(8),
}


def complex_letters(alphabet: Any) -> np.ndarray | None:
    """In their given order; None unless it is a constellation's name, or has a complex letter."""
    if isinstance(alphabet, str):
        if (name := alphabet.strip().lower()) in NAMED:
            return NAMED[name].copy()
        alphabet = alphabet.replace(" ", "").split(",")
    elif not hasattr(alphabet, "__len__"):  # looking would use an iterator up
        return None
    try:
        if not any("j" in x if isinstance(x, str) else np.iscomplexobj(x) for x in alphabet):
            return None
        letters = np.array([complex(x) for x in alphabet])
    except (TypeError, ValueError):
        return None
    if not (2 <= len(set(letters)) == len(letters) <= MAX_LETTERS and np.isfinite(letters).all()):
        raise InputError(
            f"a complex alphabet needs 2 to {MAX_LETTERS:,} letters, all finite and distinct"
        )
    constellation(tuple(letters))
    return letters


@dataclass(frozen=True, eq=False)
class Constellation:
    letters: np.ndarray  # (k,)
    turns: np.ndarray  # the factors that map the letters onto themselves, with 1 first
    # The real and imaginary parts of `letters * tilt` are all among the rising `levels`.
    tilt: complex
    levels: np.ndarray
    places: np.ndarray  # (k,): the level of the real part, plus `len(levels)` times the other's

    def nearest(self, values: np.ndarray) -> np.ndarray:
        """Indices into the letters."""
        return np.asarray(np.abs(values[..., None] - self.letters).argmin(-1))


@lru_cache(maxsize=16)
def constellation(given: tuple[complex, ...]) -> Constellation:
    """With the tilt that needs the fewest levels: 8-PSK has five upright, and four at 22.5°."""
    letters = np.array(given)
    gaps = np.abs(letters[:, None] - letters)
    gap = gaps[gaps > 0].min()
    outer = letters[np.abs(letters).argmax()]
    turns = np.exp(1j * np.sort(np.angle(letters / outer) % (2 * np.pi) + 0.0))
    turns = np.append(1, turns[np.abs(np.diff(turns, prepend=1)) * abs(outer) > _TYPED * gap])
    kept = [np.abs(x * letters[:, None] - letters).min(1).max() < _TYPED * gap for x in turns]
    count = int(np.sum(kept & (np.abs(turns - 1) * abs(outer) > _TYPED * gap))) + 1

    def levels(tilt: complex) -> np.ndarray:
        parts = np.sort((letters * tilt).view(float))
        return np.asarray(parts[np.diff(parts, prepend=-np.inf) > _SAME_LEVEL * gap])

    chords = np.exp(-1j * np.angle(letters[1:] - letters[0]))
    tilt = min([1 + 0j, *chords, *(chords * np.sqrt(1j))], key=lambda x: len(levels(x)))
    if len(grid := levels(tilt)) > _MOST_LEVELS:
        raise InputError(
            f"the letters have {len(grid)} distinct real and imaginary parts, and the limit is "
            f"{_MOST_LEVELS}; round them"
        )
    parts = np.abs((letters * tilt).view(float)[:, None] - grid).argmin(1)
    turns = np.exp(2j * np.pi * np.arange(count) / count).round(15)
    return Constellation(letters, turns, tilt, grid, parts[::2] + len(grid) * parts[1::2])


def as_pairs(values: np.ndarray) -> np.ndarray:
    """(rows, 2M) in float32: each real part, then its imaginary one. A gap is NaN in both."""
    with np.errstate(over="ignore"):
        values = np.ascontiguousarray(values, np.complex64)
    if np.isnan(np.vdot(values, values)):
        values = np.where(np.isnan(values), np.complex64(complex(np.nan, np.nan)), values)
    return values.view(np.float32)


def as_complex(pairs: np.ndarray) -> np.ndarray:
    return np.ascontiguousarray(pairs).view(np.result_type(pairs, np.complex64))
