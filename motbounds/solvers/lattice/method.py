"""Refines both sides' lattices together until each side's hedge and model meet."""

from dataclasses import fields, replace
from functools import partial
from typing import Any

import numpy as np

from motbounds.errors import MotboundsError
from motbounds.solution.legs.written import WrittenLeg
from motbounds.solution.sensitivities import sensitivities
from motbounds.solution.verdict import SIGNS, Bound, Solved, TailCheck, scale_of
from motbounds.solvers.lattice.axes import Axes, pose_lattice
from motbounds.solvers.lattice.crew import Crew
from motbounds.solvers.lattice.kernels import compile_kernels
from motbounds.solvers.lattice.levels import Level, levels_of
from motbounds.solvers.lattice.side import Side
from motbounds.solvers.lattice.static import static_hedges
from motbounds.solvers.lattice.tails import check_tails
from motbounds.solvers.task import Task

_ENOUGH = 0.97  # The share of the tolerance that is aimed for, since the width is still only estimated.
_FIRST_WIDTH = 0.3  # In the payoff's sizes: a guess, until both sides have been solved once.
_ROUGH = 0.03  # The first level is solved only to this tolerance, since its own error is larger.
_PROOF_GROWTH = 3.0  # How much longer a level's proof may take than the last, which is kept in reserve.
_LEVEL_GROWTH, _LEVEL_MARGIN = 3.5, 1.5  # The same for a level, and the room that is left for one to overrun.
_STRIKE_ROUNDS, _NEARLY = 3, 1.5  # A level is solved again with more strikes if it is within so many tolerances.
_WIDER, _WIDEST = 5.0, 100.0  # The farther the last node, the stiffer the dual, so the domain grows only as it must.
_LOADING = 3.0  # Seconds. Longer than that was a first compilation, which does not count against the time limit.
_GRACE = 1.5  # Seconds past the limit in which the tails may still be checked.
_LAST_RESORT = 8.0  # Seconds past the limit for proving static hedges. Only hundreds of dates need more.
_SEARCH = 0.8  # With open tails, the share of the time that refining may take, so that they can be checked.
_RESOLUTION = 1e-4


def solve(axes: Axes, task: Task) -> Solved:
    """Where quotes alone hold the tails, and a bound moves with the domain, it is solved again on a wider one."""
    began = task.clock.seconds
    compile_kernels()
    task.clock.limit += task.clock.seconds - began if task.clock.seconds > began + _LOADING else 0.0
    solved = _solve(axes, task)
    while axes.widening < _WIDEST and task.clock.seconds < task.clock.limit / 3:
        if not any(bound.tails and bound.tails.finding == "domain_dependent" for bound in solved.bounds.values()):
            break
        solved = _solve(axes := pose_lattice(axes.problem, _WIDER * axes.widening), task)
    return solved


def _solve(axes: Axes, task: Task) -> Solved:
    clock, tolerance = task.clock, task.settings.tolerance
    sides = {name: Side(axes, sign, task.settings.seed) for name, sign in SIGNS.items()}
    crew, scale, pending = (
        Crew(clock, _SEARCH if axes.has_open_tails else 1.0),
        _FIRST_WIDTH * axes.size,
        list(sides.values()),
    )
    levels = levels_of(axes)

    def advance(side: Side, level: Level, scale: float, is_first: bool) -> None:
        _refine(side, level, (max(tolerance, _ROUGH) if is_first else tolerance) * scale, crew)
        if is_first:
            side.offer_closed()
        else:
            _polish(side, tolerance, scale, level is levels[-1], crew)

    for count, level in enumerate([levels[0], *levels]):
        is_exact = bool(count) and all(side.is_exact for side in pending)
        if count == 1 and not is_exact:
            continue
        clock.advance(1 - 0.6 ** max(count, 0.2), f"solving lattice {max(count, 1)}")
        crew.run(partial(advance, side, level, scale, not count) for side in pending)
        _refuse_arbitrage(axes, list(sides.values()))
        scale = _scale(axes, list(sides.values()))
        pending = [sides[name] for name in task.sides if not _is_done(sides[name], tolerance, scale)]
        if not pending or (is_exact and count > 2) or all(_is_out_of_time(side, crew) for side in pending):
            break
    crew.run(partial(_polish, side, tolerance, scale, True, crew) for side in pending)
    clock.advance(0.95, "checking the hedges")
    crew.share = 1.0
    crew.run(partial(_fall_back, side, crew) for side in pending if side.gap > tolerance * scale)
    allowed, is_late = tolerance * min(scale, 10 * axes.size), partial(crew.is_late, -_GRACE)
    checks = crew.run(partial(check_tails, sides[name], allowed, is_late) for name in task.sides)
    tails = dict(zip(task.sides, checks, strict=True))
    if task.settings.method == "lp":
        return Solved({name: _bound(sides[name], tails[name]) for name in task.sides}, scale)
    # It stands in for the networks, whose form of hedge the caller may rely on.
    crew.run(partial(sides[name].shorten, scale) for name in task.sides)
    bounds = {name: _bound(sides[name], None) for name in task.sides}
    return Solved({name: replace(own, leg=_written(own.leg), method="lp") for name, own in bounds.items()}, scale)


