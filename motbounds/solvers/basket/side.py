"""One side's best hedge and models so far, and the ever dearer ways of improving them."""

from dataclasses import dataclass, replace

import numpy as np

from motbounds.arrays import Floats, Ints
from motbounds.laws import Atoms
from motbounds.payoffs.pieces import TooManyPiecesError
from motbounds.solvers.basket import couplings
from motbounds.solvers.basket.closed import comonotone
from motbounds.solvers.basket.cutting import CuttingPlanes
from motbounds.solvers.basket.deadline import Deadline
from motbounds.solvers.basket.problem import Basket, Coupling, Hedge
from motbounds.solvers.basket.proof import Prover, plain_hedge
from motbounds.solvers.basket.relaxation import Relaxation, Relaxed

_EXACT = 1e-5  # In sizes of the payoff: a gap that leaves the relaxation nothing to gain from more knots.
_ROUNDING = 1e-12  # Likewise: a gain too small to be worth giving up a simpler hedge.
_REFINEMENTS = 3
_FIRST_CELLS, _MOST_CELLS = 12, 384  # Between a law's knots in the cutting planes. They double at each level.
_MOST_IDLE = 4  # Steps running that leave the hedge as it was, after which no more are tried.
_FIRST_POINTS = 300  # From each model, to start the cutting planes.
_MODEL_TIME = 0.1  # The share of a step that is kept for turning the master's model into a coupling of the laws.


@dataclass(frozen=True)
class Model:
    """`error` is its worst call's, and `miss` the same as a share, or the information's if that is worse.

    One that meets the laws only at knots may be worth more than any true coupling, by about `unsettled`.
    """

    coupling: Coupling
    price: float
    error: float
    miss: float
    unsettled: float = 0.0


