"""The whole story on one page: build the problem, split it, choose a solver for each leg, solve, and judge.

Importing this module does not import torch. Solving may.
"""

from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass
from importlib import import_module
from typing import Any

from pydantic import PrivateAttr

from motbounds.errors import MotboundsError
from motbounds.problem.build import Notes, build_problem
from motbounds.problem.problem import Problem
from motbounds.problem.split import Leg, split
from motbounds.solution.result import Part, assemble, judge, total_scale
from motbounds.solution.solution import Solution
from motbounds.solution.verdict import Solved
from motbounds.solvers.clock import Clock
from motbounds.solvers.table import ROUTES, Route, choose
from motbounds.solvers.task import Task
from motbounds.spec import BoundsRequest, BoundsResult, Progress, SideName, parse_request
from motbounds.spec.solver import Solver
from motbounds.tables import Table

_LEGS_CHECKED = 12  # At submission, which must answer quickly. The worker meets any fault in the others.
_LATE = 0.8  # A solver that used this share of its time may have stopped for want of more.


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
    problem, notes = build_problem(request, datasets)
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

    answers: dict[Hashable, tuple[Solved, bool]] = {}
    for index, (identity, (leg, route)) in enumerate(planned.routes.items()):
        own = clock.share(index, len(planned.routes))
        limited = settings.model_copy(update={"time_limit": own.limit})
        task = Task(request.sides, limited, device, own, warm_start or {}, request.solver.method is None)
        with leg.located():
            answers[identity] = route.load()(route.pose(leg.problem), task), own.seconds >= _LATE * own.limit
    parts = [Part(leg, *answers[leg.identity]) for leg in planned.legs]

    verdicts = {name: judge(problem, parts, name, settings) for name in request.sides}
    warnings = notes.warnings + [warning for part in parts for warning in part.solved.warnings]
    result = Pricing(
        method=str(settings.method),
        device=max(part.solved.device for part in parts),
        seed=settings.seed,
        warnings=list(dict.fromkeys(warnings + [warning for _, own in verdicts.values() for warning in own])),
        lower=verdicts["lower"][0] if "lower" in verdicts else None,
        upper=verdicts["upper"][0] if "upper" in verdicts else None,
        scale=problem.discount_factor * total_scale(parts),
        repairs=notes.repairs,
        expiries=notes.expiries,
        twist=parts[0].solved.twist if len(parts) == 1 else None,
        seconds=clock.seconds,
    )
    result._solutions = {name: assemble(problem, parts, name) for name in request.sides}
    clock.advance(1.0, "done")
    return result


def preload() -> None:
    """Imports all that a solve needs, and runs no tensor operation, so a process may fork afterwards."""
    for route in ROUTES:
        route.load()
    for name in ("scipy.stats", "torch._dynamo"):
        import_module(name)
