"""The whole path on one page: request, problem, solver, hedge, result."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

from pydantic import PrivateAttr

from motbounds.errors import MotboundsError
from motbounds.extremal import Extremal, FirstDate
from motbounds.market import bounds
from motbounds.market.problem import QuotedProblem
from motbounds.problem import Problem, prepare
from motbounds.sensitivities import sensitivities
from motbounds.solvers import device as devices
from motbounds.solvers.clock import Clock
from motbounds.solvers.lp import method as lp
from motbounds.solvers.memory import Memory, usable
from motbounds.solvers.neural import method as neural
from motbounds.solvers.outcome import Outcome
from motbounds.solvers.polish import SIGNS
from motbounds.solvers.rivals import method as rivals
from motbounds.spec import BoundsRequest, BoundsResult, Progress, Side, SideName, parse_request
from motbounds.spec.result import Twist
from motbounds.spec.solver import Solver
from motbounds.tables import Table

METHODS = {"neural": neural.solve, "lp": lp.solve} | dict.fromkeys(("sinkhorn", "entropic", "penalty"), rivals.solve)


class Pricing(BoundsResult):
    """A result that also holds each side's hedge, maps and paths."""

    _extremals: dict[SideName, Extremal] = PrivateAttr(default_factory=dict)

    def extremal(self, side: SideName) -> Extremal:
        if side not in self._extremals:
            raise MotboundsError("not_found", f"The side {side!r} was not solved. Name it in sides.", "/sides")
        return self._extremals[side]


def price(
    request: BoundsRequest | Mapping[str, Any],
    *,
    datasets: Mapping[str, Table] | None = None,
    device: str = "auto",
    progress: Callable[[Progress], None] | None = None,
    warm_start: Mapping[SideName, Extremal] | None = None,
) -> Pricing:
    """The bounds for a request, as the service would give them. Raises `MotboundsError` for a wrong one.

    `datasets` holds the tables that marginals name. `progress` is called several times a second,
    and an exception from it aborts the solve. `warm_start` holds sides of an earlier result to start from,
    as the service finds them for `solver.warm_start`.
    """
    request = parse_request(request)
    clock = Clock(request.solver.time_limit, progress)
    clock.advance(0.0, "checking the request")
    problem = prepare(request, datasets or {})
    if isinstance(problem, QuotedProblem):
        result = _solve_quoted(problem, request.sides, request.solver, clock)
        if warm_start:
            result.warnings.append("Bounds from bid_ask quotes always start cold, so solver.warm_start was not used.")
    else:
        memories = {side: earlier.memory for side, earlier in (warm_start or {}).items()}
        result = solve(problem, request.sides, request.solver, device, clock, memories)
        result = _with_sensitivities(result, request, problem)
    clock.advance(1.0, "done")
    return result


def solve(
    problem: Problem,
    sides: list[SideName],
    settings: Solver,
    device: str,
    clock: Clock,
    memories: Mapping[SideName, Memory] | None = None,
) -> Pricing:
    chosen = devices.choose(device)
    with devices.repeatable(chosen):
        outcomes, scale = METHODS[problem.method](problem.transport, sides, settings, chosen, clock, memories or {})

    solved = {name: _side(problem, name, found, scale, settings.tolerance) for name, found in outcomes.items()}
    doubts = [
        _doubt(problem, name, outcomes[name], scale, settings, clock) for name in solved if not solved[name].converged
    ]
    if memories and not usable(problem.transport, memories):
        doubts.insert(0, "The job named in solver.warm_start is too unlike this one, so this solve started cold.")
    result = Pricing(
        method=problem.method,
        device=str(chosen),
        seed=settings.seed,
        warnings=problem.warnings + doubts,
        lower=solved.get("lower"),
        upper=solved.get("upper"),
        scale=problem.discount_factor * scale,
        repairs=problem.repairs,
        expiries=list(problem.expiries),
        twist=Twist(plain=problem.transport.is_twisted, martingale=problem.transport.is_martingale_twisted),
        seconds=clock.seconds,
    )
    result._extremals = {name: _extremal(problem, name, found) for name, found in outcomes.items()}
    return result


