"""A payoff as a straight-line program, and its value at points."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from motbounds.arrays import AnyArray, namespace


class Step(NamedTuple):
    """`op` applied to the results of earlier steps. `number` is a constant's value or a power's exponent."""

    op: str
    args: tuple[int, ...] = ()
    number: float = 0.0


def _indicator(truth: AnyArray, a: AnyArray, b: AnyArray) -> AnyArray:
    # Comparing with an undefined value must stay undefined, not turn into a quiet 0.
    return truth + 0.0 * (a - b).clip(-1.0, 1.0)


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
    "greater": lambda xp, a, b: _indicator(a > b, a, b),
    "at_least": lambda xp, a, b: _indicator(a >= b, a, b),
    "equal": lambda xp, a, b: _indicator(a == b, a, b),
    "where": lambda xp, test, a, b: xp.where(test != 0, a, b) + 0.0 * test,
}
KINKS = frozenset({"abs", "max", "min"})
JUMPS = frozenset({"greater", "at_least", "equal"})


def apply(step: Step, xp: Any, args: list[AnyArray]) -> AnyArray:
    if step.op == "raise":
        return args[0] ** step.number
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
