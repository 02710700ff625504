"""The whole story on one page: build the problem, split it, choose a solver for each leg, solve, and judge.

Importing this module does not import torch. Solving may.
"""

from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass, replace
from importlib import import_module
from typing import Any

from pydantic import PrivateAttr

from motbounds.errors import MotboundsError
from motbounds.problem.build import Notes, build_problem
from motbounds.problem.problem import Problem
from motbounds.problem.split import Leg, split
from motbounds.solution.follow_ups import lower_by_rule, with_worths
from motbounds.solution.mark import mark_of
from motbounds.solution.result import Answer, Part, answer
from motbounds.solution.solution import Solution
from motbounds.solution.verdict import Solved
from motbounds.solvers.clock import Clock
from motbounds.solvers.table import ROUTES, Route, advice, choose
from motbounds.solvers.task import Task
from motbounds.spec import BoundsRequest, BoundsResult, Progress, SideName, parse_request
from motbounds.spec.solver import Solver
from motbounds.tables import Table

_LEGS_CHECKED = 12  # At submission, which must answer quickly. The worker meets any fault in the others.
_LATE = 0.8  # A solver that used this share of its time may have stopped for want of more.
_UPPER_SHARE = 0.6  # Of the time, for a Bermudan's upper side. The rules of its lower side have the rest.


class Pricing(BoundsResult):
    """A result that also holds each side's hedge, maps and paths."""

    _solutions: dict[SideName, Solution] = PrivateAttr(default_factory=dict)

    def extremal(self, side: SideName) -> Solution:
        if side not in self._solutions:
            raise MotboundsError("not_found", f"The side {side!r} was not solved. Name it in sides.", "/sides")
        return self._solutions[side]


@dataclass(frozen=True)
class Plan:
    """Legs that are the same problem are solved once: `routes` has the first of each, by its identity."""

    problem: Problem
    notes: Notes
    settings: Solver
    legs: list[Leg]
    routes: dict[Hashable, tuple[Leg, Route]]


def plan(request: BoundsRequest, datasets: Mapping[str, Table]) -> Plan:
    return _plan(request, *build_problem(request, datasets))


def _plan(request: BoundsRequest, problem: Problem, notes: Notes) -> Plan:
    legs = split(problem)
    distinct: dict[Hashable, Leg] = {}
    for leg in legs:
        distinct.setdefault(leg.identity, leg)
    settings, routes = choose(request, [leg.problem for leg in distinct.values()])
    notes.warnings.extend(
        f"solver.{option} was not used: the solver that takes this problem has no such option."
        for option in settings.options()
        if not any(option in route.options for route in routes)
    )
    chosen = dict(zip(distinct, zip(distinct.values(), routes, strict=True), strict=True))
    notes.warnings.extend(text for leg, route in chosen.values() for text in advice(request, leg.problem, route))
    return Plan(problem, notes, settings, legs, chosen)


def check(request: BoundsRequest, datasets: Mapping[str, Table]) -> Plan:
    """Raises `MotboundsError` for all that is wrong with a request and can be seen without solving it."""
    planned = plan(request, datasets)
    for leg, route in list(planned.routes.values())[:_LEGS_CHECKED]:
        with leg.located():
            route.pose(leg.problem)
    return planned


