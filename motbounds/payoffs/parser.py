"""The expression language. Python's parser gives a tree; only the nodes named here become steps."""

import ast
import math
import re
import warnings
from collections.abc import Mapping
from functools import reduce
from typing import NoReturn

import numpy as np

from motbounds.errors import MotboundsError
from motbounds.payoffs.paths import REDUCTIONS, PathPayoff, is_vector
from motbounds.payoffs.program import KINKS, TIE, Payoff, Step, apply
from motbounds.spec.base import shown, suggestion
from motbounds.spec.dated_products import Bermudan
from motbounds.spec.product import Product
from motbounds.spec.timeline import Timeline

MAX_CHARACTERS = 10_000
MAX_DEPTH = 60
MAX_STEPS = 600
MAX_JOINT_STEPS = 3000

_FORBIDDEN = re.compile(r"[^A-Za-z0-9_.,()\[\]+\-*/^<>=! ]")
_OVER_ASSETS = {"sum": "total", "mean": "total", "max": "greatest", "min": "least", "norm": "norm"}
_KEEP_OFFSETS = KINKS | {"negate", "pick", "total", "greatest", "least"}
_ARITHMETIC = {ast.Add: "add", ast.Sub: "subtract", ast.Mult: "multiply", ast.Div: "divide"}
# Each function's fewest and most arguments, and how it is written.
_FUNCTIONS: dict[str, tuple[int, float, str]] = {
    **{name: (1, 1, f"{name}(x)") for name in ("abs", "exp", "log", "sqrt", "sum", "mean", "norm")},
    "max": (1, math.inf, "max(a, b, ...)"),
    "min": (1, math.inf, "min(a, b, ...)"),
    "clip": (3, 3, "clip(x, low, high)"),
    "where": (3, 3, "where(test, if_true, if_false)"),
}
_TOO_DEEP = f"The payoff is nested more than {MAX_DEPTH} levels deep. Write it with fewer brackets."


def compile_payoff(payoff: str | Product) -> Payoff:
    """An expression or a named product, of one asset and two dates, as a program; or an `invalid_payoff` error."""
    return Payoff(compile_path_payoff(payoff, 2, 1).steps)


def compile_path_payoff(payoff: str | Product, dates: int, assets: int) -> PathPayoff:
    """The same for any numbers of dates and assets. With one asset it has only the steps that `Payoff` knows."""
    return compile_on(payoff, Timeline.plain(dates, assets))


def compile_on(payoff: str | Product, timeline: Timeline) -> PathPayoff:
    """The payoff as a function of the problem's dates, with known prices as constants."""
    if not isinstance(payoff, str):
        return _compile_product(payoff, payoff.definitions(timeline), timeline)
    if len(payoff) > MAX_CHARACTERS:
        _refuse(f"The payoff has {len(payoff):,} characters. Shorten it to {MAX_CHARACTERS:,}.")
    is_two_dates = (timeline.dates, timeline.assets) == (2, 1)
    return _Compiler({}, timeline, MAX_STEPS if is_two_dates else MAX_JOINT_STEPS).compile(payoff)


def compile_exercise(payoff: str | Product, timeline: Timeline) -> tuple[PathPayoff | None, ...]:
    """For each of the problem's dates, what the holder may take there in place of the payoff. Empty if nothing."""
    if not isinstance(payoff, Bermudan) or not (values := payoff.exercise(timeline)):
        return ()
    return tuple(
        _compile_product(payoff, {"value": values[date]}, timeline) if date in values else None
        for date in range(timeline.length)
    )


def _compile_product(product: Product, definitions: Mapping[str, str], timeline: Timeline) -> PathPayoff:
    """The limit on dates already bounds a product's size, so those on a user's text do not apply."""
    compiler = _Compiler(product.constants(timeline.assets), timeline, math.inf)
    for name, text in definitions.items():
        compiler.define(name, text)
    return compiler.compile(f"notional * {name}")


def _refuse(detail: str) -> NoReturn:
    raise MotboundsError("invalid_payoff", detail, "/payoff") from None


