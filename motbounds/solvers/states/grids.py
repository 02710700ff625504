"""For each date and asset, the prices at which the model may stop, and the instruments that hold it to the market."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from motbounds.arrays import Bools, Floats, Ints
from motbounds.laws import Atoms
from motbounds.payoffs.automaton import evaluate
from motbounds.payoffs.flags import Flags
from motbounds.problem.marginals import Marginal
from motbounds.problem.problem import REACH, Problem

JUMP_OFFSET = 1e-7  # Of a price's size: far above what a comparison counts as a tie, and too little to move a price.
TOP = 20.0  # In forwards: where the domain is cut if only quotes hold the tail. The cut is then checked.

_SCAN = 512  # Prices at which a test is tried, to find where it flips. Two flips between neighbours are missed.
_SPREAD = 1.7  # Nodes are even in probability under a law so many times wider: the tails need more than their mass.
_ALIKE = 2.5  # Assets whose volatilities are within this factor share their nodes.
_SAME = 10 * JUMP_OFFSET  # Nodes any closer are one.


@dataclass(frozen=True)
class Axis:
    """One asset at one date, in the user's units. `levels` are the nodes at which the payoff jumps.

    With `on_atoms`, the nodes are all the prices that there are.
    """

    marginal: Marginal
    nodes: Floats
    levels: Floats
    on_atoms: bool = False

    @cached_property
    def offset(self) -> float:
        return JUMP_OFFSET * (abs(self.marginal.law.mean) + self.marginal.law.std)

    @cached_property
    def stops(self) -> Floats:
        """The nodes, with a pair in place of each level: one just below the jump and one just above."""
        twins = [self.levels - self.offset, self.levels + self.offset]
        return np.sort(np.concatenate([np.setdiff1d(self.nodes, self.levels), *twins]))

    @property
    def outer_stops(self) -> Floats:
        """The same, with each pair twice as far from its jump."""
        twins = [self.levels - 2 * self.offset, self.levels + 2 * self.offset]
        return np.sort(np.concatenate([np.setdiff1d(self.nodes, self.levels), *twins]))

    @cached_property
    def masses(self) -> Floats:
        """The law on the stops. Without a law, it is only a guide to sizes."""
        return self.marginal.law.weights(self.stops) if len(self.stops) > 1 else np.ones(1)

    @cached_property
    def listed(self) -> Bools:
        """Which of the quotes' strikes are nodes."""
        strip = self.marginal.quotes
        assert strip is not None
        strikes = strip.bands.strikes * strip.forward
        is_node = np.abs(strikes[:, None] - self.nodes).min(axis=1) <= 10 * self.offset
        return is_node & (strikes > self.nodes[0]) & (strikes < self.nodes[-1])

    @cached_property
    def _limits(self) -> tuple[Ints, Floats, Floats]:
        """For each ask and bid at a node: its band, the calls that a unit of it holds, and the most that it is worth.

        They are options out of the money, in units of one at the money, which keeps the program well scaled.
        """
        strip = self.marginal.quotes
        assert strip is not None
        bands, listed = strip.bands, np.flatnonzero(self.listed)
        most = np.append((bands.high - bands.intrinsic)[listed], (bands.intrinsic - bands.low)[listed])
        calls, is_quoted = np.repeat([1.0, -1.0], len(listed)) / strip.forward, np.isfinite(most)
        return (
            np.tile(listed, 2)[is_quoted],
            calls[is_quoted] / strip.at_the_money,
            most[is_quoted] / strip.at_the_money,
        )

    def options(self, prices: Floats) -> Floats:
        """[prices, instruments]: what each ask and bid pays."""
        strip, (bands, calls, _) = self.marginal.quotes, self._limits
        assert strip is not None
        strikes = strip.bands.strikes[bands]
        return calls * np.maximum(np.where(strikes < 1, -1, 1) * (prices[:, None] - strikes * strip.forward), 0.0)

    @property
    def asks(self) -> Bools:
        """Which instruments are options that are bought."""
        return self._limits[1] > 0

    def calls(self, held: Floats) -> Floats:
        """The net position at each of the quotes' strikes."""
        bands, calls, _ = self._limits
        return np.bincount(bands, calls * held, len(self.listed)).astype(float)

    def instruments(self) -> tuple[Floats, Floats]:
        """What each pays [stops, instruments], and its price: the exact one under a law, and else the most."""
        if self.marginal.quotes:
            return self.options(self.stops), self._limits[2]
        count = len(self.stops) * self.marginal.is_law
        return np.eye(len(self.stops), count), self.masses[:count]


