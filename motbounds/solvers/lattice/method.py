"""Refines both sides' lattices together until each side's hedge and model meet."""

import os
import threading
from collections.abc import Callable, Iterable
from concurrent.futures import FIRST_EXCEPTION, ThreadPoolExecutor, wait
from contextlib import suppress
from dataclasses import fields, replace
from functools import partial
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from motbounds.errors import MotboundsError
from motbounds.solution.legs.written import WrittenLeg
from motbounds.solution.sensitivities import sensitivities
from motbounds.solution.verdict import SIGNS, Bound, Solved, TailCheck, scale_of
from motbounds.solvers.clock import Clock
from motbounds.solvers.lattice.axes import Axes, pose_lattice
from motbounds.solvers.lattice.hedges import with_wings
from motbounds.solvers.lattice.kernels import compile_kernels
from motbounds.solvers.lattice.levels import Level, levels_of
from motbounds.solvers.lattice.side import Side
from motbounds.solvers.lattice.static import static_hedges
from motbounds.solvers.task import Task

_ENOUGH = 0.85  # The share of the tolerance that the gap and the last refinement's change may take together.
_FIRST_WIDTH = 0.3  # In the payoff's sizes: a guess, until both sides have been solved once.
_ROUGH = 0.03  # The first level is solved only to this tolerance, since its own error is larger.
_PROOF_GROWTH = 3.0  # How much longer a level's proof may take than the last, which is kept in reserve.
_WIDER, _WIDEST = 5.0, 100.0  # The farther the last node, the stiffer the dual, so the domain grows only as it must.
_LOADING = 3.0  # Seconds. Longer than that was a first compilation, which does not count against the time limit.
_GRACE = 1.5  # Seconds past the limit in which the tails may still be checked.
_LAST_RESORT = 8.0  # Seconds past the limit for proving static hedges. Only hundreds of dates need more.
_SEARCH = 0.8  # With open tails, the share of the time that refining may take, so that they can be checked.
_RESOLUTION = 1e-4
_SETTLED, _WIDENING = 0.3, 6.0  # The share of the tolerance that a domain so many times as wide may add.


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
        _Crew(clock, _SEARCH if axes.has_open_tails else 1.0),
        _FIRST_WIDTH * axes.size,
        list(sides.values()),
    )
    levels = levels_of(axes)
    for count, level in enumerate([levels[0], *levels]):
        is_exact = bool(count) and all(side.optimum and side.optimum.is_exact for side in pending)
        if count == 1 and not is_exact:
            continue
        allowed = (tolerance if count else max(tolerance, _ROUGH)) * scale
        clock.advance(1 - 0.6 ** max(count, 0.2), f"solving lattice {max(count, 1)}")
        crew.run(partial(_refine, side, level, allowed, crew) for side in pending)
        _refuse_arbitrage(axes, list(sides.values()))
        scale = _scale(axes, list(sides.values()))
        pending = [sides[name] for name in task.sides if not _is_done(sides[name], tolerance, scale)]
        if (
            not pending
            or crew.is_late(_PROOF_GROWTH * max(side.proof_seconds for side in pending))
            or (is_exact and count > 2)
        ):
            break
    clock.advance(0.95, "checking the hedges")
    crew.share = 1.0
    crew.run(partial(_fall_back, side, crew) for side in pending if side.gap > tolerance * scale)
    tails = {name: _tails(sides[name], tolerance * min(scale, 10 * axes.size), crew) for name in task.sides}
    if task.settings.method == "lp":
        return Solved({name: _bound(sides[name], tails[name]) for name in task.sides}, scale)
    # It stands in for the networks, whose form of hedge the caller may rely on.
    crew.run(partial(sides[name].shorten, tolerance * scale) for name in task.sides)
    bounds = {name: _bound(sides[name], None) for name in task.sides}
    return Solved({name: replace(own, leg=_written(own.leg), method="lp") for name, own in bounds.items()}, scale)


def _written(leg: Any) -> WrittenLeg:
    return WrittenLeg(**{field.name: getattr(leg, field.name) for field in fields(leg)})


