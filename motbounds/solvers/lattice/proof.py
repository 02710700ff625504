"""Completes any static position into a superhedge that holds on every path of the domain, and not only on nodes.

Going backwards, it keeps a table V[t] on a fine lattice, and a delta, such that for all real memories and prices

    V[t](m, x) + delta[t](m, x) * (y - x) + u[t](y) >= cash(m, x, y) + V[t + 1](memory(m, x, y), y),

where V is multilinear between nodes. Affine arithmetic bounds the right side on each cell by a multilinear function,
and a concave envelope of that gives the left. Added up along a path, these say that V[0] + u + the deltas' gains
pay at least the payoff. The arithmetic is double precision with a margin, not directed rounding.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from motbounds.arrays import Bools, Floats
from motbounds.payoffs.automaton import BEFORE, PRICE, Branch, Program, as_increment, reads
from motbounds.payoffs.enclosure import Enclosure, trace_boxes
from motbounds.payoffs.program import TIE
from motbounds.solution.legs.deltas import DeltaTable
from motbounds.solvers.lattice import cells
from motbounds.solvers.lattice.axes import Axes
from motbounds.solvers.lattice.grids import Grid, variables_on
from motbounds.solvers.lattice.smoothed import FORFEIT

_NO_TARGET = -1e300
_CHUNK = 150_000  # Cells enclosed at a time, so that the arrays stay in cache.
_EDGE = 1e-13
_MARGIN = 1e-9  # In the payoff's sizes, for whoever adds the hedge up in another order.

Boxes = list[tuple[Floats, Floats]]


@dataclass(frozen=True)
class Superhedge:
    """Pays `cash` + `first_delta` * (x[0] - forward), the static positions, and the gains of `tables[t][state]`.

    In place of its cash, first delta and first static position it may hold `first`, on the first date's prices.
    """

    cash: float
    first_delta: float
    tables: list[list[DeltaTable]]
    first: Floats


def superhedge(
    axes: Axes, grid: Grid, statics: list[Floats], held: Floats, is_late: Callable[[], bool]
) -> Superhedge | None:
    """For the payoffs in the quantities `held`. `statics` are on the grid's prices. None if time runs out."""
    values: list[Floats] = [np.zeros((1, 1, len(grid.prices[-1])))]
    tables: list[list[DeltaTable]] = []
    for date in range(len(axes.dates) - 1, 0, -1):
        if is_late():
            return None
        found = [
            _envelope(axes, grid, date, state, _gains(axes, grid, date, state, held, values) - statics[date])
            for state in range(len(grid.memory[date]))
        ]
        values = [own for own, _ in found]
        tables.insert(0, [table for _, table in found])
    first = _gains(axes, grid, 0, 0, held, values) + _MARGIN * axes.size
    value, table = _envelope(axes, grid, 0, 0, first - statics[0])
    cash = float(value.item())
    if not np.isfinite(cash):
        raise axes.problem.fault_somewhere("path")
    return Superhedge(cash, float(table.deltas[0]), tables, first.ravel())


def _extents(axes: Axes, grid: Grid, date: int, state: int) -> np.ndarray:
    """For each variable, 1 if it can lie between its nodes."""
    registers = [
        not (register.is_exact or register.is_stepped) and len(register.nodes) > 1
        for register in grid.memory[date][state]
    ]
    prices = [at >= 0 and axes.dates[at].atoms is None and len(grid.prices[at]) > 1 for at in (date - 1, date)]
    return np.array(registers + prices, np.int64)


