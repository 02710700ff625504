"""The paper's primal-dual algorithm: networks for the maps and the potential, trained against each other."""

from motbounds.problem.problem import Problem
from motbounds.solvers.task import Refusal, needs_two_laws, unfit
from motbounds.spec.solver import Solver


def why_not(problem: Problem, settings: Solver) -> Refusal:
    if settings.recipe == "paper":
        return unfit(settings, "runs the paper's recipe among the regularised solvers.")
    return needs_two_laws(problem, settings)
