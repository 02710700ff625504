"""One step of the proof: a bound, on every cell of the lattice, on the step's cash plus the next date's value."""

from typing import NamedTuple

import numpy as np

from motbounds.arrays import Bools, Floats
from motbounds.payoffs import Payoff
from motbounds.payoffs.automaton import BEFORE, PRICE, Branch, Program, as_function_of_sum, as_increment, reads
from motbounds.payoffs.breaks import fixed_breaks
from motbounds.payoffs.enclosure import Enclosure, trace_boxes, trace_variables, variables_in
from motbounds.payoffs.program import TIE
from motbounds.solvers.lattice import corners
from motbounds.solvers.lattice.axes import Axes
from motbounds.solvers.lattice.grids import Grid
from motbounds.solvers.lattice.registers import UNUSED, Register, variables_on
from motbounds.solvers.lattice.threads import parts_of

_NO_TARGET = -1e300
_CHUNK = 150_000  # Cells enclosed at a time, so that the arrays stay in cache.
_CLOSING = 4  # A table of the last payment has so many times a register's nodes.
_SLENDER = 2.0  # A cell whose later price is more than so many times as long costs more to split than it gains.
_MOST_GAINS, _SHORTEST_RUN = 6_000_000, 8  # In a run, and its nodes. Each run does one cell of its neighbour's too.
_EDGE = 1e-13
_CELL_WORK = 8  # A cell costs as much as so many entries of the optimiser's loops.

Boxes = list[tuple[Floats, Floats]]


class _Move(NamedTuple):
    """A branch, with each update as an increment and the register that it is added to, and the table that it reads."""

    branch: Branch
    held: Floats
    updates: list[tuple[Program, int]]
    ahead: tuple[Register, Register]
    values: Floats

    @property
    def reads_first(self) -> bool:
        """Whether its enclosures differ from one cell of the first register to the next."""
        cash = [own for own, weight in zip(self.branch.cash, self.held, strict=True) if weight]
        return any(0 in reads(own) for own in (*cash, *(program for program, _ in (*self.branch.tests, *self.updates))))


class _Enclosed(NamedTuple):
    """Where a move is possible, where its tables repeat, and those tables: the cash's and both updates'."""

    is_possible: Bools
    repeats: Bools
    tables: tuple[Floats, ...]


