"""One asset and two dates with bids and asks: column generation over martingale moves."""

from motbounds.problem.problem import Problem
from motbounds.solvers.task import Refusal, needs_no_constraints, needs_two_dates, unfit
from motbounds.spec.solver import Solver


def why_not(problem: Problem, settings: Solver) -> Refusal:
    if not any(each.quotes for each in problem.marginals) or any(each.is_free for each in problem.marginals):
        return unfit(settings, "needs quotes at one date, and quotes or a law at the other.")
    return needs_no_constraints(problem, settings) or needs_two_dates(problem, settings)
