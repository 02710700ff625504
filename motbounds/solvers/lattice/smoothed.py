"""One side's dual on one lattice: the cheapest superhedge's cost, as a smooth function of its static position.

    W[t](m, x) = the concave envelope at x of  y -> cash(m, x, y) - u[t](y) + W[t + 1](memory(m, x, y), y)

W[0] at the forward, plus the cost of u, is the cost of a superhedge whatever u is. Adding the softness times a
model's entropy smooths the envelope. The model that attains it is an exact martingale, and the gradient is what it
misses of the market.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from motbounds.arrays import Bools, Floats, Ints
from motbounds.solution.legs.chain import Chain, Link
from motbounds.solvers.lattice import cells, gibbs, tangents
from motbounds.solvers.lattice.axes import Axes
from motbounds.solvers.lattice.grids import Grid
from motbounds.solvers.lattice.instruments import Instruments
from motbounds.solvers.lattice.steps import steps_of
from motbounds.solvers.lattice.threads import by_lines, shared_out

FORFEIT = 1e3  # In the payoff's sizes: what a state loses if no step from it meets the assumptions.
_SHARPER = 300.0  # At so many times less softness, what is left of its bias is a few hundredths of the gap.
_FEW_LINES, _IDLE = 8, 2e-7  # With more lines, rows with less mass are not worked out in full.
_LIGHT = 3000  # Moves a date. With fewer, the Hessian's threads would only wait for the interpreter.
_BLOCK = 32  # Columns of the Hessian at a time: four cache lines for each landing.


@dataclass(frozen=True)
class Moves:
    """A step of the sparse model, with what the Hessian needs of it. `mass` is that of its rows, before pruning."""

    link: Link
    mass: Floats
    regressors: Floats
    nodes: Ints


@dataclass(frozen=True)
class Model:
    """`prices` are its means of each instrument's payoff, and `value` that of the signed payoff."""

    moves: list[Moves]
    prices: Floats
    value: float

    @property
    def chain(self) -> Chain:
        return Chain([each.link for each in self.moves])