Axes = list[list[Axis]]


def product(prices: Sequence[Floats]) -> Floats:
    """[points, assets], the last asset running fastest."""
    return np.stack([each.ravel() for each in np.meshgrid(*prices, indexing="ij")], axis=1)


def atom_count(marginal: Marginal) -> float:
    return len(marginal.law.points) if marginal.is_law and isinstance(marginal.law, Atoms) else np.inf


def axes_of(problem: Problem, flags: Flags, count: float, top: float = TOP) -> Axes:
    """About `count` nodes an axis, by date and asset. A law with few enough atoms keeps them."""
    dates, assets = problem.shape
    domain = np.stack([_domain(problem, asset, top) for asset in range(assets)], axis=1)
    levels = [[_levels(flags, date, asset, domain[date]) for date in range(dates)] for asset in range(assets)]
    nodes = _spaced(problem, levels, int(count)) if np.isfinite(count) else np.zeros((assets, 0))
    by_asset = [_axes(problem, asset, domain[:, asset], levels[asset], nodes[asset], count) for asset in range(assets)]
    return [list(date) for date in zip(*by_asset, strict=True)]


def _domain(problem: Problem, asset: int, top: float) -> Floats:
    """[dates, 2]. Each date's holds the one before, and a date with no law takes the next one's."""
    marginals, forwards = [date.assets[asset] for date in problem.dates], problem.forwards[:, asset]
    ends, low, high = np.zeros((len(marginals), 2)), np.inf, -np.inf
    for date, marginal in enumerate(marginals):
        if marginal.is_law:
            marks = np.append(marginal.law.at_score(np.array([-REACH, REACH])), marginal.law.landmarks())
            low, high = min(low, marks.min() / forwards[date]), max(high, marks.max() / forwards[date])
        ends[date] = low, high
    if strips := [marginal.quotes for marginal in marginals if marginal.quotes]:
        furthest = max(top, top / 10 * max(strip.bands.strikes[-1] for strip in strips))
        low, high = min(low, 0.0), max(high, furthest * marginals[-1].law.mean / forwards[-1])
    for date in reversed(range(len(marginals))):
        if not marginals[date].is_law:
            ends[date] = low, high
        low, high = ends[date]
    return ends * forwards[:, None]


def _levels(flags: Flags, date: int, asset: int, domain: Floats) -> Floats:
    """The asset's prices at which a test flips, and still does if the other assets move a little."""
    prices, found = np.linspace(domain[asset, 0], domain[asset, 1], _SCAN), [np.zeros(0)]
    for test in {test for state in flags.dates[date] for branch in state for test, _ in branch.tests}:

        def outcome(own: Floats, others: Floats, test: tuple = test) -> Floats:
            variables = [own if at == asset else np.full(len(own), price) for at, price in enumerate(others)]
            return np.broadcast_to(evaluate(test, variables), own.shape)

        for end in (0, 1):
            others, moved = domain[:, end], domain[:, end] + 1e-3 * (domain[:, 1 - end] - domain[:, end])
            flips = np.flatnonzero(np.abs(np.diff(outcome(prices, others))) > 0)
            left, right = prices[flips], prices[flips + 1]
            for _ in range(48 if len(flips) else 0):
                middle = (left + right) / 2
                is_before = outcome(middle, others) == outcome(left, others)
                left, right = np.where(is_before, middle, left), np.where(is_before, right, middle)
            found.append(right[outcome(left, moved) != outcome(right, moved)])
    return np.concatenate(found)


