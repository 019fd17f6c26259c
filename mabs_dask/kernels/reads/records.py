"""What the stages of a step on read counts hand each other."""

from typing import NamedTuple

import numpy as np


class Counts(NamedTuple):
    """(rows, M), float32. Both are 0 where nothing is observed."""

    alt: np.ndarray
    depth: np.ndarray


class SiteClass(NamedTuple):
    stray: np.float32  # the s of p = s + (1 − 2s)·centre
    overdispersion: np.ndarray  # (M,), float32


class CopyNumbers(NamedTuple):
    """The first three are (rows, M), float32, or empty where the data has none."""

    major: np.ndarray
    minor: np.ndarray
    normal: np.ndarray
    purity: np.ndarray  # (M,)
    unit: np.float32  # the letter of a variant on one copy
    history: int


class Pairs(NamedTuple):
    """(row, pattern) pairs, with each row's side by side."""

    row: np.ndarray  # (pairs,), int32
    line: np.ndarray  # (pairs,), int32: of `centres`
    centres: np.ndarray  # (patterns, M), float32


class Slopes(NamedTuple):
    """(pairs · M,), float32: of each cell's log density, with the information that goes with it."""

    share: np.ndarray  # the p at which they were taken
    centre: np.ndarray
    centre_weight: np.ndarray
    spread: np.ndarray  # in the overdispersion
    spread_weight: np.ndarray


class Zeros(NamedTuple):
    """Where a cell without alternative reads lies in the table of `Erasure.zeros`."""

    table: np.ndarray  # empty without erasure
    by_depth: np.ndarray  # each whole depth's place among the nodes
    by_sample: np.ndarray  # (M,): each overdispersion's


class ClassSums(NamedTuple):
    """Sums over one class's pairs, weighted by their posterior."""

    weight: np.ndarray  # (patterns, M): working weights
    pull: np.ndarray  # (patterns, M): slopes in the centre
    rows: np.ndarray  # (patterns,)
    spread: np.ndarray  # (M,)
    spread_weight: np.ndarray  # (M,)
    cells: np.ndarray  # (M,)
    zeros: np.ndarray  # `ZERO_NODES`, or empty
