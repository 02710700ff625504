"""Lattices that suit a running sum. Its payoff has a kink on which extremal models put mass."""

from typing import NamedTuple

import numpy as np

from motbounds.arrays import Floats
from motbounds.payoffs import Payoff
from motbounds.payoffs.automaton import PRICE, as_increment, evaluate, reads
from motbounds.payoffs.breaks import moving_breaks
from motbounds.solvers.lattice.axes import Axes

_UNEVEN = 3.0  # Weights that differ by more than this factor would leave some dates' grids too coarse.
# In deviations of the last fixing. A level's cells span the first on a shared pitch. They lengthen in proportion to
# the distance beyond the second, and faster beyond the third. Below the forward they stop at the last, since puts
# that far out still have bids.
_SPAN, _FILLED, _FAR, _SKEW = 2.5, 0.4, 2.8, 2.2


class Pitch(NamedTuple):
    """If each date's prices are whole steps of `prices` from `middle`, the sum after each date is whole steps of
    `totals` from `origins`. That holds only nearly unless `is_exact`."""

    prices: Floats
    middle: Floats
    totals: Floats
    origins: Floats
    is_exact: bool

    def snapped(self, date: int, prices: Floats, stride: int = 1) -> Floats:
        step, middle = stride * self.prices[date], self.middle[date]
        return middle + np.unique(np.rint((prices - middle) / step)) * step


def pitch_of(axes: Axes, spacing: float, most_values: int) -> Pitch | None:
    """For a weighted sum of prices about `spacing` apart, unless it would usually take more than `most_values`."""
    weights, growths = _weights(axes), np.array([axis.growth for axis in axes.dates])
    if weights is None:
        return None
    read = np.flatnonzero(weights)
    weights, total = np.interp(range(len(weights)), read, weights[read]) * growths, spacing * np.median(weights[read])
    if np.ptp(np.quantile(axes.usual_paths[:, read] @ (weights / growths)[read], [0.01, 0.99])) > most_values * total:
        return None
    for kink, *_ in ridges(axes, np.array([axes.forward]))[last_read(axes)].values():
        if count := round(abs(kink := kink + weights[last_read(axes)] * axes.forward) / total):
            total = abs(kink) / count
        break
    steps = total / weights
    return Pitch(steps, np.rint(axes.forward / steps) * steps, np.full(len(steps), total), 0 * steps, True)


def shared_pitch(axes: Axes, cells: int) -> Pitch | None:
    """One step for every date's prices, so that a price can stay put over the expiries between two fixings.

    The forwards' drift then moves the sum a little off its nodes. A path that stays at the middle ends on the kink.
    """
    weights, growths = _weights(axes), np.array([axis.growth for axis in axes.dates])
    if weights is None:
        return None

    spacing = _SPAN * _deviation(axes) / cells

    def standing(prices: Floats) -> Floats:
        return np.array([registers[0] for _, registers, _ in axes.automaton.run(np.outer(prices, growths))])

    middle, last, probes = axes.forward, last_read(axes), axes.forward + np.array([0.0, spacing])
    if len(ridge := next(iter(ridges(axes, probes)[last].values()), ())) == len(probes):
        near, far = standing(probes)[last - 1] - ridge
        middle += spacing * (near / (near - far) % 1.0) if near != far else 0.0
    totals = spacing * np.cumsum(weights * growths) / np.maximum(np.cumsum(weights > 0), 1)
    same = np.ones(len(growths))
    return Pitch(spacing * same, middle * same, totals, standing(np.array([middle]))[:, 0], False)


def graded(axes: Axes, pitch: Pitch) -> Floats:
    """Prices on a shared pitch: every one near the forward, where paths wait on the kink, and ever fewer beyond."""
    step, middle, deviation = pitch.prices[0], pitch.middle[0], _deviation(axes)
    prices = [middle]
    for end, way, farthest in zip(axes.transform.prices[[0, -1]], (-1, 1), (_SKEW, np.inf), strict=True):
        price = middle
        while way * (end - price) > 0:
            away = min(abs(price - middle) / deviation, farthest)
            price = price + way * step * max(round(away / _FILLED * (1 + (away / _FAR) ** 2)), 1)
            prices.append(price)
    return np.sort(prices)[1:-1]


def _deviation(axes: Axes) -> float:
    return float(np.sqrt(axes.variances[last_read(axes)])) or axes.spread


def _weights(axes: Axes) -> Floats | None:
    """The size of each date's weight, if all that the payoff remembers is a sum of prices with much the same ones."""
    automaton = axes.automaton
    if automaton.most_registers != 1 or any(axis.atoms is not None and len(axis.atoms) > 1 for axis in axes.dates):
        return None
    weights, probes = np.zeros(len(axes.dates)), axes.forward + axes.spread * np.array([-3.0, -1.0, 1.0, 3.0])
    for date, update in ((t, u) for t, own in enumerate(automaton.dates) for s in own for b in s for u in b.updates):
        increment = as_increment(update)[0]
        if reads(increment) - {PRICE}:
            return None
        slopes = np.diff(evaluate(increment, [probes] * 4) + 0 * probes) / np.diff(probes)
        if not np.ptp(slopes) <= 1e-9 * abs(slopes[0]):
            return None
        weights[date] = abs(slopes[0])
    read = weights[weights > 0]
    return None if len(read) < 2 or read.max() > _UNEVEN * read.min() else weights


def last_read(axes: Axes) -> int:
    """The last date with a register before it. Listed expiries may follow a trade's last fixing."""
    return max((date for date in range(len(axes.dates)) if any(axes.automaton.registers[date])), default=0)


def ridges(axes: Axes, x: Floats) -> list[dict[int, Floats]]:
    """By date and state, the running sums from which a price that stays at one of `x` ends on a kink of the payoff.

    Extremal models put mass there. Unless such paths are on the lattice, a hedge is fitted to fall short on them.
    """
    automaton, last = axes.automaton, last_read(axes)
    found: list[dict[int, Floats]] = [{} for _ in range(len(axes.dates) + 1)]
    if not automaton.most_registers or axes.reads_before[last]:
        return found
    reach = 2 * len(axes.dates) * np.abs(x).max() * max(axis.growth for axis in axes.dates)
    scan = np.sinh(np.linspace(-12, 12, 49)) / np.sinh(12) * reach
    for state, (branch, *_) in enumerate(automaton.dates[last]):
        if automaton.registers[last][state] == 1:
            swapped = tuple(s._replace(number=float(s.number == 0)) if s.op == "price" else s for s in branch.cash[0])
            kinks = moving_breaks(Payoff(swapped), x * axes.dates[last].growth, scan)
            is_moving = (kinks.slope != 0) & ~kinks.is_jump
            found[last][state] = np.stack([x[kinks.row], kinks.at])[:, is_moving]
    for date in range(last - 1, 0, -1):
        for state, branches in enumerate(automaton.dates[date]):
            for branch in (own for own in branches if len(own.updates) == 1 and own.target in found[date + 1]):
                increment, register = as_increment(branch.updates[0])
                if register == 0 and automaton.registers[date][state] == 1:
                    price, total = found[date + 1][branch.target]
                    variables = [0 * price, 0 * price, *(price * axes.dates[at].growth for at in (date - 1, date))]
                    found[date][state] = np.stack([price, total - evaluate(increment, variables)])
    return [{state: own[1] for state, own in each.items() if own.size} for each in found]
