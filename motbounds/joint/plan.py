"""A joint request into legs, each with the way it will be solved. What can be refused before solving is, here."""

import json
import math
from collections.abc import Hashable, Mapping
from dataclasses import dataclass, replace
from typing import Literal

from motbounds.arrays import Floats
from motbounds.errors import MotboundsError
from motbounds.joint.build import build_chain
from motbounds.joint.order import align_chain
from motbounds.joint.problem import JointProblem
from motbounds.joint.split import Leg, split
from motbounds.joint.tree import Tree, why_no_tree
from motbounds.marginals import Atoms
from motbounds.payoffs import Payoff, compile_path_payoff
from motbounds.problem import Problem, pose
from motbounds.spec import BoundsRequest
from motbounds.spec.joint_marginals import AnyMarginal, PerAsset
from motbounds.spec.result import Expiry, Repair
from motbounds.spec.solver import Method, Solver
from motbounds.tables import Table

MOST_MAP_OUTPUTS = 2048
_LEGS_CHECKED = 12

Route = Literal["two_dates", "atoms", "networks"]


@dataclass(frozen=True)
class Plan:
    """Leg i is the problem `distinct[kinds[i]]`: legs that are the same problem are solved once."""

    legs: list[Leg]
    kinds: list[int]
    distinct: list[Leg]
    method: Method
    forwards: Floats
    discount_factor: float
    repairs: list[Repair]
    expiries: list[Expiry]
    warnings: list[str]


def route(problem: JointProblem, method: Method) -> Route:
    if problem.shape == (2, 1):
        return "two_dates"
    # Joint samples almost never have an exact martingale on their atoms, so networks meet them to sampling error.
    is_noisy = any(math.isfinite(date.draws) and not date.is_separate for date in problem.dates)
    return "networks" if why_no_tree(problem) or (is_noisy and method == "neural") else "atoms"


def two_date_problem(problem: JointProblem, method: Method) -> Problem:
    """The chain has been aligned as a whole, so this leg's own alignment finds nothing to move."""
    drifts = problem.forwards[0, 0] != problem.forwards[1, 0]
    first, second = (replace(d.assets[0], forward=d.assets[0].law.mean if drifts else None) for d in problem.dates)
    return pose(Payoff(problem.payoff.steps), first, second, problem.martingale, method)


def prepare(request: BoundsRequest, datasets: Mapping[str, Table]) -> Plan:
    dates = build_chain(request.marginals, datasets, request.martingale)
    payoff = compile_path_payoff(request.payoff, len(dates), len(dates[0].assets))
    chain = align_chain(dates, request.martingale)
    legs = split(JointProblem(payoff, chain.dates, chain.forwards, request.martingale))
    known: dict[Hashable, int] = {}
    kinds = [known.setdefault(_identity(leg), len(known)) for leg in legs]
    distinct = [legs[kinds.index(kind)] for kind in range(len(known))]

    suits_lp = all(map(_suits_lp, request.marginals)) and all(
        route(leg.problem, "lp") != "networks" for leg in distinct
    )
    method = request.solver.method or ("lp" if suits_lp else "neural")
    for leg in distinct:
        _refuse_options(leg.problem, method, request.solver)
        _refuse_too_large(leg.problem, method, request.solver.maps)
    for leg in distinct[:_LEGS_CHECKED]:
        _refuse_faults(leg, method)
    marginals = [marginal for date in dates for marginal in date.assets]
    own = [r.model_copy(update={"marginal": i}) for i, date in enumerate(dates) for m in date.assets for r in m.repairs]
    implied = [m.discount_factor for m in dates[-1].assets if m.discount_factor is not None]
    warnings = [warning for marginal in marginals for warning in marginal.warnings] + chain.warnings
    if request.discount_factor is None and implied and max(implied) - min(implied) > 1e-4:
        warnings.append(
            f"The assets' quotes imply discount factors from {min(implied):.6g} to {max(implied):.6g}. "
            "Their mean was used. Set discount_factor to choose."
        )
    return Plan(
        legs=legs,
        kinds=kinds,
        distinct=distinct,
        method=method,
        forwards=chain.forwards,
        discount_factor=request.discount_factor or (sum(implied) / len(implied) if implied else 1.0),
        repairs=own + chain.repairs,
        expiries=[marginal.expiry for marginal in marginals if marginal.expiry],
        warnings=list(dict.fromkeys(warnings)),
    )


def _suits_lp(marginal: AnyMarginal) -> bool:
    parts = marginal.assets if isinstance(marginal, PerAsset) else [marginal]
    return all(part.type in ("discrete", "quotes") for part in parts)


def _identity(leg: Leg) -> Hashable:
    """Equal only for legs that are the same problem. Laws that are more than a few numbers are never compared."""
    problem = leg.problem
    laws: list[Hashable] = []
    for marginal in (marginal for date in problem.dates for marginal in date.assets):
        fields = vars(law := marginal.law)
        if isinstance(law, Atoms):
            laws.append((law.points.tobytes(), law.masses.tobytes(), marginal.draws))
        elif all(isinstance(value, float) for value in fields.values()):
            laws.append((type(law), *sorted(item for item in fields.items() if item[0] != "std")))
        else:
            laws.append(id(law))
    growth = (problem.forwards / problem.forwards[0]).tobytes()
    return (problem.payoff, growth, *laws) if problem.shape == (2, 1) else (leg.assets, leg.dates)


def _refuse_options(problem: JointProblem, method: Method, settings: Solver) -> None:
    """Running something else under an option's name would mislead."""
    unfit = {
        "method": method not in ("neural", "lp"),
        "recipe": settings.recipe == "paper",
        "predictor_corrector": settings.predictor_corrector,
    }
    for name in unfit:
        if unfit[name] and problem.shape != (2, 1):
            raise MotboundsError(
                "invalid_request",
                f"solver/{name} is {json.dumps(getattr(settings, name))}, which is for one asset and two dates, and "
                "this problem does not split into such legs. Leave it out.",
                f"/solver/{name}",
            )


def _refuse_too_large(problem: JointProblem, method: Method, maps: int | None) -> None:
    if route(problem, method) != "networks":
        return
    assets = problem.shape[1]
    if method != "neural" and (refusal := why_no_tree(problem)):
        code, cause = refusal
        raise MotboundsError(code, f'The method "{method}" {cause}. Use the method "neural".', "/solver/method")
    if maps and maps * assets > MOST_MAP_OUTPUTS:
        detail = f"With {assets} assets the networks take at most {MOST_MAP_OUTPUTS // assets} maps. Lower solver.maps."
        raise MotboundsError("too_large", detail, "/solver/maps")


def _refuse_faults(leg: Leg, method: Method) -> None:
    try:
        match route(leg.problem, method):
            case "two_dates":
                two_date_problem(leg.problem, method)
            case "atoms":
                _ = Tree.of(leg.problem).payoff
            case "networks":
                leg.problem.probe()
    except MotboundsError as error:
        raise located(error, leg) from None


def located(error: MotboundsError, leg: Leg) -> MotboundsError:
    """A leg's solver counts dates and assets from its own first."""
    if leg.dates.start == leg.assets.start == 0:
        return error
    detail = f"In the part of the payoff on {leg.name}, whose first date is called s1 here: {error.detail}"
    return MotboundsError(error.code, detail, error.pointer, **error.facts)
