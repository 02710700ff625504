"""What a path-dependent payoff carries from one date to later ones, such as a running maximum or a barrier's state."""

from typing import NamedTuple

from motbounds.payoffs.paths import PathPayoff, is_vector
from motbounds.payoffs.program import JUMPS, KINKS, Step

_LONGEST = 1500
_BENDS = KINKS | JUMPS | {"greatest", "least", "where"}
_SIGNS = {"add": "+", "subtract": "-", "multiply": "*", "divide": "/", "power": "**"}
_SIGNS |= {"greater": ">", "at_least": ">=", "equal": "=="}
_NAMES = {"total": "sum", "greatest": "max", "least": "min", "negate": "-"}


class Remembered(NamedTuple):
    """An `expression` of the payoff language. It is known from the date `first`, and read until `last`."""

    expression: str
    first: int
    last: int


def remembered(payoff: PathPayoff) -> list[Remembered]:
    """The numbers, not linear in the prices, that a step of a later date reads. Earliest first."""
    dates: list[int] = []
    vectors: list[bool] = []
    bends: list[bool] = []
    texts: list[str | None] = []
    read_until: dict[int, int] = {}
    for step in payoff.steps:
        date = int(step.number) if step.op == "price" else max((dates[arg] for arg in step.args), default=-1)
        for arg in step.args:
            if 0 <= dates[arg] < date:
                read_until[arg] = max(read_until.get(arg, 0), date)
        dates.append(date)
        vectors.append(is_vector(step, vectors, payoff.assets))
        bends.append(step.op in _BENDS or any(bends[arg] for arg in step.args))
        texts.append(text_of(step, [texts[arg] for arg in step.args]))
    found = [
        Remembered(text, dates[index], last)
        for index, last in read_until.items()
        if bends[index] and not vectors[index] and (text := texts[index])
    ]
    return sorted(found, key=lambda each: each.first)


def text_of(step: Step, parts: list[str | None]) -> str | None:
    """None once it grows too long, as a program that reuses its steps can."""
    args = [part for part in parts if part]
    if len(args) < len(parts) or sum(map(len, args)) > _LONGEST:
        return None
    match step.op:
        case "price":
            return f"s{int(step.number) + 1}"
        case "constant":
            return f"({step.number!r})" if step.number < 0 else repr(step.number)
        case "pick":
            return f"{args[0]}[{int(step.number)}]"
        case "stack":
            return f"[{', '.join(args)}]"
        case "raise":
            return f"({args[0]} ** {step.number!r})"
        case op if op in _SIGNS:
            return f"({args[0]} {_SIGNS[op]} {args[1]})"
    text = f"{_NAMES.get(step.op, step.op)}({', '.join(args)})"
    return f"({text})" if step.op == "negate" else text
