"""One side's best hedge and models so far, and the ever dearer ways of improving them."""

from dataclasses import dataclass, replace

import numpy as np

from motbounds.arrays import Floats, Ints
from motbounds.laws import Atoms
from motbounds.payoffs.pieces import TooManyPiecesError
from motbounds.payoffs.piecewise import TESTS
from motbounds.solvers.basket import couplings
from motbounds.solvers.basket.closed import comonotone
from motbounds.solvers.basket.cutting import CuttingPlanes
from motbounds.solvers.basket.deadline import Deadline
from motbounds.solvers.basket.mixture import mixed
from motbounds.solvers.basket.problem import Basket, Coupling, Hedge
from motbounds.solvers.basket.proof import plain_hedge
from motbounds.solvers.basket.relaxation import Relaxation, Relaxed

_EXACT = 1e-5  # In sizes of the payoff: a gap that leaves the relaxation nothing to gain from more knots.
_ROUNDING = 1e-12  # Likewise: a gain too small to be worth giving up a simpler hedge.
_MET = 1e-3  # A model that misses by no more is trusted to say how far a hedge can fall.
_REFINEMENTS = 3  # Each cuts the relaxation's error by 16.
_FIRST_CELLS, _MOST_CELLS = 12, 384  # Between a law's knots in the cutting planes. They double at each level.
_MOST_IDLE = 4  # Steps running that leave the gap as it was, after which no more are tried.
_FIRST_POINTS = 300  # From each model, to start the cutting planes.
_TERMS_TIME = 0.7  # The share of the opening for a sum's terms, which come first since they are quick.
_FEW_KNOTS = 80  # With no more atoms and strikes in all, the cutting planes are exact and quicker than rearranging.
_MIXINGS = 3  # Rounds of swaps against the holdings of the best mixture, at each step.
# Shares of a step's time: for the first rearrangement, and for turning the master's model into a coupling of the laws.
_SHUFFLE_TIME, _MODEL_TIME = 0.3, 0.1


@dataclass(frozen=True)
class Model:
    """`prices` are the payoff's and then the information's. `error` is its worst call's, and `miss` the same as a
    share, or the information's if that is worse.

    One that meets the laws only at knots may beat every true coupling, by about `unsettled`.
    """

    coupling: Coupling
    prices: Floats
    error: float
    miss: float
    unsettled: float

    @property
    def price(self) -> float:
        return float(self.prices[0])


