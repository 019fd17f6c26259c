"""Alphabets: the values that a source may have."""

from collections.abc import Iterable

import numpy as np

from mabs_dask.errors import InputError
from mabs_dask.model.numbers import ROUNDING

NAMED = {"binary": (0.0, 1.0), "heterozygous": (0.0, 0.5), "diploid": (0.0, 0.5, 1.0)}
# Comparing the letters with each other takes memory that grows with the square of their number.
MAX_LETTERS = 1024

AlphabetLike = str | Iterable[float]


def parse_alphabet(alphabet: AlphabetLike) -> np.ndarray:
    """The letters in rising order, from a name, a comma-separated text or numbers."""
    letters = alphabet
    if isinstance(alphabet, str):
        letters = NAMED.get(alphabet.strip().lower()) or alphabet.split(",")  # type: ignore[assignment]
    try:
        values = np.array([float(letter) for letter in letters])
    except (TypeError, ValueError):
        raise InputError(
            f"the alphabet must be real numbers, such as 0,0.5,1, or one of {', '.join(NAMED)}; "
            f"got {alphabet!r}"
        ) from None
    if len(values) > MAX_LETTERS:
        raise InputError(
            f"the alphabet has {len(values):,} values, and the limit is {MAX_LETTERS:,}; "
            "list only the values that a source can have"
        )
    if not np.isfinite(values).all():
        raise InputError(f"the alphabet's values must be finite; got {alphabet!r}")
    distinct = np.unique(values)
    if len(distinct) < 2:
        raise InputError(f"the alphabet needs at least two distinct values; got {alphabet!r}")
    if len(distinct) < len(values):
        raise InputError(f"the alphabet repeats a value: {alphabet!r}")
    return distinct


def nearest_letters(values: np.ndarray, alphabet: np.ndarray) -> np.ndarray:
    return alphabet[np.searchsorted((alphabet[1:] + alphabet[:-1]) / 2, values)]


def is_symmetric(alphabet: np.ndarray) -> bool:
    """Whether the negative of every letter is a letter."""
    return bool(np.allclose(alphabet, -alphabet[::-1], rtol=ROUNDING, atol=0))


def is_mirrored(alphabet: np.ndarray) -> bool:
    """Whether the gaps between letters read the same from both ends."""
    return bool(np.allclose(np.diff(alphabet), np.diff(alphabet)[::-1], rtol=ROUNDING, atol=0))
