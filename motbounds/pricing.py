"""The whole path on one page: request, problem, solver, hedge, result."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

from pydantic import PrivateAttr

from motbounds.errors import MotboundsError
from motbounds.extremal import Extremal, FirstDate
from motbounds.problem import Problem, prepare
from motbounds.solvers import device as devices
from motbounds.solvers.clock import Clock
from motbounds.solvers.lp import method as lp
from motbounds.solvers.neural import method as neural
from motbounds.solvers.outcome import Outcome
from motbounds.solvers.polish import SIGNS
from motbounds.spec import BoundsRequest, BoundsResult, Progress, Side, SideName, parse_request
from motbounds.tables import Table

METHODS = {"neural": neural.solve, "lp": lp.solve}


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

    `datasets` holds the tables that `samples` marginals name. `progress` is called several times a second,
    and an exception from it aborts the solve. `warm_start` holds sides of an earlier result to start from,
    as the service finds them for `solver.warm_start`.
    """
    request = parse_request(request)
    clock = Clock(request.solver.time_limit, progress)
    clock.advance(0.0, "checking the request")
    problem = prepare(request, datasets or {})
    chosen = devices.choose(device)
    memories = {side: earlier.memory for side, earlier in (warm_start or {}).items()}
    with devices.repeatable(chosen):
        outcomes, scale = METHODS[problem.method](
            problem.transport, request.sides, request.solver, chosen, clock, memories
        )

    sides = {name: _side(problem, name, found, scale, request.solver.tolerance) for name, found in outcomes.items()}
    doubts = [
        _doubt(problem, name, outcomes[name], scale, request, clock) for name in sides if not sides[name].converged
    ]
    result = Pricing(
        method=problem.method,
        device=str(chosen),
        seed=request.solver.seed,
        warnings=problem.warnings + doubts,
        lower=sides.get("lower"),
        upper=sides.get("upper"),
        scale=problem.discount_factor * scale,
        repairs=problem.repairs,
        seconds=clock.seconds,
    )
    result._extremals = {name: _extremal(problem, name, found) for name, found in outcomes.items()}
    clock.advance(1.0, "done")
    return result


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


def _doubt(
    problem: Problem, name: SideName, outcome: Outcome, scale: float, request: BoundsRequest, clock: Clock
) -> str:
    tolerance = request.solver.tolerance
    if outcome.gap > tolerance * scale:
        cause = f"value, hedge_cost and model_price differ by {outcome.gap / scale:.2g} of the scale"
    elif outcome.unsettled > tolerance * scale:
        cause = "the hedge's grid was not refined far enough to confirm it"
    else:
        cause = "its maps do not meet the second marginal closely enough"
    mends = ["raise solver.time_limit"] if clock.seconds >= request.solver.time_limit else []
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
