"""Both bounds of a constant payoff."""

from motbounds.problem.problem import Problem
from motbounds.solution.legs.cash import CashLeg
from motbounds.solution.verdict import Bound, Solved, scale_of
from motbounds.solvers.task import Task


def solve(problem: Problem, task: Task) -> Solved:
    amount = problem.payoff.steps[0].number
    leg = CashLeg(amount, problem.discount_factor, problem.forwards)
    bound = Bound(amount, amount, amount, marginal_error=0.0, miss=0.0, leg=leg)
    return Solved(dict.fromkeys(task.sides, bound), scale_of(0.0, abs(amount) or 1.0))
