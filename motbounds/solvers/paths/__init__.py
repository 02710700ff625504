"""Networks trained on whole paths, for several assets or dates. Their hedges are searched, not proved."""

from motbounds.errors import MotboundsError
from motbounds.problem.problem import Problem
from motbounds.solvers.task import Refusal, needs_laws, needs_plain_recipe
from motbounds.spec.solver import Solver

MOST_MAP_OUTPUTS = 2048  # Maps times assets. A training step's memory grows with it.


def why_not(problem: Problem, settings: Solver) -> Refusal:
    assets = problem.shape[1]
    if settings.maps and settings.maps * assets > MOST_MAP_OUTPUTS:
        detail = f"With {assets} assets the networks take at most {MOST_MAP_OUTPUTS // assets} maps. Lower solver.maps."
        return MotboundsError("too_large", detail, "/solver/maps")
    return needs_laws(problem, settings) or needs_plain_recipe(problem, settings)
