"""Payoffs as expressions in a normal form, so that two that differ only in their brackets are the same object.

Sums, products, maxima and minima take any number of operands. Whatever a constant decides is folded away.
"""

import math
from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from motbounds.payoffs.program import JUMPS, Step, apply

NEVER = 1 << 30  # The first date that a constant reads.
PAST = -1  # The date of a register.


@dataclass(frozen=True, eq=False)
class Expression:
    """It reads the dates `first` to `last`, and lies in [`low`, `high`]. A `sum` is `number` + `weights` . `args`.

    Beside the steps of a program, `op` may be `register`, the memory numbered `number`, or `choice`, a test that
    the holder decides at the date `number`.
    """

    id: int
    op: str
    args: tuple["Expression", ...]
    number: float
    weights: tuple[float, ...]
    first: int
    last: int
    low: float
    high: float

    @property
    def is_constant(self) -> bool:
        return self.op == "constant"


def subexpressions(roots: Iterable[Expression], until: int = NEVER) -> list[Expression]:
    """Those that read some date up to `until`, each after its operands."""
    found, pending = {}, list(roots)
    while pending:
        node = pending.pop()
        if node.first <= until and node.id not in found:
            found[node.id] = node
            pending.extend(node.args)
    return [found[key] for key in sorted(found)]


class Algebra:
    """Makes expressions, each only once."""

    def __init__(self) -> None:
        self._known: dict[tuple, Expression] = {}

    def _make(
        self,
        op: str,
        args: Sequence[Expression] = (),
        number: float = 0.0,
        weights: Sequence[float] = (),
        ends: tuple[float, float] = (-math.inf, math.inf),
    ) -> Expression:
        # The same coefficient, reached by two routes, may differ in its last bits.
        key = (op, tuple(arg.id for arg in args), *(float(f"{value:.15g}") for value in (number, *weights)))
        if key not in self._known:
            dates = [PAST if op == "register" else int(number)] * (op in ("register", "price", "choice"))
            first = min(dates + [arg.first for arg in args], default=NEVER)
            last = max(dates + [arg.last for arg in args], default=PAST - 1)
            self._known[key] = Expression(len(self._known), op, tuple(args), number, tuple(weights), first, last, *ends)
        return self._known[key]

    def constant(self, value: float) -> Expression:
        return self._make("constant", number=value + 0.0, ends=(value, value))

    def variable(self, op: str, number: int) -> Expression:
        return self._make(op, number=number, ends=(0.0, 1.0) if op == "choice" else (-math.inf, math.inf))

    def of_steps(self, steps: Sequence[Step]) -> Expression:
        values: list[Expression] = []
        for step in steps:
            values.append(self.apply(step.op, [values[index] for index in step.args], step.number))
        return values[-1]

    def apply(self, op: str, args: Sequence[Expression], number: float = 0.0) -> Expression:
        match op:
            case "constant":
                return self.constant(number)
            case "price":
                return self.variable(op, int(number))
            case "add" | "subtract":
                return self.sum([(1.0, args[0]), (1.0 if op == "add" else -1.0, args[1])])
            case "negate":
                return self.sum([(-1.0, args[0])])
            case "divide" if args[1].is_constant and args[1].number:
                return self.sum([(1 / args[1].number, args[0])])
            case "multiply":
                return self._product(args)
            case "max" | "min":
                return self._extreme(op, args)
            case "where" if args[0].low > 0 or args[0].high < 0 or args[1] is args[2]:
                return args[1]
            case "where" if args[0].is_constant:
                return args[2]
        if all(arg.is_constant for arg in args):
            with np.errstate(all="ignore"):
                return self.constant(float(apply(Step(op, (), number), np, [np.float64(arg.number) for arg in args])))
        if op == "where":
            return self._make(op, args, ends=(min(args[1].low, args[2].low), max(args[1].high, args[2].high)))
        return self._test(op, args[0], args[1], number) if op in JUMPS else self._make(op, args, number)

    def sum(self, terms: Iterable[tuple[float, Expression]], constant: float = 0.0) -> Expression:
        weights: dict[Expression, float] = defaultdict(float)
        for weight, term in terms:
            if term.op in ("sum", "constant"):
                constant += weight * term.number
                for inner, arg in zip(term.weights, term.args, strict=True):
                    weights[arg] += weight * inner
            else:
                weights[term] += weight
        args = _ordered(term for term, weight in weights.items() if weight)
        if not args:
            return self.constant(constant)
        if len(args) == 1 and weights[args[0]] == 1 and not constant:
            return args[0]
        spans = [sorted((weights[arg] * arg.low, weights[arg] * arg.high)) for arg in args]
        low, high = (constant + sum(ends) for ends in zip(*spans, strict=True))
        return self._make("sum", args, constant, [weights[arg] for arg in args], (low, high))

    def _product(self, factors: Iterable[Expression]) -> Expression:
        scale, args, pending = 1.0, [], list(factors)
        while pending:
            factor = pending.pop()
            if factor.is_constant:
                scale *= factor.number
            elif factor.op == "multiply" or (factor.op == "sum" and len(factor.args) == 1 and not factor.number):
                scale *= math.prod(factor.weights)
                pending.extend(factor.args)
            else:
                args.append(factor)
        if len(args) < 2 or not scale:
            return self.sum([(scale, args[0])]) if args else self.constant(scale)
        is_share = all(arg.low >= 0 and arg.high <= 1 for arg in args)
        ends = (0.0, 1.0) if is_share else (-math.inf, math.inf)
        return self.sum([(scale, self._make("multiply", _ordered(args), ends=ends))])

    def _extreme(self, op: str, operands: Iterable[Expression]) -> Expression:
        args = _ordered({arg for each in operands for arg in (each.args if each.op == op else [each])})
        if op == "max":
            best = max(args, key=lambda arg: arg.low)
            args = [arg for arg in args if arg is best or arg.high > best.low]
        else:
            best = min(args, key=lambda arg: arg.high)
            args = [arg for arg in args if arg is best or arg.low < best.high]
        pick = max if op == "max" else min
        ends = pick(arg.low for arg in args), pick(arg.high for arg in args)
        return args[0] if len(args) == 1 else self._make(op, args, ends=ends)

    def _test(self, op: str, a: Expression, b: Expression, rounding: float) -> Expression:
        """A running maximum passes a level if any of its prices does, so a flag can stand for it."""
        if all(map(math.isfinite, (a.low, a.high, b.low, b.high))):
            pairs = np.array([[a.low, a.high], [b.high, b.low]])
            least, most = apply(Step("greater" if op == "equal" else op, (), rounding), np, list(pairs))
            if (least == most and op != "equal") or least or apply(Step("greater"), np, list(pairs[::-1, 1])):
                return self.constant(float(least) * (op != "equal"))
        for way, side, other in ((1, a, b), (-1, b, a)):
            weight, inner, shift = (1.0, side, 0.0)
            if side.op == "sum" and len(side.args) == 1:
                weight, inner, shift = side.weights[0], side.args[0], side.number
            if op != "equal" and inner.op in ("max", "min") and other.last <= inner.first < inner.last:
                parts = [(self.sum([(weight, arg)], shift), other)[::way] for arg in inner.args]
                needs_one = (inner.op == "max") == (way * weight > 0)
                return self._extreme("max" if needs_one else "min", [self.apply(op, p, rounding) for p in parts])
        if op == "greater":  # A test and its opposite are one test, or a proof would let both hold at the level.
            return self.sum([(-1.0, self._make("at_least", (b, a), rounding, ends=(0.0, 1.0)))], 1.0)
        return self._make(op, (a, b), rounding, ends=(0.0, 1.0))

    def rebuilt(self, node: Expression, args: Sequence[Expression]) -> Expression:
        if node.op == "sum":
            return self.sum(zip(node.weights, args, strict=True), node.number)
        return node if not args else self.apply(node.op, args, node.number)

    def rewritten(
        self,
        roots: Sequence[Expression],
        until: int,
        rule: Callable[[Expression, list[Expression]], Expression | None],
    ) -> tuple[Expression, ...]:
        """From the leaves up, over what reads a date up to `until`. `rule` gets a node and its new operands."""
        new: dict[Expression, Expression] = {}
        for node in subexpressions(roots, until):
            args = [new.get(arg, arg) for arg in node.args]
            is_same = all(now is before for now, before in zip(args, node.args, strict=True))
            new[node] = rule(node, args) or (node if is_same else self.rebuilt(node, args))
        return tuple(new.get(root, root) for root in roots)


