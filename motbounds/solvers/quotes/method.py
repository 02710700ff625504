"""Bounds that assume only the quotes, and the check that they do not rest on where the domain is cut."""

from dataclasses import dataclass

import numpy as np

from motbounds.arrays import Floats
from motbounds.errors import MotboundsError
from motbounds.hedging.trades import trades_of
from motbounds.laws import Atoms
from motbounds.problem.transport import Transport
from motbounds.solution.kernels.plan import PlanKernel
from motbounds.solution.legs.two_dates import FirstDate, TwoDateLeg
from motbounds.solution.verdict import SIGNS, Bound, Solved, TailCheck, scale_of
from motbounds.solvers.clock import Clock
from motbounds.solvers.quotes.columns import ColumnGeneration
from motbounds.solvers.quotes.problem import QuotedProblem
from motbounds.solvers.quotes.program import probabilities
from motbounds.solvers.task import Task
from motbounds.spec import SideName
from motbounds.spec.result import Tails

_WIDENINGS = (1.0, 30.0, 900.0, 27_000.0)  # Even steps, so that gains compare. Wider loses the program's precision.
# As shares of the tolerance: what each of the hedge's approximations may cost, and what a wider domain may add.
_BUDGET, _SETTLED = 0.06, 0.15
_RESOLUTION = 1e-4  # Columns are generated to about this share of the payoff's size.
_QUOTE_SCALE = 0.1  # A missed quote is measured against this share of the at-the-money option, about a wide spread.
_PASSES, _STEADY = 4, 0.7  # The width sets the budget, so it is found again until it keeps this share of the last.
_RUNAWAY, _VAST = 3, 100  # Widening stops at a gain so many times the last, and so many tolerances: no more is learnt.
_UNDYING = 0.7  # Gains that keep this share of the last are called unbounded, and smaller ones domain-dependent.


@dataclass(frozen=True)
class _Reach:
    """The side's value on each wider domain that was tried, and which domain to hedge on."""

    values: list[float]
    tails: Tails
    widening: float = 1.0


def solve(problem: QuotedProblem, task: Task) -> Solved:
    sides, tolerance, clock = task.sides, task.settings.tolerance, task.clock
    size = problem.size
    clock.advance(0.05, "solving over the quotes")
    solvers = {name: ColumnGeneration(problem, sign, clock.past_deadline) for name, sign in SIGNS.items()}
    scale = size
    for _ in range(_PASSES):
        for solver in solvers.values():
            solver.settle(_BUDGET * tolerance * scale)
        width = sum(solver.program.value for solver in solvers.values())
        rough, scale = scale, scale_of(width, size, _RESOLUTION)
        if scale > _STEADY * rough:
            break

    clock.advance(0.4, "widening the domain")
    reaches = {name: _reach(solver, tolerance * scale) for name, solver in solvers.items()}
    if any(reach.tails != "settled" for reach in reaches.values()):
        # An open side makes the width meaningless, so the other is judged against the payoff's own size.
        for name, reach in reaches.items():
            if reach.tails == "settled" and size < scale:
                reaches[name] = _reach(solvers[name], tolerance * size)
        scale = min(scale, size)
    elif (width := sum(reach.values[-1] for reach in reaches.values())) > _RESOLUTION * size:
        scale = width
    bounds = {}
    for done, name in enumerate(sides):
        clock.advance(0.6 + 0.4 * done / len(sides), f"proving the {name} hedge")
        bounds[name] = _bound(problem, name, solvers[name], reaches[name], tolerance, scale, clock)
    return Solved(bounds, scale)


def _value_on(solver: ColumnGeneration, widening: float, allowed: float, earlier: list[float]) -> float | None:
    """None if the time runs out, or a cost grown vast takes the program's precision."""
    try:
        is_solved = solver.cut_at(widening) and solver.settle(_BUDGET * allowed, min(earlier, default=np.inf))
    except MotboundsError:
        return None
    return solver.program.value if is_solved else None


