"""Where a lattice has its nodes: prices at each date, knots of the static positions, and each register's values."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from motbounds.arrays import Floats, cell_of
from motbounds.payoffs.automaton import BEFORE, PRICE, REGISTERS, Branch, evaluate, reads
from motbounds.payoffs.enclosure import trace_boxes
from motbounds.solvers.lattice.axes import Axes, PriceAxis
from motbounds.solvers.lattice.levels import Level
from motbounds.solvers.lattice.sums import Pitch, pitch_of, ridges

JUMP_OFFSET = 1e-7  # In deviations of the last price: far below any cell's length, and far above a tie's.
_CORE = 4.2  # In normal scores. Beyond it a law has no knots, since too little mass is there to fix them.
_BESIDE_JUMP = 1.6  # Times the deviation over the count of knots: about a third of a cell.
_EVENED = 0.4
_END_SHARES = np.array([0.2, 0.5])
_SAME = 2e-13  # Register values that differ by this share are one value, reached by two orders of addition.
_MOST_LISTED = 3_000_000  # Landings whose registers are listed to see whether they take few values.
_TAIL_GROWTH = 40.0  # Over a grid's count of cells: how fast, in logs, cells lengthen beyond where paths go.


class Register(NamedTuple):
    """With `is_exact` the nodes are every value that it can take, and otherwise tables are linear between them.

    With `is_stepped` they are constant from each node to the next. Rounding a running maximum so errs only once, where
    interpolating across its kink would err at every date.
    """

    nodes: Floats
    is_exact: bool
    is_stepped: bool = False


UNUSED = Register(np.zeros(1), True)


@dataclass(frozen=True)
class Grid:
    """`memory[t][k]` has both registers of state k before date t, and its last entry is for after the last date.

    A proof may give up `slack` at each date for a shorter table of deltas.
    """

    prices: list[Floats]
    knots: list[Floats]
    memory: list[list[tuple[Register, Register]]]
    slack: float = 0.0

    @property
    def has_exact_memory(self) -> bool:
        return all(register.is_exact for date in self.memory for state in date for register in state)

    def lines(self, date: int) -> list[int]:
        """For each state before `date`, how many pairs of register values it has."""
        return [len(first.nodes) * len(second.nodes) for first, second in self.memory[date]]


def beside_jumps(axes: Axes, axis: PriceAxis, offsets: tuple[int, ...] = (-2, 2)) -> Floats:
    return np.add.outer(axis.jumps, JUMP_OFFSET * axes.spread * np.array(offsets)).ravel()


def grid_of(axes: Axes, level: Level, paths: Floats) -> Grid:
    """The optimiser's lattice, whose registers are densest where `paths` go.

    With as many knots as prices, a hedge would dip between the prices where nothing checks it.
    """
    fine = _common(axes, level.knots * level.ratio)
    coarse = np.union1d(fine[:: level.ratio], _common(axes, level.knots, tails_only=True))
    spacing = float(np.interp(axes.forward, fine[1:], np.diff(fine))) if len(fine) > 1 else 1.0
    pitch = pitch_of(axes, spacing, level.most_aligned)

    def snapped(date: int, nodes: Floats, stride: int = 1) -> Floats:
        if pitch is None:
            return nodes
        step, middle = stride * pitch.prices[date], np.rint(axes.forward / pitch.prices[date]) * pitch.prices[date]
        return middle + np.unique(np.rint((nodes - middle) / step)) * step

    knots = [
        _knots(axes, axis, snapped(date, _marks(axes, axis, level)), snapped(date, coarse, level.ratio), level.strikes)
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
        others = [
            np.append(axis.kinks, axes.forward),
            *(knots[each] for each in nearest),
            coarse,
            fine,
            _ends(axis, knots[date]),
        ]
        prices.append(_joined(axes, axis, [knots[date], *jumps, *(snapped(date, own) for own in others)]))
    along = ridges(axes, prices[-1])
    return Grid(prices, knots, memory_nodes(axes, prices, level.nodes, level.most_exact, paths, along, pitch))


def proof_nodes(axes: Axes, knots: list[Floats], cells: int) -> list[Floats]:
    """One grid for all dates, so that each date's envelope bends only at nodes of the date before."""
    marks = [np.append(axis.kinks, beside_jumps(axes, axis, (-2, -1, 1, 2))) for axis in axes.dates]
    shared = np.unique(np.concatenate([*knots, *marks]))
    common = _common(axes, cells)
    # The transform leaves the farthest cells very long, and a proof errs by a cell's length.
    common = np.interp(np.linspace(0, 1, len(common)), _evened(common), common)
    own = knots or [np.zeros(0)] * len(marks)
    return [_joined(axes, axis, [own[date], marks[date], shared, common]) for date, axis in enumerate(axes.dates)]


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
    step = _TAIL_GROWTH / 2 / cells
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


