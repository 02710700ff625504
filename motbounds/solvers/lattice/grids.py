"""Where a lattice has its nodes: prices at each date, and the knots of the static positions."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from motbounds.arrays import Floats
from motbounds.solution.legs.chain import Chain
from motbounds.solvers.lattice.axes import Axes, PriceAxis
from motbounds.solvers.lattice.levels import Level
from motbounds.solvers.lattice.registers import TAIL_GROWTH, Register, memory_nodes
from motbounds.solvers.lattice.returns import log_pitch
from motbounds.solvers.lattice.strikes import Strikes, first_strikes
from motbounds.solvers.lattice.sums import graded, last_read, pitch_of, ridges, shared_pitch

JUMP_OFFSET = 1e-7  # In deviations of the last price: far below any cell's length, and far above a tie's.
_CORE = 4.2  # In normal scores. Beyond it a law has no knots, since too little mass is there to fix them.
_BESIDE_JUMP = 1.6  # Times the deviation over the count of knots: about a third of a cell.
# In normal scores: how far a geometric grid has every step, for the optimiser and for a proof, whose cells then span
# so many deviations in all.
_FILLED, _REACHED, _PROOF_SPAN = 2.8, 4.5, 10.0
_LEAST_PRICE = 0.02  # In forwards. A geometric grid would never reach nil.
_WING = 1.3  # In deviations of the last price.
_OFTEN, _THINNING = 5.0, 3  # Beyond so many of its own deviations, a date has one price in so many.
_GUIDES = 4000  # Paths of a model, which outnumber the usual ones.
_EVENED = 0.4
_END_SHARES = np.array([0.2, 0.5])


@dataclass(frozen=True)
class Grid:
    """`memory[t][k]` has both registers of state k before date t, and its last entry is for after the last date.

    A proof may give up `slack` at each date for a shorter table of deltas. A law's position `is_curved` between its
    knots only if there are prices between them, which check the curve.
    """

    prices: list[Floats]
    knots: list[Floats]
    memory: list[list[tuple[Register, Register]]]
    slack: float = 0.0
    is_curved: bool = False

    @property
    def has_exact_memory(self) -> bool:
        return all(register.is_exact for date in self.memory for state in date for register in state)

    def lines(self, date: int) -> list[int]:
        """For each state before `date`, how many pairs of register values it has."""
        return [len(first.nodes) * len(second.nodes) for first, second in self.memory[date]]


def beside_jumps(axes: Axes, axis: PriceAxis, offsets: tuple[int, ...] = (-2, 2)) -> Floats:
    return np.add.outer(axis.jumps, JUMP_OFFSET * axes.spread * np.array(offsets)).ravel()


def grid_of(
    axes: Axes, level: Level, paths: Floats, favoured: float = 0.0, strikes: Mapping[int, Strikes] | None = None
) -> Grid:
    """The optimiser's lattice, whose registers are densest where `paths` go.

    With as many knots as prices, a hedge would dip between the prices where nothing checks it. The prices are
    geometric if a return is `favoured`. The quoted dates have these `strikes`, if any are given.
    """
    quoted = {date: axis for date, axis in enumerate(axes.dates) if axis.marginal.quotes}
    strikes = strikes or {date: first_strikes(axis, level.strikes) for date, axis in quoted.items()}
    fine = _common(axes, level.knots * level.ratio)
    if not quoted:
        spacing = float(np.interp(axes.forward, fine[1:], np.diff(fine))) if len(fine) > 1 else 1.0
        pitch = pitch_of(axes, spacing, level.most_aligned)
    elif pitch := shared_pitch(axes, level.knots * level.ratio):
        fine = graded(axes, pitch)
    coarse = np.union1d(fine[:: level.ratio], _common(axes, level.knots, tails_only=True))
    if log_step := log_pitch(axes, favoured, level.pitch):
        fine = _geometric(axes, fine, log_step, _FILLED)

    def snapped(date: int, nodes: Floats, stride: int = 1) -> Floats:
        if log_step:
            return _geometric(axes, nodes, stride * log_step, 0.0)
        return pitch.snapped(date, nodes, stride) if pitch else nodes

    knots = [
        strikes[date].knots
        if date in quoted
        else _knots(axes, axis, snapped(date, _marks(axes, axis, level)), snapped(date, coarse, level.ratio))
        for date, axis in enumerate(axes.dates)
    ]
    known = np.array([date for date, own in enumerate(knots) if len(own)])
    prices = []
    for date, axis in enumerate(axes.dates):
        # A date has its neighbours' knots, which keeps the convex order and lets a price wait at a barrier.
        nearest = [*known[known < date][-1:], *known[known > date][:1]]
        if axes.automaton.most_registers:  # Each node then costs far more, and quotes' spreads leave room.
            nearest = [each for each in nearest if axes.dates[each].marginal.is_law or axis.marginal.is_free]
        jumps = [beside_jumps(axes, each) for each in (axis, *axes.dates[max(date - 1, 0) : date + 2])]
        if quoted and pitch:
            # A strike keeps to no pitch, so a date has its neighbours' only where they are held, and in the wings,
            # whose spreads are narrow.
            others = [strikes[each].bought if each in quoted else knots[each] for each in nearest]
            others += [_wings(axes, knots[each]) for each in known[known > date][:1]]
            others = [_thinned(axes, date, fine), *others, _ends(axis, knots[date])]
        else:
            others = [np.append(axis.kinks, axes.forward), *(knots[each] for each in nearest), coarse, fine]
            others = [snapped(date, own) for own in (*others, _ends(axis, knots[date]))]
        prices.append(_joined(axes, axis, [knots[date], *jumps, *others]))
    along = ridges(axes, prices[last_read(axes)])
    count = level.nodes
    if any(along) and not pitch and axes.automaton.most_registers == 1:
        # Rounding a sum errs at every date, so one that keeps to no pitch needs about as many nodes as one that does.
        count = max(count, min(count * sum(map(bool, along)) // 2, level.most_aligned // 2))
    memory = memory_nodes(axes, prices, count, level.most_exact, paths, along, pitch, favoured=favoured)
    return Grid(prices, knots, memory, is_curved=level.ratio > 1)


def guides(axes: Axes, chain: Chain, seed: int) -> Floats:
    """A model's paths with the usual ones, by which the next lattice's registers are spaced."""
    drawn = chain.draw(_GUIDES, np.random.default_rng(seed))[0]
    return np.concatenate([drawn * [axis.growth for axis in axes.dates], axes.usual_paths])


def _wings(axes: Axes, prices: Floats) -> Floats:
    return prices[np.abs(prices - axes.forward) > _WING * axes.spread]


def _thinned(axes: Axes, date: int, prices: Floats) -> Floats:
    """An early date has few of the prices that it seldom reaches. Each date has all those of the one before."""
    reach = _OFTEN * np.sqrt(axes.variances[: date + 1].max())
    return prices[(np.abs(prices - axes.forward) < reach) | (np.arange(len(prices)) % _THINNING == 0)]


def _geometric(axes: Axes, nodes: Floats, step: float, filled: float) -> Floats:
    """The nearest prices whose logarithms are multiples of `step`, and all such within `filled` normal scores."""
    first, last = (
        np.log(np.maximum(axes.dates[-1].law.at_score(np.array([-filled, filled])) / axes.forward, _LEAST_PRICE)) / step
    )
    places = np.union1d(np.rint(np.log(nodes[nodes > 0] / axes.forward) / step), np.arange(np.ceil(first), last))
    return axes.forward * np.exp(step * places)


def proof_nodes(axes: Axes, knots: list[Floats], cells: int, favoured: float = 0.0) -> list[Floats]:
    """One grid for all dates, so that each date's envelope bends only at nodes of the date before.

    It is geometric if some return is `favoured`, which then runs along the diagonals of cells of two prices.
    """
    own, common = knots or [np.zeros(0)] * len(axes.dates), _common(axes, cells)
    marks = [beside_jumps(axes, axis, (-2, -1, 1, 2)) for axis in axes.dates]
    if log_step := log_pitch(axes, favoured, _PROOF_SPAN / cells):
        own = [each if axis.marginal.quotes else each[:0] for axis, each in zip(axes.dates, own, strict=True)]
        shared = [_geometric(axes, common, log_step, _REACHED)]
    else:
        marks = [np.append(axis.kinks, each) for axis, each in zip(axes.dates, marks, strict=True)]
        # The transform leaves the farthest cells very long, and a proof errs by a cell's length.
        evened = np.interp(np.linspace(0, 1, len(common)), _evened(common), common)
        shared = [np.unique(np.concatenate([*knots, *marks])), evened]
    return [_joined(axes, axis, [own[date], marks[date], *shared]) for date, axis in enumerate(axes.dates)]


def _evened(grid: Floats) -> Floats:
    """Coordinates from 0 to 1 for a grid's nodes, of which a share goes by the root of each cell's length."""
    roots = np.sqrt(np.diff(grid))
    return np.append(0.0, np.cumsum((1 - _EVENED) / max(len(roots), 1) + _EVENED * roots / roots.sum()))


def _common(axes: Axes, cells: int, tails_only: bool = False) -> Floats:
    """The transform's grid. Where quotes leave the tails open, cells there lengthen by a steady factor."""
    grid = np.zeros(0) if tails_only else axes.transform.grid(cells)
    if not any(axis.marginal.quotes for axis in axes.dates):
        return grid
    low, high = axes.transform.prices[[0, -1]]
    near, far = axes.dates[-1].law.at_score(np.array([-2.5, 2.5]))
    step = TAIL_GROWTH / 2 / cells
    logs = np.cumsum(step * np.linspace(0.3, 4.0, cells))
    tails = np.append(near * np.exp(-logs[logs < np.log(near / max(low, near / 30))]), far * np.exp(logs))
    return np.union1d(grid[(grid > near / 1.5) & (grid < far * 1.5)], tails[tails < high])