def _gains(axes: Axes, grid: Grid, date: int, state: int, held: Floats, values: list[Floats]) -> Floats:
    """On the nodes of [register, register, price before, price]: a multilinear bound on the cash and the next value."""
    branches, constraints = axes.automaton.dates[date][state], axes.problem.constraints
    registers, extents = grid.memory[date][state], _extents(axes, grid, date, state)
    variables, is_limited = variables_on(axes, grid.prices, date, registers), bool(date and constraints.has_assumptions)
    if not is_limited and not any(BEFORE in reads(program) for branch in branches for program in branch.programs):
        variables[BEFORE], extents[BEFORE] = np.ones((1, 1, 1, 1)), 0
    boxes, ends = [], []
    for at, (own, extent) in enumerate(zip(variables, extents, strict=True)):
        first, is_stepped = np.arange(own.size - extent), at < BEFORE and registers[at].is_stepped
        boxes.append((own.take(first, at), own.take(first + extent + is_stepped, at, mode="clip")))
        ends.append(((boxes[-1][0] == own.min()) | (boxes[-1][1] == own.max())) & bool(extent))
    is_allowed = np.ones((1, 1, 1, 1), bool)
    if date and constraints.moves:
        (x_low, x_high), (y_low, y_high) = boxes[BEFORE], boxes[PRICE]
        least, most = ((1 + move) * axes.dates[date].growth / axes.dates[date - 1].growth for move in constraints.moves)
        is_allowed = (y_high >= (least - 10 * TIE) * x_low) & (y_low <= (most + 10 * TIE) * x_high)

    gains = np.full([own.size for own in variables], _NO_TARGET)
    for branch in branches:
        ahead = grid.memory[date + 1][branch.target]
        updates = [as_increment(update) for update in branch.updates]
        for at, (_, added) in enumerate(updates):
            if ahead[at].is_stepped or (added >= 0 and registers[added].is_stepped):
                updates[at] = branch.updates[at], -1
        programs = [*(test for test, _ in branch.tests), *branch.cash, *(rest for rest, _ in updates)]
        rows = max(_CHUNK * len(gains) // gains.size, 1) if any(0 in reads(own) for own in programs) else len(gains)
        for start in range(0, len(gains) - extents[0], rows):
            part, nodes = slice(start, start + rows), slice(start, start + rows + extents[0])
            chunk = [(boxes[0][0][part], boxes[0][1][part]), *boxes[1:]]
            if not (is_possible := _possible(branch, chunk) & is_allowed).any():
                continue
            packed = [np.zeros((1, 1, 1, 1, 8))] * 2
            for at, (rest, _) in enumerate(updates):
                if ahead[at].is_stepped:
                    packed[at] = _rounded(rest, chunk, ahead[at].nodes, [ends[0][part], *ends[1:]])
                else:
                    packed[at] = _packed([(1.0, rest)], chunk, extents, is_possible)
            cash = _packed(list(zip(held, branch.cash, strict=True)), chunk, extents, is_possible)
            if not all(np.isfinite(table[..., : cells.LOW]).all() for table in (cash, *packed)):
                raise axes.problem.fault_somewhere(f"s{date + 1}")
            cells.raise_corners(
                *(gains[nodes], extents, is_possible, cash, tuple(packed)),
                np.array([*(register for _, register in updates), -1, -1]),
                *((registers[0].nodes[nodes], registers[1].nodes), values[branch.target]),
                *((ahead[0].nodes, ahead[1].nodes), np.zeros((2, 8)), np.zeros(4, np.int64)),
            )
    return gains


def _rounded(update: Program, boxes: Boxes, nodes: Floats, ends: list[Bools]) -> Floats:
    """An enclosure of the node at or below a running maximum or minimum.

    A value on a box's very edge is left to the next box, which has it too, unless the box is at one of the `ends`.
    """
    last = update[-1]
    parts = [trace_boxes(update[: at + 1], boxes)[-1] for at in last.args or [0]]
    pick = np.maximum if last.op == "max" else np.minimum
    low, high = pick(parts[0].low, parts[-1].low), pick(parts[0].high, parts[-1].high)
    edge = _EDGE * np.abs(nodes).max()
    is_whole = high - low < 4 * edge
    for at in reads(update):
        is_whole = is_whole | ends[at]
    inset = np.where(is_whole, -edge, edge)
    low, high = (
        nodes[np.clip(np.searchsorted(nodes, own, "right") - 1, 0, len(nodes) - 2)]
        for own in (low + inset, high - inset)
    )
    table = np.zeros((*low.shape, 8))
    table[..., cells.CENTRE :] = np.stack([(low + high) / 2, (high - low) / 2, low, high], axis=-1)
    return table


def _possible(branch: Branch, boxes: Boxes) -> Bools:
    is_possible = np.ones((1, 1, 1, 1), bool)
    for test, outcome in branch.tests:
        found = trace_boxes(test, boxes)[-1]
        is_possible = is_possible & (found.high > 0 if outcome else found.low < 1)
    return is_possible


def _packed(terms: list[tuple[float, Program]], boxes: Boxes, extents: np.ndarray, is_possible: Bools) -> Floats:
    """An enclosure of a weighted sum of programs. Its ends are those of the last, and are read only if it is alone."""
    fields: list[Floats] = [np.zeros((1, 1, 1, 1))] * 8
    for weight, program in terms:
        if weight:
            found: Enclosure = trace_boxes(program, boxes)[-1]
            own = [*(weight * found.slope(at) for at in range(4)), weight * found.centre, abs(weight) * found.error]
            fields = [*(total + part for total, part in zip(fields, own, strict=False)), found.low, found.high]
    for at in np.flatnonzero(extents == 0):  # No table follows a slope across a stepped register's cell.
        fields[cells.ERROR], fields[at] = fields[cells.ERROR] + np.abs(fields[at]), np.zeros((1, 1, 1, 1))
    table = np.stack(np.broadcast_arrays(*fields), axis=-1)
    # A branch may be undefined where it cannot be taken.
    return table if np.isfinite(table).all() else np.where(is_possible[..., None], table, 0.0)


def _envelope(axes: Axes, grid: Grid, date: int, state: int, gains: Floats) -> tuple[Floats, DeltaTable]:
    x, y = grid.prices[date - 1] if date else np.array([axes.forward]), grid.prices[date]
    extents, forfeit = _extents(axes, grid, date, state)[BEFORE:], FORFEIT * axes.size
    lines, variance = gains.reshape(-1, *gains.shape[BEFORE:]), axes.problem.constraints.step_variance
    gammas, is_linear = None, False
    if date and variance:
        values, deltas, gammas = cells.with_variance(lines, y, x, extents, np.array(variance[date - 1]), forfeit)
    elif lines.shape[1] == len(x) and (len(x) > 1 or axes.problem.constraints.moves):
        (values, deltas), is_linear = cells.by_node(lines, y, x, extents[0], forfeit), bool(extents[0])
    else:
        values, deltas = cells.by_cell(lines[:, 0], y, x, extents[0], forfeit, grid.slack)
    first, second = (register.nodes for register in grid.memory[date][state])
    is_constant = [*(register.is_stepped for register in grid.memory[date][state]), not is_linear]
    edges = x if extents[0] else np.r_[x[0] - axes.spread, (x[:-1] + x[1:]) / 2, x[-1] + axes.spread]
    return values.reshape(len(first), len(second), -1), DeltaTable.of(first, second, edges, is_constant, deltas, gammas)
