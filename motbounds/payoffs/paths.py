"""A payoff of a whole path of several assets, and its value on paths."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from motbounds.arrays import AnyArray, namespace
from motbounds.payoffs.program import Step, apply

# Every value has a last axis: of the assets for a vector, and of length 1 for a number.
REDUCTIONS: dict[str, Callable[[Any, AnyArray], AnyArray]] = {
    "total": lambda xp, a: a.sum(-1),
    "greatest": lambda xp, a: xp.amax(a, -1),
    "least": lambda xp, a: xp.amin(a, -1),
    "norm": lambda xp, a: xp.linalg.norm(a, None, -1),
}


@dataclass(frozen=True)
class PathPayoff:
    """Steps as in `Payoff`, by element. `price` is a date's vector; `pick` takes an asset and `stack` makes a list."""

    steps: tuple[Step, ...]
    dates: int
    assets: int

    def __call__(self, paths: AnyArray) -> AnyArray:
        """[..., dates, assets] to [...], on NumPy or torch. NaN where the payoff is undefined."""
        return namespace(paths).broadcast_to(self.trace(paths)[-1][..., 0], paths.shape[:-2])

    def trace(self, paths: AnyArray) -> list[AnyArray]:
        """The value of each step."""
        xp = namespace(paths)
        values: list[AnyArray] = []
        with np.errstate(all="ignore"):
            for step in self.steps:
                args = [values[index] for index in step.args]
                if step.op == "price":
                    values.append(paths[..., int(step.number), :])
                elif step.op == "constant":
                    values.append(xp.full((1,), step.number, dtype=paths.dtype, device=paths.device))
                elif step.op == "pick":
                    values.append(args[0][..., int(step.number), None])
                elif step.op == "stack":
                    shape = np.broadcast_shapes(*(arg.shape for arg in args))
                    values.append(xp.concatenate([xp.broadcast_to(arg, shape) for arg in args], -1))
                elif step.op in REDUCTIONS:
                    values.append(REDUCTIONS[step.op](xp, args[0])[..., None])
                else:
                    values.append(apply(step, xp, args))
        return values

    @property
    def is_constant(self) -> bool:
        return self.steps[-1].op == "constant"

    @property
    def is_zero(self) -> bool:
        return self.steps == (Step("constant"),)


def is_vector(step: Step, earlier: list[bool], assets: int) -> bool:
    """Whether a step has an entry for each of several assets, given that of the steps before it."""
    if step.op in ("price", "stack"):
        return assets > 1
    return step.op != "pick" and step.op not in REDUCTIONS and any(earlier[index] for index in step.args)
