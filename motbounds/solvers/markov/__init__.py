"""Networks of the date, the payoff's memory and the price, for one asset over many dates. The hedge is proved."""

from motbounds.problem.problem import Problem
from motbounds.solvers import lattice
from motbounds.solvers.task import MOST_NETWORK_DATES, Refusal, needs_no_constraints, needs_plain_recipe, unfit
from motbounds.spec.solver import Solver


def is_for(problem: Problem) -> bool:
    has_quotes = any(marginal.quotes for marginal in problem.marginals)
    return lattice.is_for(problem) and 1 < len(problem.dates) <= MOST_NETWORK_DATES and not has_quotes


def why_not(problem: Problem, settings: Solver) -> Refusal:
    if settings.maps:
        return unfit(settings, "has a branch to every price here, and so no count of maps.")
    # Release 0.2.0 had no free dates. What it did answer must keep its form of hedge.
    hedging = lattice.why_not_written if problem.is_plain else lattice.why_not
    return (
        needs_no_constraints(problem, settings) or needs_plain_recipe(problem, settings) or hedging(problem, settings)
    )
