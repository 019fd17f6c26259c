"""Choosing m: the spectrum proposes, and the evidence decides."""

import math

import numpy as np

from mabs_dask.model.mixture import State
from mabs_dask.model.patterns.lattice import max_components
from mabs_dask.model.search.racing import ROUNDS, Search

# Above this many patterns a wrong m is dear to try, so it is approached from below.
_CHEAP_PATTERNS = 128
# Real data is never exactly a mixture, and the evidence can go on rising for a long time.
_MOST_EFFORT = 20.0
_SPARE_EFFORT = 0.4
# In standard errors; what is then left to gain is far below a nat a weight.
_TOLERANCE = 0.2
# Read counts are skewed and the model's noise is not. Given enough rows, a faint extra component
# pays by imitating the skew, though no row shows it clearly. So a doubtful row costs, in nats:
_DOUBT_CHARGE = 0.5
# Without depths it can also pay by gathering the shallowest rows. In nats a row and component:
_DEPTHLESS_CHARGE = 0.025


def evidence(state: State) -> float:
    """The log probability of the data under this m, with the weights integrated out.

    The score has summed out the patterns and their frequencies. Laplace's approximation charges
    each weight by how much more closely the data fix it than a broad prior does.
    """
    weights, (m, samples) = state.mixture.weights, state.mixture.weights.shape
    # The prior is uniform on the subsimplex, whose volume is 1/m!, or as wide as the weights.
    width = math.exp(-math.lgamma(m + 1) / m)
    if state.mixture.family.constraint == "none":
        width = math.sqrt(2 * math.pi * math.e * (weights**2).mean())
    information = width**2 * state.moments.gram[:, :-1, :-1] + np.eye(m)
    return float(state.score - (np.linalg.slogdet(information)[1].sum() + m * samples) / 2)


def choose_components(search: Search, proposal: int, most: int) -> tuple[dict[int, float], bool]:
    """The evidence for each m that was tried, and whether the best beat both its neighbours."""
    table: dict[int, float] = {}
    explored: set[int] = set()

    def weigh(m: int, rounds: int = 0) -> None:
        search.glance(m)
        search.explore(m, rounds)
        state = search.finalists(m, _TOLERANCE)[0]
        table[m] = evidence(state)
        if getattr(search.blank.noise, "fractions", False):
            labels = search.step(search.whole, state.mixture)[1]
            table[m] -= _DOUBT_CHARGE * float((1 - labels.confidence[~labels.outlier]).sum())
            if search.whole.cells.depth is None:
                table[m] -= _DEPTHLESS_CHARGE * m * len(labels.pattern)

    def leader() -> int:
        return max(table, key=table.__getitem__)

    first = min(proposal, most)
    cheap = max(max_components(search.family.alphabet, _CHEAP_PATTERNS), 1)
    weigh(first)
    if first not in search.sufficient:
        # Quick fits find the neighbourhood, so that few values of m need a thorough search.
        for m in range(min(first + 1, cheap), most + 1):
            weigh(m)
            if table[m] < table.get(m - 1, -np.inf) or search.effort > _MOST_EFFORT / 2:
                break

    while (best := leader()) not in explored:
        weigh(best, ROUNDS)
        explored.add(best)
        if best > 1:
            weigh(best - 1)
        if best < most:
            # On small real data the evidence has dips, so where it is cheap, look past one.
            spare = best not in search.sufficient and search.effort < _SPARE_EFFORT
            weigh(best + 1, rounds=int(spare))
            # A larger fit that wins may only have found what the search of this one missed.
            if table[best + 1] > table[best]:
                weigh(best)
            elif spare:
                weigh(min(best + 2, most))
        if search.effort > _MOST_EFFORT:
            break
    return dict(sorted(table.items())), leader() in explored