def price(
    request: BoundsRequest | Mapping[str, Any],
    *,
    datasets: Mapping[str, Table] | None = None,
    device: str = "auto",
    progress: Callable[[Progress], None] | None = None,
    warm_start: Mapping[SideName, Solution] | None = None,
) -> Pricing:
    """The bounds for a request, as the service would give them. Raises `MotboundsError` for a wrong one.

    `datasets` holds the tables that marginals name. `progress` is called several times a second, and an
    exception from it aborts the solve. `warm_start` holds sides of an earlier result to start from, as the
    service finds them for `solver.warm_start`.
    """
    request = parse_request(request)
    clock = Clock(request.solver.time_limit, progress)
    clock.advance(0.0, "checking the request")
    planned = plan(request, datasets or {})
    problem, notes, settings = planned.problem, planned.notes, planned.settings
    if warm_start and not (len(planned.legs) == 1 and "warm_start" in next(iter(planned.routes.values()))[1].options):
        notes.warnings.append(
            "Only neural and lp on one asset and two laws take a warm start, so this one started cold."
        )
        warm_start = None

    # A solver gives early exercise its upper side alone. The lower side is that of a rule.
    by_rule = bool(problem.exercise) and "lower" in request.sides
    sides = [name for name in request.sides if name == "upper" or not by_rule]
    own = clock.stage(_UPPER_SHARE, "upper side") if by_rule else clock
    parts = _solve(planned, Task(sides, settings, device, own, warm_start or {}, request.solver.method is None))
    answers = {name: answer(problem, parts, name, settings) for name in sides}
    if by_rule:
        answers["lower"] = lower_by_rule(problem, _FollowUp(request, settings, device, clock, 0.0))
    if problem.constraints.information:
        answers = with_worths(problem, answers, _FollowUp(request, settings, device, clock, own.seconds))

    scale = max(each.scale for each in answers.values())
    found = {n: each.side.model_copy(update={"gap": each.side.gap * each.scale / scale}) for n, each in answers.items()}
    mark, about_mark = mark_of(request.mark, notes.simulation, problem, found)
    warnings = [warning for name in request.sides for warning in answers[name].warnings]
    result = Pricing(
        method=str(methods.pop() if len(methods := {side.method for side in found.values()}) == 1 else settings.method),
        device=max((part.solved.device for part in parts), default="cpu"),
        seed=settings.seed,
        warnings=list(dict.fromkeys(notes.warnings + warnings + about_mark)),
        lower=found.get("lower"),
        upper=found.get("upper"),
        scale=scale,
        repairs=notes.repairs,
        expiries=notes.expiries,
        twist=parts[0].solved.twist if len(parts) == 1 else None,
        seconds=clock.seconds,
        schedule=notes.schedule,
        mark=mark,
    )
    result._solutions = {name: answers[name].solution for name in request.sides}
    clock.advance(1.0, "done")
    return result


def _solve(planned: Plan, task: Task) -> list[Part]:
    """Each leg's answer, in its share of the task's time."""
    if not task.sides:
        return []
    answers: dict[Hashable, tuple[Solved, bool]] = {}
    for index, (identity, (leg, route)) in enumerate(planned.routes.items()):
        own = task.clock.share(index, len(planned.routes))
        limited = replace(task, settings=task.settings.model_copy(update={"time_limit": own.limit}), clock=own)
        with leg.located():
            answers[identity] = route.load()(route.pose(leg.problem), limited), own.seconds >= _LATE * own.limit
    return [Part(leg, *answers[leg.identity]) for leg in planned.legs]


@dataclass
class _FollowUp:
    """Solves a changed problem by the same method, unless the last solve's `seconds` are no longer left."""

    request: BoundsRequest
    settings: Solver
    device: str
    clock: Clock
    seconds: float

    def __call__(self, problem: Problem, sides: list[SideName], name: str) -> dict[SideName, Answer]:
        if self.seconds and self.seconds > _LATE * (self.clock.limit - self.clock.seconds):
            return {}
        planned = _plan(self.request.model_copy(update={"solver": self.settings}), problem, Notes([], [], []))
        own = self.clock.stage(_LATE, name)
        parts = _solve(planned, Task(sides, self.settings, self.device, own, {}))
        self.seconds = own.seconds
        return {side: answer(problem, parts, side, self.settings) for side in sides}


def preload() -> None:
    """Imports all that a solve needs, and runs no tensor operation, so a process may fork afterwards."""
    for route in ROUTES:
        route.load()
    for name in ("scipy.stats", "torch._dynamo"):
        import_module(name)
