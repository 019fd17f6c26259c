"""The one search. It keeps the best fit of each m, and tries moves until none helps.

The *leader* is the fit that the evidence chooses. A move proposes heats of candidates; each heat
races on a few rows, and its winner goes to its optimum on all rows and is weighed. Effort is
counted in steps of EM, so one seed gives one answer on any machine.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from itertools import count, takewhile

import numpy as np

from mabs_dask.em.loop import EM, run_em
from mabs_dask.model.cells import Sample
from mabs_dask.model.mixture import Likelihood, Mixture, State
from mabs_dask.model.trust.uniqueness import distance
from mabs_dask.search.evidence import Choice, choose, evidence
from mabs_dask.search.fit import Fit, Heat, Moves
from mabs_dask.search.racing import CONTENDING, TOLERANCE, least_gain, race, reshaped
from mabs_dask.search.rows import racing_rows, search_rows

# The search may take steps on about this many cells in all, in a number within these bounds.
_BUDGET_CELLS, _BUDGET_STEPS = 2**28, (1500, 20_000)
# A winner takes at most this many steps, and gives up once this many leaps like its last would not
# make it lead.
_STEPS, _HOPE = 45, 5
# Beside a fit that leaves only noise, this many candidates show how much worse a neighbour is.
_TOKEN = 4
# A missing component gains over half the price that its absence sets, and a patch a tenth or less.
_HOPEFUL = 0.25
# A rival within this many nats is about as likely as the fit.
_NEAR = 3.0

# Told each m that is weighed, with its evidence.
Report = Callable[[int, float], None]


@dataclass(frozen=True)
class Best:
    mixture: Mixture
    choice: Choice  # of the evidence, also where m was given
    rival: float | None  # how far away other weights are that are nearly as likely


def search(
    sample: Sample,
    moves: Moves,
    m: int | None,
    seed: int,
    report: Report,
    start: Mixture | None = None,
) -> Best:
    """The best fit with m components, or with the number that the evidence chooses."""
    searcher = Search(sample, moves, seed, report)
    searcher.run(m, start)
    while other := searcher.successor(done=True):
        start, used = searcher.leader.mixture, searcher.used
        searcher = Search(sample, other, seed, report)
        searcher.used |= used
        searcher.run(m, start)
    return searcher.found()


def glance(sample: Sample, moves: Moves, m: int | None, seed: int) -> Mixture | None:
    """The fit from the starts alone, if it leaves only noise."""
    searcher = Search(sample, moves, seed, lambda *_: None)
    searcher.start(m)
    return searcher.leader.mixture if moves.is_final(searcher.leader) else None


def holds_more(sample: Sample, moves: Moves, seed: int, mixture: Mixture) -> bool:
    """Whether these rows hold a component that the fit lacks."""
    if mixture.m >= moves.most:
        return False
    searcher = Search(sample, moves, seed, lambda *_: None)
    searcher.weigh(mixture)
    return searcher.attempt(mixture.m, "add")


class Search:
    def __init__(self, sample: Sample, moves: Moves, seed: int, report: Report) -> None:
        self.moves, self.report, self.rng = moves, report, np.random.default_rng(seed)
        self.em = EM(search_rows(sample, moves.blank.family, moves.rows))
        self.budget = float(np.clip(_BUDGET_CELLS / self.em.rows.cells.y.size, *_BUDGET_STEPS))
        self.best: dict[int, Fit] = {}
        self.others: list[tuple[Mixture, float]] = []  # the fits that lost, with their scores
        self.tried: dict[int, set[str]] = {}  # the moves that were made from each best fit
        self.final: dict[Fit, bool] = {}
        self.target: int | None = None
        self.order = ["reshape", "drop", "add", "jump"]
        self.decided = True
        self.used = {moves}  # these, and the moves that handed over to them

    @property
    def leader(self) -> Fit:
        if (target := self.target) is None:
            return self.best[choose(self.best).m]
        return self.best[min(self.best, key=lambda m: abs(m - target))]

    def run(self, m: int | None, start: Mixture | None) -> None:
        """A given m comes second, so that the chosen one gives the very same fit."""
        hard = self.moves.blank.family.hard
        self.target = m if hard else None
        if start is not None:
            self.weigh(self.moves.adopted(start))
        if start is None or hard:
            self.start(self.target)
        self._improve(self.moves.most if m is None else m + 1)
        if m not in (None, self.leader.m) and not self.successor(done=False):
            self.target, self.decided = m, True
            self.start(m)
            self._improve(self.moves.most)

    def start(self, m: int | None) -> None:
        for heat in self.moves.starts(self.em.rows, m, self.rng):
            self._offer(heat)
            if self.best and self._is_final(self.leader):
                break

    def _improve(self, most: int) -> None:
        while task := next((x for x in self._agenda() if x[1] not in self.tried[x[0]]), None):
            m, move = task
            if self.successor(done=False) or (self.leader.m > most and move in ("add", "jump")):
                return
            if self.attempt(m, move) and move in ("add", "drop"):  # and on in that direction
                self.order.sort(key=lambda other: other != move)

    def successor(self, done: bool) -> Moves | None:
        other = self.moves.handover(self.leader, done)
        return None if other in self.used else other

    def _agenda(self) -> Iterator[tuple[int, str]]:
        """The moves that could change the leader, as the m that each starts from and its name."""
        m, final = self.leader.m, self._is_final(self.leader)
        if self.target not in (None, m):
            yield m, "add" if m < (self.target or 0) else "drop"
            return
        if self.em.steps > self.budget:  # the neighbours are scored all the same
            self.decided = False
            yield from ((m, x) for x, n in (("drop", m - 1), ("add", m + 1)) if n not in self.best)
            return
        yield from ((m, x) for x in self.order if not (final and x == "jump"))
        if final:
            return
        # A neighbour may be a step to a better fit of this m, and so may a fit with an idle part.
        idle = [x for x, fit in self.best.items() if fit.evidence > self.leader.evidence]
        yield from ((x, "drop") for x in idle if self.best[x].redundant)
        for near, moves in ((m + 1, ("reshape", "drop")), (m - 1, ("reshape", "add"))):
            yield from ((near, x) for x in moves if near in self.best)
        # One more component may nearly pay, and the next pay for both. Those that win rows back
        # from the noise also lower their own price, so the search follows them for as long.
        price = choose(self.best).price
        for size in takewhile(self.best.__contains__, count(m + 1)):
            before, after = self.best[size - 1], self.best[size]
            hopeful = after.evidence - before.evidence + CONTENDING > _HOPEFUL * price
            if not hopeful or (size > m + 1 and after.departure >= before.departure):
                return
            yield from ((size, x) for x in ("reshape", "add") if self.target is None)

    def attempt(self, m: int, move: str) -> bool:
        """Make a move from the best fit of m, and say whether that gave a new leader."""
        fit, before = self.best[m], self.leader
        self.tried[m].add(move)
        for heat, shapes in self._heats(fit, move):
            self._offer(heat[:_TOKEN] if self._is_final(before) else heat, shapes)
            if self.leader.m != before.m or self.leader.evidence > self._clearly_above(before):
                return True
        return False

    def _heats(self, fit: Fit, move: str) -> Iterator[tuple[Heat, Likelihood | None]]:
        """Each with the shapes of noise that its winner is to be tried under too."""
        moves, noise, m = self.moves, fit.mixture.noise, fit.m
        least, most, target = moves.least, moves.most, self.target
        shapes = noise if noise.shaped else None
        if move == "reshape":
            better = reshaped(self._racer(fit), fit.mixture)
            if better is not None:  # the few rows of a trial may have misplaced a shape
                yield [better], better.noise if better.noise.shaped else None
        elif move == "drop" and m > least:
            room = m - (target if target and target < m else least)
            yield from ((x, None) for x in moves.drop(fit, room, choose(self.best).price))
        elif move == "add" and m < most:
            # What the noise took may be a component's, so new ones are tried without it first.
            for heat in moves.add(fit, (target if target and target > m else most) - m, self.rng):
                yield [x.plain() for x in heat], shapes
                yield from [(heat, None)] if shapes else []
        elif move == "jump":
            yield from (([x.plain() for x in heat], shapes) for heat in moves.jump(fit, self.rng))

    def _offer(self, heat: Heat, shapes: Likelihood | None = None) -> None:
        winner: Mixture | None = heat[0]
        if len(heat) > 1:
            holder = None
            if held := self.best.get(heat[0].m):
                holder = held.mixture.plain() if shapes else held.mixture
            racer = self._racer(self.leader if self.best else None, heat[0].m)
            winner = race(racer, heat, holder)
            self.em.steps += racer.steps * len(racer.rows) // len(self.em.rows)
        if winner is not None:
            fit = self.weigh(winner)
            if shapes is not None:
                self.weigh(fit.mixture.under(fit.mixture.noise.shaped_like(shapes)))

    def _racer(self, fit: Fit | None, m: int = 0) -> EM:
        labels = None if fit is None else fit.state.labels
        family = self.moves.blank.family
        return EM(racing_rows(self.em.rows, family, max(m, fit.m if fit else 0), labels))

    def weigh(self, mixture: Mixture) -> Fit:
        """Take a candidate to its optimum on all rows, and keep it if it is the best of its m."""
        m, bar, price = mixture.m, -np.inf, 0.0
        if self.best and self.target in (None, self.leader.m):
            price = choose(self.best).price
            bar = self.leader.evidence + price * min(m - self.leader.m, 0) - CONTENDING

        def enough(state: State, gain: float) -> bool:
            return abs(gain) < least_gain(state, price) or evidence(state) + _HOPE * gain < bar

        state = self.em(self.em(mixture).following)
        fit = Fit(run_em(self.em, state, _STEPS, TOLERANCE, until=enough)[0], self.em)
        holder, loser = self.best.get(m), fit
        if holder is None or fit.evidence > self._clearly_above(holder):
            self.tried[m] = set()
            self.report(m, fit.evidence)
        if holder is None or fit.evidence > holder.evidence:
            self.best[m], loser = fit, holder or fit
        self.others.append((loser.mixture, loser.state.score))
        return fit

    def _clearly_above(self, fit: Fit) -> float:
        return fit.evidence + least_gain(fit.state, choose(self.best).price if self.best else 0)

    def _is_final(self, fit: Fit) -> bool:
        if fit not in self.final:
            self.final = {fit: self.moves.is_final(fit)}
        return self.final[fit]

    def found(self) -> Best:
        leader, choice = self.leader, choose(self.best)
        near = (x for x, score in self.others if score > leader.state.score - _NEAR)
        rival = next(filter(None, (distance(leader.state, x) for x in near)), None)
        choice = replace(choice, decided=self.decided, least=self.moves.least, most=self.moves.most)
        return Best(self.moves.finish(leader, self.rng), choice, rival)
