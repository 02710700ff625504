"""The problem that solvers see: maximise E[cost(x, y)] over the couplings of two laws.

x is the first date's price and y the second's in first-date terms, so that a martingale has E[y | x] = x.
Forwards, discounting and the choice of side stay outside: a lower bound is the maximum of the negated cost.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from motbounds.arrays import Floats
from motbounds.laws import Law
from motbounds.laws.order import calendar_spread, telling_strikes
from motbounds.laws.transform import GridTransform
from motbounds.payoffs import Payoff, compile_payoff
from motbounds.payoffs.breaks import fixed_breaks

_BESIDE_JUMP = 1e-7  # In standard deviations. Further misprices a jump, and nearer drowns slopes in rounding.
_SAMPLE_CELLS = 96, 160  # For the cost's size and twist. Finer sees smaller features, and slows every request's check.
_STRICT = 0.5  # The share of the sample on which a derivative must stand clear of rounding to have a strict sign.
_LEAST_CALL_SCALE = 0.04  # As a share of the at-the-money call. Less would ask too much of nearly equal marginals.
_TOUCHING = 1e-8  # Calls closer than this share of their time value are equal. Less takes rounding for room to move.


@dataclass(frozen=True)
class Axis:
    """One date. A hedge must hold on `atoms` if there are any, and otherwise on the whole of `transform`."""

    law: Law
    transform: GridTransform
    atoms: Floats | None

    @property
    def low(self) -> float:
        return float(self.transform.prices[0])

    @property
    def high(self) -> float:
        return float(self.transform.prices[-1])

    def grid(self, cells: int, extra: Floats | None = None) -> Floats:
        """About `cells` cells over the domain, with the points of `extra` that lie in it."""
        if self.atoms is not None and len(self.atoms) <= cells + 1:
            return self.atoms
        return self.knots(self.transform.grid(cells), *([] if extra is None else [extra]))

    def knots(self, *parts: Floats) -> Floats:
        """The parts as one grid that spans the domain. Of points that all but coincide, the later part's stays."""
        parts = (*parts, np.array([self.low, self.high]))
        points = np.concatenate(parts)
        rank = np.repeat(np.arange(len(parts)), [len(part) for part in parts])
        inside = (points >= self.low) & (points <= self.high)
        if self.atoms is not None:
            return np.unique(self.around(points[inside]))
        order = np.argsort(points[inside], kind="stable")
        points, rank = points[inside][order], rank[inside][order]
        group = np.cumsum(np.diff(points, prepend=points[0]) > 0.1 * self.jump_offset(points))
        best = np.lexsort((rank, group))
        return points[best[np.append(np.diff(group[best]) > 0, True)]]

    def around(self, prices: Floats) -> Floats:
        """The atom at or below each price and the one at or above, along a new last axis."""
        assert self.atoms is not None
        sides = [np.searchsorted(self.atoms, prices, "right") - 1, np.searchsorted(self.atoms, prices)]
        return self.atoms[np.clip(np.stack(sides, axis=-1), 0, len(self.atoms) - 1)]

    def jump_offset(self, prices: Floats) -> Floats:
        """A distance far below any cell's length and far above rounding: how close one stands to a jump."""
        size = np.abs(prices)
        local = np.minimum(self.law.std, size) if self.low > 0 else self.law.std
        return _BESIDE_JUMP * local + 1e-12 * size

    def nodes(self, cells: int, extra: Floats | None = None) -> tuple[Floats, Floats]:
        """A grid and the law's weights on it."""
        points = self.grid(cells, extra)
        return points, self.law.weights(points)

    def simpson(self, cells: int, extra: Floats) -> tuple[Floats, Floats]:
        """Points and weights for an accurate expectation: the atoms, or a grid extrapolated to its midpoints."""
        if self.atoms is not None:
            return self.atoms, self.law.weights(self.atoms)
        coarse = self.grid(cells, extra)
        points = np.insert(coarse, np.arange(1, len(coarse)), (coarse[:-1] + coarse[1:]) / 2)
        weights = 4 / 3 * self.law.weights(points)
        weights[::2] -= self.law.weights(coarse) / 3
        return points, weights


