"""One asset and two dates with bids and asks: column generation over martingale moves."""

from motbounds.problem.problem import Problem
from motbounds.solvers.task import Refusal, needs_two_dates, unfit
from motbounds.spec.solver import Solver


def why_not(problem: Problem, settings: Solver) -> Refusal:
    if not any(marginal.quotes for marginal in problem.marginals):
        return unfit(settings, "has no quotes here.")
    return needs_two_dates(problem, settings)