class Side:
    """`hedge` is always proved, and costs `cost`."""

    def __init__(self, basket: Basket, seed: int) -> None:
        self.basket, self._rng = basket, np.random.default_rng(seed)
        self.hedge = plain_hedge(basket)
        self.cost = basket.cost(self.hedge)
        self.models: list[Model] = []
        self.is_spent = False  # Nothing is left to try.
        self._relaxed: Relaxed | None = None
        self._planes: CuttingPlanes | None = None
        self._parts: list[Model] = []  # What mixtures are made of.
        self._cells, self._gap, self._coarser, self._idle, self._is_shuffled = _FIRST_CELLS, np.inf, np.inf, 0, False

    def distance(self, model: Model, scale: float) -> float:
        return max(abs(self.cost - model.price) / scale, model.unsettled / scale, model.miss)

    def best(self, scale: float, tolerance: float) -> Model:
        return min(self.models, key=lambda model: (model.miss > tolerance, self.distance(model, scale)))

    def reached(self, tolerance: float = _MET) -> float:
        """The most that a model that meets what is known is surely worth."""
        return max((m.price - m.unsettled for m in self.models if m.miss <= tolerance), default=-np.inf)

    def open(self, deadline: Deadline) -> None:
        """Takes what a theorem or one linear program gives. There is then at least one model."""
        basket, exact = self.basket, _EXACT * self.basket.sizes[0]
        if closed := comonotone(basket, deadline):
            self._offer(closed[0])
            self._measure(closed[1])
        else:
            laws = [asset.stand_in for asset in basket.assets]
            self._measure(couplings.fitted(basket, couplings.monotone(laws, np.ones(len(laws))), laws))
        if self.cost - self.reached() > exact and (not closed or basket.information or basket.has_atoms):
            self._hedge_terms(deadline.share(_TERMS_TIME))
            if self.cost - self.reached() > exact:
                self._relax(deadline)

    def _relax(self, deadline: Deadline) -> None:
        basket, exact = self.basket, _EXACT * self.basket.sizes[0]
        try:
            relaxation, before = Relaxation(basket), np.inf
        except TooManyPiecesError:
            return
        for _ in range(1 + _REFINEMENTS):
            began = deadline.left
            if (relaxed := relaxation.solve(deadline)) is None:
                break
            self._relaxed, cost = relaxed, self._offer(relaxed.hedge)
            has_time = deadline.left > 2 * (began - deadline.left)
            if before - cost <= exact or not has_time or not relaxation.refine(relaxed.hedge):
                break
            before = cost
        if self._relaxed:
            self._fit(self._relaxed.coupling)

    def _hedge_terms(self, deadline: Deadline) -> None:
        """The classical hedge of a sum is the sum of its terms' hedges."""
        basket, graph, payoff, parts = self.basket, self.basket.graph, self.basket.payoff, []
        terms = [graph.times(weight, node) for weight, node in payoff.terms if len(node.assets) > 1]
        separate = graph.sum((weight, node) for weight, node in payoff.terms if len(node.assets) == 1)
        if not terms or len(terms := terms + [separate] * bool(separate.assets)) == 1:
            return
        for done, term in enumerate(terms):
            if deadline.is_past():
                return
            side = Side(basket.alone(term), 0)
            side.open(deadline.share(2 / (len(terms) - done + 1)))
            parts.append(side.hedge)
        self._offer(basket.added(parts).plus(payoff.shift))

    def step(self, gap: float, floor: float, deadline: Deadline) -> None:
        """Tries the next way to bring hedge and model within `gap`. A hedge cheaper than `floor` shows an arbitrage."""
        is_exact = all(asset.is_fixed for asset in self.basket.assets)
        is_small = is_exact and sum(len(asset.knots(0, np.zeros(0))) for asset in self.basket.assets) <= _FEW_KNOTS
        if not self._is_shuffled and not is_small:
            self._is_shuffled, own = True, deadline.share(_SHUFFLE_TIME)
            start, labels = (self._relaxed.coupling, self._relaxed.labels) if self._relaxed else (self._nearest(), None)
            self._shuffle(start, labels, self.hedge.holdings, gap, own.share(0.5 if self.basket.information else 1))
            self._mix(gap, own)
            return
        planes, before = self._planes_for(gap), self.cost - self.reached()
        target = max(self.reached() + gap, floor)
        for hedge in planes.hedges(gap / 2, target, deadline.share(1 - _MODEL_TIME)):
            self._offer(hedge)
        if planes.model is not None:
            self._measure(planes.model, None if is_exact else abs(self._coarser - self._price(planes.model)))
            if self.cost - self.reached() > gap and not is_small:
                self._shuffle(planes.model, None, planes.centre.holdings, gap, deadline)
        if not is_small:
            self._mix(gap, deadline)
        self._idle = self._idle + 1 if self.cost - self.reached() >= before - gap / 10 else 0
        is_finest = planes.is_settled and (is_exact or self._cells >= _MOST_CELLS)
        self.is_spent = self._idle >= (1 if is_finest else _MOST_IDLE) and (planes.is_settled or not deadline.is_past())

    def _planes_for(self, gap: float) -> CuttingPlanes:
        """The same knots while there is more to gain on them, and then twice as many."""
        basket, planes, is_tighter, self._gap = self.basket, self._planes, gap < self._gap / 2, gap
        if planes and (not planes.is_settled or is_tighter or self._cells >= _MOST_CELLS):
            return planes
        points = [m.coupling.points[couplings.evened(m.coupling, _FIRST_POINTS)] for m in self.models[-3:]]
        if planes and planes.model is not None:
            self._cells, self._coarser = 2 * self._cells, self._price(planes.model)
            points.append(planes.model.points)
        marks = basket.marks(basket.nodes)
        knots = [asset.knots(self._cells, own) for asset, own in zip(basket.assets, marks, strict=True)]
        # A jump across several assets makes positions jump too, at prices that only a search finds.
        if planes and any(part.op in TESTS and len(part.assets) > 1 for node in basket.nodes for part in node.parts):
            for index, asset in enumerate(basket.assets):
                if not asset.is_fixed:
                    bends = asset.refined(planes.centre.knots[index], planes.centre.values[index])
                    knots[index] = asset.joined(bends, knots[index])
        self._planes = CuttingPlanes(basket, knots, self.hedge, np.concatenate(points), self._rng)
        return self._planes

    def _nearest(self, holdings: Floats | None = None) -> Coupling:
        """The model that gains most on the payoff, net of `holdings` of the information."""
        factors = np.append(1.0, -(self.hedge.holdings if holdings is None else holdings))
        return max(self._parts, key=lambda model: factors @ model.prices).coupling

    def _shuffle(self, start: Coupling, labels: Ints | None, holdings: Floats, gap: float, deadline: Deadline) -> None:
        """Rearranges equal masses: by their sum within each piece of `labels`, and then by swaps."""
        if deadline.is_past():
            return
        basket, laws, rng = self.basket, couplings.laws_of(self.basket, start), self._rng
        places, ridge = couplings.evened(start, couplings.ROWS), basket.shared_sum or basket.ridge
        points = couplings.even_points(basket, start.points[places], laws, rng)
        if ridge and ridge.offsets is None and labels is not None:
            for label in np.unique(labels[places]):
                rows = labels[places] == label
                points[rows] = couplings.flattened(points[rows], ridge.weights, rng, deadline)
            self._measure(couplings.fitted(basket, Coupling(points, np.ones(len(points))), laws))
        if self.cost - self.reached() > gap / 2:
            net = basket.owed(replace(self.hedge, holdings=holdings))
            points = couplings.swapped(basket, net, points, gap / 50, rng, deadline)
            self._measure(couplings.fitted(basket, Coupling(points, np.ones(len(points))), laws))

    def _mix(self, gap: float, deadline: Deadline) -> None:
        """A rearrangement seldom lands inside the information's bands, but a mixture of several does."""
        for left in range(_MIXINGS * bool(self.basket.information), 0, -1):
            prices = np.stack([part.prices for part in self._parts], axis=1)
            if (found := mixed(self.basket, [part.coupling for part in self._parts], prices, deadline.eased())) is None:
                return
            self._measure(found[0], is_part=False)
            if self.cost - self.reached() <= gap or left == 1 or deadline.is_past():
                return
            self._shuffle(self._nearest(found[1]), None, found[1], gap, deadline.share(1 / (left - 1)))

    def _fit(self, coupling: Coupling) -> None:
        self._measure(couplings.fitted(self.basket, coupling, couplings.laws_of(self.basket, coupling)))

    def _offer(self, hedge: Hedge) -> float:
        if (cost := self.basket.cost(hedge)) < self.cost - _ROUNDING * self.basket.sizes[0]:
            self.hedge, self.cost = hedge, cost
        return cost

    def _price(self, coupling: Coupling) -> float:
        return float(self.basket.values(coupling.points)[0] @ coupling.masses / coupling.masses.sum())

    def _measure(self, coupling: Coupling, unsettled: float | None = None, is_part: bool = True) -> None:
        """`unsettled` is given for a model that meets the laws only at knots."""
        basket, coupling = self.basket, replace(coupling, masses=coupling.masses / coupling.masses.sum())
        prices = basket.values(coupling.points) @ coupling.masses
        pairs = zip(basket.assets, coupling.points.T, strict=True)
        error, miss = np.max([asset.errors(Atoms(own, coupling.masses)) for asset, own in pairs], axis=0).tolist()
        outside = np.abs(prices[1:] - prices[1:].clip(*basket.bands.T))
        miss = float(np.max(outside / basket.sizes[1:], initial=miss))
        # The hedge's holdings say what a miss of the information is worth.
        doubt = (unsettled or 0.0) + float(outside @ np.abs(self.hedge.holdings))
        self.models.append(Model(coupling, prices, error, miss, doubt))
        if is_part and unsettled is None:
            self._parts.append(self.models[-1])

    def on_wider_domain(self, allowed: float, deadline: Deadline) -> float | None:
        """What a model can be worth if quoted prices may go much higher; None if time ran out first."""
        wider = Side(self.basket.widened(), 0)
        wider.open(deadline)
        if wider.cost <= self.cost + allowed or wider.reached() > self.cost + allowed:
            return max(wider.reached(), min(wider.cost, self.cost))
        wider.models += self.models
        wider.hedge, wider._cells = self.hedge.prolonged(wider.basket.domain), self._cells
        planes = wider._planes_for(allowed)
        if self._planes:
            planes.add(self._planes.master.points)
        is_done = planes.search(allowed / 2, self.cost + allowed, deadline)
        return min(planes.master.value, wider.basket.cost(planes.centre)) if is_done else None