def _ordered(args: Iterable[Expression]) -> list[Expression]:
    return sorted(args, key=lambda arg: (arg.last, arg.id))


def to_steps(root: Expression, place: Callable[[Expression], int]) -> tuple[Step, ...]:
    """A straight-line program. Its `price` steps are numbered by `place`, which is given each variable."""
    steps: list[Step] = []
    index: dict[Expression, int] = {}

    def emit(op: str, *args: int, number: float = 0.0) -> int:
        steps.append(Step(op, args, number))
        return len(steps) - 1

    for node in subexpressions([root]):
        args = [index[arg] for arg in node.args]
        if node.op in ("price", "register"):
            index[node] = emit("price", number=place(node))
        elif node.op in ("sum", "multiply", "max", "min"):
            for at, weight in enumerate(node.weights):
                args[at] = args[at] if weight == 1 else emit("multiply", emit("constant", number=weight), args[at])
            args = [emit("constant", number=node.number)] * bool(node.number) + args
            # Registers come first in the order, and are added last: all before them is worked out on smaller arrays.
            index[node] = args.pop()
            for arg in reversed(args):
                index[node] = emit("add" if node.op == "sum" else node.op, index[node], arg)
        else:
            index[node] = emit(node.op, *args, number=node.number)
    return tuple(steps[: index[root] + 1])
