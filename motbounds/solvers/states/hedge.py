"""The program's holdings as static positions, made a superhedge by the proof, and priced."""

from typing import NamedTuple

import numpy as np

from motbounds.arrays import Floats
from motbounds.hedging.trades import Static, trades_of
from motbounds.solution.legs.states import AssetTrades, Sheet
from motbounds.solvers.states import Flagged
from motbounds.solvers.states.grids import Axis
from motbounds.solvers.states.patch import Offer
from motbounds.solvers.states.program import Frame, Program
from motbounds.solvers.states.proof import Effort, Statics, superhedge
from motbounds.spec.joint import AssetForward, AssetOption


class Superhedge(NamedTuple):
    """`static` and `trades` have the user's signs. `cost` is undiscounted, and is that of the signed payoff's hedge."""

    static: Statics
    planes: dict[Sheet, Floats]
    on_atoms: list[list[bool]]
    cost: float
    trades: AssetTrades | None


def hedge_of(posed: Flagged, program: Program, holdings: Floats, sign: float, effort: Effort) -> Superhedge:
    problem, axes, frame = posed.problem, program.axes, Frame.of(posed.problem)
    held = [[holdings[program.instruments[date, asset]] for asset in range(len(own))] for date, own in enumerate(axes)]
    statics = [list(map(_static, own, amounts)) for own, amounts in zip(axes, held, strict=True)]
    offers = [
        [_offer(axis, knots) for axis, (knots, _) in zip(*each, strict=True)]
        for each in zip(axes, statics, strict=True)
    ]
    planes, bought = superhedge(posed.flags, frame, axes, statics, offers, sign, effort)
    for date, asset in np.ndindex(*problem.shape):
        knots, values = statics[date][asset]
        statics[date][asset] = knots, values + offers[date][asset].pays @ bought[date][asset]
    # Today's prices are the forwards, where z is 0. The plane that is lowest there is held as forwards and cash.
    first = planes.pop(Sheet(0, 0, tuple(range(problem.shape[1]))))
    level, *slopes = first[first[:, 0].argmin()]
    for asset, (knots, values) in enumerate(statics[0]):
        z = frame.standard(0, (asset,), knots)
        statics[0][asset] = knots, values + slopes[asset] * z + level * (asset == 0)

    today, cash = problem.discount_factor, 0.0
    options: list[AssetOption] = []
    forwards: list[AssetForward] = []
    for date, asset in np.ndindex(*problem.shape):
        axis, (knots, values) = axes[date][asset], statics[date][asset]
        if strip := axis.marginal.quotes:
            calls, strikes = (
                axis.calls(held[date][asset] + axis.asks * bought[date][asset]),
                strip.bands.strikes * strip.forward,
            )
            line = values[[0, -1]] - np.maximum(knots[[0, -1], None] - strikes, 0.0) @ calls
            slope = float(np.diff(line)[0] / (knots[-1] - knots[0]))
            own = trades_of(
                [Static(line[0] - slope * knots[0], slope, strikes, calls)], [strip], strip.forward, today, sign
            )
            cash += own.cash
            options += [AssetOption(**dict(each), asset=asset) for each in own.positions]
            forwards += [AssetForward(**dict(each), asset=asset) for each in own.forward_positions]
        elif axis.marginal.is_free or len(knots) == 1:
            cash += sign * today * float(np.interp(frame.centre[date, asset], knots, values))
        else:
            cash += sign * today * float(axis.marginal.law.weights(knots) @ values)
    trades = AssetTrades(cash=cash, positions=options, forward_positions=forwards)
    return Superhedge(
        [[(knots, sign * values) for knots, values in date] for date in statics],
        planes,
        [[axis.on_atoms for axis in date] for date in axes],
        sign * trades.cost / today,
        trades if any(marginal.quotes for marginal in problem.marginals) else None,
    )


def _offer(axis: Axis, knots: Floats) -> Offer:
    """Under a law, a butterfly at each knot. Of quotes, the options that have an ask."""
    if axis.marginal.quotes:
        return Offer(knots, axis.options(knots) * axis.asks, np.maximum(axis.instruments()[1], 0.0))
    count = len(knots) * (axis.marginal.is_law and len(knots) > 1)
    return Offer(knots, np.eye(len(knots), count), axis.marginal.law.weights(knots) if count else np.zeros(0))


def _static(axis: Axis, held: Floats) -> tuple[Floats, Floats]:
    """Knots and values. Under a law it may jump with the payoff, and then pays the more on a sliver around the jump."""
    if strip := axis.marginal.quotes:
        strikes = strip.bands.strikes * strip.forward
        knots = np.union1d(axis.stops, strikes[axis.listed])
        return knots, axis.options(knots) @ held
    values = held if axis.marginal.is_law else np.zeros(len(axis.stops))
    below = np.searchsorted(axis.stops, axis.levels) - 1
    pairs, raised = np.append(below, below + 1), values.copy()
    raised[pairs] = np.tile(np.maximum(values[below], values[below + 1]), 2)
    knots = np.concatenate([axis.stops, axis.levels - 2 * axis.offset, axis.levels + 2 * axis.offset])
    order = np.argsort(knots)
    return knots[order], np.append(raised, values[pairs])[order]
