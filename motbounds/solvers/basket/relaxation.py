"""One linear program that shares each asset's law among the payoff's pieces.

The payoff is the greatest of its pieces, so a model splits into the events on which each piece is paid. Within one,
the least of several terms is worth at most the least of their means, which reads no dependence. So the program bounds
every model, and its duals are a hedge. It is exact where each piece is one term, as for the upper side of any convex
payoff; and nearly so where there are assets enough to offset one another within a piece.
"""

import math
from collections import defaultdict
from dataclasses import dataclass
from itertools import product
from typing import NamedTuple

import numpy as np

from motbounds.arrays import Floats, Ints
from motbounds.payoffs.pieces import MOST_PIECES, Piece, Splitter, TooManyPiecesError
from motbounds.payoffs.piecewise import Node
from motbounds.solvers.basket.assets import hats, least_nearby
from motbounds.solvers.basket.couplings import ROWS, laid_out
from motbounds.solvers.basket.deadline import Deadline
from motbounds.solvers.basket.highs import PRECISE, Program
from motbounds.solvers.basket.problem import Basket, Coupling, Hedge

_MOST_ENTRIES = 1_500_000  # In the program. HiGHS takes many seconds at this size.
_AIMED_COLUMNS, _FEWEST_CELLS, _MOST_CELLS = 20_000, 8, 32  # At first. Knots are then added where the hedge bends.
_MOST_HELD = 1e3  # Of information, in sizes of the payoff. More is wanted only where it allows an arbitrage.
_LEAST_VARIANCE = 1e-6  # The weight on quoted calls that picks, of the best models, the one easiest to rearrange.


@dataclass(frozen=True)
class Relaxed:
    """`coupling` is comonotone within each piece, and `labels` has each point's piece."""

    hedge: Hedge
    coupling: Coupling
    labels: Ints


class _Claim(NamedTuple):
    """`factor` times the node at `place` among the basket's must be worth at least `floor`, or is the payoff."""

    place: int
    factor: float
    floor: float


class _Row(NamedTuple):
    """A term of the claim numbered `claim`, or with None a condition, as a constant and each asset's values."""

    claim: int | None
    shift: float
    values: dict[int, Floats]


