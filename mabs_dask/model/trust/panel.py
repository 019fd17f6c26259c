"""What the lineages of a panel leave unexplained in one sample."""

import numpy as np
from scipy.special import pdtrc

# A smaller excess of an allele may be the sequencer's or the polymerase's, as may fewer reads.
_LEAST_SHARE, _LEAST_READS = 0.05, 5
# Alignment errs in runs, so calls outside the panel that lie within this many bases of each other
# are not believed. Callers list none below this fraction.
_RUN, _CALLED = 5, 0.03
# A lineage is expected to have so many mutations that the panel does not give it, and noise to
# make one more at any share.
_PRIVATE = 2
# Mutations agree on a share within so many standard errors. Chance gathers them this seldom.
_AGREEING, _CHANCE = 2.0, 3e-5


def isolated(y: np.ndarray, outside: np.ndarray, positions: np.ndarray) -> np.ndarray:
    """Which of the rows `outside` the panel have a call, and no other of them beside it."""
    called = np.flatnonzero(outside & (y >= _CALLED))
    called = called[np.argsort(positions[called], kind="stable")]
    apart = np.diff(positions[called]) > _RUN
    alone = np.zeros(len(y), bool)
    alone[called] = (np.append(True, apart) & np.append(apart, True))[: len(called)]
    return alone


def unexplained(
    excess: np.ndarray, depth: np.ndarray, weights: np.ndarray, overdispersion: float
) -> tuple[np.ndarray, float]:
    """Of rows that no lineage explains, those that are another lineage's, and its share.

    `excess` is each one's fraction less its centre. They are a lineage's if more of them agree on a
    share than the lineages of about that share would have of their own.
    """
    rows = np.flatnonzero((excess >= _LEAST_SHARE) & (excess * depth >= _LEAST_READS))
    if not len(rows):
        return rows, 0.0
    shares = np.unique(excess[rows].round(3).clip(max=1 - _LEAST_SHARE))[:, None]
    reach = _AGREEING * np.sqrt(shares * (1 - shares) * (overdispersion + 1 / depth[rows]))
    agreeing = np.abs(excess[rows] - shares) <= reach
    alike = np.abs(weights - shares) <= np.median(reach, 1, keepdims=True)
    chance = pdtrc(np.maximum(agreeing.sum(1) - 1, 0), 1 + _PRIVATE * alike.sum(1))
    if chance.min() > _CHANCE:
        return rows[:0], 0.0
    rows = rows[agreeing[np.lexsort((-agreeing.sum(1), chance))[0]]]
    return rows, float(np.median(excess[rows]))
