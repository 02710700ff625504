"""One side's column generation, and the proof of its hedge.

The program's duals are a portfolio of listed options. Where that portfolio and the best delta fall short of
the cost, the path is a move that the program lacks. When none is left on the grids, they are refined, and
the shortfall is then bounded over the whole domain and paid for in cash.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from motbounds.arrays import Floats
from motbounds.hedging.envelope import CostTable, envelope, least_potential
from motbounds.hedging.proof import Position, shortfall
from motbounds.hedging.trades import Static
from motbounds.problem.transport import Axis
from motbounds.solvers.quotes.problem import MOST_COST, QuotedProblem
from motbounds.solvers.quotes.program import MasterProgram, probabilities

_MOST_ROUNDS, _MOST_POINTS = 200, 4000  # Limits on time. Meeting one leaves a hedge proved, and more expensive.
_PROOFS, _REFINEMENTS, _SPLITS = 4, 14, 24  # Likewise: proofs, grids for each, and halvings of a cell for its delta.
_FEW_MOVES = 50  # With so few left to add, a quote that is still broken will stay so.
_FIRST_STEPS = np.array([0.3, 1.0])  # In deviations. A short and a long move from each price save the early rounds.
_ROUGHLY = 0.02  # A value that grows with the domain is wanted only to this share of its growth.
_SPLIT_AT, _BULGE_AT, _REDO_AT = 1.5, 2, 4  # Shortfalls, in budgets, worth a node, a knot and a proof. Less is slower.


def _nodes(axis: Axis, others: Floats, landmarks: Floats, strikes: Floats) -> Floats:
    """The date's own strikes are kept even where they all but meet another point: the hedge bends exactly there."""
    inside = strikes[(strikes > axis.low) & (strikes < axis.high)]
    return np.union1d(axis.knots(axis.transform.prices, others, landmarks, strikes), inside)