class Side:
    """`hedge` is always proved, and costs `cost`."""

    def __init__(self, basket: Basket, seed: int) -> None:
        self.basket, self._rng, self._prover = basket, np.random.default_rng(seed), Prover(basket)
        self.hedge = plain_hedge(basket)
        self.cost = basket.cost(self.hedge)
        self.models: list[Model] = []
        self.is_spent = False  # Nothing is left to try.
        self._relaxed: Relaxed | None = None
        self._idle = 0
        self._planes: CuttingPlanes | None = None
        self._cells, self._gap, self._coarser, self._is_shuffled = _FIRST_CELLS, np.inf, np.inf, False

    def distance(self, model: Model, scale: float) -> float:
        return max(abs(self.cost - model.price) / scale, model.unsettled / scale, model.miss)

    def best(self, scale: float) -> Model:
        return min(self.models, key=lambda model: self.distance(model, scale))

    def reached(self, tolerance: float) -> float:
        """The most that a model that meets what is known is surely worth."""
        return max((m.price - m.unsettled for m in self.models if m.miss <= tolerance), default=-np.inf)

    def open(self, deadline: Deadline) -> None:
        """Takes what a theorem or one linear program gives. There is then at least one model."""
        basket, exact = self.basket, _EXACT * self.basket.sizes[0]
        if closed := comonotone(basket, deadline):
            self._offer(closed[0])
            self._measure(closed[1])
        if self.cost - self.reached(1e-3) > exact and (not closed or basket.information or basket.has_atoms):
            self._relax(deadline)
        if not self.models:
            laws = [asset.stand_in for asset in basket.assets]
            self._measure(couplings.fitted(basket, couplings.monotone(laws, np.ones(len(laws))), laws))

    def _relax(self, deadline: Deadline) -> None:
        basket, exact = self.basket, _EXACT * self.basket.sizes[0]
        try:
            relaxation, before = Relaxation(basket), np.inf
        except TooManyPiecesError:
            self._hedge_terms(deadline)
            return
        for _ in range(1 + _REFINEMENTS):
            began = deadline.left
            if (relaxed := relaxation.solve(deadline)) is None:
                break
            self._relaxed, cost = relaxed, self._offer(relaxed.hedge)
            if (
                before - cost <= exact
                or deadline.left < 2 * (began - deadline.left)
                or not relaxation.refine(relaxed.hedge)
            ):
                break
            before = cost
        if self._relaxed:
            self._fit(self._relaxed.coupling)

    def _hedge_terms(self, deadline: Deadline) -> None:
        """The classical hedge of a sum is the sum of its terms' hedges."""
        basket, parts = self.basket, []
        if len(terms := basket.payoff.terms) > 1:
            for done, (weight, node) in enumerate(terms):
                if deadline.is_past():
                    return
                side = Side(basket.alone(basket.graph.times(weight, node)), 0)
                side.open(deadline.share(2 / (len(terms) - done + 1)))
                parts.append(side.hedge)
            self._offer(basket.added(parts).plus(basket.payoff.shift))

    def step(self, gap: float, floor: float, deadline: Deadline) -> None:
        """Tries the next way to bring hedge and model within `gap`. A hedge cheaper than `floor` shows an arbitrage."""
        if not self._is_shuffled and not self.basket.information:
            self._is_shuffled = True
            start = self._relaxed or Relaxed(self.hedge, self.models[-1].coupling, np.zeros(0, int))
            self._shuffle(start.coupling, start.labels, gap, deadline.share(0.3))
            return
        planes, before = self._planes_for(gap), self.cost
        is_exact = all(asset.is_fixed for asset in self.basket.assets)
        target = max(self.reached(1e-3) + gap, floor)
        for hedge in planes.hedges(self._prover, gap / 2, target, deadline.share(1 - _MODEL_TIME)):
            self._offer(hedge)
        if planes.model is not None:
            self._measure(planes.model, 0.0 if is_exact else abs(self._coarser - self._price(planes.model)))
            if not is_exact:
                self._fit(couplings.divided(planes.model, self._rng))
            if not self.basket.information and self.cost - self.reached(1e-3) > gap:
                self._shuffle(planes.model, None, gap, deadline)
        self._idle = self._idle + 1 if self.cost > before - gap / 10 else 0
        is_finest = planes.is_settled and (is_exact or self._cells >= _MOST_CELLS)
        self.is_spent = self._idle >= (1 if is_finest else _MOST_IDLE)

    def _planes_for(self, gap: float) -> CuttingPlanes:
        """The same knots while there is more to gain on them, and then twice as many."""
        basket, planes, is_tighter, self._gap = self.basket, self._planes, gap < self._gap / 2, gap
        if planes and (not planes.is_settled or is_tighter):
            return planes
        points = [m.coupling.points[couplings.evened(m.coupling, _FIRST_POINTS)] for m in self.models[-3:]]
        if planes and planes.model is not None:
            self._cells, self._coarser = 2 * self._cells, self._price(planes.model)
            points.append(planes.model.points)
        marks = basket.marks(basket.nodes)
        knots = [asset.knots(self._cells, own) for asset, own in zip(basket.assets, marks, strict=True)]
        self._planes = CuttingPlanes(basket, knots, self.hedge, np.concatenate(points), self._rng)
        return self._planes

    def _shuffle(self, start: Coupling, labels: Ints | None, gap: float, deadline: Deadline) -> None:
        """Rearranges equal masses: by their sum within each piece of `labels`, and then by swaps."""
        basket, laws, rng = self.basket, couplings.laws_of(self.basket, start), self._rng
        places = couplings.evened(start, couplings.ROWS)
        points = couplings.even_points(basket, start.points[places], laws, rng)
        if basket.ridge and basket.ridge.offsets is None and labels is not None and len(labels):
            for label in np.unique(labels[places]):
                rows = labels[places] == label
                points[rows] = couplings.flattened(points[rows], basket.ridge.weights, rng, deadline)
        if self.cost - np.mean(basket.payoff(points.T)) > gap / 2:
            points = couplings.swapped(basket, points, gap / 50, rng, deadline)
        self._measure(couplings.fitted(basket, Coupling(points, np.ones(len(points))), laws))

    def _fit(self, coupling: Coupling) -> None:
        self._measure(couplings.fitted(self.basket, coupling, couplings.laws_of(self.basket, coupling)))

    def _offer(self, hedge: Hedge) -> float:
        if (cost := self.basket.cost(hedge)) < self.cost - _ROUNDING * self.basket.sizes[0]:
            self.hedge, self.cost = hedge, cost
        return cost

    def _price(self, coupling: Coupling) -> float:
        return float(self.basket.values(coupling.points)[0] @ coupling.masses / coupling.masses.sum())

    def _measure(self, coupling: Coupling, unsettled: float = 0.0) -> None:
        basket, coupling = self.basket, replace(coupling, masses=coupling.masses / coupling.masses.sum())
        prices: Floats = basket.values(coupling.points) @ coupling.masses
        errors = [
            a.errors(Atoms(own, coupling.masses)) for a, own in zip(basket.assets, coupling.points.T, strict=True)
        ]
        outside = np.abs(prices[1:] - prices[1:].clip(*basket.bands.T))
        error, miss = np.max(errors, axis=0).tolist()
        miss = float(np.max(outside / basket.sizes[1:], initial=miss))
        # The hedge's holdings say what a miss of the information is worth.
        unsettled += float(outside @ np.abs(self.hedge.holdings))
        self.models.append(Model(coupling, float(prices[0]), error, miss, unsettled))

    def on_wider_domain(self, allowed: float, deadline: Deadline) -> float | None:
        """What a model can be worth if quoted prices may go much higher; None if time ran out first."""
        wider = Side(self.basket.widened(), 0)
        wider.open(deadline)
        if wider.cost <= self.cost + allowed or wider.reached(1e-3) > self.cost + allowed:
            return max(wider.reached(1e-3), min(wider.cost, self.cost))
        wider.models += self.models
        wider._cells = self._cells
        start = self.hedge.prolonged(wider.basket.domain)
        wider.hedge = start
        planes = wider._planes_for(allowed)
        if self._planes:
            planes.master.add(self._planes.master.points)
        is_done = planes.search(allowed / 2, self.cost + allowed, deadline)
        return min(planes.master.value, wider.basket.cost(planes.centre)) if is_done else None
