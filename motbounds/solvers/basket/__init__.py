"""Several assets on one date, with their dependence free, and a piecewise-linear payoff."""

from motbounds.payoffs import PathPayoff
from motbounds.payoffs.piecewise import Graph, NotPiecewiseError
from motbounds.problem.problem import Problem
from motbounds.solvers import tree
from motbounds.solvers.task import Refusal, unfit
from motbounds.spec.solver import Solver


def why_not(problem: Problem, settings: Solver) -> Refusal:
    """It follows `tree`, which keeps the few atoms that it always took, and whose refusal stands for the rest."""
    listed = tree.why_not(problem, settings) or unfit(settings, "lists every path of so few atoms.")
    if len(problem.dates) > 1 or not problem.dates[0].has_free_dependence or problem.exercise:
        return listed
    if problem.is_plain:
        # Networks do better on a product of prices, and need only laws.
        return None if _fits(problem.payoff, with_products=False) else listed
    entries = [(f"{each.pointer[1:]}/payoff", each.payoff) for each in problem.constraints.information]
    for name, payoff in [("the payoff", problem.payoff), *entries]:
        if not _fits(payoff, with_products=True):
            return unfit(
                settings,
                f"needs {name} to be piecewise linear here: made of sums, multiples, max, min, abs, where, < and >. "
                "Products of two prices may be added to that. Rewrite it so, or give laws with no information and use "
                'the method "neural".',
            )
    return None


def _fits(payoff: PathPayoff, with_products: bool) -> bool:
    try:
        terms = Graph().of(payoff).terms
    except NotPiecewiseError:
        return False
    return all(with_products if node.op == "product" else not node.has("product") for _, node in terms)