@dataclass(frozen=True)
class Transport:
    first: Axis
    second: Axis
    cost: Payoff
    martingale: bool

    def negated(self) -> "Transport":
        return replace(self, cost=self.cost.negated())

    def guided(self) -> "Transport":
        """Every coupling prices a model-free cost alike. This cost in its place picks one with smooth maps."""
        return replace(self, cost=compile_payoff("abs(s2 - s1)" if self.martingale else "-(s2 - s1)**2"))

    @cached_property
    def landmarks(self) -> tuple[Floats, Floats]:
        """For each date, the prices where its law or the cost changes abruptly. A jump has one each side too."""
        found = []
        for date, axis in enumerate((self.first, self.second)):
            kinks, jumps = fixed_breaks(self.cost, date, axis.grid(512))
            beside = [jumps + side * axis.jump_offset(jumps) for side in (-1, 0, 1)]
            found.append(np.concatenate([axis.law.landmarks(), kinks, *beside]))
        return found[0], np.concatenate(found) if self.martingale else found[1]

    @cached_property
    def _sample(self) -> tuple[Floats, Floats, Floats, Floats, Floats]:
        (x, p), (y, q) = map(Axis.nodes, (self.first, self.second), _SAMPLE_CELLS, self.landmarks)
        return x, p, y, q, self.cost(x[:, None], y[None, :])

    @cached_property
    def size(self) -> float:
        """The cost's mean absolute deviation when the dates are independent. Always positive."""
        _, p, _, q, cost = self._sample
        level = float(p @ cost @ q)
        return max(float(p @ np.abs(cost - level) @ q), 1e-6 * abs(level)) or 1.0

    def static_part(self, y: Floats) -> Floats:
        """The cost from the median first price: all that depends on y alone, if the cost is model-free."""
        return self.cost(self.first.law.at_score(np.zeros(1)), y)

    @cached_property
    def is_model_free(self) -> bool:
        """Whether the cost is a(x) + b(y), plus h(x) y for a martingale, which every coupling prices alike."""
        _, p, y, q, cost = self._sample
        rest = cost - self.static_part(y)
        rest -= (rest @ q)[:, None]
        if self.martingale and len(y) > 1:
            step = y - q @ y
            rest -= np.outer(rest @ (q * step) / (q @ step**2), step)
        return bool(p @ np.abs(rest) @ q <= 1e-11 * self.size)

    @property
    def is_finite(self) -> bool:
        """Whether both dates are atoms, so that the problem is one linear program."""
        return self.first.atoms is not None and self.second.atoms is not None

    @property
    def has_no_width(self) -> bool:
        return self.is_model_free or not len(self.components)

    @cached_property
    def is_twisted(self) -> bool:
        """Whether the cost's derivative in x and y keeps one sign, so that one monotone map is optimal."""
        return bool(self._kept_sign(1, 0.0))

    @cached_property
    def martingale_twist(self) -> int:
        """The strict sign of its derivative in x, y and y, or 0. With one, two maps, down and up, are optimal."""
        return self._kept_sign(2, _STRICT)

    @cached_property
    def twist(self) -> int:
        """The strict sign of the derivative that this kind of transport turns on, or 0 if it has none."""
        return self.martingale_twist if self.martingale else self._kept_sign(1, _STRICT)

    def _kept_sign(self, order: int, strict_share: float) -> int:
        """Tests differences on a grid, once in x and `order` times in y. That share must stand clear of rounding."""
        _, _, y, _, cost = self._sample
        mixed, rounding = np.diff(cost, axis=0), 1e-13 * (np.abs(cost[1:]) + np.abs(cost[:-1]) + self.size)
        for step in range(1, order + 1):
            lengths = y[step:] - y[:-step]
            mixed, rounding = np.diff(mixed) / lengths, (rounding[:, 1:] + rounding[:, :-1]) / lengths
        for sign in (-1, 1):
            if np.all(sign * mixed >= -rounding) and np.sum(sign * mixed > rounding) >= strict_share * mixed.size:
                return sign
        return 0

    @cached_property
    def _spread(self) -> tuple[Floats, Floats]:
        strikes = telling_strikes(self.first.law, self.second.law)
        return strikes, calendar_spread(self.first.law, self.second.law, strikes)

    @cached_property
    def call_scale(self) -> float:
        """What an error in a call price is measured against: the most that a straddle gains between the dates.

        With no martingale it is the at-the-money call itself.
        """
        law = self.second.law
        at_the_money = float(law.option(np.array([law.mean]), 1)[0]) or abs(law.mean) or 1.0
        least = _LEAST_CALL_SCALE * at_the_money
        return max(2 * float(self._spread[1].max()), least) if self.martingale else at_the_money

    @cached_property
    def components(self) -> Floats:
        """Rows (low, high): the irreducible components, which a martingale cannot leave. Outside them it stays put.

        No mass crosses a strike at which the two dates' calls are worth the same.
        """
        low, high = self.second.low, self.second.high
        if not self.martingale:
            return np.array([[low, high]])
        strikes, spread = self._spread
        is_open = spread > _TOUCHING * self.second.law.time_value(strikes, self.first.law.mean)
        edges = np.flatnonzero(np.diff(np.concatenate([[0], is_open, [0]]))).reshape(-1, 2)
        ends = np.clip(strikes[np.clip(edges - [1, 0], 0, len(strikes) - 1)], low, high)
        return ends[ends[:, 0] < ends[:, 1]]
