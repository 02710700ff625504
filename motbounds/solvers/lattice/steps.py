"""A lattice's steps as arrays: from each row, a memory and a price, to each landing, the next price and memory."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from motbounds.arrays import Floats, Ints, cell_of
from motbounds.payoffs.automaton import evaluate
from motbounds.payoffs.finite import LARGEST
from motbounds.payoffs.program import TIE
from motbounds.solution.legs.chain import Link
from motbounds.solvers.lattice.axes import Axes
from motbounds.solvers.lattice.grids import Grid
from motbounds.solvers.lattice.registers import variables_on

# The share of the reference model that is spread evenly over the nodes. Where its weight is faint, smoothing leaves
# the hedge short by the softness times that weight's log.
_EVEN = 0.5


@dataclass(frozen=True)
class Step:
    """From the prices `x` to the targets `y`, which are the date's nodes `column`: each twice, if the holder chooses.

    Rows are [lines, len(x)]. Landings are [lines, len(y)], or [lines * len(x), len(y)] if `reads_before`. A landing
    pays `cash[payoff]`, and goes on from the next step's rows `rows[..., c]` with the shares `shares[..., c]`.
    From x[i], the targets `spans[i]` = (a, b, c, d) are down from a, level from b, and up from c until d.
    The reference model stays put, or draws a target by `log_weights`.
    """

    x: Floats
    y: Floats
    column: Ints
    spans: Ints
    log_weights: Floats
    reads_before: bool
    lines: int
    cash: Floats
    rows: NDArray[np.int32]
    shares: Floats
    variance: tuple[float, float]

    def spans_of(self, lines: slice) -> tuple[slice, slice]:
        """Those lines' rows, and their part of the landings' first axis."""
        rows = slice(lines.start * len(self.x), lines.stop * len(self.x))
        return rows, rows if self.reads_before else lines

    @property
    def usual(self) -> Floats:
        """About the mass on each target, and never next to none."""
        weights = np.exp(self.log_weights)
        return np.maximum(weights / weights.sum(), 1e-2 / len(weights))

    def link(self, starts: Ints, landed: np.ndarray, p: Floats, count: int) -> tuple[Link, Ints, Ints]:
        """A sparse model's step, with only the landings that it uses. It comes with their targets, and with those of
        the next step's `count` rows that they lead to."""
        size, corners = self.cash[0].size, self.rows.shape[-1]
        used, landings = _renumbered(landed, size)
        rows, shares = self.rows.reshape(size, corners)[used], self.shares.reshape(size, corners)[used]
        likeliest = np.take_along_axis(rows, shares.argmax(axis=1)[:, None], 1)
        ahead, places = _renumbered(np.where(shares > 0, rows, likeliest), count)
        targets = used % len(self.y)
        exercises = (targets % 2 == 1) & (len(self.y) > self.column[-1] + 1)
        cash = self.cash.reshape(-1, size)[:, used]
        return Link(starts, landings, p, self.y[targets], exercises, places, shares, cash), targets, ahead


def _renumbered(indices: np.ndarray, count: int) -> tuple[Ints, np.ndarray]:
    """The distinct indices below `count`, and the place of each among them."""
    is_used = np.zeros(count, bool)
    is_used[indices] = True
    return np.flatnonzero(is_used), (np.cumsum(is_used, dtype=np.int32) - 1)[indices]


def steps_of(axes: Axes, grid: Grid) -> list[Step]:
    """The first leads from today's forward, and no assumption binds it."""
    return [_step(axes, grid, date) for date in range(len(axes.dates))]


def _step(axes: Axes, grid: Grid, date: int) -> Step:
    automaton, nodes, constraints = axes.automaton, grid.prices[date], axes.problem.constraints
    x = grid.prices[date - 1] if date else np.array([axes.forward])
    copies, reads_before = 1 + automaton.has_choice(date), axes.reads_before[date]
    column = np.repeat(np.arange(len(nodes)), copies)
    exercises, corners = np.tile(np.arange(copies), len(nodes)) > 0, 2 ** max(automaton.registers[date + 1])
    offsets, blocks = np.append(0, np.cumsum(grid.lines(date + 1))), []
    for state, branches in zip(grid.memory[date], automaton.dates[date], strict=True):
        variables = variables_on(axes, grid.prices, date, state)
        variables[-1] = variables[-1][..., column]
        shape = (len(state[0].nodes), len(state[1].nodes), len(x) if reads_before else 1, len(column))
        cash = np.zeros((len(branches[0].cash), *shape))
        lines, shares = np.zeros((*shape, corners), np.int32), np.zeros((*shape, corners))
        for branch in branches:
            taken = np.broadcast_to(branch.holds(variables, exercises), shape)
            for table, program in zip(cash, branch.cash, strict=True):
                np.copyto(table, evaluate(program, variables), where=taken)
            ahead = [(np.zeros((), np.intp), np.ones(()))]
            for register, update in zip(grid.memory[date + 1][branch.target], branch.updates, strict=False):
                size = len(register.nodes)
                left, across = cell_of(register.nodes, evaluate(update, variables))
                across = np.where(np.abs(across - 0.5) > 0.5 - 1e-9, across.round(), across)
                ends = ((left, 1 - across), (np.minimum(left + 1, size - 1), across))
                ahead = [(line * size + at, share * own) for line, share in ahead for at, own in ends]
            for corner, (line, share) in enumerate(ahead):
                np.copyto(lines[..., corner], offsets[branch.target] + line, where=taken, casting="unsafe")
                np.copyto(shares[..., corner], share, where=taken)
        blocks.append(
            (cash.reshape(len(cash), -1, len(column)), *(a.reshape(-1, len(column), corners) for a in (lines, shares)))
        )
    cash, lines, shares = (
        np.concatenate(parts, axis=int(not at)) for at, parts in enumerate(zip(*blocks, strict=True))
    )
    if not np.all(np.abs(cash) <= LARGEST) or not np.isfinite(shares).all():
        raise axes.problem.fault_somewhere(f"s{date + 1}")
    if corners > 1 and np.all(shares.max(axis=-1) == 1):
        lines, shares = np.take_along_axis(lines, shares.argmax(axis=-1)[..., None], -1), np.ones((*lines.shape[:2], 1))

    y, rounding = nodes[column], 1e-13 * (np.abs(x) + axes.spread)
    low, high = (x * (1 + move) for move in constraints.moves) if date and constraints.moves else (-np.inf, np.inf)
    limits = [low - TIE * np.abs(x), x - rounding, x + rounding, high + TIE * np.abs(x)]
    spans = np.stack([np.searchsorted(y, limit, "left" if at < 2 else "right") for at, limit in enumerate(limits)], 1)
    spans[:, 1:3] = np.clip(spans[:, 1:3], spans[:, :1], spans[:, 3:])
    variances = np.append(0.0, axes.variances)
    moving = np.clip(2 * (1 - variances[date] / (variances[date + 1] or 1.0)), 1e-3, 1.0)
    weights = moving * (axes.dates[date].law.weights(nodes) + _EVEN / len(nodes))[column]
    band = constraints.step_variance[date - 1] if date and constraints.step_variance else (0.0, np.inf)
    rows = lines * np.int32(len(nodes)) + column.astype(np.int32)[:, None]
    return Step(x, y, column, spans, np.log(weights), reads_before, sum(grid.lines(date)), cash, rows, shares, band)
