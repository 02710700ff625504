"""A request into a problem, with what the caller should be told of its inputs."""

from collections.abc import Mapping
from typing import NamedTuple

from motbounds.payoffs import compile_path_payoff
from motbounds.problem.dates import dates_of
from motbounds.problem.order import align
from motbounds.problem.problem import Problem
from motbounds.spec import BoundsRequest
from motbounds.spec.joint_marginals import asset_count
from motbounds.spec.result import Expiry, Repair
from motbounds.tables import Table

_SAME_DISCOUNT = 1e-4  # A basis point, which is about what put-call parity can resolve.


class Notes(NamedTuple):
    repairs: list[Repair]
    expiries: list[Expiry]
    warnings: list[str]


def build_problem(request: BoundsRequest, datasets: Mapping[str, Table]) -> tuple[Problem, Notes]:
    payoff = compile_path_payoff(request.payoff, len(request.marginals), asset_count(request.marginals[0]))
    stated = {f"/marginals/{index}": marginal for index, marginal in enumerate(request.marginals)}
    dates, forwards = align(dates_of(stated, datasets, request.martingale), request.martingale)
    implied = [marginal.discount_factor for marginal in dates[-1].assets if marginal.discount_factor]
    discount_factor = request.discount_factor or (sum(implied) / len(implied) if implied else 1.0)
    problem = Problem(payoff, dates, forwards, request.martingale, discount_factor)

    warnings = [warning for marginal in problem.marginals for warning in marginal.warnings]
    if request.discount_factor is None and implied and max(implied) - min(implied) > _SAME_DISCOUNT:
        warnings.append(
            f"The assets' quotes imply discount factors from {min(implied):.6g} to {max(implied):.6g}. "
            "Their mean was used. Set discount_factor to choose."
        )
    repairs = [repair for marginal in problem.marginals for repair in marginal.repairs]
    return problem, Notes(repairs, [m.expiry for m in problem.marginals if m.expiry], warnings)
