"""The `lp` method on states: solve on ever finer grids, prove each hedge, and keep the cheapest."""

import math
from collections.abc import Callable

import numpy as np

from motbounds.solution.legs.states import StatesLeg
from motbounds.solution.verdict import SIGNS, Bound, Solved, TailCheck, scale_of
from motbounds.solvers.states import FIRST_NODES, MOST_STOPS, Flagged, fits
from motbounds.solvers.states.grids import TOP, Axes, atom_count, axes_of
from motbounds.solvers.states.hedge import Superhedge, hedge_of
from motbounds.solvers.states.interior import Optimum, maximise
from motbounds.solvers.states.model import Model, model_of
from motbounds.solvers.states.program import Frame, Program, program_of, size_of
from motbounds.solvers.states.proof import Effort
from motbounds.solvers.task import Task
from motbounds.spec import SideName

_GROWTH = {2: 1.5, 3: 1.4}  # In nodes an asset from one grid to the next, which then takes about six times as long.
_LEAST_GROWTH = 1.12  # A grid that is hardly finer would confirm nothing.
_COST_POWER = 1.15  # Seconds grow as this power of the moves: between the sweeps over them and the factoring.
_EXACT = 1e-6  # The program's error on atoms, in the payoff's sizes. The last digits take only a few more steps.
_ROUGH = 1e-2  # The same for a side that is not asked for, and gives only the width.
# As shares of the tolerance: the program's error on a grid, and one that still counts as solved; the mass that a
# sheet may drop; a box's looseness; and what a wider domain may add.
_ERROR, _SOLVED, _DROPPED, _SLACK, _SETTLED = 0.03, 0.3, 0.003, 0.03, 0.15
_BOXES_A_MOVE, _LEAST_BOXES = 0.02, 4000  # For each sheet. It keeps a proof's time below its program's.
_PROGRAM_TIME, _PROOF_TIME = 0.8, 0.92  # Shares of a side's time by which each stops. The rest is to close the proof.
_WIDER = 20.0  # Times the domain's top, to see if a bound from quotes rests on it.
_RESOLUTION = 1e-4  # Of the payoff's size: the least width that the program can tell from none.


class _Side:
    """The cheapest hedge so far, and the model of the finest grid that was solved."""

    def __init__(self, posed: Flagged, task: Task, name: SideName) -> None:
        self._posed, self._task, self._name, self.sign = posed, task, name, SIGNS[name]
        self._hedges: list[Superhedge] = []
        self._model: Model | None = None
        self.values: list[float] = []  # Signed, on each grid.
        self._counts: list[float] = []
        self.tails: TailCheck | None = None

    def optimum(self, program: Program, error: float, past_deadline: Callable[[], bool]) -> Optimum:
        return maximise(program, self.sign, self._posed.problem.size, error, past_deadline)

    def solve(self, program: Program, count: float, scale: float, seconds: float) -> bool:
        """Whether the program was solved in time."""
        problem, clock, tolerance = self._posed.problem, self._task.clock, self._task.settings.tolerance
        began, allowed = clock.seconds, tolerance * scale / problem.size

        def past(share: float) -> Callable[[], bool]:
            return lambda: clock.past_deadline() or clock.seconds >= began + share * seconds

        is_exact = _is_exact(program.axes)
        target = min(_EXACT, _ERROR * allowed) if is_exact else _ERROR * allowed
        found = self.optimum(program, target if self._name in self._task.sides else _ROUGH, past(_PROGRAM_TIME))
        if self._name not in self._task.sides:
            self.values.append(found.value if found.error <= _ROUGH else math.nan)
            return True
        is_solved = found.error <= _SOLVED * allowed
        if is_solved or self._model is None:
            self._model = model_of(problem, program, found.masses, _DROPPED * (target if is_exact else allowed))
            self.values.append(found.value if is_solved else self.sign * self._model.price)
            self._counts.append(math.inf if is_exact else count)
        boxes = max(round(_BOXES_A_MOVE * program.moves), _LEAST_BOXES)
        effort = Effort(_SLACK * tolerance * scale, boxes, past(_PROOF_TIME))
        if is_solved or not (self._hedges and clock.past_deadline()):
            self._hedges.append(hedge_of(self._posed, program, found.holdings, self.sign, effort))
        if not is_solved and len(self._hedges) == 1:
            # With no options at all, the hedge costs about the payoff's own range at the most.
            self._hedges.append(hedge_of(self._posed, program, 0 * found.holdings, self.sign, effort))
        return is_solved

    def check_tails(self, wider: Program, scale: float) -> None:
        allowed, size = self._task.settings.tolerance * scale, self._posed.problem.size
        found = self.optimum(wider, _ERROR * allowed / size, self._task.clock.past_deadline)
        values = [self.sign * self.values[0], self.sign * found.value]
        if found.error * size > _SOLVED * allowed:
            self.tails = TailCheck("unchecked")
        else:
            self.tails = TailCheck(
                "settled" if found.value - self.values[0] <= _SETTLED * allowed else "domain_dependent", values
            )

    @property
    def _unsettled(self) -> float:
        """What is left of an error in proportion to the spacing, judged by the last grid's move, and at least that."""
        if len(self.values) < 2 or math.isinf(self._counts[-1]):
            return 0.0 if math.isinf(self._counts[-1]) else math.inf
        return abs(self.values[-1] - self.values[-2]) / min(self._counts[-1] / self._counts[-2] - 1, 1.0)

    def bound(self) -> Bound:
        problem, model, hedge = self._posed.problem, self._model, min(self._hedges, key=lambda hedge: hedge.cost)
        assert model is not None
        frame = Frame.of(problem)
        leg = StatesLeg(
            flags=self._posed.flags,
            forwards=problem.forwards,
            centre=frame.centre,
            spread=frame.spread,
            sign=self.sign,
            on_atoms=hedge.on_atoms,
            static=hedge.static,
            planes=hedge.planes,
            stops=model.stops,
            kernels=model.kernels,
            trades=hedge.trades,
        )
        return Bound(
            value=self.sign * self.values[-1],
            hedge_cost=self.sign * hedge.cost,
            model_price=model.price,
            marginal_error=model.marginal_error,
            miss=model.miss,
            leg=leg,
            unsettled=self._unsettled,
            tails=self.tails,
        )


