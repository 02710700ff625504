"""Cutting planes on given knots. A quick search supplies most cuts, and a proof the rest."""

from collections.abc import Iterator, Sequence

import numpy as np

from motbounds.arrays import Floats
from motbounds.solvers.basket.ascent import ascended, jolted
from motbounds.solvers.basket.deadline import Deadline
from motbounds.solvers.basket.master import Master
from motbounds.solvers.basket.problem import Basket, Coupling, Hedge
from motbounds.solvers.basket.proof import prove

_FIRST_RADIUS, _LAST_RADIUS = 0.1, 1e4  # Of the box, in sizes of the payoff. A small one steadies the early duals.
_FEWEST_STARTS, _MOST_STARTS = 200, 600  # Of a search. Between them, one for each row of the master.
_SEARCHES = 3  # That must find nothing before a proof is tried, which costs far more.
_DESCENT = 0.1  # The centre moves to a hedge that gains this share of what the master promised.
_MARGIN = 1e-5  # In sizes of the payoff: more than a finished proof adds against rounding.
_MET = 1e-7  # A model that misses the rows by no more meets them.
_SEARCH_TIME = 0.75  # The share of the time after which the centre is proved as it stands.


class CuttingPlanes:
    """`centre` is the cheapest hedge so far that covers every point found. It is not proved."""

    def __init__(
        self, basket: Basket, knots: Sequence[Floats], start: Hedge, points: Floats, rng: np.random.Generator
    ) -> None:
        self._basket, self._rng, self._radius = basket, rng, _FIRST_RADIUS
        self.master = Master(basket, knots)
        values = [start.static(index, own) for index, own in enumerate(knots)]
        self.centre = basket.hedge(knots, values, start.holdings).plus(start.cash)
        self._starts = int(np.clip(self.master.height, _FEWEST_STARTS, _MOST_STARTS))
        self.add(np.unique(points, axis=0))
        self.model: Coupling | None = None  # The last that met the rows.
        self.is_settled = False

    def hedges(self, gap: float, target: float, deadline: Deadline) -> Iterator[Hedge]:
        """Proved hedges, until one is within `gap` of the best on these knots, or costs no more than `target`."""
        basket, searching = self._basket, deadline.share(_SEARCH_TIME)
        while True:
            is_done = self.search(gap / 2, target - gap / 2, searching)
            if searching.is_past():
                proved, _ = prove(basket, self.centre, gap / 2, np.inf, deadline)
                yield from [proved] if proved else []
                return
            proved, points = prove(basket, self.centre, gap / 4, 2 * gap, searching if is_done else deadline)
            if proved:
                yield proved
                cost = basket.cost(proved)
                # A gap finer than the proof's own margin stays open, though no point falls short.
                is_exhausted = is_done and basket.shortfall(self.centre, points).max(initial=0.0) <= gap / 100
                is_exhausted &= cost <= basket.cost(self.centre) + _MARGIN * basket.sizes[0]
                self.is_settled = self.model is not None and (is_exhausted or cost <= self.master.value + gap)
                if self.is_settled or cost <= target:
                    return
            if not is_done or not len(points):
                return
            nearby = ascended(basket, self.centre, jolted(self.centre, points, self._starts, self._rng), self._rng)
            self.master.add(self._worst(self.centre, nearby, 0.0))
            self.add(points)
            self.centre = self._covering(self.centre, nearby)

    def search(self, gap: float, target: float, deadline: Deadline) -> bool:
        """Whether the centre came within `gap` of a model's value, or down to `target`, on the points found."""
        basket, master, quiet = self._basket, self.master, 0
        while True:
            master.centre_on(self.centre, self._radius)
            if not master.solve(deadline):
                return False
            self.model = master.coupling if master.missed <= _MET else self.model
            sources = master.coupling.points if len(master.coupling.points) else master.points
            found = ascended(basket, master.hedge, jolted(master.hedge, sources, self._starts, self._rng), self._rng)
            trial, self.centre = self._covering(master.hedge, found), self._covering(self.centre, found)
            cost, before = basket.cost(trial), basket.cost(self.centre)
            if cost < before - _DESCENT * max(before - master.value, 0.0):
                self.centre = trial
            master.add(self._worst(master.hedge, found, 1e-8 * basket.sizes[0]))
            is_close = min(cost, before) <= master.value + gap
            if master.missed > _MET and (is_close or cost - master.value < _DESCENT * (before - master.value)):
                if self._radius >= _LAST_RADIUS:
                    return False
                self._radius *= 2
            quiet = quiet + 1 if (is_close and master.missed <= _MET) or min(cost, before) <= target else 0
            if quiet >= _SEARCHES:
                return True

    def add(self, points: Floats) -> None:
        self.master.add(points)
        self.centre = self._covering(self.centre, points)

    def _covering(self, hedge: Hedge, points: Floats) -> Hedge:
        return hedge.plus(max(float(self._basket.shortfall(hedge, points).max()), 0.0))

    def _worst(self, hedge: Hedge, points: Floats, least: float) -> Floats:
        points = np.unique(points, axis=0)
        shortfalls = self._basket.shortfall(hedge, points)
        return points[np.argsort(-shortfalls)[: min(np.count_nonzero(shortfalls > least), self._starts // 2)]]