class _Crew:
    """Runs the sides on a thread each. Only the caller's thread tells of progress, and so only it can be cancelled."""

    def __init__(self, clock: Clock, share: float) -> None:
        self.share = share  # Of the time limit.
        self._clock, self._stop = clock, threading.Event()

    def is_late(self, reserve: float = 0.0) -> bool:
        if self._stop.is_set():
            raise InterruptedError
        return self._clock.seconds + reserve >= self.share * self._clock.limit

    def run(self, jobs: Iterable[Callable[[], None]]) -> None:
        with (
            threadpool_limits(1),
            ThreadPoolExecutor(min(len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else 2, 2)) as pool,
        ):
            running = [pool.submit(job) for job in jobs]
            try:
                while True:
                    done, waiting = wait(running, 0.1, FIRST_EXCEPTION)
                    for future in done:
                        future.result()
                    if not waiting:
                        return
                    self._clock.past_deadline()
            except BaseException:
                self._stop.set()
                raise


def _refine(side: Side, level: Level, allowed: float, crew: _Crew) -> None:
    if side.optimise(level, allowed, partial(crew.is_late, _PROOF_GROWTH * side.proof_seconds), crew.is_late):
        side.certify(allowed, crew.is_late)


def _scale(axes: Axes, sides: list[Side]) -> float:
    """The width, by the models or the hedges, whichever is less. A side that the quotes leave open would swamp it."""
    width = min(sum(side.models[-1].value for side in sides), sum(side.hedge.cost for side in sides if side.hedge))
    return scale_of(min(width, 10 * axes.size) if axes.has_open_tails else width, axes.size, _RESOLUTION)


def _is_done(side: Side, tolerance: float, scale: float) -> bool:
    is_confirmed = len(side.models) > 2 or not side.unsettled  # Two values can agree by chance.
    return (
        is_confirmed and side.gap + side.unsettled <= _ENOUGH * tolerance * scale and side.models[-1].miss <= tolerance
    )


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


def _fall_back(side: Side, crew: _Crew) -> None:
    """A search that was cut short must not end worse than the hedges that can be written down."""
    assert side.optimum is not None
    side.offer_cash()
    is_late = partial(crew.is_late, -_LAST_RESORT)
    for holdings, level in static_hedges(side, is_late):
        side.offer(holdings, level, is_late)


def _tails(side: Side, allowed: float, crew: _Crew) -> TailCheck | None:
    """Whether a bound from quotes stays where it is on wider domains.

    It does if the hedge, with wings and new deltas, can be proved on one for little more. That can also fail because
    the far cells are long, so the first lattice's own costs on ever wider domains then decide.
    """
    axes, values = side.axes, []
    if not axes.has_open_tails:
        return None
    is_late = partial(crew.is_late, -_GRACE)

    def widen() -> None:
        assert side.hedge is not None
        wider = pose_lattice(axes.problem, axes.widening * _WIDENING**2)
        level = side.hedge_level
        if not axes.automaton.most_registers and not any(map(axes.automaton.reads_before, range(len(axes.dates)))):
            proved = side.proved(wider, with_wings(axes, side.hedge.holdings, _SETTLED * allowed / 2), level, is_late)
            if proved and proved.cost - side.hedge.cost <= _SETTLED * allowed:
                values.extend([side.hedge.cost, side.hedge.cost, proved.cost])
                return
        for own in (axes, pose_lattice(axes.problem, axes.widening * _WIDENING), wider):
            trial = Side(own, side.sign, 0)
            trial.optimise(levels_of(axes)[0], allowed, is_late, is_late)
            if trial.optimum is None or is_late():
                return
            values.append(trial.optimum.last.value)

    with suppress(MotboundsError):
        crew.run([widen])
    gains, shown = np.diff(values), [side.sign * value for value in values]
    if len(gains) < 2:
        return TailCheck("unchecked", shown)
    if gains.sum() <= 2 * _SETTLED * allowed:
        return TailCheck("settled", shown)
    return TailCheck("unbounded" if gains[1] > 0.7 * gains[0] > 0 else "domain_dependent", shown)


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
