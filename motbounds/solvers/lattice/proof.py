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
    registers = [not register.is_exact and len(register.nodes) > 1 for register in grid.memory[date][state]]
    prices = [at >= 0 and axes.dates[at].atoms is None and len(grid.prices[at]) > 1 for at in (date - 1, date)]
    return np.array(registers + prices, np.int64)


def _gains(axes: Axes, grid: Grid, date: int, state: int, held: Floats, values: list[Floats]) -> Floats:
    branches, constraints = axes.automaton.dates[date][state], axes.problem.constraints
    variables, extents = (
        variables_on(axes, grid.prices, date, grid.memory[date][state]),
        _extents(axes, grid, date, state),
    )
    is_limited = bool(date and constraints.has_assumptions)
    if not is_limited and not any(BEFORE in reads(program) for branch in branches for program in branch.programs):
        variables[BEFORE], extents[BEFORE] = np.ones((1, 1, 1, 1)), 0
    boxes = [
        (own.take(range(own.size - extent), at), own.take(range(extent, own.size), at))
        for at, (own, extent) in enumerate(zip(variables, extents, strict=True))
    ]
    is_allowed = np.ones((1, 1, 1, 1), bool)
    if date and constraints.moves:
        (x_low, x_high), (y_low, y_high) = boxes[BEFORE], boxes[PRICE]
        least, most = ((1 + move) * axes.dates[date].growth / axes.dates[date - 1].growth for move in constraints.moves)
        is_allowed = (y_high >= (least - 10 * TIE) * x_low) & (y_low <= (most + 10 * TIE) * x_high)
    gains = np.full([own.size for own in variables], _NO_TARGET)
    for branch in branches:
        updates = [as_increment(update) for update in branch.updates]
        programs = [*(test for test, _ in branch.tests), *branch.cash, *(rest for rest, _ in updates)]
        rows = max(_CHUNK * len(gains) // gains.size, 1) if any(0 in reads(own) for own in programs) else len(gains)
        for start in range(0, len(gains) - extents[0], rows):
            nodes, part = (
                slice(start, start + rows + extents[0]),
                [(low[start : start + rows], high[start : start + rows]) for low, high in boxes[:1]],
            )
            own = part + boxes[1:]
            if not (is_possible := _possible(branch, own) & is_allowed).any():
                continue
            packed = [_packed([(1.0, rest)], own, is_possible) for rest, _ in updates] + [np.zeros((1, 1, 1, 1, 8))] * 2
            cash = _packed(list(zip(held, branch.cash, strict=True)), own, is_possible)
            if not all(np.isfinite(table[..., : cells.LOW]).all() for table in (cash, *packed)):
                raise axes.problem.fault_somewhere(f"s{date + 1}")
            added = np.array([*(register for _, register in updates), -1, -1])
            ahead = tuple(register.nodes for register in grid.memory[date + 1][branch.target])
            registers = variables[0].ravel()[nodes], variables[1].ravel()
            cells.raise_corners(
                gains[nodes],
                extents,
                is_possible,
                cash,
                tuple(packed[:2]),
                added,
                registers,
                values[branch.target],
                ahead,
                np.zeros((2, 8)),
                np.zeros(4, np.int64),
            )
    return gains


def _possible(branch: Branch, boxes: Boxes) -> Bools:
    is_possible = np.ones((1, 1, 1, 1), bool)
    for test, outcome in branch.tests:
        found = trace_boxes(test, boxes)[-1]
        is_possible = is_possible & (found.high > 0 if outcome else found.low < 1)
    return is_possible


def _packed(terms: list[tuple[float, Program]], boxes: Boxes, is_possible: Bools) -> Floats:
    """An enclosure of a weighted sum of programs. Its ends are those of the last, and are read only if it is alone."""
    fields: list[Floats] = [np.zeros((1, 1, 1, 1))] * 8
    for weight, program in terms:
        if weight:
            found: Enclosure = trace_boxes(program, boxes)[-1]
            own = [*(weight * found.slope(at) for at in range(4)), weight * found.centre, abs(weight) * found.error]
            fields = [*(total + part for total, part in zip(fields, own, strict=False)), found.low, found.high]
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
        values, deltas = cells.by_cell(lines[:, 0], y, x, extents[0], forfeit)
    first, second = (register.nodes for register in grid.memory[date][state])
    edges = x if extents[0] else np.append(x[:1], np.append((x[:-1] + x[1:]) / 2, x[-1:]))
    return values.reshape(len(first), len(second), -1), DeltaTable.of(first, second, edges, is_linear, deltas, gammas)
