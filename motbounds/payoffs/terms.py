"""A payoff as a sum of terms, each with the dates and assets that it reads."""

from collections import defaultdict
from collections.abc import Iterable
from typing import NamedTuple

from motbounds.payoffs.paths import REDUCTIONS, PathPayoff, is_vector
from motbounds.payoffs.program import Step

EVERY = -1  # In place of an asset: the vector as a whole, which a term sums.

Part = tuple[int, int]  # A step, and the asset at which it is read.


class Term(NamedTuple):
    factor: float
    part: Part
    dates: frozenset[int]
    assets: frozenset[int]


class Terms:
    """Opens sums, differences, and products with constants. Nothing else is rearranged, so the sum is exact."""

    def __init__(self, payoff: PathPayoff) -> None:
        self._payoff, self._steps = payoff, payoff.steps
        self._vectors: list[bool] = []
        self._dates: list[frozenset[int]] = []
        self._assets: list[frozenset[int]] = []  # Those that a step reads, whichever asset it is read at,
        self._own: list[bool] = []  # and whether it also reads that one.
        for step in self._steps:
            self._note(step)

    def _note(self, step: Step) -> None:
        self._vectors.append(is_vector(step, self._vectors, self._payoff.assets))
        dates = frozenset().union(*(self._dates[index] for index in step.args))
        assets = frozenset().union(*(self._assets[index] for index in step.args))
        own = step.op == "price" or any(self._own[index] for index in step.args)
        if own and step.op == "pick":
            assets, own = assets | {int(step.number)}, False
        elif own and step.op in REDUCTIONS:
            assets, own = frozenset(range(self._payoff.assets)), False
        self._dates.append(frozenset({int(step.number)}) if step.op == "price" else dates)
        self._assets.append(assets)
        self._own.append(own)

    def terms(self, by_asset: bool) -> list[Term]:
        """With `by_asset`, a sum over the assets is opened too."""
        factors: list[dict[int, float]] = [defaultdict(float) for _ in self._steps]
        factors[-1][EVERY] = 1.0
        found = []
        for index in reversed(range(len(self._steps))):
            for asset, factor in factors[index].items():
                parts = self._opened(index, asset, by_asset)
                for multiple, (arg, at) in parts:
                    # A number that is added to a vector counts once for each asset.
                    is_spread = at == EVERY and self._vectors[index] and not self._vectors[arg]
                    count = self._payoff.assets if is_spread else 1
                    factors[arg][at if self._vectors[arg] else EVERY] += factor * multiple * count
                if not parts:
                    own = range(self._payoff.assets) if asset == EVERY else [asset]
                    assets = self._assets[index].union(own if self._own[index] else [])
                    found.append(Term(factor, (index, asset), self._dates[index], assets))
        return found

    def _opened(self, index: int, asset: int, by_asset: bool) -> list[tuple[float, Part]]:
        step = self._steps[index]
        parts = [(arg, asset) for arg in step.args]
        numbers = [self._number(*part) for part in parts]
        match step.op, numbers:
            case "add" | "subtract", _:
                return [(1.0, parts[0]), (1.0 if step.op == "add" else -1.0, parts[1])]
            case "negate", _:
                return [(-1.0, parts[0])]
            case "multiply", [float() as number, _]:
                return [(number, parts[1])]
            case "multiply", [_, float() as number]:
                return [(number, parts[0])]
            case "divide", [_, float() as number] if number:
                return [(1 / number, parts[0])]
            case "total", _:
                return [(1.0, (step.args[0], at)) for at in (range(self._payoff.assets) if by_asset else [EVERY])]
            case "pick", _:
                return [(1.0, (step.args[0], int(step.number)))]
            case "stack", _ if asset != EVERY:
                return [(1.0, parts[asset])]
        return []

    def _number(self, index: int, asset: int) -> float | None:
        step = self._steps[index]
        if step.op == "stack" and asset != EVERY:
            step = self._steps[step.args[asset]]
        return step.number if step.op == "constant" else None

    def payoff(self, terms: Iterable[Term], dates: range, asset: int | None = None) -> PathPayoff:
        """The sum of terms that read only these dates, which become its first, and only `asset` if one is given."""
        known: dict[Step, int] = {}

        def emit(op: str, *args: int, number: float = 0.0) -> int:
            return known.setdefault(Step(op, args, number), len(known))

        terms, total = list(terms), None
        copies: dict[Part, int] = {}
        for index, at in self._needed([self._as_read(term.part, asset) for term in terms], asset):
            step = self._steps[index]
            args = [copies[part] for part in self._reads((index, at), asset)]
            if step.op == "price":
                copies[index, at] = emit("price", number=step.number - dates.start)
            elif asset is not None and step.op in ("pick", "stack"):
                copies[index, at] = args[0]
            elif asset is not None and step.op in REDUCTIONS:
                result = emit("raise", args[0], number=2.0) if step.op == "norm" else args[0]
                for arg in args[1:]:
                    other = emit("raise", arg, number=2.0) if step.op == "norm" else arg
                    result = emit({"greatest": "max", "least": "min"}.get(step.op, "add"), result, other)
                copies[index, at] = emit("raise", result, number=0.5) if step.op == "norm" else result
            else:
                copies[index, at] = emit(step.op, *args, number=step.number)
        for term in terms:
            (index, at), value = term.part, copies[self._as_read(term.part, asset)]
            if asset is None and self._vectors[index]:
                value = emit("total", value) if at == EVERY else emit("pick", value, number=float(at))
            if term.factor != 1:
                value = emit("multiply", emit("constant", number=term.factor), value)
            total = value if total is None else emit("add", total, value)
        total = emit("constant") if total is None else total
        return PathPayoff(tuple(known)[: total + 1], len(dates), self._payoff.assets if asset is None else 1)

    def _as_read(self, part: Part, asset: int | None) -> Part:
        return part if asset is not None and self._vectors[part[0]] else (part[0], EVERY)

    def _reads(self, part: Part, asset: int | None) -> list[Part]:
        """What a step is worked out from: whole vectors, or single entries where one asset is being taken out."""
        step, at = self._steps[part[0]], part[1]
        parts = [(arg, int(step.number) if step.op == "pick" else at) for arg in step.args]
        if asset is not None and step.op == "stack":
            parts = [parts[at]]
        elif asset is not None and step.op in REDUCTIONS:
            parts = [(step.args[0], each) for each in range(self._payoff.assets)]
        return [self._as_read(read, asset) for read in parts]

    def _needed(self, parts: list[Part], asset: int | None) -> list[Part]:
        needed = set(parts)
        while parts:
            fresh = set(self._reads(parts.pop(), asset)) - needed
            needed |= fresh
            parts.extend(fresh)
        return sorted(needed)
