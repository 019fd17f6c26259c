"""Whether the patterns that occur pin the weights down."""

from functools import lru_cache

import numpy as np

from mabs_dask.model.alphabet import nearest_letters
from mabs_dask.model.mixture import Mixture
from mabs_dask.model.numbers import ROUNDING

# A pattern with a smaller expected count cannot decide anything.
_ABSENT = 1e-3
# Pairs of letters are tabled, so larger alphabets are not checked.
MOST_LETTERS = 256
# Where this many rows are expected by chance, none occurs once in a thousand times.
_BEYOND_CHANCE = 7
# A share of the rows that wrong calls alone can reach.
_HARDLY_ANY = 0.01


def nested_pairs(
    mixture: Mixture, counts: np.ndarray, stray: float = 0.5
) -> list[tuple[int, int, int]]:
    """The (i, j, sign) for which ωᵢ + sign·ωⱼ in place of ωᵢ explains all but `stray` rows too.

    That holds where fⱼ − sign·fᵢ is a letter in every pattern that occurs.
    """
    alphabet = mixture.family.alphabet
    if len(alphabet) > MOST_LETTERS:
        return []
    census = mixture.patterns.census(counts)
    occurring = census.counts > _ABSENT
    letters, rows = census.letters[occurring].astype(np.intp), census.counts[occurring]
    pairs = []
    for sign in (1, -1):
        invalid = _no_letter(tuple(alphabet.tolist()), sign)
        for i in range(mixture.m):
            lost = rows @ invalid[letters[:, i, None], letters]
            pairs += [(i, j, sign) for j, x in enumerate(lost.tolist()) if x < stray and j != i]
    return pairs


@lru_cache(maxsize=8)
def _no_letter(letters: tuple[float, ...], sign: int) -> np.ndarray:
    """[a, b]: whether letter b less sign times letter a is outside the alphabet."""
    alphabet = np.array(letters)
    changed = alphabet - sign * alphabet[:, None]
    return ~np.isclose(changed, nearest_letters(changed, alphabet))


def without_private_rows(mixture: Mixture, counts: np.ndarray, stray: float) -> list[int]:
    """Components that never occur alone, where that is more than chance.

    With many components or a common non-zero letter, rows with one component alone are expected
    to be absent, and the other patterns identify the weights.
    """
    alphabet = mixture.family.alphabet
    # On a simplex, either of two weights fixes the other.
    if alphabet[0] != 0 or mixture.m <= (2 if mixture.family.constraint == "simplex" else 1):
        return []
    census = mixture.patterns.census(counts)
    present = census.letters != 0
    private = (census.counts * (present.sum(1) == 1)) @ present
    rows = census.counts.sum()
    share = np.clip(census.counts @ present / max(rows, ROUNDING), ROUNDING, 1 - ROUNDING)
    by_chance = rows * np.prod(1 - share) * share / (1 - share)
    # On a simplex, one component may have no variant at all, as a reference strain has none. Its
    # weight is what the others leave.
    if mixture.family.constraint == "simplex" and share.min() < _HARDLY_ANY:
        private[share.argmin()] = rows
    nested = {i for i, _, sign in nested_pairs(mixture, counts, stray) if sign == 1}
    return [
        i
        for i in range(mixture.m)
        if private[i] < stray and (by_chance[i] > _BEYOND_CHANCE or i in nested)
    ]