class SmoothedDual:
    def __init__(self, axes: Axes, grid: Grid, sign: float) -> None:
        self.axes, self.grid, self.sign = axes, grid, sign
        self.instruments, self._steps = Instruments(axes, grid), steps_of(axes, grid)
        self._bases = [self.instruments.basis(date, prices) for date, prices in enumerate(grid.prices)]
        self._multipliers = [np.zeros((step.lines * len(step.x), 2)) for step in self._steps]
        self._scores: list[Floats] = []
        self._softness, self._offsets = 0.0, [np.zeros(len(own)) for own in self._multipliers]
        self._can_skip = [
            step.lines > _FEW_LINES
            and not (step.reads_before or axes.automaton.has_choice(date) or axes.problem.constraints.has_assumptions)
            for date, step in enumerate(self._steps)
        ]
        self.refresh()

    @property
    def skips_rows(self) -> bool:
        return any(self._can_skip)

    def start_value(self, position: Floats, softness: float) -> float:
        """W[0] at the forward. `model` then describes this position."""
        held = np.append(self.sign, -position[self.instruments.information])
        ahead, self._scores, self._softness = np.zeros(len(self.grid.prices[-1])), [], softness
        for date, step in reversed(list(enumerate(self._steps))):
            static = (self._bases[date] @ position[self.instruments.dates[date]])[step.column]
            gains = np.tensordot(held, step.cash, 1) if len(held) > 1 else self.sign * step.cash[0]
            by_target = step.log_weights - static / softness
            job = partial(self._backward, date, gains, ahead, by_target)
            score, ahead = by_lines(job, step.lines, step.lines * len(step.x) * len(step.y))
            self._scores.insert(0, score)
        return float(ahead[0])

    def _backward(
        self, date: int, gains: Floats, ahead: Floats, by_target: Floats, lines: slice
    ) -> tuple[Floats, Floats]:
        """The scores and the rows' values on some of a step's lines.

        Most rows of a lattice with registers carry no mass. Those follow the plain concave envelope, which costs
        next to nothing, at the distance from it that they had when last worked out.
        """
        step, softness, forfeit = self._steps[date], self._softness, FORFEIT * self.axes.size
        rows, own = step.spans_of(lines)
        multipliers, offsets = self._multipliers[date][rows], self._offsets[date][rows]
        is_wanted = self._is_wanted[date][rows]
        score = gibbs.scores(gains[own], step.rows[own], step.shares[own], ahead, by_target, softness)
        values = gibbs.envelopes(
            *(score, step.x, step.y, step.spans, step.log_weights, np.array(step.variance)),
            *(softness, forfeit, multipliers, is_wanted),
        )
        if not self._can_skip[date]:
            return score, values
        plain, deltas = cells.by_cell(softness * (score - step.log_weights), step.y, step.x, 0, forfeit, 0.0)
        offsets[is_wanted] = (values[is_wanted] - plain.ravel()[is_wanted]) / softness
        np.copyto(multipliers[:, 0], deltas.ravel(), where=~is_wanted)
        return score, plain.ravel() + softness * offsets

    def _forward(self, date: int, mass: Floats, is_reached: Bools, least: Floats, lines: slice) -> list[np.ndarray]:
        """On some of a step's lines: the flow, and the sparse model's count of moves a row, landings and weights."""
        step = self._steps[date]
        rows, own = step.spans_of(lines)
        flow, starts, landed, p = gibbs.transitions(
            *(self._scores[date][own], step.x, step.y, step.spans, step.log_weights, self._multipliers[date][rows]),
            *(self._softness, mass[rows], is_reached[rows], least),
        )
        return [flow, np.diff(starts), landed + np.int32(own.start * len(step.y)), p]

    def refresh(self) -> None:
        """Has every row worked out in full until the next `model`."""
        self._is_wanted = [np.ones(len(own), bool) for own in self._multipliers]
        self._is_fresh = True

    def true_cost(self, position: Floats, softness: float) -> float:
        """With next to no smoothing: the cost of a superhedge on the lattice's own paths."""
        guesses, were_wanted = [own.copy() for own in self._multipliers], self._is_wanted
        self._is_wanted = [np.full(len(own), not skips) for own, skips in zip(guesses, self._can_skip, strict=True)]
        cost = self.instruments.cost(position) + self.start_value(position, softness / _SHARPER)
        self._multipliers, self._is_wanted = guesses, were_wanted
        return cost

    def least_value(self) -> float:
        """No model's value is below this."""
        return sum(float((self.sign * step.cash[0]).min()) for step in self._steps) - self.axes.size

    def model(self, pruning: float) -> Model:
        """Its `moves` leave out those with less than `pruning` of their target's usual mass. Its prices do not."""
        mass, is_reached, moves = np.ones(1), np.ones(1, bool), []
        prices, paid = np.zeros(self.instruments.count), np.zeros(len(self._steps[0].cash))
        for date, (step, multipliers) in enumerate(zip(self._steps, self._multipliers, strict=True)):
            if self._can_skip[date]:
                self._is_wanted[date] = (mass > _IDLE) | (self._is_wanted[date] & (not self._is_fresh))
            job = partial(self._forward, date, mass, is_reached, pruning * step.usual / self.axes.leverage(step.y))
            flow, counts, landed, p = by_lines(job, step.lines, len(mass) * len(step.y))
            starts = np.append(0, np.cumsum(counts))
            prices[self.instruments.dates[date]] = flow.sum(axis=0) @ self._bases[date][step.column]
            paid += step.cash.reshape(len(paid), -1) @ flow.ravel()
            rows, shares = step.rows.reshape(flow.size, -1), step.shares.reshape(flow.size, -1)
            count = sum(self.grid.lines(date + 1)) * len(self.grid.prices[date])

            link, targets, ahead = step.link(starts, landed, p, count)
            reached = np.flatnonzero(is_reached)
            x, is_bent = step.x[reached % len(step.x)], multipliers[reached, 1] != 0
            basis = tangents.regressors(starts, link.landings, p, x, link.prices, is_bent)
            moves.append(Moves(link, mass[reached], basis, step.column[targets]))
            mass, is_reached = gibbs.pushed(flow.ravel(), rows, shares, count), np.zeros(count, bool)
            is_reached[ahead] = True
        prices[self.instruments.information], self._is_fresh = paid[1:], False
        return Model(moves, prices, self.sign * float(paid[0]))

    def hessian(self, model: Model, is_late: Callable[[], bool]) -> Floats:
        """Of `start_value`. Each date's columns are followed back to today, and forward again to that date."""
        instruments, last = self.instruments, len(self._steps) - 1
        found = np.zeros((instruments.count, instruments.count))

        def fill(blocks: list[tuple[int, int]]) -> None:
            for date, start in (block for block in blocks if not is_late()):
                span, basis = instruments.dates[date], self._bases[date][:, start : start + _BLOCK]
                direct = {date: (np.ascontiguousarray(basis), model.moves[date].nodes)}
                columns = slice(span.start + start, span.start + start + basis.shape[1])
                found[: span.stop, columns] = self._columns(model, date, direct)[: span.stop]

        blocks = [(date, start) for date, own in enumerate(instruments.knots) for start in range(0, len(own), _BLOCK)]
        is_heavy = sum(len(own.link.p) for own in model.moves) > _LIGHT * len(model.moves)
        shared_out(fill, [[block] for block in blocks[::-1]] if is_heavy else [blocks])
        if len(model.moves[0].link.cash) > 1:
            direct = {t: (own.link.cash[1:].T.copy(), np.arange(len(own.nodes))) for t, own in enumerate(model.moves)}
            found[:, instruments.information] = self._columns(model, last, direct)
        found = np.triu(found) / self._softness
        found.flat[:: len(found) + 1] /= 2
        return found + found.T

    def _columns(self, model: Model, last: int, direct: dict[int, tuple[Floats, Ints]]) -> Floats:
        width = direct[last][0].shape[1]
        values = nothing = np.zeros((0, width))
        passes = []
        for date in range(last, -1, -1):
            link = model.moves[date].link
            own = direct.get(date, (nothing, model.moves[date].nodes))
            ahead, gains, values = values, np.zeros((len(link.prices), width)), np.zeros((len(link.starts) - 1, width))
            tangents.backward(link.starts, link.landings, link.p, link.rows, link.shares, ahead, *own, gains, values)
            passes.append((gains, values))
        moved, columns, work = np.zeros((1, width)), np.zeros((self.instruments.count, width)), np.zeros((3, width))
        for date, moves in enumerate(model.moves[: last + 1]):
            link, basis = moves.link, self._bases[date]
            flow, by_node = np.zeros((len(link.prices), width)), np.zeros((len(basis), width))
            tangents.forward(
                link.starts, link.landings, link.p, moves.regressors, moves.mass, *passes.pop(), moved, flow, work
            )
            if basis.size:
                tangents.gathered(flow, moves.nodes[:, None].astype(np.int32), np.ones((len(flow), 1)), by_node)
                columns[self.instruments.dates[date]] = basis.T @ by_node
            if len(direct) > last:
                columns[self.instruments.information] += link.cash[1:] @ flow
            if date < last:
                moved = np.zeros((len(model.moves[date + 1].mass), width))
                tangents.gathered(flow, link.rows, link.shares, moved)
        return columns
