"""The classical hedge: options on single prices and cash, with no deltas. It is proved, and needs no search.

Each part of the payoff is held between two sums of functions of one price each. A call on such a sum lies under
calls on its terms whose strikes add up to its own, and strikes at one common quantile give the comonotone bound.
A part that has no such rule is held between constants, which in the end is the payoff's own range.
"""

import math
from collections.abc import Sequence
from functools import reduce
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from motbounds.arrays import Floats
from motbounds.payoffs.enclosure import trace_boxes
from motbounds.payoffs.flags import by_entry
from motbounds.payoffs.program import TIE, Step
from motbounds.payoffs.symbolic import Algebra, Expression, subexpressions
from motbounds.problem.problem import Problem
from motbounds.solution.legs.formulas import Layer
from motbounds.solvers.paths.hedging import PathHedge

# Knots for all the prices, and the least and most for each: a call then errs by 5e-4 to 2e-6 of one at the money.
_KNOTS, _KNOTS_EACH = 2**15, (128, 2048)
_BODY = 4.0  # In normal scores: the knots' reach. The domain's ends are knots too.
_STRIKES = 9  # Tried for the greatest of several parts, twice over: roughly, and then around the best.
_HEDGED = ("sum", "max", "min", "abs", "where", "multiply")  # Those whose rules read more than a range.
_ROUNDING = 1e-12  # Of the hedge's largest payment, added in cash. A smaller kink than this is not held.


class Separable(NamedTuple):
    """`level` plus a function of each of the `prices`, which are numbered over dates and assets.

    `values` [prices, knots] has those functions, which are linear between their knots.
    """

    level: float
    prices: tuple[int, ...]
    values: Floats


class _Held(NamedTuple):
    """A part of the payoff is at most `over`, its negative is at most `under`, and it lies in [`low`, `high`]."""

    over: Separable
    under: Separable
    low: float
    high: float

    @property
    def negated(self) -> "_Held":
        return _Held(self.under, self.over, -self.high, -self.low)


def _given(test: Expression, sides: list[_Held], outcome: bool, part: Expression, held: _Held) -> _Held:
    """`held`, with the range that `part` has when the `test` of these `sides` has this `outcome`."""
    (greater, above), (lesser, below) = list(zip(test.args, sides, strict=True))[:: 1 if outcome else -1]
    if part is greater:
        return held._replace(low=max(held.low, below.low - TIE * abs(below.low) - test.number))
    if part is lesser:
        return held._replace(high=min(held.high, above.high + TIE * abs(above.high) + test.number))
    return held