def _reach(solver: ColumnGeneration, allowed: float) -> _Reach:
    values: list[float] = []
    for widening in _WIDENINGS:
        if (value := _value_on(solver, widening, allowed, values)) is None:
            break
        values.append(value)
        # A cost that grows no faster than the price is safe to try on the widest domain at once.
        if widening == 1.0 and solver.cut_at(_WIDENINGS[-1], 2 * _WIDENINGS[-1] * solver.largest):
            widest = _value_on(solver, _WIDENINGS[-1], allowed, values)
            if widest is not None and widest - value <= _SETTLED * allowed:
                return _Reach([value, widest], "settled")
        gains = np.diff(values)
        if len(gains) > 1 and gains[-1] > max(_RUNAWAY * gains[-2], _VAST * allowed):
            break
    gains = np.diff(values)
    if len(values) == len(_WIDENINGS) and gains[-1] <= _SETTLED * allowed:
        first = next(index for index, value in enumerate(values) if values[-1] - value <= _SETTLED * allowed)
        return _Reach(values, "settled", _WIDENINGS[first])
    if not len(gains) or gains[-1] <= _SETTLED * allowed:
        return _Reach(values, "unchecked")
    return _Reach(values, "unbounded" if len(gains) > 1 and gains[-1] > _UNDYING * gains[-2] else "domain_dependent")


def _bound(
    problem: QuotedProblem,
    name: SideName,
    solver: ColumnGeneration,
    reach: _Reach,
    tolerance: float,
    scale: float,
    clock: Clock,
) -> Bound:
    sign, budget = SIGNS[name], _BUDGET * tolerance * scale
    solver.cut_at(reach.widening)
    statics, position = solver.hedge(budget)
    held, position = (
        trades_of(statics, problem.strips, problem.forward, problem.discount_factor, sign),
        position.times(sign),
    )
    moves, masses = solver.program.model
    targets, weights = moves[:, 1:], masses[:, None] * probabilities(moves)
    errors = np.array(_errors(problem, [Atoms(moves[:, 0], masses), Atoms(targets.ravel(), weights.ravel())]))
    unsettled = 0.0
    if any(problem.laws) and reach.tails == "settled":
        coarse = ColumnGeneration(problem.coarser(), sign, clock.past_deadline)
        coarse.cut_at(reach.widening)
        unsettled = coarse.program.value - solver.program.value if coarse.settle(budget) else np.inf
    forwards = [strip.forward for strip in problem.strips]
    return Bound(
        value=sign * solver.program.value,
        hedge_cost=held.cost / problem.discount_factor,
        model_price=float(np.sum(weights * problem.cost(moves[:, :1], targets))),
        marginal_error=float(np.max(errors * forwards)),
        miss=float(np.max(errors / [_QUOTE_SCALE * strip.at_the_money for strip in problem.strips])),
        leg=TwoDateLeg(position, *_maps(solver.transport, moves, weights), forwards, [False] * 2, {}, held),
        unsettled=unsettled,
        tails=TailCheck(reach.tails, [sign * value for value in reach.values]),
    )


def _errors(problem: QuotedProblem, reached: list[Atoms]) -> list[float]:
    """For each date, the most by which the model's calls leave the quotes, as a share of the forward."""
    errors = []
    for model, strip, law in zip(reached, problem.strips, problem.laws, strict=True):
        strikes, low, high = strip.bands[:3]
        if law is not None:
            strikes = np.union1d(strikes, (strikes[:-1] + strikes[1:]) / 2)
            low = high = law.option(strip.forward * strikes, 1) / strip.forward
        calls = model.option(problem.forward * strikes, 1) / problem.forward
        errors.append(max(np.maximum(low - calls, calls - high).max(), abs(model.mean / problem.forward - 1)))
    return errors


def _maps(transport: Transport, moves: Floats, weights: Floats) -> tuple[PlanKernel, FirstDate]:
    is_used = weights.ravel() > 0
    paths = np.stack([np.repeat(moves[:, 0], 2), moves[:, 1:].ravel()], axis=1)[is_used]
    paths, index = np.unique(paths, axis=0, return_inverse=True)
    mass = np.bincount(index, weights.ravel()[is_used]).astype(float)
    nodes, row = np.unique(paths[:, 0], return_inverse=True)
    totals = np.bincount(row, mass)
    kernel = PlanKernel.of(transport, nodes, row, paths[:, 1], (paths[:, 0] == paths[:, 1]).astype(float), mass)
    return kernel, FirstDate(nodes, np.cumsum(totals) / totals.sum())
