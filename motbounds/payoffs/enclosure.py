"""Bounds on a payoff over whole boxes of (s1, s2), by affine arithmetic.

Plain intervals overestimate in proportion to a box's size, which would take billions of boxes to check
a hedge. Carrying a plane through the computation leaves an error in the square of the size wherever the
payoff is smooth. An interval goes along too: it knows signs exactly, which logs and roots need.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from motbounds.arrays import Bools, Floats
from motbounds.payoffs.program import JUMPS, KINKS, Payoff, Step, tie

_ROUNDING = 4 * np.finfo(float).eps


class Enclosure(NamedTuple):
    """On each box, |f - (centre + across * p + along * q)| <= error and low <= f <= high.

    p and q run over [-1, 1] as s1 and s2 cross the box. Each field has one entry a box, or one for all.
    """

    centre: Floats
    across: Floats
    along: Floats
    error: Floats
    low: Floats
    high: Floats


def enclose(
    payoff: Payoff, s1: tuple[Floats, Floats], s2: tuple[Floats, Floats], lean: float | None = None
) -> Enclosure:
    """Encloses the payoff, where it is defined, on the boxes [s1[0], s1[1]] x [s2[0], s2[1]].

    Across a kink the plane is the one with the least error, unless `lean`, 1 or 0, has it follow the kink's
    first or second branch. One edge of the enclosure then touches that branch.
    """
    return trace(payoff, s1, s2, lean)[-1]


def trace(
    payoff: Payoff, s1: tuple[Floats, Floats], s2: tuple[Floats, Floats], lean: float | None = None
) -> list[Enclosure]:
    """An enclosure of each step."""
    zero = np.zeros(())
    prices = [
        Enclosure((s1[0] + s1[1]) / 2, (s1[1] - s1[0]) / 2, zero, _ROUNDING * (abs(s1[0]) + abs(s1[1])), *s1),
        Enclosure((s2[0] + s2[1]) / 2, zero, (s2[1] - s2[0]) / 2, _ROUNDING * (abs(s2[0]) + abs(s2[1])), *s2),
    ]
    values: list[Enclosure] = []
    with np.errstate(all="ignore"):
        for step in payoff.steps:
            if step.op == "price":
                values.append(prices[int(step.number)])
            elif step.op == "constant":
                values.append(_between(np.asarray(step.number), np.asarray(step.number)))
            else:
                values.append(_apply(step, [values[index] for index in step.args], lean))
    return values


def _apply(step: Step, args: list[Enclosure], lean: float | None) -> Enclosure:
    if step.op in KINKS:
        return _RULES[step.op](*args, lean)
    if step.op in JUMPS:
        return _compare(step, *args)
    return _raise(args[0], step.number) if step.op == "raise" else _RULES[step.op](*args)


def _between(low: Floats, high: Floats) -> Enclosure:
    return Enclosure((low + high) / 2, np.zeros(()), np.zeros(()), (high - low) / 2, low, high)


def _choose(test: Bools, a: Enclosure, b: Enclosure) -> Enclosure:
    return Enclosure(*(np.where(test, left, right) for left, right in zip(a, b, strict=True)))


def _tightened(plane: list[Floats], low: Floats, high: Floats) -> Enclosure:
    """Lets the plane narrow the interval, and the interval replace a plane that says less."""
    centre, across, along, error = plane
    radius = np.abs(across) + np.abs(along)
    error = error + _ROUNDING * (np.abs(centre) + radius + error)
    radius = radius + error
    # fmax and fmin pass over NaN, which stands for "unknown" on either side.
    low = np.fmax(np.fmax(low, centre - radius), -np.inf)
    high = np.fmin(np.fmin(high, centre + radius), np.inf)
    result = Enclosure(centre, across, along, error, low, high)
    useful = np.isfinite(radius) & (error <= 4 * (high - low))
    return result if useful.all() else _choose(useful, result, _between(low, high))


def _negate(a: Enclosure) -> Enclosure:
    return Enclosure(-a.centre, -a.across, -a.along, a.error, -a.high, -a.low)


def _add(a: Enclosure, b: Enclosure) -> Enclosure:
    return _tightened([x + y for x, y in zip(a[:4], b[:4], strict=True)], a.low + b.low, a.high + b.high)


def _subtract(a: Enclosure, b: Enclosure) -> Enclosure:
    return _add(a, _negate(b))


def _extremes(corners: list[Floats]) -> tuple[Floats, Floats]:
    first, second, third, fourth = corners
    low = np.minimum(np.minimum(first, second), np.minimum(third, fourth))
    return low, np.maximum(np.maximum(first, second), np.maximum(third, fourth))


def _product_plane(a: Enclosure, b: Enclosure) -> list[Floats]:
    radius_a, radius_b = (np.abs(f.across) + np.abs(f.along) + f.error for f in (a, b))
    return [
        a.centre * b.centre,
        a.centre * b.across + b.centre * a.across,
        a.centre * b.along + b.centre * a.along,
        np.abs(a.centre) * b.error + np.abs(b.centre) * a.error + radius_a * radius_b,
    ]


def _multiply(a: Enclosure, b: Enclosure) -> Enclosure:
    corners = [x * y for x in (a.low, a.high) for y in (b.low, b.high)]
    return _tightened(_product_plane(a, b), *_extremes(corners))


def _divide(a: Enclosure, b: Enclosure) -> Enclosure:
    low, high = _extremes([x / y for x in (a.low, a.high) for y in (b.low, b.high)])
    pole = (b.low <= 0) & (b.high >= 0)
    plane = _product_plane(a, _raise(b, -1.0))
    return _tightened(plane, np.where(pole, -np.inf, low), np.where(pole, np.inf, high))


def _chord(f: Callable[[Floats], Floats], a: Enclosure) -> tuple[list[Floats], Floats, Floats]:
    """A plane for f(a), and the lesser and greater of f at a's ends, for f convex or concave on a's range.

    Such a function lies on one side of its chord, at most twice as far as it is at the midpoint.
    """
    middle = (a.low + a.high) / 2
    left, right = f(a.low), f(a.high)
    slope = np.where(a.high > a.low, (right - left) / (a.high - a.low), 0.0)
    sag = f(middle) - (left + right) / 2
    centre = f(middle) + slope * (a.centre - middle)
    plane = [centre, slope * a.across, slope * a.along, np.abs(slope) * a.error + np.abs(sag)]
    return plane, np.minimum(left, right), np.maximum(left, right)


def _not_negative(a: Enclosure) -> Enclosure:
    return a._replace(low=np.maximum(a.low, 0.0), high=np.maximum(a.high, 0.0))


def _exp(a: Enclosure) -> Enclosure:
    return _tightened(*_chord(np.exp, a))


def _log(a: Enclosure) -> Enclosure:
    return _tightened(*_chord(np.log, _not_negative(a)))


def _raise(a: Enclosure, exponent: float) -> Enclosure:
    if exponent != round(exponent):
        return _tightened(*_chord(lambda x: x**exponent, _not_negative(a)))
    plane, low, high = _chord(lambda x: x**exponent, a)
    holds_zero = (a.low <= 0) & (a.high >= 0)
    if exponent < 0:
        plane[3] = np.where(holds_zero, np.inf, plane[3])
        low, high = np.where(holds_zero, -np.inf, low), np.where(holds_zero, np.inf, high)
    elif exponent % 2 == 1 and exponent > 1:
        plane[3] = np.where(holds_zero, np.inf, plane[3])  # Its curvature changes sign at zero.
    elif exponent % 2 == 0 and exponent > 0:
        low = np.where(holds_zero, 0.0, low)
    return _tightened(plane, low, high)


def _power(a: Enclosure, b: Enclosure) -> Enclosure:
    anything = _between(np.asarray(-np.inf), np.asarray(np.inf))
    return _choose(a.low >= 0, _exp(_multiply(b, _log(a))), anything)


def _max(a: Enclosure, b: Enclosure, lean: float | None) -> Enclosure:
    """With a - b in [l, u], the maximum exceeds t a + (1 - t) b by 0 to max(-t l, (1 - t) u)."""
    lead = _subtract(a, b)
    between = lead.high / (lead.high - lead.low) if lean is None else lean
    share = np.where(lead.low >= 0, 1.0, np.where(lead.high <= 0, 0.0, between))
    slack = np.maximum(np.maximum(-share * lead.low, (1 - share) * lead.high), 0.0) / 2
    centre, across, along, error = (share * x + (1 - share) * y for x, y in zip(a[:4], b[:4], strict=True))
    plane = [centre + slack, across, along, error + slack]
    return _tightened(plane, np.maximum(a.low, b.low), np.maximum(a.high, b.high))


def _compare(step: Step, a: Enclosure, b: Enclosure) -> Enclosure:
    lead = _subtract(a, b)
    least = tie(step, np, *(np.clip(0.0, side.low, side.high) for side in (a, b)))
    most = tie(step, np, *(np.maximum(-side.low, side.high) for side in (a, b)))
    always, never = {
        "greater": (lead.low > most, lead.high <= least),
        "at_least": (lead.low >= -least, lead.high < -most),
        "equal": ((lead.low >= -least) & (lead.high <= least), (lead.low > most) | (lead.high < -most)),
    }[step.op]
    return _between(np.where(always, 1.0, 0.0), np.where(never, 0.0, 1.0))


def _where(test: Enclosure, a: Enclosure, b: Enclosure) -> Enclosure:
    either = _between(np.minimum(a.low, b.low), np.maximum(a.high, b.high))
    never = (test.low == 0) & (test.high == 0)
    return _choose((test.low > 0) | (test.high < 0), a, _choose(never, b, either))


_RULES: dict[str, Callable[..., Enclosure]] = {
    "add": _add,
    "subtract": _subtract,
    "multiply": _multiply,
    "divide": _divide,
    "negate": _negate,
    "power": _power,
    "abs": lambda a, lean: _not_negative(_max(a, _negate(a), lean)),
    "exp": _exp,
    "log": _log,
    "max": _max,
    "min": lambda a, b, lean: _negate(_max(_negate(a), _negate(b), lean)),
    "where": _where,
}
