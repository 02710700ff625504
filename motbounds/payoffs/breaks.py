"""Where a payoff kinks or jumps. Extremal models put mass exactly there, and grids miss it."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from motbounds.arrays import Bools, Floats, Ints
from motbounds.payoffs.program import JUMPS, KINKS, Payoff, tie

Switch = Callable[[Floats, Floats], Floats]

_HALVINGS = 30  # Of a cell, before a last secant step, which leaves a root good to rounding.
_OTHERS = 33  # Values of the other price at which a break is sought. It must be there at two of them.
_SAME = 1e-14  # Roots this close, as a share of their size, differ only by rounding.
_EDGE_OF_TIE = {"greater": 1.0, "at_least": -1.0}  # A comparison turns at one edge of a tie, not at its middle.


class Breaks(NamedTuple):
    """For s1 = points[row], a break at s2 = `at`, which moves by `slope` for each unit of s1."""

    row: Ints
    at: Floats
    slope: Floats
    is_jump: Bools


def moving_breaks(payoff: Payoff, points: Floats, scan: Floats) -> Breaks:
    """The breaks in s2 for each s1 in `points`. It finds those that `scan`, a grid of s2, separates."""
    found = [Breaks(np.zeros(0, dtype=np.intp), np.zeros(0), np.zeros(0), np.zeros(0, dtype=bool))]
    for switch, is_jump, dates in _switches(payoff):
        if 1 in dates:
            row, at = _roots(switch, points, scan)
            x, step = points[row], 1e-6 * np.interp(at, scan[1:], np.diff(scan))
            with np.errstate(all="ignore"):
                across = switch(x + step, at) - switch(x - step, at)
                slope = -across / (switch(x, at + step) - switch(x, at - step))
            slope = np.nan_to_num(slope, posinf=0.0, neginf=0.0)
            found.append(Breaks(row, at, slope, np.full(len(row), is_jump)))
    return Breaks(*(np.concatenate(parts) for parts in zip(*found, strict=True)))


def fixed_breaks(payoff: Payoff, date: int, scan: Floats) -> tuple[Floats, Floats]:
    """The prices at one date (0 or 1) where the payoff kinks, and jumps, and which do not move with the other price.

    Such a break may be there for only some of the other prices, as in min(s1, s2) < 80.
    """
    found: dict[bool, list[float]] = {False: [], True: []}
    for switch, is_jump, dates in _switches(payoff):
        if dates == {date}:
            _, at = _roots(lambda _, s, switch=switch: switch(s, s), scan[:1], scan)  # type: ignore[misc]
            found[is_jump].extend(at)
        elif date in dates:
            found[is_jump].extend(_standing(switch if date else lambda a, b, own=switch: own(b, a), scan))  # type: ignore[misc]
    return np.unique(found[False]), np.unique(found[True])


def _standing(switch: Switch, scan: Floats) -> Floats:
    """The roots in a switch's second price that several values of its first have in common."""
    others = np.unique(np.interp(np.linspace(0, len(scan) - 1, _OTHERS), np.arange(len(scan)), scan))
    at = np.sort(_roots(switch, others, scan)[1])
    is_same = np.diff(at) <= _SAME * np.abs(at[1:])
    return at[1:][is_same & ~np.append(False, is_same[:-1])]


def _switches(payoff: Payoff) -> Iterator[tuple[Switch, bool, set[int]]]:
    """For each step that can break: a function that changes sign there, and the dates it depends on."""
    dates: list[set[int]] = []
    for index, step in enumerate(payoff.steps):
        dates.append({int(step.number)} if step.op == "price" else set().union(*(dates[i] for i in step.args)))
        if step.op in KINKS | JUMPS:

            def switch(s1: Floats, s2: Floats, index: int = index) -> Floats:
                values, own = payoff.trace(s1, s2, index), payoff.steps[index]
                first, *rest = (values[i] for i in own.args)
                lead = first - rest[0] if rest else first
                if own.op in _EDGE_OF_TIE:
                    lead = lead - _EDGE_OF_TIE[own.op] * tie(own, np, first, *rest)
                return np.nan_to_num(lead) + 0.0 * (s1 + s2)

            yield switch, step.op in JUMPS, dates[index]


def _roots(switch: Switch, points: Floats, scan: Floats) -> tuple[Ints, Floats]:
    """Bisects each cell of `scan` in which the switch passes from positive to not, or back."""
    positive = switch(points[:, None], scan[None, :]) > 0
    row, cell = np.nonzero(positive[:, :-1] != positive[:, 1:])
    x, low, high, starts_positive = points[row], scan[cell], scan[cell + 1], positive[row, cell]
    # A linear switch needs no halving: the secant's root already has a change of sign close around it.
    root, close = _secant(switch, x, low, high), (high - low) / 2 ** (_HALVINGS + 1)
    if np.array_equal(switch(x, root + np.array([[-1.0], [1.0]]) * close) > 0, [starts_positive, ~starts_positive]):
        return row, _secant(switch, x, root - close, root + close)
    for _ in range(_HALVINGS):
        middle = (low + high) / 2
        same = (switch(x, middle) > 0) == starts_positive
        low, high = np.where(same, middle, low), np.where(same, high, middle)
    return row, _secant(switch, x, low, high)


def _secant(switch: Switch, x: Floats, low: Floats, high: Floats) -> Floats:
    left, right = switch(x, low), switch(x, high)
    with np.errstate(all="ignore"):
        return low + np.nan_to_num(left / (left - right)) * (high - low)