def _axes(
    problem: Problem, asset: int, domain: Floats, levels: list[Floats], shared: Floats, count: float
) -> list[Axis]:
    """From the last date back. Dates share their nodes where they can, so that staying put is always a move."""
    marginals, forwards = [date.assets[asset] for date in problem.dates], problem.forwards[:, asset]
    axes: list[Axis] = []
    for date in reversed(range(len(marginals))):
        marginal, forward, (low, high) = marginals[date], forwards[date], domain[date]
        law = marginal.law
        if isinstance(law, Atoms) and atom_count(marginal) <= count:
            axes.insert(0, Axis(marginal, law.points, np.zeros(0), on_atoms=True))
            continue
        same = _SAME * (abs(law.mean) + law.std)
        jumps = _joined(np.array([low, high]), levels[date], same)[1:-1]
        nodes = _snapped(forward * shared, jumps)
        shared = nodes / forward
        if marginal.quotes:
            strikes = marginal.quotes.bands.strikes * marginal.quotes.forward
            wanted = np.append(nodes, jumps)
            nodes = np.append(strikes[np.abs(wanted[:, None] - strikes).argmin(axis=1)], strikes[[0, -1]])
        elif marginal.is_free:
            nodes = np.append(axes[0].nodes * forward / forwards[date + 1], nodes)
        axis = Axis(marginal, _joined(np.concatenate([[low], jumps, [high]]), nodes, same), jumps)
        later = next((at for at, each in enumerate(axes) if not each.marginal.is_free), None)
        if later is not None and not marginal.is_free:
            axis = _in_order(axis, axes[later], forward / forwards[date + 1 + later], same)
        axes.insert(0, axis)
    return axes


def _spaced(problem: Problem, levels: list[list[Floats]], count: int) -> Floats:
    """[assets, count]: inner nodes, over the forwards, at even steps of the dates' widened quantiles taken together.

    Assets that are alike get the same nodes as shares of their highest barriers, so that the kink of a worst or a
    best performance runs through nodes at the last date.
    """
    (dates, assets), scores = problem.shape, np.linspace(-REACH, REACH, 441)
    prices = np.array([[each.law.at_score(scores) for each in date.assets] for date in problem.dates])
    prices = (prices / problem.forwards[..., None]).transpose(1, 0, 2).reshape(assets, -1)
    # Later dates count for more, since every path that is still paid for passes them.
    weights = np.outer(np.arange(1.0, dates + 1), np.exp(-((scores / _SPREAD) ** 2) / 2)).ravel()

    def even(prices: Floats, weights: Floats) -> Floats:
        order = np.argsort(prices)
        return np.interp((np.arange(count) + 0.5) / count, np.cumsum(weights[order]) / weights.sum(), prices[order])

    highest = np.array([np.concatenate(own).max(initial=0.0) for own in levels])
    units = highest if highest.all() else problem.centre[-1]
    if units.min() <= 0 or np.max(problem.stds[-1] / units) > _ALIKE * np.min(problem.stds[-1] / units):
        return np.array([even(own, weights) for own in prices])
    units = (units / problem.forwards[-1])[:, None]
    return units * even((prices / units).ravel(), np.tile(weights, assets))


def _snapped(nodes: Floats, levels: Floats) -> Floats:
    """Each level takes the place of the nearest node."""
    nearest = np.abs(levels[:, None] - nodes).argmin(axis=1)
    return np.union1d(np.delete(nodes, nearest), levels)


def _joined(fixed: Floats, more: Floats, same: float) -> Floats:
    """`fixed`, with those of `more` that lie between its ends and are not there already."""
    nodes = fixed.tolist()
    for price in more[(more > fixed[0]) & (more < fixed[-1])].tolist():
        if min(abs(price - node) for node in nodes) > same:
            nodes.append(price)
    return np.unique(nodes)


def _in_order(axis: Axis, later: Axis, shrink: float, same: float) -> Axis:
    """A law on nodes overprices the calls between them. Takes later nodes until none is dearer than at that date."""
    law, strikes = axis.marginal.law, later.nodes * shrink
    allowed = np.maximum(shrink * later.marginal.law.option(later.nodes, 1), law.option(strikes, 1))
    for _ in strikes:
        breach = np.interp(strikes, axis.nodes, law.option(axis.nodes, 1)) - allowed
        nodes = _joined(axis.nodes, strikes[[breach.argmax()]], same)
        if breach.max() <= axis.offset or len(nodes) == len(axis.nodes):
            break
        axis = Axis(axis.marginal, nodes, axis.levels)
    return axis