def _parse(text: str) -> ast.expr:
    text = " ".join(text.split())
    if not text:
        _refuse("The payoff is empty. Give an expression in s1 and s2, such as abs(s2 - s1).")
    if odd := _FORBIDDEN.search(text):
        _refuse(
            f"The payoff cannot hold {shown(odd.group())} (character {odd.start() + 1}). "
            "Use numbers, s1, s2, functions, + - * / ** and comparisons; multiply tests to join them."
        )
    text = text.replace("^", "**")
    try:
        with warnings.catch_warnings(action="ignore"):
            return ast.parse(text, mode="eval").body
    except (RecursionError, MemoryError):
        _refuse(_TOO_DEEP)
    except SyntaxError as error:
        if "too many nested" in error.msg:
            _refuse(_TOO_DEEP)
        start = max((error.offset or len(text)) - 10, 0)
        _refuse(
            f"The payoff cannot be read near {shown(text[start : start + 20])}: {error.msg}. "
            "Check the brackets, and write every product with *."
        )


def _needed_for(result: int, steps: list[Step]) -> tuple[Step, ...]:
    """Without the steps that folding left unread, of which a long past leaves thousands."""
    needed = {result}
    for index in range(result, -1, -1):
        needed.update(steps[index].args if index in needed else ())
    places = {index: place for place, index in enumerate(sorted(needed))}
    return tuple(steps[index]._replace(args=tuple(places[arg] for arg in steps[index].args)) for index in places)


