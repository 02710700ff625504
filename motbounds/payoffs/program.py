"""A payoff as a straight-line program, and its value at points."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from motbounds.arrays import AnyArray, namespace


class Step(NamedTuple):
    """`op` applied to the results of earlier steps.

    `number` is a constant's value, a power's exponent, or the rounding that a comparison's sides may carry.
    """

    op: str
    args: tuple[int, ...] = ()
    number: float = 0.0


# Two numbers this close, as a share of their size, are equal: 9.6 / 12 is at 0.8, though it rounds below.
TIE = 1e-12


def tie(step: Step, xp: Any, a: AnyArray, b: AnyArray) -> AnyArray:
    """How far apart the sides of a comparison may be, and count as equal."""
    return TIE * xp.minimum(xp.abs(a), xp.abs(b)) + step.number


_TESTS: dict[str, Callable[[AnyArray, AnyArray], AnyArray]] = {
    "greater": lambda lead, tie: lead > tie,
    "at_least": lambda lead, tie: lead >= -tie,
    "equal": lambda lead, tie: abs(lead) <= tie,
}
OPERATIONS: dict[str, Callable[..., AnyArray]] = {
    "add": lambda xp, a, b: a + b,
    "subtract": lambda xp, a, b: a - b,
    "multiply": lambda xp, a, b: a * b,
    "divide": lambda xp, a, b: a / b,
    "negate": lambda xp, a: -a,
    "power": lambda xp, a, b: a**b,
    "abs": lambda xp, a: xp.abs(a),
    "exp": lambda xp, a: xp.exp(a),
    "log": lambda xp, a: xp.log(a),
    "max": lambda xp, a, b: xp.maximum(a, b),
    "min": lambda xp, a, b: xp.minimum(a, b),
    "where": lambda xp, test, a, b: xp.where(test != 0, a, b) + 0.0 * test,
}
KINKS = frozenset({"abs", "max", "min"})
JUMPS = frozenset(_TESTS)


def apply(step: Step, xp: Any, args: list[AnyArray]) -> AnyArray:
    if step.op == "raise":
        return args[0] ** step.number
    if step.op in JUMPS:
        # Comparing with an undefined value must stay undefined, not turn into a quiet 0.
        lead = args[0] - args[1]
        return _TESTS[step.op](lead, tie(step, xp, *args)) + 0.0 * lead.clip(-1.0, 1.0)
    return OPERATIONS[step.op](xp, *args)


@dataclass(frozen=True)
class Payoff:
    """A function of the prices at two dates. Its value is that of its last step."""

    steps: tuple[Step, ...]

    def __call__(self, s1: AnyArray, s2: AnyArray) -> AnyArray:
        """The payoff on NumPy arrays or torch tensors, broadcast together. NaN where it is undefined."""
        value = self.trace(s1, s2)[-1]
        xp = namespace(s2)
        shape = np.broadcast_shapes(s1.shape, s2.shape)
        return value if value.shape == shape else value + xp.zeros(shape, dtype=s2.dtype, device=s2.device)

    def trace(self, s1: AnyArray, s2: AnyArray, count: int | None = None) -> list[AnyArray]:
        """The value of each of the first `count` steps."""
        xp = namespace(s2)
        values: list[AnyArray] = []
        with np.errstate(all="ignore"):
            for step in self.steps[:count]:
                if step.op == "price":
                    values.append(s2 if step.number else s1)
                elif step.op == "constant":
                    values.append(xp.full((), step.number, dtype=s2.dtype, device=s2.device))
                else:
                    values.append(apply(step, xp, [values[index] for index in step.args]))
        return values

    def negated(self) -> "Payoff":
        return Payoff((*self.steps, Step("negate", (len(self.steps) - 1,))))

    def swapped(self) -> "Payoff":
        """The function (s2, s1) -> payoff(s1, s2)."""
        return Payoff(tuple(s._replace(number=1 - s.number) if s.op == "price" else s for s in self.steps))

    def with_second_divided_by(self, ratio: float) -> "Payoff":
        """The function (s1, y) -> payoff(s1, y / ratio)."""
        if ratio == 1.0:
            return self
        steps = [Step("price", (), 1.0), Step("constant", (), ratio)]
        for step in self.steps:
            is_second = step.op == "price" and step.number
            shifted = step._replace(args=tuple(index + 2 for index in step.args))
            steps.append(Step("divide", (0, 1)) if is_second else shifted)
        return Payoff(tuple(steps))
