"""Rules for early exercise, which give the lower side of a Bermudan.

The holder can follow any rule in any model, so the lower bound of what a rule pays is a lower bound for the option.
It need not be the highest one. A rule here has a level for each date: exercise is taken if it pays more than that.
"""

from dataclasses import replace

import numpy as np
from scipy.optimize import bisect

from motbounds.arrays import Floats
from motbounds.payoffs import PathPayoff
from motbounds.payoffs.program import Step
from motbounds.problem.problem import Problem

Rule = tuple[float | None, ...]  # None where it never exercises.

_FAR_PRICE = 1e3  # In the domain's highest prices. A strike beyond it is always or never exercised.


def under_rule(problem: Problem, rule: Rule) -> Problem:
    """The problem of an ordinary payoff: what the first exercise that the rule takes pays, or else the payoff."""
    known: dict[Step, int] = {}

    def emit(op: str, *args: int, number: float = 0.0) -> int:
        return known.setdefault(Step(op, args, number), len(known))

    def copy(payoff: PathPayoff) -> int:
        places: list[int] = []
        for step in payoff.steps:
            places.append(emit(step.op, *(places[arg] for arg in step.args), number=step.number))
        return places[-1]

    result = copy(problem.payoff)
    for value, level in zip(reversed(problem.exercise), reversed(rule), strict=True):
        if value is not None and level is not None:
            result = emit("where", emit("greater", copy(value), emit("constant", number=level)), copy(value), result)
    return replace(problem, payoff=PathPayoff(tuple(known)[: result + 1], *problem.shape), exercise=())


def _values(problem: Problem, paths: Floats) -> dict[int, Floats]:
    paths = paths.reshape(-1, *problem.shape)
    return {date: value(paths) for date, value in enumerate(problem.exercise) if value is not None}


def fitted_rule(problem: Problem, paths: Floats) -> Rule:
    """From the last date back, the level that pays most on `paths` given the later ones: Andersen's method."""
    paid = problem.payoff(paths.reshape(-1, *problem.shape))
    rule: list[float | None] = [None] * len(problem.exercise)
    for date, values in reversed(_values(problem, paths).items()):
        levels, groups = np.unique(np.append(values, 0.0), return_inverse=True)
        gains = np.bincount(groups[:-1], values - paid, len(levels))[:0:-1].cumsum()[::-1]  # Of all above each level.
        if len(gains) and gains.max() > 0:
            best = int(gains.argmax())
            rule[date] = level = float(levels[best] + levels[best + 1]) / 2
            paid = np.where(values > level, values, paid)
    return tuple(rule)


def european_rule(problem: Problem, paths: Floats) -> Rule:
    """Exercise in the money on the one date that pays most. The option is worth at least that date's European."""
    means = {date: values.mean() for date, values in _values(problem, paths).items()}
    best = max(means, key=means.__getitem__)
    is_early = means[best] > problem.payoff(paths.reshape(-1, *problem.shape)).mean()
    return tuple(0.0 if date == best and is_early else None for date in range(len(problem.exercise)))


def exercise_prices(problem: Problem, rule: Rule) -> list[float | None]:
    """For one asset: the price at each date beyond which the rule exercises."""
    reach = _FAR_PRICE * float(np.abs(problem.domain).max())

    def boundary(value: PathPayoff, level: float) -> float | None:
        def side(price: float) -> float:
            return 1.0 if value(np.full(problem.shape, price)) > level else -1.0

        return None if side(-reach) == side(reach) else float(f"{bisect(side, -reach, reach, xtol=1e-18 * reach):.12g}")

    pairs = zip(problem.exercise, rule, strict=True)
    return [None if value is None or level is None else boundary(value, level) for value, level in pairs]