class StepCells:
    """The cells of [register, register, price before, price] for one state at one date.

    `extents` is 1 for each variable that can lie between its nodes. Where a move depends on both prices, their cell is
    split along its diagonal, which halves the range of the return, and follows a cap that runs along it.
    `longest_split` is the length of the longest price cell that was split, for each cell of the price before.
    """

    def __init__(self, axes: Axes, grid: Grid, date: int, state: int, held: Floats, values: list[Floats]) -> None:
        """For the payoffs in the quantities `held`, with the next date's `values` by state."""
        self._axes, self._date, self._ahead = axes, date, grid.memory[date + 1]
        self._branches, self._registers = axes.automaton.dates[date][state], grid.memory[date][state]
        is_limited = bool(date and axes.problem.constraints.has_assumptions)
        spans = [not (own.is_exact or own.is_stepped) and len(own.nodes) > 1 for own in self._registers]
        spans += [at >= 0 and axes.dates[at].atoms is None and len(grid.prices[at]) > 1 for at in (date - 1, date)]
        self.extents, self._extents = np.array(spans, np.int64), np.array(spans, np.int64)
        variables = variables_on(axes, grid.prices, date, self._registers)
        if not is_limited and not any(BEFORE in reads(own) for branch in self._branches for own in branch.programs):
            variables[BEFORE], self._extents[BEFORE] = np.ones((1, 1, 1, 1)), 0
        self.shape, self._boxes, self._ends = [own.size for own in variables], [], []
        for at, (own, extent) in enumerate(zip(variables, self._extents, strict=True)):
            first, is_stepped = np.arange(own.size - extent), at < BEFORE and self._registers[at].is_stepped
            low, high = own.take(first, at), own.take(first + extent + is_stepped, at, mode="clip")
            self._boxes.append((low, high))
            self._ends.append(((low == own.min()) | (high == own.max())) & bool(extent))
        self._lengths = np.diff(grid.prices[date - 1]), np.diff(grid.prices[date])
        self.longest_split = np.zeros(len(self._lengths[0]))
        self._can_split = self._extents[BEFORE:].all() and not is_limited
        moves = [self._move(branch, held, values[branch.target]) for branch in self._branches]
        self._moves = [(move, None if move.reads_first else self._parts(move)) for move in moves]

    @property
    def runs(self) -> list[slice]:
        """Of the first register's nodes, each few enough for its gains to be held at once."""
        lines, size = self.shape[0], int(np.prod(self.shape))
        return parts_of(lines, _CELL_WORK * size, min(size // _MOST_GAINS, lines // _SHORTEST_RUN))

    def _allowed(self) -> Bools:
        """Where the step can meet an assumption on moves."""
        dates, moves = self._axes.dates, self._axes.problem.constraints.moves
        if not self._date or not moves:
            return np.ones((1, 1, 1, 1), bool)
        (x_low, x_high), (y_low, y_high) = self._boxes[BEFORE:]
        least, most = ((1 + move) * dates[self._date].growth / dates[self._date - 1].growth for move in moves)
        return (y_high >= (least - 10 * TIE) * x_low) & (y_low <= (most + 10 * TIE) * x_high)

    def gains(self, run: slice) -> Floats:
        """On one run's nodes: a bound on the cash plus the next date's value."""
        extent = self._extents[0]
        first, last = max(run.start - extent, 0), min(run.stop, self.shape[0] - extent)
        gains = np.full([last + extent - first, *self.shape[1:]], _NO_TARGET)
        for move, parts in self._moves:
            size = last - first if parts else max(_CHUNK * len(gains) // gains.size, 1)
            for start in range(first, last, size):
                lines = slice(start, min(start + size, last))
                own = parts or {corners.WHOLE: self._enclosed(move, lines, corners.WHOLE, self._allowed())}
                self._raise(gains[start - first : lines.stop + extent - first], move, own, lines)
        return gains[run.start - first : run.stop - first]

    def _move(self, branch: Branch, held: Floats, values: Floats) -> _Move:
        updates, ahead = [as_increment(update) for update in branch.updates], self._ahead[branch.target]
        for at, (_, added) in enumerate(updates):
            if ahead[at].is_stepped or (added >= 0 and self._registers[added].is_stepped):
                updates[at] = branch.updates[at], -1
        closing = as_function_of_sum(branch.cash[0]) if self._can_split and not updates else None
        if closing is None or not self._extents[as_increment(closing[0])[1]]:
            return _Move(branch, held, updates, ahead, values)
        # Enclosing the last payment on every cell would take longer than all the dates before. A table of it does not.
        whole = trace_boxes(closing[0], [(np.asarray(low.min()), np.asarray(high.max())) for low, high in self._boxes])
        nodes = np.linspace(whole[-1].low, whole[-1].high, _CLOSING * max(self.shape[:BEFORE]))
        nodes = np.unique(np.concatenate([nodes, *fixed_breaks(Payoff(closing[1]), 0, nodes)]))
        found = trace_boxes(closing[1], [(nodes[:-1], nodes[1:])])[-1]
        level, slope = held[0] * found.centre + abs(held[0]) * found.error, held[0] * found.slope(0)
        table = np.maximum(np.append(level - slope, -np.inf), np.append(-np.inf, level + slope))
        if len(nodes) < 2 or not np.isfinite(table).all():
            return _Move(branch, held, updates, ahead, values)
        ahead, values = (Register(nodes, False), UNUSED), values + table[:, None, None]
        return _Move(branch, np.append(0.0, held[1:]), [as_increment(closing[0])], ahead, values)

    def _parts(self, move: _Move) -> dict[int, _Enclosed]:
        whole = self._enclosed(move, slice(None), corners.WHOLE, self._allowed())
        if not self._can_split or any(own.shape[1] > 1 for own in (whole.is_possible, *whole.tables)):
            return {corners.WHOLE: whole}
        before, lengths = self._lengths
        is_split = sum(table[..., BEFORE] * table[..., PRICE] != 0 for table in whole.tables) > 0
        is_split = whole.is_possible & is_split & (lengths <= _SLENDER * before[:, None])
        self.longest_split = np.maximum(self.longest_split, (is_split * lengths).max(axis=(0, 1, 3)))
        parts = {part: self._enclosed(move, slice(None), part, is_split) for part in (corners.ABOVE, corners.BELOW)}
        return parts | {corners.WHOLE: whole._replace(is_possible=whole.is_possible & ~is_split)}

    def _enclosed(self, move: _Move, lines: slice, part: int, is_wanted: Bools) -> _Enclosed:
        boxes = [(self._boxes[0][0][lines], self._boxes[0][1][lines]), *self._boxes[1:]]
        is_possible = np.ascontiguousarray(_possible(move.branch, boxes) & is_wanted)
        tables = [np.zeros((1, 1, 1, 1, 8))] * 3
        if not is_possible.any():
            return _Enclosed(is_possible, is_possible, tuple(tables))
        terms = list(zip(move.held, move.branch.cash, strict=True))
        tables[0] = _packed(terms, boxes, self._extents, is_possible, part)
        for at, ((rest, _), ahead) in enumerate(zip(move.updates, move.ahead, strict=False), 1):
            if ahead.is_stepped:
                tables[at] = _rounded(rest, boxes, ahead.nodes, [self._ends[0][lines], *self._ends[1:]])
            else:
                tables[at] = _packed([(1.0, rest)], boxes, self._extents, is_possible, part)
        if not all(np.isfinite(table[..., : corners.LOW]).all() for table in tables):
            raise self._axes.problem.fault_somewhere(f"s{self._date + 1}")
        return _Enclosed(is_possible, _repeats(tables, part), tuple(tables))

    def _raise(self, gains: Floats, move: _Move, parts: dict[int, _Enclosed], lines: slice) -> None:
        nodes, count = slice(lines.start, lines.stop + self._extents[0]), self.shape[PRICE] - self._extents[PRICE]
        for part, enclosed in (own for own in parts.items() if own[1].is_possible.any()):
            spans = np.array([[0, count]])
            if part:
                is_used = enclosed.is_possible[0, 0]
                spans = np.stack([is_used.argmax(axis=1), count - is_used[:, ::-1].argmax(axis=1)], axis=1)
                spans *= is_used.any(axis=1)[:, None]
            corners.raise_corners(
                *(gains, self._extents, *enclosed, np.array([*(added for _, added in move.updates), -1, -1])),
                *((self._registers[0].nodes[nodes], self._registers[1].nodes), move.values),
                *((move.ahead[0].nodes, move.ahead[1].nodes), part, spans),
            )


def _repeats(tables: list[Floats], part: int) -> Bools:
    """Where every table is as it was on the earlier price's cell before, as beyond a cliquet's caps and floors."""
    repeats = np.full((1, 1, 1, 1), not part and all(len(table) == 1 for table in tables))
    for table in (own for own in tables if own.shape[BEFORE] > 1 and repeats.any()):
        repeats = repeats & (table == np.roll(table, 1, BEFORE)).all(axis=-1)
    return np.ascontiguousarray(repeats)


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
    table[..., corners.CENTRE :] = np.stack([(low + high) / 2, (high - low) / 2, low, high], axis=-1)
    return table


def _possible(branch: Branch, boxes: Boxes) -> Bools:
    is_possible = np.ones((1, 1, 1, 1), bool)
    for test, outcome in branch.tests:
        found = trace_boxes(test, boxes)[-1]
        is_possible = is_possible & (found.high > 0 if outcome else found.low < 1)
    return is_possible


def _packed(
    terms: list[tuple[float, Program]], boxes: Boxes, extents: np.ndarray, is_possible: Bools, part: int
) -> Floats:
    """An enclosure of a weighted sum of programs. Its ends are those of the last, and are read only if it is alone."""
    fields: list[Floats] = [np.zeros((1, 1, 1, 1))] * 8
    if part:  # Few cells are split, so only those are enclosed, as one list.
        before, after = np.nonzero(is_possible[0, 0])
        listed = (
            (boxes[at][0].ravel()[own], boxes[at][1].ravel()[own]) for at, own in ((BEFORE, before), (PRICE, after))
        )
        boxes = [*boxes[:BEFORE], *listed]
    variables = variables_in(boxes)
    if part:  # A triangle lies in a parallelogram, on which the price moves with the one before.
        price, half = variables[PRICE], variables[PRICE].slope(PRICE)
        variables[PRICE] = price._replace(
            centre=price.centre + part * half, slopes=(*price.slopes[:BEFORE], half, half)
        )
    for weight, program in terms:
        if weight:
            found: Enclosure = trace_variables(program, variables)[-1]
            own = [*(weight * found.slope(at) for at in range(4)), weight * found.centre, abs(weight) * found.error]
            fields = [*(total + part for total, part in zip(fields, own, strict=False)), found.low, found.high]
    if part:
        fields[BEFORE], fields[corners.CENTRE] = (
            fields[BEFORE] - fields[PRICE],
            fields[corners.CENTRE] - part * fields[PRICE],
        )
    for at in np.flatnonzero(extents == 0):  # No table follows a slope across a stepped register's cell.
        fields[corners.ERROR], fields[at] = fields[corners.ERROR] + np.abs(fields[at]), np.zeros((1, 1, 1, 1))
    table = np.stack(np.broadcast_arrays(*fields), axis=-1)
    if part and table.size > 8:
        spread = np.zeros((*is_possible.shape, 8))
        spread[0, 0, before, after] = table.reshape(-1, 8)
        return spread
    # A branch may be undefined where it cannot be taken.
    return table if np.isfinite(table).all() else np.where(is_possible[..., None], table, 0.0)
