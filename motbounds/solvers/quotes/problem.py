"""A request with `bid_ask` quotes as a problem: the quotes, and the domain on which the payoff is hedged."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from motbounds.arrays import Floats
from motbounds.errors import MotboundsError
from motbounds.laws import Atoms, Law
from motbounds.laws.parametric import Lognormal
from motbounds.laws.transform import GridTransform
from motbounds.market.arbitrage import reach
from motbounds.market.strip import Strip
from motbounds.payoffs import Payoff
from motbounds.payoffs.breaks import moving_breaks
from motbounds.payoffs.finite import find_fault
from motbounds.problem.problem import Problem
from motbounds.problem.quotes import as_strip
from motbounds.problem.transport import Axis, Transport

MOST_COST = 1e13  # In units of the payoff's size. Beyond it, double precision cannot tell a gain from rounding.

_CELLS, _PER_E_FOLD = 48, 5  # First points in the middle and in the tails. Fewer are quicker, and need more refining.
_LEAST_SIZE = 1e-3  # As a share of the payoff's range. Less would ask for a precision that the program lacks.


@dataclass(frozen=True)
class QuotedProblem:
    """Prices are in first-date terms. A date with an entry in `laws` is a known law, given as its own strip.

    `floor` is the lowest price: 0, unless the payoff is undefined or too steep there. `ceiling` is the highest.
    """

    strips: Sequence[Strip]
    laws: Sequence[Law | None]
    cost: Payoff
    martingale: bool
    discount_factor: float
    floor: float
    ceiling: float

    @property
    def forward(self) -> float:
        return self.strips[0].forward

    @property
    def ratios(self) -> list[float]:
        """What turns each date's price into first-date terms."""
        return [self.forward / strip.forward for strip in self.strips]

    @property
    def strikes(self) -> Floats:
        return np.union1d(*(self.forward * strip.bands.strikes for strip in self.strips))

    @cached_property
    def base(self) -> Transport:
        return self.transport(1.0)

    @cached_property
    def size(self) -> float:
        """The payoff's usual size. One that pays only in the far tails is not taken for nothing."""
        x, y = self.base.first.transform.prices, self.base.second.transform.prices
        extent = float(np.ptp(self.cost(x[:, None], y[None, :])))
        return max(self.base.size, _LEAST_SIZE * min(extent, self.base.second.law.std))

    def transport(self, widening: float) -> Transport:
        """The problem on a domain so many times as wide. Its laws are stand-ins that only set scales."""
        low, high = self.floor / np.sqrt(widening), self.ceiling * widening
        # The second date has room beyond the first, so that a move from the edge can go either way.
        spans = [[low, high], [low / 2, 2 * high]]
        for date, law in enumerate(self.laws):
            if law is not None:
                # A known law has no tail to widen, and a martingale cannot start outside where it ends.
                for span in spans[: date + 1] if self.martingale else [spans[date]]:
                    span[:] = max(span[0], self.floor * (date + 1) / 4), min(span[1], (date + 1) * self.ceiling)
        first, second = (self._axis(strip, *span) for strip, span in zip(self.strips, spans, strict=True))
        if self.martingale and first.low < second.low:
            first = self._axis(self.strips[0], second.low, first.high)
        return Transport(first, second, self.cost, self.martingale)

    def _axis(self, strip: Strip, low: float, high: float) -> Axis:
        law = Lognormal(self.forward, strip.deviation)
        least = low or min(self.strikes[0], self.forward) / 100
        wide = np.geomspace(least, high, int(_PER_E_FOLD * np.log(high / least)) + 2)
        middle = np.clip(law.at_score(np.linspace(-4.0, 4.0, _CELLS)), low, high)
        prices = np.unique(np.concatenate([[low, high], wide[1:-1], middle]))
        return Axis(law, GridTransform(prices, np.linspace(0.0, 1.0, len(prices))), None)

    def coarser(self) -> "QuotedProblem":
        """With every other strike of each known law, to see how much their spacing matters."""
        strips = [
            replace(strip, quotes=strip.quotes[np.unique([*range(0, len(strip.quotes), 2), len(strip.quotes) - 1])])
            # A few atoms are all among the strikes, which then leave nothing open.
            if law is not None and not (isinstance(law, Atoms) and len(law.points) == len(law.landmarks()))
            else strip
            for strip, law in zip(self.strips, self.laws, strict=True)
        ]
        return replace(self, strips=strips)


def pose_quotes(stated: Problem) -> QuotedProblem:
    marginals = [date.assets[0] for date in stated.dates]
    strips, laws = [as_strip(each) for each in marginals], [each.law if each.is_law else None for each in marginals]
    low, high = (strips[0].forward * end for end in reach(strips))
    cost = Payoff(stated.payoff.steps).with_second_divided_by(strips[0].forward / strips[1].forward)
    problem = QuotedProblem(strips, laws, cost, stated.martingale, stated.discount_factor, 0.0, high)
    if _fault(problem) or _is_steep_at_zero(problem):
        problem = replace(problem, floor=low)
    if fault := _fault(problem):
        s1, s2 = fault[0], fault[1] / problem.ratios[1]
        raise MotboundsError(
            "invalid_payoff",
            f"The payoff is undefined or vast at s1 = {s1:.6g}, s2 = {s2:.6g}. Quotes alone cannot rule that path "
            'out, so they give it no bound. Cap the payoff and keep it defined there, or use constraint "fitted".',
            "/payoff",
            path=[s1, s2],
        )
    return problem


def _is_steep_at_zero(problem: QuotedProblem) -> bool:
    """A root, or a jump that moves with the first price, has no finite delta where both prices are zero."""
    has_root = any(step.op == "power" or (step.op == "raise" and step.number % 1) for step in problem.cost.steps)
    prices = problem.base.first.transform.prices
    breaks = moving_breaks(problem.cost, prices, prices)
    return has_root or bool(np.any(breaks.is_jump & (breaks.slope != 0)))


def _fault(problem: QuotedProblem) -> tuple[float, float, float] | None:
    transport = problem.base
    x, y = transport.first.transform.prices, transport.second.transform.prices
    if fault := find_fault(transport.cost, (x[:-1], x[1:]), (y[:-1], y[1:])):
        return fault
    cost = np.abs(transport.cost(x[:, None], y[None, :]))
    i, j = np.unravel_index(cost.argmax(), cost.shape)
    return (float(x[i]), float(y[j]), float(cost[i, j])) if cost[i, j] > MOST_COST * problem.size else None
