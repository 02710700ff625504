"""A payoff of several assets on one date as a graph of sums, maxima, tests and products of two prices."""

import math
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, reduce
from itertools import product

import numpy as np

from motbounds.arrays import AnyArray, Floats
from motbounds.payoffs.paths import PathPayoff
from motbounds.payoffs.program import Step, apply

TESTS = ("greater", "at_least")

_MOST_VALUES = 2  # A factor with no more values than this is a choice between multiples of the other factor.


class NotPiecewiseError(Exception):
    """The payoff has a part that the graph cannot hold."""


@dataclass(frozen=True, eq=False)
class Node:
    """`op` is `price`, of the asset `number`; `sum`, which is `number` + `weights` . `args`; `max`; one of `TESTS`,
    as in a program; `where`, whose first operand is a test; or `product`, of two prices.
    """

    id: int
    op: str
    args: tuple["Node", ...]
    weights: tuple[float, ...]
    number: float
    assets: frozenset[int]

    @property
    def terms(self) -> list[tuple[float, "Node"]]:
        return list(zip(self.weights, self.args, strict=True)) if self.op == "sum" else [(1.0, self)]

    @property
    def shift(self) -> float:
        return self.number if self.op == "sum" else 0.0

    @property
    def is_affine(self) -> bool:
        return all(arg.op == "price" for _, arg in self.terms)

    @cached_property
    def parts(self) -> list["Node"]:
        """Itself and all that it is made of, each after its operands."""
        found, pending = {}, [self]
        while pending:
            if (node := pending.pop()).id not in found:
                found[node.id] = node
                pending.extend(node.args)
        return [found[key] for key in sorted(found)]

    def has(self, *ops: str) -> bool:
        return any(part.op in ops for part in self.parts)

    def __call__(self, prices: Sequence[AnyArray] | Mapping[int, AnyArray] | Floats) -> AnyArray:
        """`prices[asset]` are arrays that broadcast together. The smaller ones are combined first."""
        values: dict[Node, AnyArray] = {}
        for node in self.parts:
            args = [values[arg] for arg in node.args]
            if node.op == "price":
                values[node] = prices[int(node.number)]
            elif node.op == "sum":
                scaled = [weight * arg for weight, arg in zip(node.weights, args, strict=True)]
                values[node] = sum(sorted(scaled, key=_size), np.float64(node.number))
            elif node.op == "max":
                values[node] = reduce(np.maximum, sorted(args, key=_size))
            else:
                values[node] = apply(Step("multiply" if node.op == "product" else node.op, (), node.number), np, args)
        return values[self]

    def ranges(self, domain: Floats) -> dict["Node", tuple[float, float]]:
        """For each part, an interval that holds it while prices stay in `domain` [assets, 2]."""
        found: dict[Node, tuple[float, float]] = {}
        for node in self.parts:
            ends = np.array([found[arg] for arg in node.args]).reshape(-1, 2)
            if node.op == "price":
                low, high = domain[int(node.number)]
            elif node.op == "sum":
                low, high = node.number + np.sort(ends * np.c_[list(node.weights)], axis=1).sum(axis=0)
            elif node.op == "max":
                low, high = ends.max(axis=0)
            else:
                reached = {"where": ends[1:], "product": np.outer(*ends[:2])}.get(node.op, np.arange(2.0))
                low, high = reached.min(), reached.max()
            found[node] = float(low), float(high)
        return found

    def steepness(self, domain: Floats) -> Floats:
        """For each asset, a bound on the slope in its price: infinite if a test reads it."""
        found: dict[Node, Floats] = {}
        for node in self.parts:
            own, slopes = np.zeros(len(domain)), [found[arg] for arg in node.args]
            if node.op == "price":
                own[int(node.number)] = 1.0
            elif node.op == "sum":
                own = sum((abs(weight) * slope for weight, slope in zip(node.weights, slopes, strict=True)), own)
            elif node.op == "product":
                for first, second in (node.args, node.args[::-1]):
                    own[int(first.number)] += np.abs(domain[int(second.number)]).max()
            elif node.op in TESTS:
                own[list(node.assets)] = np.inf
            else:
                own = np.max(slopes, axis=0)
            found[node] = own
        return found[self]


def _size(array: AnyArray) -> int:
    return array.size


