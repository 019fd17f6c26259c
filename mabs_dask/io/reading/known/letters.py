"""From the values of known genotypes to letters of the alphabet."""

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from mabs_dask.errors import InputError
from mabs_dask.io.reading.blocks import listing
from mabs_dask.io.reading.known.panel import MARKS, Holds, Panel
from mabs_dask.io.reading.notes import warn

HETEROZYGOUS = "heterozygous calls that are no letter"
HOMOZYGOUS = "homozygous calls that are no letter"
_DOSAGES = (0, 1, 2)
# Of the least gap between letters: a third may be written as 0.33.
_ROUNDING = 0.02


@dataclass(frozen=True)
class Scale:
    """How values become letters. `whole` is the value of a genotype with only `alt`.

    Without it, the values are letters already.
    """

    alphabet: np.ndarray
    whole: float | None = None

    @property
    def ends(self) -> tuple[float, float]:
        """What stands for no `alt` and for only `alt`. Letters from 0 to 1 are its shares."""
        low, high = float(self.alphabet[0]), float(self.alphabet[-1])
        return (0.0, 1.0) if low >= 0 and high <= 1 else (low, high)

    def letters(
        self, values: np.ndarray, swapped: np.ndarray | None = None
    ) -> tuple[np.ndarray, Counter[str]]:
        """Letters or NaN, and how many entries became NaN, by reason."""
        codes, distinct = pd.factorize(values.ravel(), use_na_sentinel=False)
        codes = codes.reshape(values.shape)
        low, high = self.ends
        meant = distinct if self.whole is None else low + distinct / self.whole * (high - low)
        meant, distinct = np.concatenate([meant, low + high - meant]), np.tile(distinct, 2)
        if swapped is not None:
            codes[swapped] += len(meant) // 2
        uses = np.bincount(codes.ravel(), minlength=len(meant))
        letters = self.nearest(meant)
        reasons = {reason: distinct == mark for reason, mark in MARKS.items()}
        lost = np.isnan(letters) & _are_given(distinct)
        between = (meant > low) & (meant < high)
        reasons |= {HETEROZYGOUS: lost & between, HOMOZYGOUS: lost & ~between}
        return letters[codes], +Counter({why: int(uses[x].sum()) for why, x in reasons.items()})

    def nearest(self, values: np.ndarray) -> np.ndarray:
        """The letter that each value is, but for rounding, or NaN."""
        alphabet = self.alphabet
        letters = alphabet[np.searchsorted((alphabet[1:] + alphabet[:-1]) / 2, values)]
        close = np.abs(letters - values) <= _ROUNDING * np.diff(alphabet).min()
        return np.where(close, letters, np.nan).astype(np.float32)


@dataclass(frozen=True)
class Stray:
    """A value that is no letter, and where it stands."""

    value: float
    place: str
    column: int


@dataclass(frozen=True)
class Census:
    """What some numbers show of how they are meant."""

    no_letter: Stray | None = None
    no_dosage: bool = False
    dosages: np.ndarray = field(default_factory=lambda: np.zeros(len(_DOSAGES), np.int64))

    def __add__(self, later: "Census") -> "Census":
        strays = [x for x in (self.no_letter, later.no_letter) if x is not None]
        # Among dosages, the fault is the value that is none.
        first = min(strays, key=lambda stray: stray.value in _DOSAGES, default=None)
        return Census(first, self.no_dosage or later.no_dosage, self.dosages + later.dosages)

    @property
    def hopeless(self) -> bool:
        return self.no_letter is not None and self.no_dosage


def take_census(values: np.ndarray, alphabet: np.ndarray, place: Callable[[int], str]) -> Census:
    distinct = pd.unique(values.ravel())
    distinct = distinct[_are_given(distinct)]
    strays = distinct[np.isnan(Scale(alphabet).nearest(distinct))]
    stray = None
    if len(strays):
        value = strays[np.isin(strays, _DOSAGES).argmin()]
        row, column = divmod(int(np.argmax(values == value)), values.shape[1])
        stray = Stray(float(value), place(row), column)
    dosages = np.array([np.count_nonzero(values == dosage) for dosage in _DOSAGES])
    return Census(stray, not np.isin(distinct, _DOSAGES).all(), dosages)


def choose_scale(panel: Panel, census: Census, alphabet: np.ndarray) -> Scale:
    """Numbers are letters if all can be, and else dosages of 0, 1 or 2 copies."""
    if panel.holds is not Holds.NUMBERS:
        return Scale(alphabet, 1)
    as_dosages = Scale(alphabet, _DOSAGES[-1])
    kept = ~np.isnan(as_dosages.letters(np.array([_DOSAGES], np.float32))[0][0])
    counts, stray = census.dosages, census.no_letter
    if stray is None:
        if not census.no_dosage and kept.all() and counts[1] and alphabet[-1] == 1:
            warn(
                "{} has only 0 and 1, so 1 is read as the letter 1: both copies. If it "
                "counts copies, write 0.5 for one",
                panel.name,
            )
        return Scale(alphabet)
    # A stray 2 in a table of 0 and 1, or alleles numbered 1 and 2, must not pass for dosages.
    mostly_kept = counts[0] and counts[1:][kept[1:]].sum() > counts[~kept].sum()
    if not census.no_dosage and (kept.all() or mostly_kept):
        return as_dosages
    advice = "write NA for an unknown genotype"
    if stray.value in _DOSAGES and not census.no_dosage:
        advice = "dosages with so many heterozygous calls need the alphabet diploid"
        advice = advice if not kept[1] else "give the alphabet that the genotypes have"
    raise InputError(
        f"{panel.name}: {stray.value:g} at {stray.place}, column {panel.column(stray.column)}, is "
        f"no letter of the alphabet ({listing(f'{x:g}' for x in alphabet)}); {advice}"
    )


def _are_given(values: np.ndarray) -> np.ndarray:
    given: np.ndarray = ~np.isnan(values) & ~np.isin(values, list(MARKS.values()))
    return given