def _solve_quoted(problem: QuotedProblem, sides: list[SideName], settings: Solver, clock: Clock) -> Pricing:
    found, scale = bounds.solve(problem, sides, settings.tolerance, clock)
    solved = {name: bound.side for name, bound in found.items()}
    warnings = [warning for strip in problem.strips for warning in strip.warnings]
    result = Pricing(
        method="lp",
        device="cpu",
        seed=settings.seed,
        warnings=[*dict.fromkeys(warnings), *(bound.doubt for bound in found.values() if bound.doubt)],
        lower=solved.get("lower"),
        upper=solved.get("upper"),
        scale=problem.discount_factor * scale,
        repairs=[repair for strip in problem.strips for repair in strip.repairs],
        expiries=[strip.report for strip in problem.strips if strip.report],
        seconds=clock.seconds,
    )
    result._extremals = {name: bound.extremal for name, bound in found.items()}
    return result


def _with_sensitivities(result: Pricing, request: BoundsRequest, problem: Problem) -> Pricing:
    """Only a converged hedge is near enough to optimal. Between equal marginals the bound has no derivative."""
    if not problem.transport.is_model_free and problem.transport.has_no_width:
        return result
    sides = {}
    for name in request.sides:
        if (side := getattr(result, name)).converged:
            found = sensitivities(request.one_asset(), problem, result.extremal(name).position)
            sides[name] = side.model_copy(update={"sensitivities": found})
    return result.model_copy(update={str(name): side for name, side in sides.items()})


def _side(problem: Problem, name: SideName, outcome: Outcome, scale: float, tolerance: float) -> Side:
    today = SIGNS[name] * problem.discount_factor
    # Adding 0.0 turns the -0.0 of a negated zero into 0.0.
    return Side(
        value=today * outcome.value + 0.0,
        hedge_cost=today * outcome.certificate.cost + 0.0,
        model_price=today * outcome.model.price + 0.0,
        marginal_error=outcome.model.marginal_error * problem.forwards[1] / problem.forwards[0],
        guarantee="pathwise",
        converged=outcome.miss(scale) <= tolerance,
        gap=outcome.gap / scale,
    )


def _doubt(problem: Problem, name: SideName, outcome: Outcome, scale: float, settings: Solver, clock: Clock) -> str:
    tolerance = settings.tolerance
    if outcome.gap > tolerance * scale:
        cause = f"value, hedge_cost and model_price differ by {outcome.gap / scale:.2g} of the scale"
    elif outcome.unsettled > tolerance * scale:
        cause = "the hedge's grid was not refined far enough to confirm it"
    elif not outcome.is_finished:
        cause = "the method stopped before it met its own criterion"
    else:
        cause = "its maps do not meet the second marginal closely enough"
    mends = ["raise solver.time_limit"] if clock.seconds >= settings.time_limit else []
    if problem.method != "lp":
        mends.append('try another solver.seed or solver.method "lp"')
    mends.append(f"loosen solver.tolerance from {tolerance:g}")
    return (
        f"The {name} side did not converge: {cause}. Its value is not a bound; its hedge_cost is safe, but may "
        f"be loose. To mend this, {', or '.join(mends)}."
    )


def _extremal(problem: Problem, name: SideName, outcome: Outcome) -> Extremal:
    position, sign = outcome.certificate.position, SIGNS[name]
    transport = problem.transport
    return Extremal(
        position=replace(
            position, first=sign * position.first, second=sign * position.second, delta=sign * position.delta
        ),
        kernel=outcome.model.kernel,
        first=FirstDate.of(transport.first),
        forwards=problem.forwards,
        discount_factor=problem.discount_factor,
        on_atoms=[axis.atoms is not None for axis in (transport.first, transport.second)],
        memory=outcome.memory,
    )
