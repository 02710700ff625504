"""Trades that past fixings have decided. There is nothing to solve, whichever method is named."""

from motbounds.problem.problem import Problem
from motbounds.solvers.task import Refusal, unfit
from motbounds.spec.solver import Solver


def why_not(problem: Problem, settings: Solver) -> Refusal:
    if all(each.is_free for each in problem.marginals) and problem.payoff.is_constant:
        return None
    return unfit(settings, "has a payoff that still depends on the prices.")