class Relaxation:
    """Raises `TooManyPiecesError`. Information that would take too many pieces is left out, which only relaxes it."""

    def __init__(self, basket: Basket) -> None:
        self._basket = basket
        splitter = Splitter(basket.graph, np.abs(basket.domain).max(axis=1))
        self._claims, forms = [_Claim(0, 1 / basket.sizes[0], 0.0)], [_payoff_pieces(basket, splitter)]
        for place, (node, band) in enumerate(zip(basket.information, basket.bands, strict=True), 1):
            for factor, end in zip(np.array([1.0, -1.0]) / basket.sizes[place], band, strict=True):
                try:
                    pieces = splitter.pieces(node, float(factor))
                except TooManyPiecesError:
                    continue
                if math.isfinite(end) and len(pieces) * math.prod(map(len, forms)) <= MOST_PIECES / 4:
                    self._claims.append(_Claim(place, factor, factor * end))
                    forms.append(pieces)
        self._cases = [
            [(claim, term) for claim, piece in enumerate(case) for term in piece.terms]
            + [(None, condition) for piece in case for condition in piece.conditions]
            for case in product(*forms)
        ]
        self._read = [sorted(frozenset().union(*(node.assets for _, node in case))) for case in self._cases]
        self.marks = basket.marks(list({node for case in self._cases for _, node in case}))
        cells = int(np.clip(_AIMED_COLUMNS / (1 + sum(map(len, self._read))), _FEWEST_CELLS, _MOST_CELLS))
        self._knots = [asset.knots(cells, own) for asset, own in zip(basket.assets, self.marks, strict=True)]
        entries = sum(len(self._knots[i]) for case in self._cases for _, node in case for i in node.assets)
        if entries + 3 * sum(len(self._knots[i]) for read in self._read for i in read) > _MOST_ENTRIES:
            raise TooManyPiecesError

    def refine(self, hedge: Hedge) -> bool:
        """Adds knots around the bends of a hedge that `solve` gave. Whether there were any to add."""
        before = sum(map(len, self._knots))
        self._knots = [a.refined(*own) for a, *own in zip(self._basket.assets, hedge.knots, hedge.values, strict=True)]
        return sum(map(len, self._knots)) > before

    def solve(self, deadline: Deadline) -> Relaxed | None:
        basket, knots, program = self._basket, list(self._knots), Program()
        grids = [
            own if asset.atoms is not None else np.union1d(own, marks)
            for asset, own, marks in zip(basket.assets, knots, self.marks, strict=True)
        ]
        shares, cases = [hats(*each) for each in zip(knots, grids, strict=True)], self._tabulated(grids)
        marginals, calls = program.marginals(basket.assets, knots)

        def law_of(index: int) -> Ints:
            columns = program.columns(len(grids[index]))
            program.put_matrix(marginals[index], columns, shares[index])
            return columns

        # The pieces that do not read an asset have one law for it between them.
        rests = [law_of(index) for index in range(len(grids))]
        masses, floors = program.columns(len(cases)), np.array([claim.floor for claim in self._claims[1:]])
        program.put(program.rows(1, 1.0, 1.0), masses, 1.0)
        claimed = program.rows(len(floors), floors, np.inf)
        program.put(claimed, program.columns(len(floors), -_MOST_HELD), 1.0)
        laws, places = [], []
        for mass, read, case in zip(masses, self._read, cases, strict=True):
            laws.append({index: law_of(index) for index in read})
            for row, columns in zip(program.rows(len(read), 0.0, 0.0), laws[-1].values(), strict=True):
                program.put(row, np.append(columns, mass), np.append(np.ones(len(columns)), -1.0))
            worth = program.columns(len(self._claims), np.eye(1, len(self._claims))[0], -np.inf)
            program.put(claimed, worth[1:], 1.0)
            places.append(program.rows(len(case), 0.0, np.inf))
            for row, (claim, shift, values) in zip(places[-1], case, strict=True):
                columns = np.concatenate([[mass], *(laws[-1][index] for index in values)])
                program.put(row, columns, np.concatenate([[shift], *values.values()]))
                if claim is not None:
                    program.put(row, worth[claim], -1.0)
        program.load(**PRECISE)
        if not program.run(deadline):
            return None
        solution, duals = program.solution()
        if len(calls):
            program.set_gains(calls, np.full(len(calls), -_LEAST_VARIANCE))
            solution = program.solution()[0] if program.run(deadline) else solution

        size, held = basket.sizes[0], np.append(1.0, (-duals[claimed]).clip(min=0))
        holdings = np.zeros(len(basket.nodes))
        np.add.at(holdings, [c.place for c in self._claims], -size * held * [c.factor for c in self._claims])
        hedge = basket.hedge(knots, [size * duals[rows] for rows in marginals], holdings[1:])
        cash = self._shortfall(hedge, grids, cases, [(-duals[rows]).clip(min=0) for rows in places], held)
        hedge = hedge.plus(cash, any(asset.atoms is not None for asset in basket.assets))
        return Relaxed(hedge, *_coupling(grids, solution.clip(min=0), masses, laws, rests))

    def _tabulated(self, grids: list[Floats]) -> list[list[_Row]]:
        leaves: dict[Node, Floats] = {}

        def row(claim: int | None, node: Node) -> _Row:
            values: dict[int, Floats] = defaultdict(lambda: np.zeros(1))
            for weight, leaf in node.terms:
                if leaf not in leaves:
                    leaves[leaf] = leaf(grids)
                values[min(leaf.assets)] = values[min(leaf.assets)] + weight * leaves[leaf]
            return _Row(claim, node.shift, dict(values))

        return [[row(*each) for each in case] for case in self._cases]

    def _shortfall(
        self, hedge: Hedge, grids: list[Floats], cases: list[list[_Row]], duals: list[Floats], held: Floats
    ) -> float:
        """The proof, which trusts nothing of the program. Where a piece is paid, it is worth no more than any average
        of its terms plus any multiple of its conditions. That is a sum over the assets, so each is checked alone.
        """
        size = self._basket.sizes[0]
        statics = [least_nearby(grid, hedge.static(index, grid)) / size for index, grid in enumerate(grids)]
        worst = -np.inf
        for case, weights in zip(cases, duals, strict=True):
            for claim, total in enumerate(held):
                is_own = np.array([row.claim == claim for row in case])
                weights[is_own] += 1e-300
                weights[is_own] = total * (weights[is_own] / weights[is_own].sum())
            excess, shift = [-static for static in statics], 0.0
            for weight, row in zip(weights, case, strict=True):
                shift += weight * row.shift
                for index, values in row.values.items():
                    excess[index] = excess[index] + weight * values
            worst = max(worst, shift + sum(own.max() for own in excess))
        return size * float(worst)


def _payoff_pieces(basket: Basket, splitter: Splitter) -> list[Piece]:
    """A rising function of the greatest term is the greatest of that function of each, whatever its shape."""
    ridge, graph, factor = basket.ridge, basket.graph, float(1 / basket.sizes[0])
    if ridge is None or ridge.offsets is None or (np.diff(ridge.table(basket.domain)[1]) < 0).any():
        return splitter.pieces(basket.payoff, factor)
    terms = [
        graph.sum([(float(ridge.weights[index]), graph.price(index))], float(ridge.offsets[index]))
        for index in np.flatnonzero(ridge.weights).tolist()
    ]
    return [Piece((graph.times(factor, graph.replaced(ridge.outer[0], {graph.price(0): term})),)) for term in terms]


def _coupling(
    grids: list[Floats], solution: Floats, masses: Ints, laws: list[dict[int, Ints]], rests: list[Ints]
) -> tuple[Coupling, Ints]:
    used = np.flatnonzero(solution[masses] > 1e-12)
    sizes = solution[masses[used]] / solution[masses[used]].sum()
    prices, weights = [used.astype(float)], [sizes]
    for index, grid in enumerate(grids):
        rest, taken, parts = np.append(0.0, np.cumsum(solution[rests[index]])), 0.0, []
        for case, size in zip(used, sizes, strict=True):
            if index in laws[case]:
                own = solution[laws[case][index]]
            else:
                own, taken = np.diff(rest.clip(taken, taken + size)), taken + size
            parts.append(size * own / own.sum() if own.any() else size * np.eye(1, len(grid), len(grid) // 2)[0])
        prices.append(np.tile(grid, len(used)))
        weights.append(np.concatenate(parts))
    laid = laid_out(prices, weights, np.arange(ROWS) / ROWS)
    return Coupling(laid.points[:, 1:], laid.masses), laid.points[:, 0].astype(int)
