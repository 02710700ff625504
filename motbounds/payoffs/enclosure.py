"""Bounds on a payoff over whole boxes of its variables, by affine arithmetic.

Plain intervals overestimate in proportion to a box's size, which would take billions of boxes to check
a hedge. Carrying a plane through the computation leaves an error in the square of the size wherever the
payoff is smooth. An interval goes along too: it knows signs exactly, which logs and roots need.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from motbounds.arrays import Bools, Floats
from motbounds.payoffs.program import JUMPS, KINKS, Payoff, Step, tie

_ZERO = np.zeros(())
_ROUNDING = 4 * np.finfo(float).eps


class Enclosure(NamedTuple):
    """On each box, |f - (centre + slopes . p)| <= error and low <= f <= high.

    p[i] runs over [-1, 1] as variable i crosses the box. Each array has one entry a box, or broadcasts to that.
    """

    centre: Floats
    slopes: tuple[Floats, ...]
    error: Floats
    low: Floats
    high: Floats

    @property
    def across(self) -> Floats:
        return self.slope(0)

    @property
    def along(self) -> Floats:
        return self.slope(1)

    def slope(self, variable: int) -> Floats:
        """A variable past the end of `slopes` is not read."""
        return self.slopes[variable] if variable < len(self.slopes) else _ZERO


Plane = tuple[Floats, tuple[Floats, ...], Floats]  # An enclosure's centre, slopes and error.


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
    return trace_boxes(payoff.steps, (s1, s2), lean)


def trace_boxes(
    steps: Sequence[Step], boxes: Sequence[tuple[Floats, Floats]], lean: float | None = None
) -> list[Enclosure]:
    """The same for a program of any number of variables, each given by its boxes' ends."""
    return trace_variables(steps, variables_in(boxes), lean)


def variables_in(boxes: Sequence[tuple[Floats, Floats]]) -> list[Enclosure]:
    return [
        Enclosure((low + high) / 2, (*[_ZERO] * at, (high - low) / 2), _ROUNDING * (abs(low) + abs(high)), low, high)
        for at, (low, high) in enumerate(boxes)
    ]


def trace_variables(steps: Sequence[Step], prices: Sequence[Enclosure], lean: float | None = None) -> list[Enclosure]:
    """The same where the variables are themselves enclosures, which may move together."""
    values: list[Enclosure] = []
    with np.errstate(all="ignore"):
        for step in steps:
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
    return Enclosure((low + high) / 2, (), (high - low) / 2, low, high)


def _choose(test: Bools, a: Enclosure, b: Enclosure) -> Enclosure:
    slopes = tuple(np.where(test, a.slope(at), b.slope(at)) for at in range(max(len(a.slopes), len(b.slopes))))
    centre, error, low, high = (np.where(test, a[field], b[field]) for field in (0, 2, 3, 4))
    return Enclosure(centre, slopes, error, low, high)


def _mixed(*terms: tuple[Floats | float, Enclosure]) -> tuple[Floats, ...]:
    """The slopes of a weighted sum. A variable that no term reads costs nothing."""
    slopes = []
    for at in range(max(len(term.slopes) for _, term in terms)):
        read = [(weight, term.slope(at)) for weight, term in terms if term.slope(at) is not _ZERO]
        parts = [slope if isinstance(weight, float) and weight == 1 else weight * slope for weight, slope in read]
        slopes.append(sum(parts[1:], parts[0]) if parts else _ZERO)
    return tuple(slopes)


def _radius(slopes: tuple[Floats, ...]) -> Floats:
    return sum((np.abs(slope) for slope in slopes if slope is not _ZERO), _ZERO)


def _tightened(plane: Plane, low: Floats, high: Floats) -> Enclosure:
    """Lets the plane narrow the interval, and the interval replace a plane that says less."""
    centre, slopes, error = plane
    radius = _radius(slopes)
    error = error + _ROUNDING * (np.abs(centre) + radius + error)
    radius = radius + error
    # fmax and fmin pass over NaN, which stands for "unknown" on either side.
    low = np.fmax(np.fmax(low, centre - radius), -np.inf)
    high = np.fmin(np.fmin(high, centre + radius), np.inf)
    result = Enclosure(centre, slopes, error, low, high)
    useful = np.isfinite(radius) & (error <= 4 * (high - low))
    return result if useful.all() else _choose(useful, result, _between(low, high))


def _negate(a: Enclosure) -> Enclosure:
    return Enclosure(-a.centre, _mixed((-1.0, a)), a.error, -a.high, -a.low)


def _add(a: Enclosure, b: Enclosure) -> Enclosure:
    return _tightened(
        (a.centre + b.centre, _mixed((1.0, a), (1.0, b)), a.error + b.error), a.low + b.low, a.high + b.high
    )


def _subtract(a: Enclosure, b: Enclosure) -> Enclosure:
    return _add(a, _negate(b))


def _extremes(corners: list[Floats]) -> tuple[Floats, Floats]:
    first, second, third, fourth = corners
    low = np.minimum(np.minimum(first, second), np.minimum(third, fourth))
    return low, np.maximum(np.maximum(first, second), np.maximum(third, fourth))


def _product_plane(a: Enclosure, b: Enclosure) -> Plane:
    radius_a, radius_b = (_radius(f.slopes) + f.error for f in (a, b))
    error = np.abs(a.centre) * b.error + np.abs(b.centre) * a.error + radius_a * radius_b
    return a.centre * b.centre, _mixed((a.centre, b), (b.centre, a)), error


def _multiply(a: Enclosure, b: Enclosure) -> Enclosure:
    corners = [x * y for x in (a.low, a.high) for y in (b.low, b.high)]
    return _tightened(_product_plane(a, b), *_extremes(corners))


def _divide(a: Enclosure, b: Enclosure) -> Enclosure:
    low, high = _extremes([x / y for x in (a.low, a.high) for y in (b.low, b.high)])
    pole = (b.low <= 0) & (b.high >= 0)
    plane = _product_plane(a, _raise(b, -1.0))
    return _tightened(plane, np.where(pole, -np.inf, low), np.where(pole, np.inf, high))


def _chord(f: Callable[[Floats], Floats], a: Enclosure) -> tuple[Plane, Floats, Floats]:
    """A plane for f(a), and the lesser and greater of f at a's ends, for f convex or concave on a's range.

    Such a function lies on one side of its chord, at most twice as far as it is at the midpoint.
    """
    middle = (a.low + a.high) / 2
    left, right = f(a.low), f(a.high)
    slope = np.where(a.high > a.low, (right - left) / (a.high - a.low), 0.0)
    sag = f(middle) - (left + right) / 2
    centre = f(middle) + slope * (a.centre - middle)
    plane = centre, _mixed((slope, a)), np.abs(slope) * a.error + np.abs(sag)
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
        plane = *plane[:2], np.where(holds_zero, np.inf, plane[2])
        low, high = np.where(holds_zero, -np.inf, low), np.where(holds_zero, np.inf, high)
    elif exponent % 2 == 1 and exponent > 1:
        plane = *plane[:2], np.where(holds_zero, np.inf, plane[2])  # Its curvature changes sign at zero.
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
    centre, error = share * a.centre + (1 - share) * b.centre, share * a.error + (1 - share) * b.error
    plane = centre + slack, _mixed((share, a), (1 - share, b)), error + slack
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
