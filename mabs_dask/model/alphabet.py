"""Alphabets, and the numbering of patterns.

A pattern's code is its letters' indices read as a number in base k, with the first component
as the least significant digit.
"""

from collections.abc import Iterable
from functools import lru_cache

import numpy as np

from mabs_dask.errors import InputError

NAMED = {"binary": (0.0, 1.0), "heterozygous": (0.0, 0.5), "diploid": (0.0, 0.5, 1.0)}
MAX_PATTERNS = 65_536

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
    if not np.isfinite(values).all():
        raise InputError(f"the alphabet's values must be finite; got {alphabet!r}")
    distinct = np.unique(values)
    if len(distinct) < 2:
        raise InputError(f"the alphabet needs at least two distinct values; got {alphabet!r}")
    if len(distinct) < len(values):
        raise InputError(f"the alphabet repeats a value: {alphabet!r}")
    return distinct


def max_components(alphabet: np.ndarray, max_patterns: int = MAX_PATTERNS) -> int:
    """The largest m with at most `max_patterns` patterns."""
    m = 0
    while len(alphabet) ** (m + 1) <= max_patterns:
        m += 1
    return m


@lru_cache(maxsize=32)
def digits(k: int, m: int) -> np.ndarray:
    """(K, m): each pattern's letters, as indices into the alphabet."""
    table = (np.arange(k**m)[:, None] // k ** np.arange(m) % k).astype(np.uint16)
    table.flags.writeable = False
    return table


def patterns(alphabet: np.ndarray, m: int, codes: np.ndarray | slice = slice(None)) -> np.ndarray:
    """(len(codes), m): the patterns with these codes; by default, all of them."""
    return alphabet[digits(len(alphabet), m)[codes]]


def nearest_letters(values: np.ndarray, alphabet: np.ndarray) -> np.ndarray:
    return alphabet[np.searchsorted((alphabet[1:] + alphabet[:-1]) / 2, values)]


def is_symmetric(alphabet: np.ndarray) -> bool:
    """Whether the negative of every letter is a letter."""
    return bool(np.allclose(alphabet, -alphabet[::-1], rtol=1e-9, atol=0))


def is_mirrored(alphabet: np.ndarray) -> bool:
    """Whether the gaps between letters read the same from both ends."""
    return bool(np.allclose(np.diff(alphabet), np.diff(alphabet)[::-1], rtol=1e-9, atol=0))
