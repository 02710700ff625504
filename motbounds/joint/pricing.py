"""The whole path for several assets or dates: plan the legs, solve each, and add them up."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace

from pydantic import PrivateAttr

from motbounds import pricing
from motbounds.errors import MotboundsError
from motbounds.extremal import Extremal
from motbounds.joint.extremal import JointExtremal, Placed
from motbounds.joint.glue import glued
from motbounds.joint.pieces.base import Piece
from motbounds.joint.pieces.two_dates import TwoDatePiece
from motbounds.joint.plan import Plan, located, prepare, route, two_date_problem
from motbounds.joint.problem import JointProblem
from motbounds.joint.solvers import on_atoms, on_networks
from motbounds.joint.solvers.found import Found
from motbounds.solvers import device as devices
from motbounds.solvers.clock import Clock
from motbounds.spec import BoundsRequest, BoundsResult, Progress, Side, SideName
from motbounds.spec.solver import Solver
from motbounds.tables import Table

_SOLVERS = {"atoms": on_atoms.solve, "networks": on_networks.solve}


class JointPricing(BoundsResult):
    """A result that also holds each side's hedge, maps and paths."""

    _extremals: dict[SideName, Extremal | JointExtremal] = PrivateAttr(default_factory=dict)

    def extremal(self, side: SideName) -> Extremal | JointExtremal:
        if side not in self._extremals:
            raise MotboundsError("not_found", f"The side {side!r} was not solved. Name it in sides.", "/sides")
        return self._extremals[side]


@dataclass(frozen=True)
class _SolvedLeg:
    """Undiscounted."""

    sides: dict[SideName, Side]
    pieces: dict[SideName, Piece]
    scale: float
    was_hurried: bool


def price(
    request: BoundsRequest, datasets: Mapping[str, Table], device: str, progress: Callable[[Progress], None] | None
) -> JointPricing:
    clock = Clock(request.solver.time_limit, progress)
    clock.advance(0.0, "checking the request")
    plan = prepare(request, datasets)
    chosen = devices.choose(device)
    solved = []
    for index, leg in enumerate(plan.distinct):
        count = len(plan.distinct)

        def report(own: Progress, index: int = index, count: int = count) -> None:
            stage = own.stage if count == 1 else f"leg {index + 1} of {count}: {own.stage}"
            clock.advance(0.99 * (index + own.fraction) / count, stage)

        # A leg may take up to twice its even share of what is left, since most take far less.
        seconds = max(request.solver.time_limit - clock.seconds, 1e-3) * 2 / (count - index + 1)
        settings = request.solver.model_copy(update={"method": plan.method, "time_limit": seconds})
        try:
            solved.append(_solve(leg.problem, request.sides, settings, str(chosen), Clock(seconds, report)))
        except MotboundsError as error:
            raise located(error, leg) from None

    legs = [solved[kind] for kind in plan.kinds]
    scale = sum(leg.scale for leg in legs) or 1.0
    sides = {name: _total(plan, solved, name, scale) for name in request.sides}
    result = JointPricing(
        method=plan.method,
        device=str(chosen),
        seed=request.solver.seed,
        warnings=plan.warnings + [_doubt(plan, legs, name, request) for name in sides if not sides[name].converged],
        lower=sides.get("lower"),
        upper=sides.get("upper"),
        scale=plan.discount_factor * scale,
        repairs=plan.repairs,
        expiries=plan.expiries,
        seconds=clock.seconds,
    )
    result._extremals = {name: _extremal(plan, [leg.pieces[name] for leg in solved]) for name in sides}
    clock.advance(1.0, "done")
    return result


def _extremal(plan: Plan, pieces: list[Piece]) -> Extremal | JointExtremal:
    # One asset and two dates have their own shapes of reply, even if the request wrote the asset as a list.
    if plan.forwards.shape == (2, 1) and isinstance(pieces[0], TwoDatePiece):
        return replace(pieces[0].extremal, discount_factor=plan.discount_factor)
    for kind, leg in enumerate(plan.distinct):
        before, after = pieces[plan.kinds[plan.kinds.index(kind) - 1]], pieces[kind]
        if leg.dates.start and isinstance(before, TwoDatePiece) and isinstance(after, TwoDatePiece):
            pieces[kind] = TwoDatePiece(glued(before.extremal, after.extremal, leg.problem.dates[0].assets[0].law))
    legs = [
        Placed(
            kind,
            slice(leg.assets.start, leg.assets.stop),
            slice(leg.dates.start, leg.dates.stop),
            not leg.problem.payoff.is_zero,
        )
        for kind, leg in zip(plan.kinds, plan.legs, strict=True)
    ]
    return JointExtremal(pieces, legs, plan.forwards, plan.discount_factor)


