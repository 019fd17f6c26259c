"""Choosing m: the spectrum proposes, and the evidence decides."""

import numpy as np

from mabs_dask.model.search import Search
from mabs_dask.model.update import State

# Real data is never exactly a mixture, and with enough rows any extra component "helps".
_MOST_ABOVE_PROPOSAL = 6


def evidence(state: State) -> float:
    """The log probability of the data under this m, with the weights integrated out.

    The score has summed out the patterns and their frequencies. Laplace's approximation charges
    each weight by how much more closely the data fix it than a broad prior does.
    """
    weights = state.mixture.weights
    prior = (weights**2).mean() if state.mixture.family.constraint == "none" else 1 / (2 * np.pi)
    information = 2 * np.pi * prior * state.moments.gram[:, :-1, :-1] + np.eye(len(weights))
    return float(state.score - (np.linalg.slogdet(information)[1].sum() + weights.size) / 2)


def choose_components(search: Search, proposal: int, most: int) -> dict[int, float]:
    """The evidence for each m that was tried. The walk ends when both neighbours are worse."""
    most = min(most, proposal + _MOST_ABOVE_PROPOSAL)
    table: dict[int, float] = {}
    explored: set[int] = set()

    def weigh(m: int, thoroughly: bool) -> None:
        search.glance(m)
        if thoroughly:
            search.explore(m)
            explored.add(m)
        table[m] = evidence(search.finalists(m, 0.2)[0])

    best = min(proposal, most)
    while best not in explored:
        weigh(best, True)
        if best > 1:
            weigh(best - 1, False)
        if best < most:
            weigh(best + 1, False)
            # A larger fit that wins may only have found what the search of this one missed.
            if table[best + 1] > table[best]:
                weigh(best, False)
        best = max(table, key=table.__getitem__)
    return dict(sorted(table.items()))