class Graph:
    """Makes nodes, each only once."""

    def __init__(self) -> None:
        self._known: dict[tuple, Node] = {}

    def _make(self, op: str, args: Sequence[Node] = (), weights: Sequence[float] = (), number: float = 0.0) -> Node:
        key = (op, tuple(args), tuple(weights), number)
        if not all(map(math.isfinite, (number, *weights))):
            raise NotPiecewiseError
        if key not in self._known:
            assets = frozenset([int(number)] if op == "price" else []).union(*(arg.assets for arg in args))
            self._known[key] = Node(len(self._known), *key, assets)
        return self._known[key]

    def price(self, asset: int) -> Node:
        return self._make("price", number=asset)

    def constant(self, value: float) -> Node:
        return self._make("sum", number=value)

    def sum(self, terms: Iterable[tuple[float, Node]], shift: float = 0.0) -> Node:
        weights: dict[Node, float] = defaultdict(float)
        for weight, term in terms:
            shift += weight * term.shift
            for inner, arg in term.terms:
                weights[arg] += weight * inner
        args = sorted((arg for arg, weight in weights.items() if weight), key=lambda arg: arg.id)
        if len(args) == 1 and weights[args[0]] == 1 and not shift:
            return args[0]
        return self._make("sum", args, [weights[arg] for arg in args], shift)

    def times(self, factor: float, node: Node) -> Node:
        return self.sum([(factor, node)])

    def max(self, operands: Iterable[Node]) -> Node:
        """A floor stays outside, so that the best of some prices is one node wherever it stands."""
        args, floors, pending = set(), [], list(operands)
        while pending:
            node = pending.pop()
            if node.op == "max":
                pending.extend(node.args)
            elif node.assets:
                args.add(node)
            else:
                floors.append(node.number)
        ordered = sorted(args, key=lambda arg: arg.id)
        parts = [self._make("max", ordered)] if len(args) > 1 else ordered
        parts += [self.constant(max(floors))] if floors else []
        return self._make("max", parts) if len(parts) > 1 else parts[0]

    def min(self, operands: Iterable[Node]) -> Node:
        return self.times(-1.0, self.max(self.times(-1.0, node) for node in operands))

    def test(self, op: str, a: Node, b: Node, rounding: float = 0.0) -> Node:
        node = self._make(op, (a, b), number=rounding)
        return node if node.assets else self.constant(float(node([])))

    def where(self, condition: Node, a: Node, b: Node) -> Node:
        if not (values := _values(condition)):
            raise NotPiecewiseError
        if 0 not in values or len(values) == 1 or a is b:
            return a if any(values) else b
        return self._choice(condition, values, *((a, b) if max(values) else (b, a)))

    def _choice(self, node: Node, values: set[float], if_higher: Node, if_lower: Node) -> Node:
        test = node if node.op in TESTS else self.test("greater", node, self.constant(sum(values) / 2))
        return self._make("where", (test, if_higher, if_lower))

    def multiply(self, a: Node, b: Node) -> Node:
        for factor, other in sorted([(a, b), (b, a)], key=lambda pair: len(pair[0].assets)):
            if values := _values(factor):
                higher, lower = self.times(max(values), other), self.times(min(values), other)
                return higher if higher is lower else self._choice(factor, values, higher, lower)
        if not (a.is_affine and b.is_affine):
            raise NotPiecewiseError
        pairs = [
            (v * w, self._make("product", sorted([x, y], key=lambda price: price.number)))
            for (v, x), (w, y) in product(a.terms, b.terms)
        ]
        return self.sum([*pairs, (b.shift, a), (a.shift, b)], -a.shift * b.shift)

    def replaced(self, root: Node, new: Mapping[Node, Node]) -> Node:
        done = dict(new)
        for node in (node for node in root.parts if node not in new):
            args = [done[arg] for arg in node.args]
            if node.op == "sum":
                done[node] = self.sum(zip(node.weights, args, strict=True), node.number)
            else:
                done[node] = self._make(node.op, args, (), node.number)
        return done[root]

    def of(self, payoff: PathPayoff) -> Node:
        """Raises `NotPiecewiseError`. A later date's prices count as further assets."""
        values: list[list[Node]] = []
        for step in payoff.steps:
            args = [values[index] for index in step.args]
            match step.op:
                case "price":
                    own = [self.price(int(step.number) * payoff.assets + asset) for asset in range(payoff.assets)]
                case "pick":
                    own = [args[0][int(step.number)]]
                case "stack":
                    own = [arg[0] for arg in args]
                case "total":
                    own = [self.sum((1.0, entry) for entry in args[0])]
                case "greatest" | "least":
                    own = [(self.max if step.op == "greatest" else self.min)(args[0])]
                case "norm":
                    raise NotPiecewiseError
                case _:
                    count = max(map(len, args), default=1)
                    own = [self._apply(step, [arg[entry % len(arg)] for arg in args]) for entry in range(count)]
            values.append(own)
        return values[-1][0]

    def _apply(self, step: Step, args: list[Node]) -> Node:
        if not any(arg.assets for arg in args):
            with np.errstate(all="ignore"):
                numbers = [np.float64(arg.number) for arg in args]
                return self.constant(float(apply(step, np, numbers)) if args else step.number)
        match step.op:
            case "add" | "subtract":
                return self.sum([(1.0, args[0]), (1.0 if step.op == "add" else -1.0, args[1])])
            case "negate":
                return self.times(-1.0, args[0])
            case "multiply":
                return self.multiply(*args)
            case "divide" if not args[1].assets and args[1].number:
                return self.times(1 / args[1].number, args[0])
            case "raise" if step.number in (1, 2):
                return reduce(self.multiply, args * int(step.number))
            case "abs":
                return self.max([args[0], self.times(-1.0, args[0])])
            case "max" | "min":
                return (self.max if step.op == "max" else self.min)(args)
            case "greater" | "at_least":
                return self.test(step.op, args[0], args[1], step.number)
            case "where":
                return self.where(*args)
        raise NotPiecewiseError


def _values(root: Node) -> set[float]:
    """All that a node can come to, if that is very few numbers. Otherwise nothing."""
    found: dict[Node, set[float]] = {}
    for node in root.parts:
        own, of_args = {0.0, 1.0} if node.op in TESTS else set(), [found[arg] for arg in node.args]
        if node.op == "where" and all(of_args):
            own = of_args[1] | of_args[2]
        elif node.op == "max" and all(of_args):
            own = {value for value in set().union(*of_args) if value >= max(map(min, of_args))}
        elif node.op == "sum" and len(node.args) <= 1:
            own = {node.number + node.weights[0] * value for value in of_args[0]} if node.args else {node.number}
        found[node] = own if len(own) <= _MOST_VALUES else set()
    return found[root]