class _Compiler:
    def __init__(self, constants: Mapping[str, float | list[float]], timeline: Timeline, most_steps: float) -> None:
        self._constants = {**constants, **{f"s{date + 1}": list(prices) for date, prices in timeline.known.items()}}
        self._dates = {f"s{date + 1}": float(place) for date, place in timeline.places.items()}
        self._timeline, self._assets, self._most_steps = timeline, timeline.assets, most_steps
        self._defined: dict[str, int] = {}
        self._vectors: list[bool] = []
        self._offsets: list[float] = []
        self._steps: list[Step] = []
        self._known: dict[Step, int] = {}

    def define(self, name: str, text: str) -> None:
        self._defined[name] = self._visit(_parse(text), 0)

    def compile(self, text: str) -> PathPayoff:
        result = self._visit(_parse(text), 0)
        if self._vectors[result]:
            _refuse(
                f"The payoff gives a number for each of the {self._assets} assets. Make it one number with sum, "
                "mean, norm, max or min over the assets, or pick an asset, as in s1[0]."
            )
        return PathPayoff(_needed_for(result, self._steps), self._timeline.length, self._assets)

    def _emit(self, op: str, *args: int, number: float = 0.0) -> int:
        """Appends a step, unless it is already there or can be worked out now."""
        step = Step(op, args, number)
        constants = [self._constant(index) for index in args]
        if self._timeline.known and (settled := self._settled(step)) is not None:
            return settled
        if args and None not in constants and op != "stack":
            with np.errstate(all="ignore"):
                value = float(apply(step, np, [np.float64(constant) for constant in constants]))
            if not math.isfinite(value):
                _refuse(f"A constant part of the payoff comes to {value}. Check its divisions and powers.")
            step = Step("constant", (), value)
        if step not in self._known:
            if len(self._steps) == self._most_steps:
                _refuse(f"The payoff takes more than {self._most_steps} operations. Simplify it.")
            self._known[step] = len(self._steps)
            self._offsets.append(self._offset(step))
            self._steps.append(step)
            self._vectors.append(is_vector(step, self._vectors, self._assets))
        return self._known[step]

    def _settled(self, step: Step) -> int | None:
        """What known prices leave of a step: the branch that they chose, or the result for several assets' prices."""
        if step.op == "where" and (test := self._constant(step.args[0])) is not None:
            chosen = step.args[1 if test else 2]
            return chosen if self._vectors[chosen] == any(self._vectors[arg] for arg in step.args) else None
        entries = [self._steps[arg].args if self._steps[arg].op == "stack" else (arg,) for arg in step.args]
        if max(map(len, entries), default=1) == 1 or any(self._constant(at) is None for own in entries for at in own):
            return None
        if step.op == "pick":
            return entries[0][int(step.number)]
        if step.op in REDUCTIONS:
            values = np.array([self._constant(at) for at in entries[0]])
            return self._emit("constant", number=float(REDUCTIONS[step.op](np, values)))
        by_asset = zip(*(own * (self._assets // len(own)) for own in entries), strict=True)
        return self._stack([self._emit(step.op, *args, number=step.number) for args in by_asset])

    def _constant(self, index: int) -> float | None:
        step = self._steps[index]
        return step.number if step.op == "constant" else None

    def _visit(self, node: ast.expr, depth: int) -> int:
        if depth > MAX_DEPTH:
            _refuse(_TOO_DEEP)
        depth += 1
        match node:
            case ast.Constant(value=int() | float() as value) if not isinstance(value, bool):
                if not abs(value) < 1e308:
                    _refuse("A number in the payoff is too large to hold. Use a smaller one.")
                return self._emit("constant", number=float(value))
            case ast.Name(id=name):
                return self._name(name)
            case ast.Subscript(value=value, slice=index):
                return self._pick(self._visit(value, depth), index)
            case ast.List(elts=entries):
                return self._stack([self._visit(entry, depth) for entry in entries])
            case ast.UnaryOp(op=ast.USub(), operand=operand):
                return self._emit("negate", self._visit(operand, depth))
            case ast.UnaryOp(op=ast.UAdd(), operand=operand):
                return self._visit(operand, depth)
            case ast.BinOp(op=ast.Pow(), left=left, right=right):
                return self._power(self._visit(left, depth), self._visit(right, depth))
            case ast.BinOp(op=op) if type(op) in _ARITHMETIC:
                return self._chain(node, depth)
            case ast.Compare(left=left, ops=ops, comparators=rest):
                sides = [self._visit(side, depth) for side in (left, *rest)]
                tests = [self._compare(op, a, b) for op, a, b in zip(ops, sides, sides[1:], strict=False)]
                return reduce(lambda a, b: self._emit("multiply", a, b), tests)
            case ast.Call(func=ast.Name(id=name), args=args, keywords=[]):
                return self._call(name, args, depth)
        _refuse(
            "The payoff uses a form that the language lacks. It has numbers, s1, s2, + - * / **, "
            f"comparisons and the functions {', '.join(_FUNCTIONS)}. "
            "For a choice write where(test, a, b), and multiply tests to join them."
        )

    def _name(self, name: str) -> int:
        if name in self._defined:
            return self._defined[name]
        if name in self._dates:
            return self._emit("price", number=self._dates[name])
        if isinstance(value := self._constants.get(name), list):
            return self._stack([self._emit("constant", number=entry) for entry in value])
        if value is not None:
            return self._emit("constant", number=value)
        count = self._timeline.dates
        dates, names = {1: ("is one date", "s1"), 2: ("are two dates", "s1 and s2")}.get(
            count, (f"are {count} dates", f"s1 to s{count}")
        )
        if re.fullmatch(r"s\d+", name):
            _refuse(f"The payoff uses {shown(name)}, but there {dates}. Use {names}.")
        _refuse(
            f"The payoff uses the unknown name {shown(name)}. "
            f"The prices are {names}, in lower case; write constants such as strikes as numbers."
        )

    def _pick(self, vector: int, index: ast.expr) -> int:
        asset = index.value if isinstance(index, ast.Constant) else None
        if type(asset) is not int or asset >= self._assets:
            _refuse(
                "The marginals describe one asset, so the only index is [0]. Write s1 or s2 alone."
                if self._assets == 1
                else f"The marginals describe {self._assets} assets. Index them from [0] to [{self._assets - 1}]."
            )
        if self._assets > 1 and not self._vectors[vector]:
            _refuse("The payoff indexes a single number. Put the index on a vector, as in s1[0].")
        return vector if self._assets == 1 else self._emit("pick", vector, number=float(asset))

    def _stack(self, entries: list[int]) -> int:
        if len(entries) != self._assets or any(self._vectors[entry] for entry in entries):
            _refuse(
                f"A list in the payoff needs one number for each asset: {self._assets} here. "
                "To compare prices, write max(a, b) with no list."
            )
        return entries[0] if self._assets == 1 else self._emit("stack", *entries)

    def _chain(self, node: ast.expr, depth: int) -> int:
        """a + b - c + ... is a deep tree but flat text, so its length is not counted as nesting."""
        tail = []
        while isinstance(node, ast.BinOp) and type(node.op) in _ARITHMETIC:
            tail.append((_ARITHMETIC[type(node.op)], node.right))
            node = node.left
        result = self._visit(node, depth)
        for op, operand in reversed(tail):
            other = self._visit(operand, depth)
            if op == "multiply" and other == result:
                result = self._emit("raise", result, number=2.0)
            elif op == "multiply" and self._constant(result) == 1.0:
                result = other
            else:
                result = self._emit(op, result, other)
        return result

    def _power(self, base: int, exponent: int) -> int:
        number = self._constant(exponent)
        if number is None:
            return self._emit("power", base, exponent)
        if number == 2 and self._steps[base].op == "norm":
            return self._emit("total", self._emit("raise", *self._steps[base].args, number=2.0))
        return self._emit("raise", base, number=number)

    def _test(self, op: str, a: int, b: int) -> int:
        """A difference is as exact as its terms, however small it is, so a tie is measured against those."""
        for side, other, order in ((self._steps[a], b, 1), (self._steps[b], a, -1)):
            if self._constant(other) == 0 and side.op == "subtract":
                return self._test(op, *side.args[::order])
        return self._emit(op, a, b, number=TIE * max(self._offsets[a], self._offsets[b]))

    def _offset(self, step: Step) -> float:
        """The size of what was added or taken away on the way to a step's value. A log has 1 taken away, near 1."""
        inherited = max((self._offsets[arg] for arg in step.args), default=0.0)
        if step.op in ("add", "subtract"):
            return max(inherited, *(abs(self._constant(arg) or 0.0) for arg in step.args))
        if step.op == "multiply" or (step.op == "divide" and self._constant(step.args[1])):
            factor = abs(self._constant(step.args[1]) or self._constant(step.args[0]) or 0.0)
            return inherited * factor if step.op == "multiply" else inherited / factor
        return 1.0 if step.op == "log" else inherited * (step.op in _KEEP_OFFSETS)

    def _compare(self, op: ast.cmpop, a: int, b: int) -> int:
        match op:
            case ast.Gt() | ast.Lt():
                return self._test("greater", *((a, b) if isinstance(op, ast.Gt) else (b, a)))
            case ast.GtE() | ast.LtE():
                return self._test("at_least", *((a, b) if isinstance(op, ast.GtE) else (b, a)))
            case ast.Eq():
                return self._test("equal", a, b)
            case ast.NotEq():
                return self._emit("subtract", self._emit("constant", number=1.0), self._test("equal", a, b))
        _refuse("The payoff can compare with <, <=, >, >=, == and != only.")

    def _call(self, name: str, nodes: list[ast.expr], depth: int) -> int:
        if name not in _FUNCTIONS:
            _refuse(f"The payoff calls the unknown function {shown(name)}. {suggestion(name, [*_FUNCTIONS])}")
        fewest, most, usage = _FUNCTIONS[name]
        if not fewest <= len(nodes) <= most:
            _refuse(f"The payoff calls {name} with {len(nodes)} arguments. Write {usage}.")
        args = [self._visit(node, depth) for node in nodes]
        if name in _OVER_ASSETS and len(args) == 1 and self._vectors[args[0]]:
            result = self._emit(_OVER_ASSETS[name], args[0])
            if name == "mean":
                return self._emit("divide", result, self._emit("constant", number=float(self._assets)))
            return result
        match name:
            case "max" | "min":
                return reduce(lambda a, b: self._emit(name, a, b), args)
            case "clip":
                low, high = self._constant(args[1]), self._constant(args[2])
                if low is not None and high is not None and low > high:
                    _refuse(f"The payoff clips from {low:g} down to {high:g}. Write {usage}, low first.")
                return self._emit("min", self._emit("max", args[0], args[1]), args[2])
            case "sqrt":
                return self._emit("raise", args[0], number=0.5)
            case "sum" | "mean":
                return args[0]
            case "norm":
                return self._emit("abs", args[0])
        return self._emit(name, *args)