class ColumnGeneration:
    """Maximises `sign` times the payoff. A `budget` is what each approximation may add to the hedge's cost."""

    def __init__(self, problem: QuotedProblem, sign: float, past_deadline: Callable[[], bool]) -> None:
        self._problem, self._size, self._past_deadline = problem, problem.size, past_deadline
        self._spread = problem.forward * problem.strips[1].deviation
        self._cost = problem.cost if sign > 0 else problem.cost.negated()
        self._landmarks = problem.base.landmarks
        bands = [strip.bands for strip in problem.strips]
        self.program = MasterProgram(bands, problem.forward, self._cost, self._spread, problem.size)
        table, _ = base = self._domain(1.0)
        assert table is not None, "pose_quotes refuses a payoff that is undefined on the first domain."
        self.transport, self._table, self._delta = table.transport, table, np.zeros(len(table.x))
        self._domains, self._settled_to = {1.0: base}, np.inf
        self.program.add(self._first_moves())

    def cut_at(self, widening: float, most: float = MOST_COST) -> bool:
        """Moves to the domain so many times as wide, unless the cost is undefined there, or above `most` sizes."""
        if widening not in self._domains:
            self._domains[widening] = self._domain(widening)
        table, largest = self._domains[widening]
        if table is None or largest > most:
            return False
        if table is not self._table:
            self.transport, self._table, self._delta = table.transport, table, np.zeros(len(table.x))
            self._settled_to = np.inf
            low, high = (np.array([table.x[end], table.knots[end], table.knots[end]]) for end in (0, -1))
            self.program.remove(np.sum((self.program.moves < low) | (self.program.moves > high), axis=1) > 0)
        return True

    @property
    def largest(self) -> float:
        """The most that the cost reaches on the first domain, in sizes."""
        return self._domains[1.0][1]

    def _domain(self, widening: float) -> tuple[CostTable | None, float]:
        transport = replace(self._problem.transport(widening), cost=self._cost)
        own = [self._problem.forward * strip.bands.strikes for strip in self._problem.strips]
        x = _nodes(transport.first, self._problem.strikes, self._landmarks[0], own[0])
        y = _nodes(transport.second, own[1], self._landmarks[1], own[1])
        largest = float(np.abs(transport.cost(x[:, None], y[None, :])).max()) / self._size
        return CostTable(transport, x, y) if np.isfinite(largest) else None, largest

    def _first_moves(self) -> Floats:
        x, y = self._table.x, self._table.knots
        moves = [np.stack([x, x, x], axis=1)[(x >= y[0]) & (x <= y[-1])]]
        for step in _FIRST_STEPS * self._problem.strips[1].deviation:
            down, up = (y[np.minimum(np.searchsorted(y, x * np.exp(way * step)), len(y) - 1)] for way in (-1, 1))
            moves.append(np.stack([x, down, up], axis=1)[(down < x) & (x < up)])
        return np.concatenate(moves)

    def _with_leeway(self, budget: float) -> list[Static]:
        """Buys a sliver of each date's highest call. In the far tail, where cells are long, that leaves room."""
        statics = []
        for static, strip in zip(self.program.statics, self._problem.strips, strict=True):
            offered = np.flatnonzero(np.isfinite(strip.bands.high))[-1:]
            price = self._problem.forward * (strip.bands.high[offered[0]] if len(offered) else 1.0)
            sliver = budget / (2 * max(price, 0.0) + 100 * budget * self._spread / self._size)
            calls = static.calls.copy()
            calls[offered] += sliver
            statics.append(replace(static, calls=calls, slope=static.slope + (0.0 if len(offered) else sliver)))
        first, second = statics
        # Cash can be held at either date, and so can a forward if the delta makes up for it. The second date
        # is left with none of either at the money, which keeps every figure small.
        at = np.array([self._problem.forward])
        slope = (second.slope + second.calls[second.strikes < at].sum()) * self.transport.martingale
        level = float(second(at)[0] - slope * at[0])
        return [
            replace(static, level=static.level + way * level, slope=static.slope + way * slope)
            for static, way in ((first, 1), (second, -1))
        ]

    def settle(self, budget: float, start: float = np.inf) -> bool:
        """Adds moves until none on the grids gains more than `budget`, and says whether it got there.

        A value far above `start` is wanted only roughly.
        """
        if self._settled_to <= budget:
            return True
        program, self._worst = self.program, 0.0
        for _ in range(_MOST_ROUNDS):
            program.solve()
            allowed = max(budget, _ROUGHLY * (program.value - start))
            self.statics = self._with_leeway(allowed)
            is_covered, moves = self._missing_moves(allowed)
            if self._past_deadline():
                break
            if len(moves):
                program.add(moves)
                if len(moves) < _FEW_MOVES:
                    program.loosen()
            elif is_covered and not program.loosen():
                self._settled_to = allowed
                return True
        return False

    def _missing_moves(self, allowed: float) -> tuple[bool, Floats]:
        """Whether the portfolio covers the cost on the grids, and each first price's best move where it does not."""
        (first, second), x = self.statics, self._table.x
        # While the portfolio is far from covering, any good move will do.
        found = envelope(self._table, second(self._table.knots), self._delta, max(allowed, self._worst) / 4)
        short = found.first_potential - first(x)
        self._delta, is_bare = found.delta, short > allowed
        self._worst = float(np.median(short[is_bare])) if is_bare.any() else 0.0
        moves = np.column_stack([x, found.contacts])
        if self.transport.martingale:
            spans = is_bare & (moves[:, 1] < x) & (x < moves[:, 2])
            moves = moves[spans]
            # Where costs are vast the envelope stops early. Its contacts' chord takes it further next round.
            rises = np.diff(self._cost(moves[:, :1], moves[:, 1:]) - second(moves[:, 1:]))
            self._delta[spans] = (rises / np.diff(moves[:, 1:]))[:, 0]
            moves = np.concatenate([moves, np.repeat(x[is_bare, None], 3, axis=1)])
        pays = probabilities(moves) * (self._cost(moves[:, :1], moves[:, 1:]) - second(moves[:, 1:]))
        return not is_bare.any(), moves[pays.sum(axis=1) - first(moves[:, 0]) > allowed / 2]

    def hedge(self, budget: float) -> tuple[list[Static], Position]:
        """A semi-static superhedge: a portfolio and a delta that pay at least the cost on the whole domain."""
        for attempt in range(_PROOFS):
            for _ in range(_REFINEMENTS):
                self.settle(budget)
                self.statics = self._with_leeway(budget)
                position, wanting = self._position(budget)
                if not self._extend(wanting, self._bulges(position, budget)):
                    break
            alike = np.ones(len(position.x) - 1)
            short = shortfall(self.transport, position, alike, budget * alike, self._past_deadline)
            cells = np.flatnonzero(short > _REDO_AT * budget)
            inside = position.x[cells, None] + np.diff(position.x)[cells, None] * np.linspace(0, 1, 5)
            if attempt == _PROOFS - 1 or not self._extend(inside.ravel(), np.zeros(0)):
                break
        # The proof has its own margin for rounding. This one is for whoever adds up the positions.
        lift = float(short.max()) + 1e-9 * self._size
        first, second = self.statics
        return [replace(first, level=first.level + lift), second], replace(position, first=position.first + lift)

    def _extend(self, x: Floats, y: Floats) -> bool:
        old = self._table
        x, y = np.union1d(old.x, x), np.union1d(old.knots, y)
        is_same = len(x) + len(y) == len(old.x) + len(old.knots)
        if is_same or max(len(x), len(y)) > _MOST_POINTS or self._past_deadline():
            return False
        self._table, self._delta = CostTable(self.transport, x, y), np.interp(x, old.x, self._delta)
        self._settled_to = np.inf
        return True

    def _position(self, budget: float) -> tuple[Position, Floats]:
        """The portfolio with a delta fine enough to interpolate, and the prices found that no delta covers."""
        (first, second), x, y = self.statics, self._table.x, self._table.knots
        u = second(y)
        # Of the deltas that serve, the smallest, so that neighbours agree.
        found = envelope(self._table, u, np.zeros(len(x)), budget / 4)
        # Across a jump in the first price, the side with less to spare lends its delta to the other.
        cluster = np.cumsum(np.diff(x, prepend=-np.inf) > 3 * self.transport.first.jump_offset(x)) - 1
        neediest = np.lexsort((first(x) - found.first_potential, cluster))[np.unique(cluster, return_index=True)[1]]
        lent = found.delta[neediest[cluster]]
        delta = np.where(self._table.best_gain(u, lent) - first(x) <= budget, lent, found.delta)
        cells, wanting = np.arange(len(x) - 1), [np.zeros(0)]
        for _ in range(_SPLITS):
            middle, slope = ((part[cells] + part[cells + 1]) / 2 for part in (x, delta))
            is_short = CostTable(self.transport, middle, y).best_gain(u, slope) - first(middle) > _SPLIT_AT * budget
            is_short &= middle - x[cells] > self.transport.first.jump_offset(middle)
            if not is_short.any() or len(x) > _MOST_POINTS or self._past_deadline():
                break
            cells, middle = cells[is_short], middle[is_short]
            found = envelope(CostTable(self.transport, middle, y), u, slope[is_short], budget / 4)
            is_bare = found.first_potential - first(middle) > _SPLIT_AT * budget
            wanting.append(middle[is_bare])
            x, delta = np.insert(x, cells + 1, middle), np.insert(delta, cells + 1, found.delta)
            cells = ((cells + np.arange(len(cells)))[~is_bare, None] + [0, 1]).ravel()
            if not len(cells):
                break
        return Position(x, first(x), delta, y, u), np.concatenate(wanting)

    def _bulges(self, position: Position, budget: float) -> Floats:
        """Second prices between the knots at which the cost rises above the hedge."""
        y = position.y
        middle = (y[:-1] + y[1:]) / 2
        rows = np.searchsorted(position.x, self._table.x)
        least = least_potential(self.transport, position.x[rows], position.first[rows], position.delta[rows], middle)
        bulges = least - self.statics[1](middle) > _BULGE_AT * budget
        return middle[bulges & (np.diff(y) > self.transport.second.jump_offset(middle))]