def _knots(axes: Axes, axis: PriceAxis, kinks: Floats, coarse: Floats, most_strikes: int) -> Floats:
    if axis.marginal.is_free:
        return np.zeros(0)
    if axis.marginal.quotes:
        strikes = axis.strikes[(axis.strikes > axis.low) & (axis.strikes < axis.high)]
        if len(strikes) > most_strikes:
            # Half are spread evenly over the list, and half as the law is.
            by_law = np.interp(
                axis.law.at_score(np.linspace(-2.5, 2.5, most_strikes // 2)), strikes, range(len(strikes))
            )
            places = np.append(by_law, np.linspace(0, len(strikes) - 1, most_strikes // 2))
            strikes = strikes[np.unique(places.round().astype(int))]
        return np.concatenate([[axis.low], strikes, [axis.high]])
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


def variables_on(axes: Axes, prices: list[Floats], date: int, state: tuple[Register, Register]) -> list[Floats]:
    """A program's variables at the nodes, each along its own axis of [register, register, price before, price]."""
    before = prices[date - 1] * axes.dates[date - 1].growth if date else np.zeros(1)
    own = (state[0].nodes, state[1].nodes, before, prices[date] * axes.dates[date].growth)
    return [values.reshape([-1 if at == index else 1 for at in range(4)]) for index, values in enumerate(own)]


def memory_nodes(
    axes: Axes,
    prices: list[Floats],
    count: int,
    most_exact: int,
    paths: Floats,
    along: Sequence[dict[int, Floats]] = (),
    pitch: Pitch | None = None,
    with_steps: bool = False,
) -> list[list[tuple[Register, Register]]]:
    """A register that takes up to `most_exact` values has those. Any other has `count`, densest where `paths` go."""
    automaton = axes.automaton
    memory = [[(UNUSED, UNUSED)]]
    for date, (states, seen, _) in enumerate(automaton.run(paths[: 1 + len(paths) * bool(automaton.most_registers)])):
        found = []
        for target, registers in enumerate(automaton.registers[date + 1]):
            sources = [
                (state, branch)
                for state, branches in zip(memory[date], automaton.dates[date], strict=True)
                for branch in branches
                if branch.target == target
            ]
            own = [
                _register(axes, prices, date, sources, at, (count, most_exact), seen[at, states == target])
                for at in range(registers)
            ]
            for at, register in enumerate(own if with_steps else ()):
                own[at] = _stepped(axes, prices, date, sources, at, count, register) or register
            if pitch and own and not own[0].is_exact and len(own[0].nodes) != len(prices[date]):
                own[0] = _aligned(own[0], pitch.total, seen[0, states == target])
            elif along and (ridge := along[date + 1].get(target)) is not None:
                own[0] = _with_ridge(own[0], ridge, is_last=date + 2 == len(prices))
            found.append((*own, *[UNUSED] * (REGISTERS - registers)))
        memory.append(found)  # type: ignore[arg-type]
    return memory


def has_extremes(axes: Axes) -> bool:
    """Whether some register is a running maximum or minimum."""
    branches = (branch for date in axes.automaton.dates for state in date for branch in state)
    return any(update[-1].op in ("max", "min") and reads(update) & {0, 1} for own in branches for update in own.updates)


def _stepped(
    axes: Axes,
    prices: list[Floats],
    date: int,
    sources: list[tuple[tuple[Register, Register], Branch]],
    at: int,
    count: int,
    plain: Register,
) -> Register | None:
    """For a running maximum or minimum: the nodes that it had, so that its cells stay, and any new ones beyond."""
    kept, fresh = [np.zeros(0)], []
    for state, branch in sources:
        update, variables = branch.updates[at], variables_on(axes, prices, date, state)
        own = [state[index] for index in reads(update) if index < REGISTERS]
        is_extreme = update[-1].op in ("max", "min") or (len(update) == 1 and own and own[0].is_stepped)
        if plain.is_exact or len(own) != 1 or not is_extreme or BEFORE in reads(update):
            return None
        kept.append(own[0].nodes if own[0].is_stepped else np.zeros(0))
        ends = np.array([-np.inf, np.inf]).reshape(2, 1, 1, 1)
        fresh += [evaluate(update, [ends, ends, *variables[BEFORE:]]).ravel(), own[0].nodes]
    old, new = np.concatenate(kept), np.concatenate(fresh)
    low, high = plain.nodes[[0, -1]]
    new = _distinct(np.append(new[(new > low) & (new < high)], low))
    new = new[:: max(round(len(new) / count), 1)]
    new = new[(new < old.min(initial=np.inf)) | (new > old.max(initial=-np.inf))]
    margin = 1e-9 * max(abs(low), abs(high))  # Its highest value stays in one cell when later dates add more.
    return Register(_distinct(np.concatenate([old, new, [low - margin, high + margin]])), False, True)


def _aligned(register: Register, pitch: float, seen: Floats) -> Register:
    """Every multiple of the pitch where paths go, so that the sum is never rounded there."""
    low, high = register.nodes[[0, -1]]
    first, last = np.quantile(seen, [0.005, 0.995]) / pitch if len(seen) else (0, 0)
    nodes = pitch * np.union1d(np.rint(register.nodes / pitch), np.arange(np.floor(first), np.ceil(last)))
    return Register(_distinct(np.append(nodes[(nodes > low) & (nodes < high)], [low, high])), False)


def _with_ridge(register: Register, ridge: Floats, is_last: bool) -> Register:
    """The ridge's nodes take the place of others near them and, before the last date, of all among them."""
    nodes = register.nodes
    ridge = np.unique(ridge[(ridge > nodes[0]) & (ridge < nodes[-1])])
    if register.is_exact or len(ridge) < 2 or np.isin(nodes[1:-1], ridge).all():
        return register
    left, across = cell_of(ridge, nodes)
    apart, own = np.minimum(across, 1 - across) * np.diff(ridge)[left], np.gradient(nodes)
    is_kept = (nodes < ridge[0]) | (nodes > ridge[-1]) | (apart > own * (2.0 if is_last else 0.45))
    return Register(_distinct(np.append(nodes[is_kept], ridge)), False)


def _register(
    axes: Axes,
    prices: list[Floats],
    date: int,
    sources: list[tuple[tuple[Register, Register], Branch]],
    at: int,
    counts: tuple[int, int],
    seen: Floats,
) -> Register:
    listed, ends, is_exact = [], [], True
    for state, branch in sources:
        variables, update = variables_on(axes, prices, date, state), branch.updates[at]
        exact = {0: state[0].is_exact, 1: state[1].is_exact}
        exact |= {BEFORE: axes.dates[date - 1].atoms is not None, PRICE: axes.dates[date].atoms is not None}
        is_exact &= all(exact[variable] for variable in reads(update))
        whole = trace_boxes(update, [(np.asarray(own.min()), np.asarray(own.max())) for own in variables])[-1]
        ends += [float(whole.low), float(whole.high)]
        is_small = np.prod([variables[variable].size for variable in reads(update)]) <= _MOST_LISTED
        listed.append(np.unique(evaluate(update, variables)) if is_small else np.linspace(0, 1, 2 * max(counts)))
    values = _distinct(np.concatenate(listed))
    if is_exact and len(values) <= counts[1] and np.isfinite(values).all():
        return Register(values, True)
    if not np.isfinite(ends).all():
        raise axes.problem.fault_somewhere(f"s{date + 1}")
    if len(values) <= 1.5 * counts[0] or (date == 0 and len(values) < 3 * counts[0]):
        # A running maximum takes the prices' own values, and loses nothing on them.
        inside = values[(values > min(ends)) & (values < max(ends))]
        return Register(_distinct(np.append(inside, [min(ends), max(ends)])), False)
    return Register(_spaced(seen if len(seen) > 20 else values, min(ends), max(ends), counts[0]), False)


def _distinct(values: Floats) -> Floats:
    values = np.unique(values)
    return values[np.diff(values, prepend=-np.inf) > _SAME * np.abs(values).max()]


def _spaced(seen: Floats, low: float, high: float, count: int) -> Floats:
    """Nodes with about the root of the density of `seen`, which makes the mean error of interpolation least."""
    quantiles = np.unique(np.quantile(seen, np.r_[0.0, 0.002, 0.01, np.linspace(0.03, 0.97, 33), 0.99, 0.998, 1.0]))
    if len(quantiles) < 2:
        quantiles = np.array([low, high])
    mass = np.diff(np.searchsorted(np.sort(seen), quantiles, "right")) / len(seen) + 1e-3
    lengths = np.diff(quantiles)
    steps = np.sqrt(mass * lengths)
    places = np.append(0.0, np.cumsum(0.85 * steps / steps.sum() + 0.15 * lengths / lengths.sum()))
    inner = np.interp(np.linspace(0.0, 1.0, max(round(0.8 * count), 2)), places, quantiles)
    first = np.ptp(quantiles) * 2 / count
    tails = [np.zeros(0)]
    for end, limit, way in ((inner[0], low, -1), (inner[-1], high, 1)):
        room = way * (limit - end)
        if room > first:
            nodes = min(max(count // 7, 2), int(np.log(room / first) * count / _TAIL_GROWTH * 4) + 2)
            tails.append(end + way * (np.geomspace(3 * first, room + 3 * first, nodes + 1)[1:-1] - 3 * first))
    return _distinct(np.clip(np.concatenate([inner, *tails, [low, high]]), low, high))
