"""Hedges whose proof is an inequality, so that no error of a lattice touches them. They hold no deltas."""

import numpy as np

from motbounds.arrays import Floats
from motbounds.hedging.trades import Static
from motbounds.payoffs.enclosure import trace_boxes
from motbounds.payoffs.piecewise import TESTS, Graph, NotPiecewiseError
from motbounds.payoffs.ridge import ridge_of
from motbounds.solution.legs.deltas import DeltaTable
from motbounds.solvers.lattice.hedges import Holdings, ProvedHedge
from motbounds.solvers.lattice.proof import MARGIN, Superhedge

_FLAT = 1e-12  # A fall in slope of this share of their range is rounding, and is paid for in cash.


def cash_hedge(like: ProvedHedge) -> ProvedHedge | None:
    """Cash for the most that the signed payoff can be, by interval arithmetic over the whole domain."""
    axes = like.axes
    boxes = [(np.asarray(axis.low * axis.growth), np.asarray(axis.high * axis.growth)) for axis in axes.dates]
    ranges = [trace_boxes(own.steps, boxes)[-1] for own in (axes.problem.payoff, *filter(None, axes.problem.exercise))]
    cash = max(float(own.high if like.sign > 0 else -own.low) for own in ranges)
    return _static(like, {}, cash) if np.isfinite(cash) else None


def strip_hedge(like: ProvedHedge) -> ProvedHedge | None:
    """For a convex function g of an average of prices that have laws: the same average of g, by Jensen's inequality."""
    axes, graph = like.axes, Graph()
    try:
        root = graph.of(axes.problem.payoff)
    except NotPiecewiseError:
        return None
    ridge = None if axes.problem.exercise or root.has(*TESTS) else ridge_of(graph, [root], len(axes.dates))
    if ridge is None or ridge.offsets is not None or ridge.weights.min() < 0:
        return None
    read, total = {int(date): axes.dates[date] for date in np.flatnonzero(ridge.weights)}, ridge.weights.sum()
    ends = [min(own.low * own.growth for own in read.values()), max(own.high * own.growth for own in read.values())]
    z, values = ridge.table(np.tile(ends, (len(axes.dates), 1)), [like.sign])
    slopes = np.diff(values) / np.diff(z)
    if (
        not all(own.marginal.is_law for own in read.values())
        or len(z) < 2
        or np.any(np.diff(slopes) < -_FLAT * np.ptp(slopes))
    ):
        return None
    lines = {}
    for date, axis in read.items():
        knots = np.unique(np.clip(z / (total * axis.growth), axis.low, axis.high)) if axis.atoms is None else axis.atoms
        lines[date] = knots, ridge.weights[date] / total * np.interp(total * axis.growth * knots, z, values)
    return _static(like, lines, MARGIN * axes.size + _FLAT * len(z) * np.ptp(slopes) * np.ptp(z))


def _static(like: ProvedHedge, held: dict[int, tuple[Floats, Floats]], cash: float) -> ProvedHedge:
    """The positions `held` at dates that have laws, and nothing at the others."""
    axes, lines = like.axes, []
    for date, (axis, (knots, _)) in enumerate(zip(axes.dates, like.holdings.lines, strict=True)):
        knots = knots if axis.atoms is not None else knots[[0, -1]]
        lines.append(held.get(date, (knots, 0 * knots)))
    calls = {date: Static(0.0, 0.0, own.strikes, 0 * own.calls) for date, own in like.holdings.calls.items()}
    nothing = DeltaTable.of(np.zeros(1), np.zeros(1), np.arange(2.0), [True] * 3, np.zeros(1, np.float32), None)
    proof = Superhedge(cash, 0.0, [[nothing] * len(own) for own in like.proof.tables], np.zeros(0))
    cost = cash + sum(axes.dates[date].law.weights(knots) @ values for date, (knots, values) in held.items())
    return ProvedHedge(axes, like.sign, Holdings(lines, calls, 0 * like.holdings.information), proof, float(cost))