def _written(leg: Any) -> WrittenLeg:
    return WrittenLeg(**{field.name: getattr(leg, field.name) for field in fields(leg)})


def _is_out_of_time(side: Side, crew: Crew) -> bool:
    """For another level. Half of one seldom gives a better hedge."""
    return crew.is_late(_LEVEL_GROWTH * side.level_seconds / 2 + _PROOF_GROWTH * side.proof_seconds)


def _polish(side: Side, tolerance: float, scale: float, is_last: bool, crew: Crew) -> None:
    """Two things that cost less than another level: the strikes that the model misprices, and a finer proof."""
    if side.is_exact:
        return
    allowed = tolerance * scale
    for _ in range(_STRIKE_ROUNDS):
        is_close = side.gap - side.proof_error + side.unsettled <= _NEARLY * allowed
        if not is_close or side.models[-1].miss <= tolerance or not side.has_new_strikes or _is_out_of_time(side, crew):
            break
        assert side.optimum is not None
        _refine(side, side.optimum.level, allowed, crew)
    next_level = _LEVEL_GROWTH * side.level_seconds
    if is_last or crew.is_late(_LEVEL_MARGIN * next_level):
        side.sharpen(_ENOUGH * allowed, crew.seconds_left, True, crew.is_late)
    elif _is_confirmed(side, allowed) and side.models[-1].miss <= tolerance:
        side.sharpen(_ENOUGH * allowed, min(next_level, crew.seconds_left), False, crew.is_late)


def _refine(side: Side, level: Level, allowed: float, crew: Crew) -> None:
    if side.optimise(level, allowed, partial(crew.is_late, _PROOF_GROWTH * side.proof_seconds), crew.is_late):
        side.certify(allowed, crew.is_late)


def _scale(axes: Axes, sides: list[Side]) -> float:
    """The width, by the models or the hedges, whichever is less. A side that the quotes leave open would swamp it."""
    width = min(sum(side.models[-1].value for side in sides), sum(side.hedge.cost for side in sides if side.hedge))
    return scale_of(min(width, 10 * axes.size) if axes.has_open_tails else width, axes.size, _RESOLUTION)


def _is_confirmed(side: Side, allowed: float) -> bool:
    return not side.unsettled or (len(side.models) > 2 and side.unsettled <= allowed / 2)  # Two can agree by chance.


def _is_done(side: Side, tolerance: float, scale: float) -> bool:
    assert side.hedge is not None
    allowed = _ENOUGH * tolerance * scale
    is_close = side.gap <= allowed and side.hedge.cost <= side.dearest(allowed)
    return _is_confirmed(side, allowed) and is_close and side.models[-1].miss <= tolerance


def _refuse_arbitrage(axes: Axes, sides: list[Side]) -> None:
    """If the upper hedge costs less than the lower, the two together are a sure profit."""
    hedges = [side.hedge for side in sides if side.hedge]
    if sum(hedge.cost for hedge in hedges) >= -1e-6 * axes.size:
        return
    constraints = axes.problem.constraints
    if constraints.information and (held := np.abs(sum(hedge.holdings.information for hedge in hedges))).any():
        units = sides[0].optimum.instruments.units[-len(held) :] if sides[0].optimum else 1.0
        entry = constraints.information[int(np.argmax(held * units))]
        others = (
            "the marginals"
            + " and the other entries" * (len(held) > 1)
            + " and the assumptions" * constraints.has_assumptions
        )
        detail = (
            f"No martingale meets {entry.pointer[1:]} together with {others}. Check its price, or widen its spread."
        )
        raise MotboundsError("arbitrage", detail, entry.pointer)
    if constraints.has_assumptions:
        pointer = "/assumptions" + "/moves" * (not constraints.step_variance)
        raise MotboundsError(
            "arbitrage", f"No martingale with these marginals meets {pointer[1:]}. Widen the range.", pointer
        )
    detail = "No martingale meets every date's laws and quotes together. Widen the later dates' laws, or drop a date."
    raise MotboundsError("arbitrage", detail, "/marginals")


def _fall_back(side: Side, crew: Crew) -> None:
    """A search that was cut short must not end worse than the hedges that can be written down."""
    assert side.optimum is not None
    is_late = partial(crew.is_late, -_LAST_RESORT)
    for holdings, level in static_hedges(side, is_late):
        side.offer(holdings, level, is_late)


def _bound(side: Side, tails: TailCheck | None) -> Bound:
    assert side.hedge is not None
    model, sign = side.models[-1], side.sign
    leg = side.hedge.leg(model.chain)
    paths = leg.draw(20_000 if side.axes.problem.is_plain else 4000, np.random.default_rng(0))
    deltas = leg.follow(paths[0][..., None], paths[1])[1]
    statics = [(np.array(line.knots), np.array(line.values)) for line in leg.shown.static]
    return Bound(
        value=sign * model.value,
        hedge_cost=sign * side.hedge.cost,
        model_price=sign * model.price,
        marginal_error=model.marginal_error,
        miss=model.miss,
        leg=leg,
        unsettled=side.unsettled,
        tails=tails,
        sensitivities=sensitivities(
            side.axes.problem, statics, deltas.mean(axis=0), (deltas * paths[0][:, :-1]).mean(axis=0)
        ),
    )