def solve(posed: Flagged, task: Task) -> Solved:
    (problem, flags), clock, frame = posed, task.clock, Frame.of(posed.problem)
    sides = {name: _Side(posed, task, name) for name in SIGNS}
    # A side that is not asked for is solved last, once and roughly.
    pending = sorted(SIGNS, key=lambda name: name not in task.sides)
    count, scale = _first_count(posed), problem.size
    has_quoted_tail = any(marginal.quotes for marginal in problem.dates[-1].assets)
    while True:
        began, is_first, is_solved = clock.seconds, not sides[pending[0]].values, True
        program = program_of(flags, frame, axes_of(problem, flags, count))
        for done, name in enumerate(pending):
            clock.advance(
                min(clock.seconds / clock.limit, 0.95), f"solving {program.moves:,} moves for the {name} side"
            )
            sharing = max(sum(each in task.sides for each in pending[done:]), 1)
            is_solved &= sides[name].solve(program, count, scale, (clock.limit - clock.seconds) / sharing)
        seconds = (clock.seconds - began) / len(pending)
        scale = scale_of(sum(side.values[-1] for side in sides.values()), problem.size, _RESOLUTION)
        if is_first and has_quoted_tail:
            wider = program_of(flags, frame, axes_of(problem, flags, count, _WIDER * TOP))
            for name in task.sides:
                sides[name].check_tails(wider, scale)
        found = {name: sides[name].bound() for name in task.sides}
        pending = [name for name in task.sides if found[name].distance(scale) > task.settings.tolerance]
        if not pending or not is_solved or _is_exact(program.axes):
            return Solved(found, scale)
        affordable = max(clock.limit - clock.seconds, 0.0) * _PROGRAM_TIME / len(pending) / seconds
        if not (count := _next_count(posed, count, program.moves * affordable ** (1 / _COST_POWER))):
            return Solved(found, scale)


def _is_exact(axes: Axes) -> bool:
    return all(axis.on_atoms for date in axes for axis in date)


def _first_count(posed: Flagged) -> float:
    """Infinite if every atom can be kept."""
    problem, flags = posed
    most = max(math.prod(map(atom_count, date.assets)) for date in problem.dates)
    return (
        np.inf if most <= MOST_STOPS and fits(flags, axes_of(problem, flags, np.inf)) else FIRST_NODES[problem.shape[1]]
    )


def _next_count(posed: Flagged, count: float, most_moves: float) -> int:
    """The nodes of the next grid, or 0 if none that is worth solving fits the memory and the time."""
    problem, flags = posed
    for finer in range(math.ceil(_GROWTH[problem.shape[1]] * count), math.ceil(_LEAST_GROWTH * count) - 1, -1):
        axes = axes_of(problem, flags, finer)
        if fits(flags, axes) and size_of(flags, axes)[0] <= most_moves:
            return finer
    return 0