class ClassicalHedges:
    def __init__(self, problem: Problem) -> None:
        self._problem, self._laws = problem, [law for date in problem.dates for law in date.law.assets]
        ends = problem.domain.reshape(-1, 2)
        self._scores = np.linspace(-_BODY, _BODY, 1 + np.clip(_KNOTS // len(ends), *_KNOTS_EACH))
        inner = np.array([law.at_score(self._scores) for law in self._laws]).clip(ends[:, :1], ends[:, 1:])
        self._knots = np.c_[ends[:, 0], inner, ends[:, 1]]
        self._masses = np.zeros_like(self._knots)
        for law, knots, masses in zip(self._laws, self._knots, self._masses, strict=True):
            distinct, first = np.unique(knots, return_index=True)
            masses[first] = law.weights(distinct) if len(distinct) > 1 else 1.0
        root, held = Algebra().of_steps(by_entry(problem.payoff, {}).steps), dict[Expression, _Held]()
        nodes, hedged = subexpressions([root]) or [root], {root}
        for node in reversed(nodes):
            if node in hedged and node.op in _HEDGED:
                hedged.update(node.args[node.op == "where" :])
        with np.errstate(all="ignore"):
            for node in (node for node in nodes if node.op != "price"):
                args = [held.get(arg) or self._between(arg.low, arg.high) for arg in node.args]
                if node.op == "where" and node.args[0].op in ("greater", "at_least"):
                    sides = [held.get(arg) or self._between(arg.low, arg.high) for arg in node.args[0].args]
                    args[1:] = [
                        _given(node.args[0], sides, *each)
                        for each in zip((True, False), node.args[1:], args[1:], strict=True)
                    ]
                # Of what only a test reads, the range is enough.
                is_ranged = node not in hedged and node.op in ("max", "min")
                held[node] = self._folded(node, args) if is_ranged else self._held(node, args)
        self._payoff = held[root]

    def hedge(self, sign: float) -> PathHedge | None:
        """It pays at least `sign` times the payoff on the whole domain. None if the payoff could not be bounded."""
        problem, (dates, assets) = self._problem, self._problem.shape
        cash, prices, values = self._payoff.over if sign > 0 else self._payoff.under
        if not (math.isfinite(cash) and np.isfinite(values).all()):
            return None
        largest, cost = abs(cash) + float(np.abs(values).max(axis=1, initial=0.0).sum()), 0.0
        forwards, calls = np.zeros(problem.shape), [list[tuple[int, float, float]]() for _ in range(dates)]
        for price, own in zip(prices, values, strict=True):
            date, asset = divmod(price, assets)
            knots, first = np.unique(self._knots[price], return_index=True)
            own, centre, spread = own[first], problem.centre[date, asset], problem.spread[date, asset]
            slopes = np.diff(own) / np.diff(knots) if len(knots) > 1 else np.zeros(1)
            is_held = np.abs(np.diff(slopes)) * np.ptp(knots) > _ROUNDING * largest
            strikes, amounts = knots[1:-1][is_held], np.diff(slopes)[is_held]
            pays = slopes[0] * (knots - centre) + np.maximum(knots[:, None] - strikes, 0.0) @ amounts
            cash += float((own - pays).max())
            cost += float(amounts @ self._laws[price].option(strikes, 1))
            forwards[date, asset] = slopes[0] * spread
            calls[date] += [(asset, *each) for each in zip((strikes - centre) / spread, amounts * spread, strict=True)]
        layers, outputs = [], []
        for linear, held in zip(forwards, calls, strict=True):
            whose, strikes, amounts = np.reshape(held, (-1, 3)).T
            weights = np.eye(assets)[:, np.append(np.arange(assets), whose).astype(int)]
            layers.append(Layer(weights, np.append(np.zeros(assets), -strikes), assets, 0))
            outputs.append(np.append(linear, amounts)[:, None])
        for date in range(1, dates if problem.martingale else 0):
            layers.append(Layer(np.zeros((date * assets, 1)), np.zeros(1), 1, 0))
            outputs.append(np.zeros((1, assets)))
        cash += _ROUNDING * largest
        return PathHedge(layers, outputs, cash, cash + cost, None)

    def _held(self, node: Expression, args: list[_Held]) -> _Held:
        match node.op:
            case "constant":
                return self._between(node.number, node.number)
            case "pick":
                price = int(node.args[0].number * self._problem.shape[1] + node.number)
                knots = self._knots[[price]]
                return _Held(Separable(0.0, (price,), knots), Separable(0.0, (price,), -knots), *knots[0, [0, -1]])
            case "sum":
                terms = [(abs(w), arg if w > 0 else arg.negated) for w, arg in zip(node.weights, args, strict=True)]
                return _Held(
                    self._sum([(weight, term.over) for weight, term in terms], node.number),
                    self._sum([(weight, term.under) for weight, term in terms], -node.number),
                    node.number + sum(weight * term.low for weight, term in terms),
                    node.number + sum(weight * term.high for weight, term in terms),
                )
            case "max":
                return self._greatest(args)
            case "min":
                return self._greatest([arg.negated for arg in args]).negated
            case "abs":
                held = self._greatest([args[0], args[0].negated])
                return held._replace(low=max(held.low, 0.0), under=self._cheapest(held.under, self._cash(0.0)))
            case "where":
                return self._either(args[1], args[2])
            case "multiply" if len(rest := [arg for arg in args if not 0 <= arg.low <= arg.high <= 1]) == 1:
                return self._either(rest[0], self._between(0.0, 0.0))
            case "multiply":
                return self._folded(node, args)
        return self._range(node, args)

    def _cash(self, level: float) -> Separable:
        return Separable(level, (), self._knots[:0])

    def _between(self, low: float, high: float) -> _Held:
        return _Held(self._cash(high), self._cash(-low), low, high)

    def _folded(self, node: Expression, args: list[_Held]) -> _Held:
        if node.op == "multiply":
            return reduce(lambda first, second: self._range(node, [first, second]), args)
        pick = max if node.op == "max" else min
        return self._between(pick(arg.low for arg in args), pick(arg.high for arg in args))

    def _range(self, node: Expression, args: list[_Held]) -> _Held:
        reads = [Step("price", (), place) for place in range(len(args))]
        steps = [*reads, Step(node.op, tuple(range(len(args))), node.number)]
        found = trace_boxes(steps, [(np.array([arg.low]), np.array([arg.high])) for arg in args])[-1]
        return self._between(float(np.fmax(found.low, -np.inf).min()), float(np.fmin(found.high, np.inf).max()))

    def _cost(self, bound: Separable) -> float:
        cost = bound.level + float(np.sum(self._masses[list(bound.prices)] * bound.values))
        return math.inf if math.isnan(cost) else cost

    def _cheapest(self, *bounds: Separable) -> Separable:
        return min(bounds, key=self._cost)

    def _sum(self, terms: Sequence[tuple[float, Separable]], level: float = 0.0) -> Separable:
        prices = sorted({price for _, term in terms for price in term.prices})
        values, rows = np.zeros((len(prices), self._knots.shape[1])), {price: row for row, price in enumerate(prices)}
        for weight, term in terms:
            values[[rows[price] for price in term.prices]] += weight * term.values
        return Separable(level + sum(weight * term.level for weight, term in terms), tuple(prices), values)

    def _either(self, first: _Held, second: _Held) -> _Held:
        most, least = self._greatest([first, second]), self._greatest([first.negated, second.negated])
        return _Held(most.over, least.over, -least.high, most.high)

    def _greatest(self, args: list[_Held]) -> _Held:
        """It is at least any one of them, and at most any base plus each one's excess over that base."""
        low, high = max(arg.low for arg in args), max(arg.high for arg in args)
        under = self._cheapest(self._cash(-low), *(arg.under for arg in args))
        overs = [arg.over for arg in args]
        if not all(math.isfinite(self._cost(over)) for over in overs):
            return _Held(self._cash(high), under, low, high)

        def above(base: Separable) -> Separable:
            excesses = [self._call(self._sum([(1.0, over), (-1.0, base)])) for over in overs if over is not base]
            return self._sum([(1.0, each) for each in (base, *excesses)])

        best = self._cheapest(self._cash(high), above(max(overs, key=self._cost)), above(min(overs, key=self._cost)))
        if sum(bool(over.prices) for over in overs) > 1:
            # The best constant base lies between the dearest part's cost, less its spread, and the bound so far.
            ends = 2 * max(map(self._cost, overs)) - self._cost(best), self._cost(best)
            for _ in range(2):
                strikes = np.linspace(*ends, _STRIKES)
                tried = [above(self._cash(strike)) for strike in strikes.tolist()]
                at = int(np.argmin([self._cost(each) for each in tried]))
                best, ends = (
                    self._cheapest(best, tried[at]),
                    (strikes[max(at - 1, 0)], strikes[min(at + 1, _STRIKES - 1)]),
                )
        return _Held(best, under, low, high)

    def _call(self, bound: Separable) -> Separable:
        """Over max(`bound`, 0). A call on a function is convex between its knots, so it lies under its chords."""
        level, prices, values = bound
        if not prices:
            return self._cash(max(level, 0.0))
        strikes = np.zeros(1)
        if len(prices) > 1:
            order = np.argsort(values, axis=1)
            masses = np.take_along_axis(self._masses[list(prices)], order, axis=1)
            shares, ranked = np.cumsum(masses, axis=1) - masses / 2, np.take_along_axis(values, order, axis=1)
            levels = np.concatenate([[-1.0], ndtr(self._scores), [2.0]])
            quantiles = np.array([np.interp(levels, *own) for own in zip(shares, ranked, strict=True)])
            place = np.interp(-level, quantiles.sum(axis=0), np.arange(len(levels)))
            left = min(int(place), len(levels) - 2)
            strikes = quantiles[:, left] + (place - left) * (quantiles[:, left + 1] - quantiles[:, left])
        strikes = strikes - (level + strikes.sum()) / len(prices)
        return Separable(0.0, prices, np.maximum(values - strikes[:, None], 0.0))