def _solve(problem: JointProblem, names: list[SideName], settings: Solver, device: str, clock: Clock) -> _SolvedLeg:
    pieces: dict[SideName, Piece]
    method = settings.method or "neural"
    if (way := route(problem, method)) == "two_dates":
        # A leg that the payoff does not read has nothing to estimate. It needs only some model, for the paths.
        method = "lp" if problem.payoff.is_zero else method
        result = pricing.solve(two_date_problem(problem, method), names, settings, device, clock)
        sides, scale = {name: getattr(result, name) for name in names}, result.scale
        pieces = {name: TwoDatePiece(result.extremal(name)) for name in names}
    else:
        chosen = devices.choose(device)
        with devices.repeatable(chosen):
            found, scale = _SOLVERS[way](problem, names, settings, chosen, clock)
        sides = {name: _side(found[name], scale, settings.tolerance) for name in names}
        pieces = {name: found[name].piece for name in names}
    was_hurried = clock.seconds >= 0.8 * settings.time_limit
    if problem.payoff.is_zero:
        nothing = {"value": 0.0, "hedge_cost": 0.0, "model_price": 0.0, "gap": 0.0, "standard_error": None}
        sides, scale = {name: side.model_copy(update=nothing) for name, side in sides.items()}, 0.0
    return _SolvedLeg(sides, pieces, scale, was_hurried)


def _side(found: Found, scale: float, tolerance: float) -> Side:
    return Side(
        value=found.value,
        hedge_cost=found.hedge_cost,
        model_price=found.model_price,
        marginal_error=found.marginal_error,
        guarantee="pathwise" if found.standard_error is None else "sampled",
        standard_error=found.standard_error,
        converged=found.distance(scale) <= tolerance,
        gap=found.gap / scale,
    )


def _total(plan: Plan, solved: list[_SolvedLeg], name: SideName, scale: float) -> Side:
    legs, today = [solved[kind].sides[name] for kind in plan.kinds], plan.discount_factor
    prices = {field: math.fsum(getattr(leg, field) for leg in legs) for field in ("value", "hedge_cost", "model_price")}
    errors = [leg.standard_error for leg in legs if leg.standard_error is not None]
    return Side(
        value=today * prices["value"] + 0.0,
        hedge_cost=today * prices["hedge_cost"] + 0.0,
        model_price=today * prices["model_price"] + 0.0,
        marginal_error=max(leg.marginal_error for leg in legs),
        guarantee="sampled" if errors else "pathwise",
        standard_error=today * math.hypot(*errors) if errors else None,
        converged=all(leg.converged for leg in legs),
        gap=(max(prices.values()) - min(prices.values())) / scale,
    )


def _doubt(plan: Plan, legs: list[_SolvedLeg], name: SideName, request: BoundsRequest) -> str:
    tolerance = request.solver.tolerance
    failed = [(leg, own) for leg, own in zip(plan.legs, legs, strict=True) if not own.sides[name].converged]
    leg, own = max(failed, key=lambda pair: pair[1].sides[name].gap)
    side = own.sides[name]
    where = f" on {len(failed)} of its {len(legs)} legs. On {leg.name}" if len(legs) > 1 else ""
    causes = [f"value, hedge_cost and model_price differ by {side.gap:.2g} of the scale"] * (side.gap > tolerance)
    if not causes or side.marginal_error > 5 * tolerance * leg.problem.call_scale.max():
        causes.append(f"its maps do not meet the marginals, and misprice a call by up to {side.marginal_error:.2g}")
    mends = ["raise solver.time_limit"] if any(own.was_hurried for _, own in failed) else []
    if plan.method == "neural":
        mends.append(
            "try another solver.seed" + " or more solver.maps" * (route(leg.problem, plan.method) == "networks")
        )
    mends.append(f"loosen solver.tolerance from {tolerance:g}")
    unsure = ""
    if "marginals" in causes[-1] and leg.problem.martingale and not all(d.is_separate for d in leg.problem.dates):
        unsure = " The joint laws may not be in convex order, which can be checked only in part."
    return (
        f"The {name} side did not converge{where}: {', and '.join(causes)}.{unsure} Its value is not a bound; its "
        f"hedge_cost is safe, but may be loose. To mend this, {', or '.join(mends)}."
    )
