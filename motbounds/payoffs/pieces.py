"""A piecewise-linear payoff as the greatest of pieces, each the least of some sums of functions of one asset."""

from functools import reduce
from itertools import product
from typing import NamedTuple

from motbounds.arrays import Floats
from motbounds.payoffs.piecewise import TESTS, Graph, Node

MOST_PIECES, _MOST_TERMS = 600, 6000  # Pieces multiply in a sum. Beyond these, their program is too slow to be of use.
_TIE = 1e-10  # A condition is eased by this share of its size, so that it holds wherever its test calls a tie.


class TooManyPiecesError(Exception):
    """The payoff has more pieces than are worth listing, or a product of two assets, which has none."""


class Piece(NamedTuple):
    """The least of `terms`, where none of `conditions` is negative. All are sums of functions of one asset."""

    terms: tuple[Node, ...]
    conditions: tuple[Node, ...] = ()


class Splitter:
    """`sizes[asset]` is the size of a price, against which ties are measured."""

    def __init__(self, graph: Graph, sizes: Floats) -> None:
        self._graph, self._sizes = graph, sizes
        self._known: dict[tuple[Node, float], list[Piece]] = {}

    def pieces(self, node: Node, factor: float = 1.0) -> list[Piece]:
        """Those of `factor` * `node`. At any prices, some piece whose conditions hold is worth as much."""
        if node.has("product"):
            raise TooManyPiecesError
        if (node, factor) not in self._known:
            self._known[node, factor] = [self._merged(piece) for piece in self._split(node, factor)]
        return self._known[node, factor]

    def _split(self, node: Node, factor: float) -> list[Piece]:
        graph = self._graph
        if all(len(arg.assets) <= 1 for _, arg in node.terms):
            return [Piece((graph.times(factor, node),))]
        if node.op == "sum":
            own = graph.sum(((weight, arg) for weight, arg in node.terms if len(arg.assets) == 1), node.number)
            joint = [self.pieces(arg, factor * weight) for weight, arg in node.terms if len(arg.assets) > 1]
            return reduce(self._added, joint, self.pieces(own, factor))
        if node.op == "max":
            each = [self.pieces(arg, factor) for arg in node.args]
            return [piece for own in each for piece in own] if factor > 0 else reduce(_least, each)
        test, *branches = (node, graph.constant(1.0), graph.constant(0.0)) if node.op in TESTS else node.args
        return [
            piece
            for way, branch in zip((1.0, -1.0), branches, strict=True)
            for piece in _least(self._cases(test, way), self.pieces(branch, factor))
        ]

    def _added(self, first: list[Piece], second: list[Piece]) -> list[Piece]:
        _count(len(first) * len(second), _terms(first) * _terms(second))
        return [
            Piece(
                tuple(self._graph.sum([(1.0, s), (1.0, t)]) for s, t in product(a.terms, b.terms)),
                a.conditions + b.conditions,
            )
            for a, b in product(first, second)
        ]

    def _cases(self, test: Node, way: float) -> list[Piece]:
        """Pieces with no terms, of which one's conditions hold wherever the test passes (`way` 1) or fails (-1)."""
        graph = self._graph
        if len(test.assets) == 1:
            return [Piece((), (graph.sum([(way, test)], -float(way > 0)),))]
        size = max(abs(float(side(self._sizes))) for side in test.args)
        lead = graph.sum(zip((way, -way), test.args, strict=True), 2 * test.number + _TIE * (size or max(self._sizes)))
        return [Piece((), piece.conditions + tuple(map(self._sure, piece.terms))) for piece in self.pieces(lead)]

    def _sure(self, condition: Node) -> Node:
        """On one asset, a form that is never positive, so that it holds everywhere if it holds on average."""
        if len(condition.assets) != 1:
            return condition
        return self._graph.sum([(1.0, self._graph.test("at_least", condition, self._graph.constant(0.0)))], -1.0)

    def _merged(self, piece: Piece) -> Piece:
        is_one = len(piece.terms) > 1 and len(frozenset().union(*(term.assets for term in piece.terms))) <= 1
        return piece._replace(terms=(self._graph.min(piece.terms),)) if is_one else piece


def _least(first: list[Piece], second: list[Piece]) -> list[Piece]:
    _count(len(first) * len(second), _terms(first) * len(second) + _terms(second) * len(first))
    return [Piece(a.terms + b.terms, a.conditions + b.conditions) for a, b in product(first, second)]


def _terms(pieces: list[Piece]) -> int:
    return sum(len(piece.terms) for piece in pieces)


def _count(pieces: int, terms: int) -> None:
    if pieces > MOST_PIECES or terms > _MOST_TERMS:
        raise TooManyPiecesError
