"""One side of a one-date problem as a maximum, with its hedges and models."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from motbounds.arrays import Floats
from motbounds.market.arbitrage import reach
from motbounds.payoffs.piecewise import Graph, Node
from motbounds.payoffs.ridge import Ridge, breakpoints, ridge_of
from motbounds.problem.problem import Constraints, Problem
from motbounds.solvers.basket.assets import Asset

WIDENING = 20.0  # A quoted asset's domain, in reaches of its quotes. What a wider one adds falls as one over this.
_PROBES = 2048


@dataclass(frozen=True)
class Hedge:
    """Pays each asset's polyline, `cash`, and `holdings` of the information. It covers the payoff once it is proved:
    with `on_atoms`, only where each asset that has atoms is at one.
    """

    knots: Sequence[Floats]
    values: Sequence[Floats]
    holdings: Floats
    cash: float = 0.0
    on_atoms: bool = False

    def static(self, asset: int, prices: Floats) -> Floats:
        return np.interp(prices, self.knots[asset], self.values[asset])

    def prolonged(self, domain: Floats) -> "Hedge":
        """The same positions out to the top of a wider domain, where they are not proved."""
        knots = [np.append(own[:-1], high) for own, high in zip(self.knots, domain[:, 1], strict=True)]
        values = [
            np.append(own[:-1], own[-1] + (own[-1] - own[-2]) * (new[-1] - old[-1]) / (old[-1] - old[-2]))
            if new[-1] > old[-1]
            else own
            for own, old, new in zip(self.values, self.knots, knots, strict=True)
        ]
        return replace(self, knots=knots, values=values)

    def plus(self, cash: float, on_atoms: bool = False) -> "Hedge":
        return replace(self, cash=self.cash + cash, on_atoms=self.on_atoms or on_atoms)


@dataclass(frozen=True)
class Coupling:
    """`points` [n, assets] with their `masses` [n]."""

    points: Floats
    masses: Floats


@dataclass(frozen=True, eq=False)
class Basket:
    """Maximises the price of `payoff`, while that of each of `information` stays in its row of `bands`."""

    stated: Problem
    graph: Graph
    payoff: Node
    information: list[Node]
    assets: list[Asset]

    def times(self, sign: float) -> "Basket":
        return replace(self, payoff=self.graph.times(sign, self.payoff))

    def alone(self, payoff: Node) -> "Basket":
        """Another payoff on these assets, with no information."""
        return replace(self, stated=replace(self.stated, constraints=Constraints()), payoff=payoff, information=[])

    def widened(self) -> "Basket":
        return replace(self, assets=[replace(a, high=WIDENING * a.high) if a.quotes else a for a in self.assets])

    @cached_property
    def domain(self) -> Floats:
        return np.array([[asset.low, asset.high] for asset in self.assets])

    @cached_property
    def bands(self) -> Floats:
        return np.array([[each.bid, each.ask] for each in self.stated.constraints.information]).reshape(-1, 2)

    @cached_property
    def sizes(self) -> Floats:
        """How much the payoff, and then each piece of information, moves: the unit of its row in a program."""
        unrelated = self.stated.unrelated_paths(_PROBES, np.random.default_rng(0))[:, 0]
        points = np.concatenate([unrelated, np.sort(unrelated, axis=0)])
        values, units = self.values(points), np.array([asset.unit for asset in self.assets])
        moves = np.abs(values - values.mean(axis=1, keepdims=True)).mean(axis=1)
        slopes = [node.steepness(self.domain) for node in self.nodes]
        # An option far from the money moves on none of the probes.
        floors = [1e-3 * (np.where(np.isfinite(own), own, 0.0) @ units or 1.0) for own in slopes]
        return np.where(moves > 0, moves, floors)

    @property
    def has_atoms(self) -> bool:
        return any(asset.atoms is not None for asset in self.assets)

    @property
    def nodes(self) -> list[Node]:
        return [self.payoff, *self.information]

    @cached_property
    def ridge(self) -> Ridge | None:
        """The one number that the payoff reads, if there is one."""
        return ridge_of(self.graph, [self.payoff], len(self.assets))

    @cached_property
    def shared_sum(self) -> Ridge | None:
        """The one weighted sum that the payoff and all the information read, if there is one."""
        ridge = ridge_of(self.graph, self.nodes, len(self.assets))
        return ridge if ridge and ridge.offsets is None else None

    def marks(self, nodes: Sequence[Node]) -> list[Floats]:
        """For each asset, its domain's ends and the breakpoints of the parts of `nodes` that read it alone."""
        found = [[ends] for ends in self.domain]
        for part in {part for node in nodes for part in node.parts if len(part.assets) == 1}:
            if part.op not in ("price", "sum") and not part.has("product"):
                found[min(part.assets)].append(breakpoints(part, *self.domain[min(part.assets)]))
        return [np.unique(np.concatenate(own)) for own in found]

    def values(self, points: Floats) -> Floats:
        """[1 + information, n], at `points` [n, assets]."""
        return np.array([node(points.T) + np.zeros(len(points)) for node in self.nodes])

    def owed(self, hedge: Hedge) -> Node:
        """What the positions in single assets must cover."""
        return self.graph.sum(zip([1.0, *(-hedge.holdings).tolist()], self.nodes, strict=True), -hedge.cash)

    def shortfall(self, hedge: Hedge, points: Floats) -> Floats:
        statics = sum(hedge.static(asset, prices) for asset, prices in enumerate(points.T))
        return np.append(1.0, -hedge.holdings) @ self.values(points) - hedge.cash - statics

    def hedge(self, knots: Sequence[Floats], values: Sequence[Floats], holdings: Floats | None = None) -> Hedge:
        """The nearest hedge that can be traded."""
        held = np.zeros(len(self.bands)) if holdings is None else holdings
        held = np.where(np.isfinite(self.prices(held)), held, 0.0)
        return Hedge(knots, [a.tradable(*own) for a, *own in zip(self.assets, knots, values, strict=True)], held)

    def added(self, hedges: Sequence[Hedge]) -> Hedge:
        """The sum of hedges that hold no information."""
        knots = [np.unique(np.concatenate(own)) for own in zip(*(hedge.knots for hedge in hedges), strict=True)]
        values = [np.sum([hedge.static(index, own) for hedge in hedges], axis=0) for index, own in enumerate(knots)]
        cash, on_atoms = sum(hedge.cash for hedge in hedges), any(hedge.on_atoms for hedge in hedges)
        return Hedge(knots, values, np.zeros(len(self.bands)), cash, on_atoms)

    def prices(self, holdings: Floats) -> Floats:
        return np.where(holdings > 0, self.bands[:, 1], np.where(holdings < 0, self.bands[:, 0], 0.0))

    def cost(self, hedge: Hedge) -> float:
        statics = sum(a.cost(*own) for a, *own in zip(self.assets, hedge.knots, hedge.values, strict=True))
        return hedge.cash + statics + float(hedge.holdings @ self.prices(hedge.holdings))


def pose_basket(problem: Problem) -> Basket:
    graph, assets = Graph(), []
    for index, marginal in enumerate(problem.dates[0].assets):
        low, high = problem.domain[0, index].tolist()
        if strip := marginal.quotes:
            low, high = 0.0, WIDENING * strip.forward * reach([strip])[1]
        assets.append(Asset(marginal.law, strip, problem.atoms.get((0, index)), low, high))
    problem.refuse_faults(problem.unrelated_paths(_PROBES, np.random.default_rng(0)))
    information = [graph.of(each.payoff) for each in problem.constraints.information]
    return Basket(problem, graph, graph.of(problem.payoff), information, assets)