def _marks(axes: Axes, axis: PriceAxis, level: Level) -> Floats:
    """The kinks, the forward, and a short cell each side of each jump, where extremal models crowd."""
    beside = np.add.outer(axis.jumps, np.array([-1.0, 1.0]) * _BESIDE_JUMP * axes.spread / level.knots)
    return np.concatenate([axis.kinks, beside.ravel(), [axes.forward]])


def _ends(axis: PriceAxis, knots: Floats) -> Floats:
    """Prices within a law's first and last cells, which are long."""
    if not axis.marginal.is_law or len(knots) < 4:
        return np.zeros(0)
    return (knots[[1, -2]] + np.outer(_END_SHARES, knots[[0, -1]] - knots[[1, -2]])).ravel()


def _core(axis: PriceAxis, prices: Floats) -> Floats:
    low, high = axis.law.at_score(np.array([-_CORE, _CORE])) if axis.marginal.is_law else (axis.low, axis.high)
    return prices[(prices >= low) & (prices <= high)]


def _knots(axes: Axes, axis: PriceAxis, kinks: Floats, coarse: Floats) -> Floats:
    if axis.marginal.is_free:
        return np.zeros(0)
    knots = _joined(axes, axis, [np.append(beside_jumps(axes, axis), kinks), _core(axis, coarse)])
    has_mass = axis.law.weights(knots) > 0
    has_mass[[0, -1]] = True
    return knots[has_mass]


def _joined(axes: Axes, axis: PriceAxis, parts: list[Floats]) -> Floats:
    """The parts as one grid over the domain. The first is kept whole, and no later point crowds an earlier one.

    None but a strike stands in the narrow cell that holds a jump.
    """
    if axis.atoms is not None:
        return axis.atoms
    grid, apart = np.unique([axis.low, axis.high]), 0.3 * JUMP_OFFSET * axes.spread
    for index, part in enumerate(parts):
        part = np.unique(part[(part > axis.low) & (part < axis.high)])
        if len(axis.jumps) and (index or axis.marginal.is_law):
            part = part[np.abs(part[:, None] - axis.jumps).min(axis=1) > 3 * apart]
        right = np.searchsorted(grid, part)
        is_clear = (np.minimum(part - grid[right - 1], grid[right] - part) > apart) & (
            np.diff(part, prepend=-np.inf) > apart
        )
        grid = np.union1d(grid, part[is_clear | (index == 0 and not axis.marginal.is_law)])
    return grid
