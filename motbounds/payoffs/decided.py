"""Whether the prices that are already known decide a payoff, by interval arithmetic over all the others."""

import numpy as np

from motbounds.arrays import Floats
from motbounds.payoffs.paths import REDUCTIONS, PathPayoff
from motbounds.payoffs.program import Step, apply

FAR = 1e60  # Stands for infinity, which a factor of 0 could not cancel. No marginal may have prices near it.


def constant_payoff(value: float, dates: int, assets: int) -> PathPayoff:
    return PathPayoff((Step("constant", (), value + 0.0),), dates, assets)


def decided_value(payoff: PathPayoff, low: Floats, high: Floats) -> float | None:
    """The payoff's one value on all paths from `low` to `high` [dates, assets], if it can be shown to have but one."""
    ranges: list[Floats] = []  # Each is [2, assets] or [2, 1], and NaN where nothing is known.
    with np.errstate(all="ignore"):
        for step in payoff.steps:
            if step.op == "price":
                ranges.append(np.stack([low[int(step.number)], high[int(step.number)]]))
            else:
                ranges.append(_range(step, [ranges[index] for index in step.args]))
    least, most = ranges[-1][:, 0]
    return float(least) if least == most and np.isfinite(least) else None


def _range(step: Step, args: list[Floats]) -> Floats:
    match step.op:
        case "constant":
            return np.full((2, 1), step.number)
        case "pick":
            return args[0][:, [int(step.number)]]
        case "stack":
            return np.hstack(args)
        case "norm":
            return REDUCTIONS["norm"](np, _size(args[0]))[:, None]
        case op if op in REDUCTIONS:
            return REDUCTIONS[op](np, args[0])[:, None]
        case "abs":
            return _size(args[0])
        case "raise" if step.number % 2 == 0:
            return _at_corners(step, [_size(args[0])])
        case "where":
            test, yes, no = np.broadcast_arrays(*args)
            either = np.stack([np.minimum(yes[0], no[0]), np.maximum(yes[1], no[1])])
            return np.select([_size(test)[0] > 0, _size(test)[1] == 0], [yes, no], either) + 0.0 * test
        case "equal":
            above, below = (_at_corners(step._replace(op="greater"), each) for each in (args, args[::-1]))
            return 1 - np.maximum(above, below)[::-1]
    found = _at_corners(step, args)
    if step.op == "divide" or (step.op == "raise" and step.number < 0):
        return np.where(_size(args[-1])[0] > 0, found, np.nan)
    return np.where(args[0][0] > 0, found, np.nan) if step.op == "power" else found


def _size(a: Floats) -> Floats:
    return np.stack([np.maximum(np.maximum(a[0], -a[1]), 0.0), np.abs(a).max(axis=0)])


def _at_corners(step: Step, args: list[Floats]) -> Floats:
    """For a step that only rises or only falls in each of its one or two arguments, with the other held."""
    values = apply(step, np, args if len(args) == 1 else [args[0][[0, 0, 1, 1]], args[1][[0, 1, 0, 1]]])
    return np.stack([values.min(axis=0), values.max(axis=0)])
