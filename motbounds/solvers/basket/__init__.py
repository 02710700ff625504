"""Several assets on one date, with their dependence free, and a piecewise-linear payoff."""

from motbounds.payoffs.piecewise import Graph, NotPiecewiseError
from motbounds.problem.problem import Problem
from motbounds.solvers import tree
from motbounds.solvers.task import Refusal, unfit
from motbounds.spec.solver import Solver

MOST_PRODUCTS = 64  # Each product of two prices adds a grid of variables to the proof.


def why_not(problem: Problem, settings: Solver) -> Refusal:
    """It follows `tree`, which keeps the few atoms that it always took, and whose refusal stands for the rest."""
    listed = tree.why_not(problem, settings) or unfit(settings, "lists every path of so few atoms.")
    if len(problem.dates) > 1 or not problem.dates[0].has_free_dependence or problem.exercise:
        return listed
    graph, entries = Graph(), problem.constraints.information
    for pointer, payoff in [("/payoff", problem.payoff), *((each.pointer, each.payoff) for each in entries)]:
        try:
            products = sum(part.op == "product" for part in graph.of(payoff).parts)
        except NotPiecewiseError:
            products = MOST_PRODUCTS + 1
        # With laws alone, networks do better on a smooth payoff.
        if products and problem.is_plain:
            return listed
        if products > MOST_PRODUCTS:
            return unfit(
                settings,
                f"needs {pointer[1:]} to be piecewise linear here: made of sums, multiples, max, min, abs, where, "
                f"< and >, and at most {MOST_PRODUCTS} products of two prices. Rewrite it so, or give laws with no "
                'information and use the method "neural".',
            )
    return None
