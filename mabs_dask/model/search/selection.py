"""Choosing m: the spectrum proposes, and the evidence decides."""

from mabs_dask.model.patterns.lattice import max_components
from mabs_dask.model.search.evidence import Choice, Report, Weighed, choose, evidence, weigh_fit
from mabs_dask.model.search.racing import ROUNDS, Search

# Above this many patterns a wrong m is dear to try, so it is approached from below.
_CHEAP_PATTERNS = 128
# In estimated seconds: all that the choice may take, and that within which it looks past a dip.
_MOST_EFFORT, _SPARE_EFFORT = 30.0, 1.0


def choose_components(search: Search, proposal: int, most: int, report: Report) -> Choice:
    fits: dict[int, Weighed] = {}
    explored: set[int] = set()
    rows = len(search.whole)

    def weigh(m: int, rounds: int = 0) -> None:
        if m not in fits:
            report(m, None)
        before = search.found.get(m, [None])[0]
        search.glance(m)
        if search.explore(m, rounds) is not before or m not in fits:
            state = search.finalists(m, weighing=True)[0]
            if search.hopeless(m):  # what it leaves unexplained is no departure of the data
                found = Weighed(evidence(state), 0.0)
            else:
                found = weigh_fit(state, search.whole, search.step, search.evaluate_whole)
            fits[m] = max(fits.get(m, found), found, key=lambda fit: fit.evidence)
            report(m, fits[m].evidence)

    def leader() -> int:
        return choose(fits, rows).m

    first = min(proposal, most)
    cheap = max(max_components(search.family.alphabet, _CHEAP_PATTERNS), 1)
    weigh(first)
    if first not in search.sufficient:
        # Quick fits find the neighbourhood, so that few values of m need a thorough search.
        for m in range(min(first + 1, cheap), most + 1):
            if m not in fits:
                weigh(m)
            if choose(fits, rows).falls_at(m) or search.effort > _MOST_EFFORT / 2:
                break
        while (m := leader() - 1) and m not in fits:
            weigh(m)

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
            if leader() > best:
                weigh(best)
            elif spare:
                weigh(min(best + 2, most))
        if search.effort > _MOST_EFFORT:
            break
    return choose(fits, rows, decided=leader() in explored, most=most)
