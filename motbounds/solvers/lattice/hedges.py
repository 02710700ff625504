"""A position from the optimiser into a proved hedge, with its cost and its trades."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from motbounds.arrays import Floats
from motbounds.hedging.trades import Static, trades_of
from motbounds.solution.legs.chain import Chain
from motbounds.solution.legs.lattice import LatticeLeg
from motbounds.solvers.lattice.axes import Axes
from motbounds.solvers.lattice.grids import JUMP_OFFSET, Grid, beside_jumps, proof_nodes
from motbounds.solvers.lattice.instruments import Instruments
from motbounds.solvers.lattice.levels import Level
from motbounds.solvers.lattice.proof import Superhedge, superhedge
from motbounds.solvers.lattice.registers import memory_nodes
from motbounds.spec.joint import InformationPosition, LatticeHedge
from motbounds.spec.result import Polyline

_SHORT = 1e-3  # In deviations of the last price: a cell that holds a jump is shorter, and is never halved.
_WING = 0.2  # An option is far if it costs less than this share of the one at the money.


@dataclass(frozen=True)
class Holdings:
    """A static position that can be traded: for each date its knots and values, or its calls if it has quotes."""

    lines: list[tuple[Floats, Floats]]
    calls: dict[int, Static]
    information: Floats

    def on(self, prices: list[Floats]) -> list[Floats]:
        return [
            self.calls[date](own) if date in self.calls else np.interp(own, *self.lines[date])
            for date, own in enumerate(prices)
        ]


def holdings_of(instruments: Instruments, position: Floats, cushion: float) -> Holdings:
    """With about `cushion` spent on the tails. A hedge that is tight out there is spoilt by the least error, which a
    model with no mass to lose would exploit, and the long cells there have large ones.
    """
    axes, lines, calls = instruments.axes, [], {}
    share = cushion / max(sum(axis.atoms is None and not axis.marginal.is_free for axis in axes.dates), 1)
    for date, (axis, knots, span) in enumerate(zip(axes.dates, instruments.knots, instruments.dates, strict=True)):
        values = position[span]
        if axis.marginal.quotes:
            calls[date] = _with_wings(axes, date, instruments.static(date, values), share, 0.2)
            knots = np.union1d(
                [axis.low, axis.high], np.clip(axis.strikes[calls[date].calls != 0], axis.low, axis.high)
            )
            values = calls[date](knots)
        elif axis.marginal.is_free:
            knots = np.unique([axis.low, axis.high])
            values = np.zeros(len(knots))
        elif axis.atoms is None:
            masses = instruments.masses[span]
            beyond = np.minimum(np.cumsum(masses), np.cumsum(masses[::-1])[::-1])
            shape = 1 / np.maximum(beyond, 1e-9)  # So each knot of a tail has about the same part of the budget.
            nodes, tails = instruments.nodes(date), share * shape / (masses @ shape)
            if len(nodes) > len(knots):  # A curve is followed more closely than the lattice does.
                nodes = np.union1d(nodes, (nodes[:-1] + nodes[1:])[np.diff(nodes) > _SHORT * axes.spread] / 2)
            values = instruments.basis(date, nodes) @ values + np.interp(nodes, knots, tails)
            knots, values = _across_jumps(axes, date, nodes, values)
        lines.append((knots, values))
    return Holdings(lines, calls, np.clip(position[instruments.information], *instruments.information_limits.T))


def _across_jumps(axes: Axes, date: int, knots: Floats, values: Floats) -> tuple[Floats, Floats]:
    """The cell that holds a jump may pay either side's payoff, so all of it gets the higher side's position."""
    axis = axes.dates[date]
    outer, inner = (beside_jumps(axes, axis, offsets).reshape(-1, 2) for offsets in ((-2, 2), (-1, 1)))
    heights = np.repeat(np.interp(outer, knots, values).max(axis=1, initial=-np.inf), 2)
    is_new = np.abs(inner.ravel()[:, None] - knots).min(axis=1, initial=np.inf) > 0.5 * JUMP_OFFSET * axes.spread
    is_new &= (inner.ravel() > knots[0]) & (inner.ravel() < knots[-1])
    joined, first = np.unique(np.append(knots, inner.ravel()[is_new]), return_index=True)
    return joined, np.append(values, heights[is_new])[first]


def with_wings(axes: Axes, holdings: Holdings, budget: float) -> Holdings:
    """With `budget` spent on the farthest options, which carry a hedge beyond the domain that it was made for."""
    calls = {
        date: _with_wings(axes, date, own, budget / len(holdings.calls), 1e3) for date, own in holdings.calls.items()
    }
    lines = [
        (np.union1d(knots, calls[date].strikes), values) if date in calls else (knots, values)
        for date, (knots, values) in enumerate(holdings.lines)
    ]
    return Holdings(
        [(k, calls[date](k) if date in calls else v) for date, (k, v) in enumerate(lines)], calls, holdings.information
    )


def _with_wings(axes: Axes, date: int, static: Static, budget: float, most: float) -> Static:
    """Buys a few of the far puts and calls, each up to `most` of the payoff's sizes a deviation."""
    strip = axes.dates[date].marginal.quotes
    assert strip is not None
    offered = np.flatnonzero(np.isfinite(strip.bands.high))
    is_far = (strip.bands.high - strip.bands.intrinsic)[offered] < _WING * strip.at_the_money
    wings = np.union1d(offered[is_far][:: 1 + is_far.sum() // 12], [*offered[:1], *offered[-1:]]).astype(int)
    budget *= 2 / max(len(wings), 2)
    for at, is_put in zip(wings, strip.bands.strikes[wings] < 1, strict=True):
        price = axes.forward * (strip.bands.high[at] - is_put * (1 - strip.bands.strikes[at]))
        sliver = budget / (2 * max(price, 0.0) + budget * axes.spread / (most * axes.size) + 1e-300)
        calls = static.calls + sliver * (np.arange(len(static.calls)) == at)
        static = Static(
            static.level + is_put * sliver * static.strikes[at], static.slope - is_put * sliver, static.strikes, calls
        )
    return static


@dataclass(frozen=True)
class ProvedHedge:
    """Of `sign` times the payoff. `cost` is undiscounted."""

    axes: Axes
    sign: float
    holdings: Holdings
    proof: Superhedge
    cost: float

    def leg(self, chain: Chain) -> LatticeLeg:
        axes, sign, proof, lines = self.axes, self.sign, self.proof, list(self.holdings.lines)
        problem, discount = axes.problem, axes.problem.discount_factor
        # The cash and today's forward go with the first date that has a market.
        home = next(date for date, axis in enumerate(axes.dates) if not axis.marginal.is_free)
        level = proof.cash - proof.first_delta * axes.forward
        lines[home] = lines[home][0], lines[home][1] + level + proof.first_delta * lines[home][0]
        entries = zip(problem.constraints.information, self.holdings.information.tolist(), strict=True)
        information = [
            InformationPosition(
                index=index, quantity=sign * held + 0.0, price=discount * _price(entry.bid, entry.ask, held)
            )
            for index, (entry, held) in enumerate(entries)
        ]
        listed = {}
        if calls := dict(self.holdings.calls):
            if home in calls:
                calls[home] = replace(
                    calls[home], level=calls[home].level + level, slope=calls[home].slope + proof.first_delta
                )
            strips = [strip for date in calls if (strip := axes.dates[date].marginal.quotes)]
            trades = trades_of(list(calls.values()), strips, axes.forward, discount, sign)
            laws = sum(
                a.law.weights(line[0]) @ line[1] for a, line in zip(axes.dates, lines, strict=True) if a.marginal.is_law
            )
            listed = dict(trades) | {"cash": trades.cash + sign * discount * laws}
        shown = LatticeHedge(
            domain=[(axis.low * axis.growth, axis.high * axis.growth) for axis in axes.dates],
            static=[
                Polyline(knots=(knots * axis.growth).tolist(), values=(sign * values + 0.0).tolist())
                for axis, (knots, values) in zip(axes.dates, lines, strict=True)
            ],
            forwards=problem.forwards[:, 0].tolist(),
            on_atoms=[axis.atoms is not None for axis in axes.dates],
            memory=axes.automaton.description,
            information_positions=information or None,
            **listed,
        )
        early = np.where(np.arange(len(axes.dates) - 1) < home, -proof.first_delta, 0.0)
        variance = np.array(problem.constraints.step_variance or np.zeros((0, 2)))
        return LatticeLeg(shown, axes.automaton, proof.tables, sign, early, variance, chain)


def _price(bid: float, ask: float, held: float) -> float:
    """A side with no price is never traded."""
    return next(price for price in (*(ask, bid)[:: 1 if held > 0 else -1], 0.0) if np.isfinite(price))


def _over_rounding(axes: Axes, level: Level, knots: Floats, values: Floats) -> tuple[Floats, Floats]:
    """Rounding a maximum loses a cell's length, which is far more in the tails. Left to the deltas, the worst such loss
    would be paid for. Held as a claim on the last price, only the mean one is.
    """
    grid = proof_nodes(axes, [], level.proof_cells)[-1]
    lengths = np.interp(
        knots, (grid[:-1] + grid[1:]) / 2, np.convolve(np.pad(np.diff(grid), 2, "edge"), np.ones(5) / 5, "valid")
    )
    moved = [axes.problem.payoff(axes.usual_paths[..., None] + way * 0.01 * axes.spread) for way in (-1, 1)]
    slope = np.quantile(np.abs(moved[1] - moved[0]), 0.9) / (0.02 * axes.spread)
    return knots, values + 1.2 * max(slope, axes.size / axes.spread) * (lengths - lengths.min())


def prove(
    axes: Axes,
    sign: float,
    holdings: Holdings,
    level: Level,
    with_steps: bool,
    paths: Floats,
    favoured: float,
    is_late: Callable[[], bool],
) -> ProvedHedge | None:
    """On the level's finer lattice, whose running maxima and minima are rounded if `with_steps`. None if too late.

    `favoured` is the return that the grid follows, if any.
    """
    prices = proof_nodes(axes, [knots for knots, _ in holdings.lines], level.proof_cells, favoured)
    grid = Grid(
        prices,
        [],
        memory_nodes(
            axes, prices, level.proof_nodes, level.most_exact, paths, with_steps=with_steps, favoured=favoured
        ),
        level.slack,
    )
    if favoured:  # The grid does not have a law's knots, so the position bends at its nodes instead.
        pairs = zip(axes.dates, prices, holdings.lines, strict=True)
        lines = [(own, np.interp(own, *line)) if axis.marginal.is_law else line for axis, own, line in pairs]
        holdings = replace(holdings, lines=lines)
    if with_steps and axes.dates[-1].marginal.is_law and axes.dates[-1].atoms is None:
        holdings = replace(holdings, lines=[*holdings.lines[:-1], _over_rounding(axes, level, *holdings.lines[-1])])
    proof = superhedge(axes, grid, holdings.on(prices), np.append(sign, -holdings.information), is_late)
    if proof is None:
        return None
    if axes.dates[0].marginal.is_law:
        # Nothing comes before the first date, so a law there prices exactly what is then needed, however it bends.
        holdings = replace(holdings, lines=[(prices[0], proof.first), *holdings.lines[1:]])
        proof = replace(proof, cash=0.0, first_delta=0.0)
    entries = zip(axes.problem.constraints.information, holdings.information, strict=True)
    parts = [proof.cash, *(held * _price(entry.bid, entry.ask, held) for entry, held in entries)]
    for date, (axis, (knots, values)) in enumerate(zip(axes.dates, holdings.lines, strict=True)):
        if strip := axis.marginal.quotes:
            parts.append(trades_of([holdings.calls[date]], [strip], axes.forward, 1.0, 1.0).cost)
        else:
            parts.extend(axis.law.weights(knots) * values)
    return ProvedHedge(axes, sign, holdings, proof, float(np.sum(parts) + 1e-13 * np.abs(parts).sum()))
