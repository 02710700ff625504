"""Networks trained on whole paths, for several assets or dates. Their hedges are searched, not proved."""

from motbounds.errors import MotboundsError
from motbounds.problem.problem import Problem
from motbounds.solvers.task import MOST_NETWORK_DATES, Refusal, needs_laws, needs_plain_recipe, unfit
from motbounds.spec.solver import Solver

MOST_MAP_OUTPUTS = 2048  # Maps times assets. A training step's memory grows with it.


def why_not(problem: Problem, settings: Solver) -> Refusal:
    dates, assets = problem.shape
    if dates == 1 and not problem.dates[0].has_free_dependence:
        remedy = 'Use the method "lp".' if assets == 1 else "Use per_asset to leave the dependence free."
        detail = f"One date with its whole law given leaves networks nothing to choose. {remedy}"
        return MotboundsError("invalid_request", detail, "/marginals")
    if dates > MOST_NETWORK_DATES:
        return unfit(
            settings, f'takes at most {MOST_NETWORK_DATES} dates, and this has {dates}. Use "lp".', "too_large"
        )
    if settings.maps and settings.maps * assets > MOST_MAP_OUTPUTS:
        detail = f"With {assets} assets the networks take at most {MOST_MAP_OUTPUTS // assets} maps. Lower solver.maps."
        return MotboundsError("too_large", detail, "/solver/maps")
    return needs_laws(problem, settings) or needs_plain_recipe(problem, settings)
