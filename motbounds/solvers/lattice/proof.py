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

from motbounds.arrays import Floats
from motbounds.payoffs.automaton import BEFORE
from motbounds.solution.legs.deltas import DeltaTable
from motbounds.solvers.lattice import cells
from motbounds.solvers.lattice.axes import Axes
from motbounds.solvers.lattice.gains import StepCells
from motbounds.solvers.lattice.grids import Grid
from motbounds.solvers.lattice.smoothed import FORFEIT
from motbounds.solvers.lattice.threads import joined, shared_out

MARGIN = 1e-9  # In the payoff's sizes, for whoever adds the hedge up in another order.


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
            _envelope(axes, grid, date, state, StepCells(axes, grid, date, state, held, values), statics[date])
            for state in range(len(grid.memory[date]))
        ]
        values = [own for own, _ in found]
        tables.insert(0, [table for _, table in found])
    step = StepCells(axes, grid, 0, 0, held, values)
    first = step.gains(slice(0, 1)) + MARGIN * axes.size
    value, table = _envelope(axes, grid, 0, 0, step, statics[0] - MARGIN * axes.size)
    cash = float(value.item())
    if not np.isfinite(cash):
        raise axes.problem.fault_somewhere("path")
    return Superhedge(cash, float(table.deltas[0]), tables, first.ravel())


def _envelope(
    axes: Axes, grid: Grid, date: int, state: int, step: StepCells, static: Floats
) -> tuple[Floats, DeltaTable]:
    x, y = grid.prices[date - 1] if date else np.array([axes.forward]), grid.prices[date]
    extents, forfeit, constraints = step.extents[BEFORE:], FORFEIT * axes.size, axes.problem.constraints
    band = constraints.step_variance[date - 1] if date and constraints.step_variance else None
    is_by_node = not band and step.shape[BEFORE] == len(x) and bool(len(x) > 1 or constraints.moves)

    def on_run(run: slice) -> tuple[np.ndarray, ...]:
        lines = step.gains(run).reshape(-1, *step.shape[BEFORE:])
        lines -= static
        if band:
            return cells.with_variance(lines, y, x, extents, np.array(band), forfeit)
        if is_by_node:
            return cells.by_node(lines, y, x, extents[0], forfeit, step.longest_split)
        return cells.by_cell(lines[:, 0], y, x, extents[0], forfeit, grid.slack)

    values, deltas, *gammas = joined(shared_out(on_run, step.runs))
    first, second = (register.nodes for register in grid.memory[date][state])
    is_constant = [*(register.is_stepped for register in grid.memory[date][state]), not (is_by_node and extents[0])]
    edges = x if extents[0] else np.r_[x[0] - axes.spread, (x[:-1] + x[1:]) / 2, x[-1] + axes.spread]
    return values.reshape(len(first), len(second), -1), DeltaTable.of(
        first, second, edges, is_constant, deltas, gammas[0] if gammas else None
    )
